"""A damaged file ends in our own error, or in a result whose undamaged rows are right."""

import gzip
import os
import warnings
from contextlib import suppress

import h5py
import numpy as np
import pytest
import scipy.io

import tomo

ROUNDS = int(os.environ.get("TOMO_TEST_DAMAGE_ROUNDS", "40"))
INSERTS = [b"", b"\n", b",", b";", b'"', b" ", b"#", b"\0", b"\xff", b"-", b".", b"e999", b"9" * 30]
DAYS = range(21, 27)
# Each format's reader, the variable that is 10 + day, and the text above, in and below the rows.
TEXTS = {
    "table": (
        tomo.read_detections,
        "radial_velocity",
        "time,link,range_km,azimuth_deg,zenith_deg,radial_velocity\n",
        "2020-04-{day}T00:00:00Z,TRO,120.5,10.25,41.5,{value}.0\n",
        "",
    ),
    "mpd": (
        tomo.read_detections,
        "radial_velocity",
        "SITENAME a\nLOCATION 69.3,16.0\nFREQUENCY 32550000\nPRF 2094\n"
        "Date Time File Rge Ht Vrad delVr Theta Phi0 Ambig amax\n",
        "2020/04/{day} 00:00:00.000 00AB1 120.5 90.2 {value}.00 1.20 41.5 10.2 1 500\n",
        "",
    ),
    "winds": (tomo.read_winds, "u", "date,hour,alt,u,v\n", "2020-04-{day},0,90,{value},2\n", ""),
    "indices": (tomo.read_indices, "ap", "year,doy,kp,ap,x\n", "2020,{doy},1.3,{value},1\n", ""),
    "gfz": (
        tomo.read_indices,
        "ap",
        "",
        "2020 04 {day} 33603 33603.5 2596 25"
        + " 1.000" * 8
        + " {value}" * 9
        + " 54 135.7 131.2 1\n",
        "",
    ),
    "celestrak": (
        tomo.read_indices,
        "ap",
        "BEGIN OBSERVED\n",
        "2020 04 {day}" + " 7" * 11 + " {value}" * 9 + " 7" * 10 + "\n",
        "END OBSERVED\n",
    ),
    "density": (
        tomo.read_electron_density,
        "electron_density",
        "UT1_UNIX UT2_UNIX RANGE ELM NE DNE\n",
        "{unix} {unix} 80 45 {value} 8\n",
        "",
    ),
}


def damaged(content, random):
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(content) + 1)
        end = start + random.choice([0, 0, 1, 1, 5, 30, len(content)])
        content = content[:start] + INSERTS[random.integers(len(INSERTS))] + content[end:]
    return content


def attempt(read, path):
    """What was read, or None if the file is refused."""
    options = {"config": {"network": "nordic"}} if read is tomo.read_detections else {}
    with warnings.catch_warnings(), suppress(tomo.TomoError):
        warnings.simplefilter("ignore")
        result = read(path, **options)
        assert result.time.size and not result.time.isnull().any()
        if read is tomo.read_detections:
            numbers = result[["latitude", "longitude", "altitude_km", "los_up", "radial_velocity"]]
            assert np.isfinite(numbers.to_array()).all()
        return result
    return None


def values_on(day, result, name):
    values = result[name].values[result.time.values == np.datetime64(f"2020-04-{day}")]
    return values[np.isfinite(values)].tolist()


@pytest.mark.parametrize("kind", TEXTS)
def test_undamaged_rows_keep_their_values(save, kind):
    (read, name, above, row, below), random = TEXTS[kind], np.random.default_rng(1)
    rows = {
        day: row.format(day=day, doy=91 + day, unix=1585612800 + 86400 * day, value=10 + day)
        for day in DAYS
    }
    results = 0
    for number in range(ROUNDS + 1):
        hit = random.choice(DAYS) if number else None
        lines = (
            damaged(line[:-1].encode(), random) + b"\n" if day == hit else line.encode()
            for day, line in rows.items()
        )
        result = attempt(read, save(above.encode() + b"".join(lines) + below.encode()))
        assert number or result is not None
        if result is not None:
            results += 1
            for day in set(DAYS) - {hit}:
                assert 10 + day in values_on(day, result, name)
    assert results > 1

    text = above + "".join(rows.values()) + below
    for number in range(ROUNDS):
        content = [text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)]
        content = damaged(content[coding := max(number % 8 - 5, 0)], random)
        result = attempt(read, save(content))
        # Anything may be lost with a header, but an intact row never gains another value.
        for day, line in rows.items() if result is not None and name in result else ():
            if coding == 2 or line.encode("utf-16-le" if coding else "utf-8") in content:
                found = values_on(day, result, name)
                assert not found or 10 + day in found


COLUMN = np.ones(3)
ARRAYS = {
    "multilink": (
        tomo.read_detections,
        dict.fromkeys(("t", "lats", "lons", "dops", "dop_errs", "link"), COLUMN)
        | {"heights": 9e4 * COLUMN, "braggs": -np.eye(3), "dcos": np.zeros((3, 2))},
    ),
    "collm": (
        tomo.read_winds,
        {"info/time": 738153.0 + np.arange(3), "info/alt": np.arange(3)}
        | dict.fromkeys(("wind/u", "wind/v", "wind/u_err"), np.eye(3)),
    ),
    "guisdap": (
        tomo.read_electron_density,
        {"r_time": [[2020, 1, 1, 0, 0, 0]] * 2, "r_param": np.eye(3), "r_el": 90}
        | dict.fromkeys(("r_h", "r_status", "r_pp", "r_pprange", "r_RECloc"), COLUMN),
    ),
    "level 3": (
        tomo.read_electron_density,
        {"data/utime": [[0], [60]], "data/par0d": [[3]], "data/par2d": [COLUMN, COLUMN]}
        | {"metadata/par0d": [[b"nrec", b"", b""]]}
        | {"metadata/par2d": [[b"h", b"", b"m"], [b"Ne", b"", b"m-3"]]},
    ),
}
# A variable, its values, and the arrays that it does not depend on.
RIGHT = {
    "multilink": ("radial_velocity", 2 * np.pi * COLUMN, ("dop_errs", "link", "dcos")),
    "collm": ("u", np.eye(3), ("wind/u_err",)),
    "guisdap": ("electron_density", [[1, 0, 0]], ("r_pp", "r_pprange", "r_RECloc")),
    "level 3": ("electron_density", [COLUMN], ()),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_missing_misshapen_and_cut_off_arrays(tmp_path, kind):
    (read, arrays), (variable, right, spare), path = ARRAYS[kind], RIGHT[kind], tmp_path / "file"
    odd = [None, np.empty(0), 1.0, np.full(3, np.nan), np.ones((2, 5)), np.array([b"a"] * 3)]

    def saved(arrays):
        arrays = {key: value for key, value in arrays.items() if value is not None}
        if kind == "guisdap":
            scipy.io.savemat(path, arrays, appendmat=False)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return path

    np.testing.assert_allclose(attempt(read, saved(arrays))[variable], right)
    whole = path.read_bytes()
    for name in arrays:
        for value in odd:
            result = attempt(read, saved(arrays | {name: value}))
            if result is not None and name in spare:
                np.testing.assert_allclose(result[variable], right)
        assert name not in spare or attempt(read, saved(arrays | {name: None})) is not None
    for size in np.random.default_rng(2).integers(len(whole), size=ROUNDS // 4):
        path.write_bytes(whole[:size])
        if (result := attempt(read, path)) is not None:
            np.testing.assert_allclose(result[variable], right)

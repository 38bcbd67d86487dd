import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._io.detections import account_of, config_of

COLUMNS = "Date Time File Rge Ht Vrad delVr Theta Phi0 Ambig Delphase ant-pair IREX amax Tau vmet"


def mpd(rows, site="equator", location="0.0,10.0", filler=16, columns=COLUMNS + " snrdb"):
    """Each row is seconds, then Rge to Ambig as text, then amax."""
    header = f"Version 2.2\nSITENAME {site}\nLOCATION {location}\nTIME_ZONE 1\n"
    header += (
        "FREQUENCY 32550000\nPRF 2144\n" + "RXLIST 1 1 1 1 1\n" * filler + f"DATA\n {columns}\n"
    )
    end = " 10.0" * columns.endswith("snrdb")
    return header + "".join(
        f"2020/06/01 00:{seconds // 60:02.0f}:{seconds % 60:06.3f} 00A1B{middle} 9.5 13 1 {amax} "
        f"0.050 -9.99{end}\n"
        for seconds, middle, amax in rows
    )


def multilink(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


@pytest.mark.parametrize(
    ("filler", "columns"),
    [(13, COLUMNS), (21, COLUMNS + " snrdb"), (40, COLUMNS.replace("-", " ") + " snrdb")],
)
def test_mpd_conventions_by_hand(save, filler, columns):
    rows = [
        (0, " 100.0 86.8 12.00 1.50 30.0 0.0 1", 900),
        (5, " 100.0 86.8 -7.00 1.50 30.0 90.0 1", 900),
    ]
    found = tomo.read_detections(save(mpd(rows, filler=filler, columns=columns), "any.name"))
    # Phi0 = 0 is east and 90 is north. 50 km is 0.443° up there, where the ray leans less.
    np.testing.assert_allclose(found.longitude, [10.443, 10], atol=2e-3)
    np.testing.assert_allclose(found.latitude, [0, 0.446], atol=2e-3)
    np.testing.assert_allclose([found.los_east, found.los_north], 0.493 * np.eye(2), atol=1e-3)
    np.testing.assert_allclose(found.radial_velocity, [12, -7])
    assert found.time[1] == np.datetime64("2020-06-01T00:00:05")
    link = config_of(found).links["equator"]
    assert (link.receiver, link.frequency_mhz, link.prf_hz) == ("equator", 32.55, 2144)


def test_mpd_ambiguous_repeated_and_run_together_rows(save):
    rows = [
        (0, " 100.0 86.8 1.00 1.0 30.0 10.0 2", 900),
        (0, " 170.0 86.8 1.00 1.0 60.0 10.0 2", 900),
        (10.8, " 100.0 86.8 2.00 1.0 30.0 359.9 1", 500),
        (11.0, " 100.0 86.8 3.00 1.0 30.0 180.0 1", 100),
        (11.2, " 101.0 86.8 4.00 1.0 30.2 0.1 1", 700),
        (20, " 1034.5100.2 5.00 1.0 89.0 10.0 1", 900),
        (21, "1034.5 100.2 5.00 1.0 89.0 90.0 1", 900),
        (30, " 100.0 86.8-106.00 1.0 30.0 10.0 1", 900),
    ]
    found = tomo.read_detections(save(mpd(rows)))
    np.testing.assert_allclose(found.radial_velocity, [3, 4, -106])
    assert account_of(found).dropped == {
        "ambiguous position (Ambig is not 1)": 2,
        "weaker echo of the same trail": 1,
        "zenith angle over max_zenith_deg": 2,
    }


@pytest.mark.parametrize("site", ["ALO", "andes"])
def test_the_run_file_overrides_a_wrong_longitude(save, site):
    path = save(mpd([(0, " 90.0 90.0 1.00 1.0 0.0 0.0 1", 900)], site, "-30.25,70.74"))
    with pytest.warns(TomoWarning, match="longitude 70.74, but the run file"):
        found = tomo.read_detections(path, {"network": "condor"})
    assert (found.link[0], found.longitude[0]) == ("ALO", pytest.approx(-70.737778))


def test_an_mpd_header_without_a_place(save):
    path = save(mpd([(0, " 90.0 90.0 1.00 1.0 0.0 0.0 1", 900)], location="unknown"))
    with pytest.raises(TomoError, match=r"\[stations.equator\]"):
        tomo.read_detections(path)
    found = tomo.read_detections(path, {"stations": {"equator": {"latitude": 1, "longitude": 2}}})
    assert float(found.longitude[0]) == pytest.approx(2)


def test_multilink_conventions_by_hand(tmp_path):
    # A wind of 10 m/s to the east gives braggs · wind = -6, so dops = 6 / 2π.
    arrays = {
        "t": [1590969600.5, 1590969601],
        "lats": [54.0, 54.0],
        "lons": [12.0, 12.0],
        "heights": [90e3, 90e3],
        "braggs": [[-0.6, 0, -0.8]] * 2,
        "dops": [3 / np.pi, np.nan],
        "dop_errs": [1 / np.pi] * 2,
        "link": np.array([b"tx_rx"] * 2),
        "v": np.zeros((2, 5, 7)),
    }
    with pytest.warns(TomoWarning, match="1 of 2 rows dropped: missing"):
        echo = tomo.read_detections(multilink(tmp_path / "a.h5", **arrays)).isel(detection=0)
    names = ["altitude_km", "los_east", "los_up", "radial_velocity", "radial_velocity_error"]
    np.testing.assert_allclose(echo[names].to_array(), [90, 0.6, 0.8, 6, 2])
    assert (echo.link, echo.time) == ("tx_rx", np.datetime64("2020-06-01T00:00:00.5"))
    with pytest.raises(TomoError, match="lats has 1 rows"):
        tomo.read_detections(multilink(tmp_path / "b.h5", **arrays | {"lats": [54.0]}))


def test_atrad_files_point_to_csv(save):
    with pytest.raises(TomoError, match=r"ATRAD.*CSV"):
        tomo.read_detections(save(bytes(range(256)), "20200601.met"))


def test_one_sky_in_four_formats_gives_the_same_winds(save, tmp_path):
    random, count = np.random.default_rng(4), 400
    zenith, phi = random.uniform(10, 60, count).round(1), random.uniform(0, 360, count).round(1)
    reach = (random.normal(90, 3, count) / np.cos(np.radians(zenith))).round(1)
    seconds = 8.0 * np.arange(count)
    level = 1e3 * reach * np.sin(np.radians(zenith))
    offsets = level * np.cos(np.radians(phi)), level * np.sin(np.radians(phi))
    place = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +inv +proj=topocentric +lat_0=69.59 +lon_0=19.2 +ellps=WGS84 "
        "+step +inv +proj=cart +ellps=WGS84"
    ).transform(*offsets, 1e3 * reach * np.cos(np.radians(zenith)))
    towards_radar = np.array(
        [
            pyproj.Transformer.from_pipeline(
                "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric "
                f"+ellps=WGS84 +lon_0={lon} +lat_0={lat} +h_0={height}"
            ).transform(19.2, 69.59, 0)
            for lon, lat, height in zip(*place, strict=True)
        ]
    )
    sight = -towards_radar / (1e3 * reach[:, None])
    velocity = (sight @ [30, -20, 0] + random.normal(0, 1, count)).round(2)

    time = pd.Timestamp("2020-06-01") + pd.to_timedelta(seconds, "s")
    common = pd.DataFrame({"time": time, "link": "TRO", "radial_velocity": velocity})
    common["radial_velocity_error"] = 1.0
    as_measured = common.assign(range_km=reach, azimuth_deg=(90 - phi) % 360, zenith_deg=zenith)
    located = common.assign(longitude=place[0], latitude=place[1], altitude_km=place[2] / 1e3)
    located[["los_east", "los_north", "los_up"]] = sight
    cells = zip(seconds, reach, velocity, zenith, phi, strict=True)
    rows = [(t, f" {r} 90.0 {v} 1.00 {z} {p} 1", 900) for t, r, v, z, p in cells]
    paths = [
        save(as_measured.to_csv(), "measured.csv"),
        save(located.to_csv(), "located.csv"),
        save(mpd(rows, "tromso", "69.59,19.2"), "mp20200601.tromso.mpd"),
        multilink(
            tmp_path / "multilink.h5",
            **{"t": 1590969600 + seconds, "lons": place[0], "lats": place[1], "heights": place[2]},
            **{"braggs": -1.3 * sight, "dops": 1.3 * velocity / (2 * np.pi)},
            **{"dop_errs": np.full(count, 1.3 / (2 * np.pi)), "link": np.array([b"TRO"] * count)},
        ),
    ]
    config = {"network": "nordic", "grid": {"altitude_km": [88, 92, 2]}}
    first, *others = (tomo.read_detections(path, config) for path in paths)
    winds = tomo.profile(first, config)[["u", "v"]]
    np.testing.assert_allclose(winds.to_array().mean(["time", "altitude"]), [30, -20], atol=0.5)
    for detections in others:
        xr.testing.assert_allclose(detections[list(first)], first, atol=1e-6)
        xr.testing.assert_allclose(tomo.profile(detections, config)[["u", "v"]], winds, atol=1e-4)
    with pytest.warns(TomoWarning, match="400 of 800 rows dropped: duplicate"):
        assert tomo.read_detections(paths[2:], config).sizes["detection"] == count

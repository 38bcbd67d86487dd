import gzip

import jax
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._core.output import write_netcdf
from tomo._io.detections import Account, account_of, iter_detections, locate_detections
from tomo._io.text import source

HEADER = "time,link,range_km,azimuth_deg,zenith_deg,radial_velocity,radial_velocity_error\n"
LOCATED = "time,latitude,longitude,altitude_km,los_east,los_north,los_up,radial_velocity\n"
GEOMETRY = ["latitude", "longitude", "altitude_km", "los_east", "los_north", "los_up"]
RADIUS = 6378.137


def equator(**settings):
    """A radar at 0° N, 0° E, and a receiver 2° east of it. There the Earth is a circle."""
    return {
        "stations": {"A": {"latitude": 0, "longitude": 0}, "B": {"latitude": 0, "longitude": 2}},
        "links": {
            "A": {"transmitter": "A", "receiver": "A", "prf_hz": 2144} | settings,
            "B": {"transmitter": "A", "receiver": "B", "prf_hz": 1000},
        },
    }


def measured(*rows):
    return HEADER + "".join(f"2020-01-01T00:00:{n:02}Z,{row}\n" for n, row in enumerate(rows))


def test_an_echo_due_east_by_hand(save):
    echo = tomo.read_detections(save(measured("A,100,90,30,12,2")), equator()).isel(detection=0)
    east, up = 50, RADIUS + 100 * np.cos(np.radians(30))
    turned = np.arctan2(east, up)
    tilt = np.radians(30) - turned
    expected = [0, np.degrees(turned), np.hypot(east, up) - RADIUS, np.sin(tilt), 0, np.cos(tilt)]
    np.testing.assert_allclose(echo[GEOMETRY].to_array(), expected, atol=1e-9)
    np.testing.assert_allclose([echo.radial_velocity, echo.radial_velocity_error], [12, 2])


def test_a_monostatic_range_is_never_unfolded(save):
    # One fold further, this echo would be at 106 km, which is nearer 91 km.
    echo = tomo.read_detections(save(measured("A,141,0,60,1,1")), equator())
    assert float(echo.altitude_km[0]) == pytest.approx(71.7, abs=0.1)


def test_a_folded_bistatic_echo_above_the_midpoint_by_hand(save):
    across = (RADIUS + 110) * np.sin(np.radians(1))
    up = (RADIUS + 110) * np.cos(np.radians(1)) - RADIUS
    half_path, zenith = np.hypot(across, up), np.degrees(np.arctan2(across, up))
    assert half_path > 149.896229
    row = f"B,{half_path - 149.896229},270,{zenith},10,1"
    echo = tomo.read_detections(save(measured(row)), equator()).isel(detection=0)
    np.testing.assert_allclose(echo[GEOMETRY].to_array(), [0, 1, 110, 0, 0, 1], atol=1e-7)
    factor = 1 / np.cos(np.radians(zenith - 1))
    np.testing.assert_allclose(
        [echo.radial_velocity, echo.radial_velocity_error], [10 * factor, factor]
    )


def test_corrections_turn_stored_values_into_true_ones(save):
    true = tomo.read_detections(save(measured("A,103,90,32,-12,2")), equator())
    wrong = equator(range_offset_km=3, azimuth_offset_deg=10, tilt_east_deg=2, doppler_sign=-1)
    xr.testing.assert_allclose(
        tomo.read_detections(save(measured("A,100,80,30,12,2")), wrong), true
    )


def test_every_dropped_row_is_counted(save):
    rows = ["a,100,0,30,5,", "A,100,0,30,,1", "A,100,0,30,-9999,1", "A,220,0,66,5,1"]
    rows += ["A,100,0,30,151,1", "A,30,0,30,5,1", ",100,0,30,5,1"]
    with pytest.warns(TomoWarning, match="of 7 rows dropped"):
        detections = tomo.read_detections(save(measured(*rows)), equator(max_speed=150))
    assert list(detections.link.values) == ["A"]
    assert np.isnan(detections.radial_velocity_error).all()
    assert account_of(detections).lines() == [
        "Rows read: 7 from 1 file; kept 1, dropped 6",
        "  2 dropped: missing value (empty or NaN)",
        "  1 dropped: impossible or fill value",
        "  1 dropped: outside the meteor layer",
        "  1 dropped: speed over max_speed",
        "  1 dropped: zenith angle over max_zenith_deg",
    ]


def test_located_rows_are_cut_only_on_request(save):
    path = save(LOCATED + "2020-01-01,0,1,1,1,0,0,5\n2020-01-01,0,0.1,90,0,0,1,6\n")
    assert tomo.read_detections(path).sizes["detection"] == 2
    for link in ({}, {"transmitter": "A", "receiver": "A"}):
        config = equator() | {"links": {"A": link | {"max_zenith_deg": 60, "doppler_sign": -1}}}
        assert list(tomo.read_detections(path, config).radial_velocity) == [-6]


@pytest.mark.parametrize(
    ("text", "config", "message"),
    [
        (measured("C,100,0,30,5,1"), equator(), r"'C' is unknown.*\[links.C\]"),
        (measured("A,100,0,30,5,1"), None, "need a run file"),
        (
            measured("A,100,0,30,5,1").replace("zenith_deg", "zenith"),
            equator(),
            "no column zenith_",
        ),
        (measured("A,100000,0,30,5,1"), equator(), 'range_unit = "m"'),
        (measured("A,100,1.2,0.5,5,1"), equator(), "look like radians"),
        (measured(*(f"A,100,0,30,{n}000,1" for n in range(9))), equator(), "velocity_unit"),
        (measured("A,100,0,30,NaN,1"), equator(), "no usable rows.*missing value"),
        (measured(), equator(), "no usable rows"),
        (measured("A,100,0,30,5,1"), {"columns": {"time": "t"}}, "columns.time"),
        (LOCATED + "2020-01-01,0,1,90000,1,0,0,5\n", None, 'altitude_unit = "m"'),
        (LOCATED + "2020-01-01,0,1,90,3,0,4,5\n", None, "not a unit vector"),
    ],
)
def test_bad_input_names_the_cause(save, text, config, message):
    with pytest.raises(TomoError, match=rf"table\.csv.*{message}"):
        tomo.read_detections(save(text), config)


def test_a_foreign_table_beside_one_of_ours(save):
    ours = save(measured("A,100,60,30,12,2"), "ours.csv")
    foreign = save(
        "Day;Clock;Site;R;Phi;El;V;dV\n"
        f"02/01/2020;01:00;A;100000;{np.pi / 6};{np.pi / 3};-1200;200\n"
        f"02/01/2020;01:00;A;100000;{np.pi / 6};{np.pi / 3};-99.9;200\n"
    )
    names = ("date", "time", "link", "range_km", "azimuth_deg", "elevation_deg", "radial_velocity")
    columns = dict(zip(names, ["Day", "Clock", "Site", "R", "Phi", "El", "V"], strict=True)) | {
        "radial_velocity_error": "dV",
        "range_unit": "m",
        "angle_unit": "rad",
        "velocity_unit": "cm/s",
        "azimuth_convention": "east-anticlockwise",
        "doppler_sign": -1,
        "date_order": "mdy",
        "time_unit": "UTC+1",
        "missing": [-99.9],
    }
    with pytest.warns(TomoWarning, match="1 of 3 rows dropped"):
        both = tomo.read_detections([ours, foreign], equator() | {"columns": columns})
    assert both.time[1] == np.datetime64("2020-02-01")
    xr.testing.assert_allclose(*(both.drop_vars("time").isel(detection=n) for n in (0, 1)))


def test_units_in_headings_and_doppler_shifts(save):
    text = "time,link,Range (m),Azimuth [deg],Zenith (°),radial_velocity (Hz)\n"
    path = save(text + "2020-01-01,A,90000,0,0,2\n")
    echo = tomo.read_detections(path, equator(frequency_mhz=29.9792458))
    np.testing.assert_allclose([echo.altitude_km[0], echo.radial_velocity[0]], [90, 10])


def test_a_misspelt_error_column_is_reported(save):
    path = save(measured("A,100,0,30,5,1").replace("_error", "_err"))
    with pytest.warns(TomoWarning, match="radial_velocity_err is not used"):
        tomo.read_detections(path, equator())


def test_overlapping_files_count_each_row_once(save):
    text = measured("A,100,0,30,5,1", "A,101,0,30,6,1")
    paths = [
        save(text),
        save(gzip.compress((text + "2020-01-02,A,99,0,30,7,1\n").encode()), "b.gz"),
    ]
    with pytest.warns(TomoWarning, match="2 of 5 rows dropped: duplicate"):
        np.testing.assert_allclose(
            tomo.read_detections(paths, equator()).radial_velocity, [5, 6, 7]
        )


def test_chunks_netcdf_and_memory_agree(save, tmp_path, monkeypatch, assert_cf):
    path = save(measured(*(f"A,{100 + n},{5 * n},{10 + n},{n},1" for n in range(60))))
    whole = tomo.read_detections(path, equator())
    table = pd.read_csv(path)
    in_memory = locate_detections(table, equator(), stored=True)
    xr.testing.assert_equal(in_memory[list(whole)], whole)
    np.testing.assert_array_equal(in_memory.range_km, table.range_km[in_memory.row.values])

    write_netcdf(whole, tmp_path / "located.nc")
    assert_cf(tmp_path / "located.nc")
    xr.testing.assert_equal(tomo.read_detections(tmp_path / "located.nc"), whole)
    table.to_xarray().to_netcdf(tmp_path / "measured.nc")
    xr.testing.assert_equal(tomo.read_detections(tmp_path / "measured.nc", equator()), whole)

    monkeypatch.setattr(source, "BLOCK_BYTES", 500)
    chunks = list(iter_detections(path, equator(), account := Account()))
    assert len(chunks) > 3
    xr.testing.assert_equal(xr.concat(chunks, "detection").sortby("time"), whole.sortby("time"))
    assert account == account_of(whole)


def test_positions_match_pyproj(save):
    echo = tomo.read_detections(save(measured("TRO,150,200,50,5,1")), {"network": "nordic"})
    local = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +inv +proj=topocentric +lat_0=69.59 +lon_0=19.2 +ellps=WGS84 "
        "+step +inv +proj=cart +ellps=WGS84"
    )
    azimuth, zenith = np.radians([200, 50])
    level = 150e3 * np.sin(zenith)
    expected = local.transform(
        level * np.sin(azimuth), level * np.cos(azimuth), 150e3 * np.cos(zenith)
    )
    found = [echo.longitude[0], echo.latitude[0], echo.altitude_km[0] * 1e3]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_reading_agrees_with_the_differentiable_geometry(x64):
    random, config = np.random.default_rng(0), tomo.load_config(network="condor")
    reach, azimuth, zenith = random.uniform([0, 0, 0], [348, 360, 65], (500, 3)).T
    table = {"range_km": reach, "azimuth_deg": azimuth, "zenith_deg": zenith}
    table |= {
        "time": np.zeros(500, "M8[s]"),
        "link": ["SCO"] * 500,
        "radial_velocity": np.ones(500),
    }
    with pytest.warns(TomoWarning, match="many rows of the link 'SCO' are dropped"):
        found = locate_detections(table, config)
    ends = [config.stations[name] for name in ("ALO", "SCO")]
    ends = [np.array([*np.radians([s.latitude, s.longitude]), s.altitude_m]) for s in ends]
    echo = jax.jit(tomo.forward.locate_echo)(
        *ends, reach * 1e3, *np.radians([azimuth, zenith]), 430
    )
    np.testing.assert_array_equal(found.row, np.flatnonzero(echo.in_layer))
    place = [*np.degrees([echo.latitude, echo.longitude]), echo.altitude / 1e3]
    expected = np.array([*place, *echo.line_of_sight.T, echo.velocity_factor])[:, found.row]
    np.testing.assert_allclose(
        found[[*GEOMETRY, "radial_velocity"]].to_array(), expected, atol=1e-9
    )


def test_duplicates_within_a_file_count_once(save):
    text = measured("A,100,0,30,5,1", "A,101,0,30,6,1")
    for again in text.splitlines()[1:]:
        with pytest.warns(TomoWarning, match="1 of 3 rows dropped: duplicate"):
            assert tomo.read_detections(save(f"{text}{again}\n"), equator()).sizes["detection"] == 2


def test_darwin_reads_as_pandas_reads_it(real_data):
    path = real_data / "darwin" / "radial_velocities.csv"
    detections = tomo.read_detections(path, real_data / "darwin" / "run.toml")
    table = pd.read_csv(path)
    np.testing.assert_array_equal(detections.link, table.link)
    for name in (*GEOMETRY, "radial_velocity"):
        np.testing.assert_allclose(detections[name], table[name], rtol=1e-12)


def test_a_compressed_file_outgrows_its_room_and_meets_a_longer_link_name(tmp_path, monkeypatch):
    links = ["A"] * 300 + ["Andenes"] * 300
    rows = (f"2020-01-01T00:00Z,{link},100,0,30,{row},1\n" for row, link in enumerate(links))
    text = HEADER + "".join(rows)
    (path := tmp_path / "table.csv.gz").write_bytes(gzip.compress(text.encode()))
    config = equator()
    config["links"]["Andenes"] = config["links"]["A"]
    monkeypatch.setattr(source, "BLOCK_BYTES", 500)
    found = tomo.read_detections(path, config)
    assert found.link.values.tolist() == links
    np.testing.assert_array_equal(found.radial_velocity, np.arange(600))


@pytest.mark.parametrize("site", [(-33.0, 179.9), (0.0, -180.0), (89.9, 40.0), (-90.0, 0.0)])
@pytest.mark.parametrize("link", ["A", "B"])
def test_reading_locates_across_the_date_line_and_the_poles(x64, site, link):
    random, config = np.random.default_rng(0), equator()
    other = (site[0] - np.copysign(1, site[0]), site[1])
    for name, (latitude, longitude) in zip("AB", (site, other), strict=True):
        config["stations"][name] = {"latitude": latitude, "longitude": longitude}
    config["links"]["B"]["prf_hz"] = 500
    reach, azimuth, zenith = random.uniform([115, 0, 5], [120, 360, 15], (50, 3)).T
    table = {"range_km": reach, "azimuth_deg": azimuth, "zenith_deg": zenith, "link": [link] * 50}
    table |= {"time": np.zeros(50, "M8[s]"), "radial_velocity": np.ones(50)}
    found = locate_detections(table, config)
    ends = [np.array([*np.radians(end), 0]) for end in (site, site if link == "A" else other)]
    echo = jax.jit(tomo.forward.locate_echo)(*ends, reach * 1e3, *np.radians([azimuth, zenith]))
    place = [*np.degrees([echo.latitude, echo.longitude]), echo.altitude / 1e3]
    expected = np.array([*place, *echo.line_of_sight.T])[:, found.row]
    assert found.sizes["detection"] == 50
    np.testing.assert_allclose(found[GEOMETRY].to_array(), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("convention", "stored"),
    [("north-anticlockwise", 330), ("east-anticlockwise", 60), ("west-clockwise", 120)],
)
def test_one_link_has_its_own_azimuths_and_clock(save, convention, stored):
    header = "time,link,range_km,azimuth_deg,zenith_deg,radial_velocity\n"
    rows = "2020-01-01T03:00,TRO,120,30,40,5\n2020-01-01T{},KIR,120,{},40,6\n"
    right = tomo.read_detections(save(header + rows.format("04:00", 32)), {"network": "nordic"})
    own = {"azimuth_convention": convention, "azimuth_offset_deg": 2, "clock_offset_h": -5.5}
    mended = tomo.read_detections(
        save(header + rows.format("09:30", stored)), {"network": "nordic", "links": {"KIR": own}}
    )
    xr.testing.assert_allclose(mended, right)

"""What a detections file or a run file says either takes effect or is reported."""

import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._config.domain import GridSection
from tomo._domain.grid import build_grid
from tomo._domain.overlap import check_overlap
from tomo._io.detections import Account, account_of, config_of, iter_detections
from tomo._io.detections.records import fills_in
from tomo._io.text import source

NORDIC = {"network": "nordic"}
FORMATS = ("csv", "nc", "mpd", "h5")


@pytest.fixture
def table():
    random, count = np.random.default_rng(0), 120
    zenith = random.uniform(20, 50, count).round(1)
    return pd.DataFrame(
        {
            "time": pd.date_range("2021-03-14T09:00", periods=count, freq="97s", unit="ns"),
            "link": np.resize(["TRO", "KIR"], count),
            "range_km": (90 / np.cos(np.radians(zenith))).round(1),
            "azimuth_deg": random.uniform(0, 360, count).round(1),
            "zenith_deg": zenith,
            "radial_velocity": random.normal(0, 20, count).round(2),
            "radial_velocity_error": random.uniform(1, 4, count).round(2),
        }
    )


@pytest.fixture
def write(tmp_path):
    def in_format(table, kind="csv", name="a"):
        path = tmp_path / f"{name}.{kind}"
        if kind == "csv":
            table.to_csv(path, index=False)
        elif kind == "nc":
            xr.Dataset({n: ("row", table[n].to_numpy()) for n in table}).to_netcdf(path)
        elif kind == "mpd":
            lines = ["SITENAME TRO", "LOCATION 69.59,19.2"]
            lines += ["Date Time File Rge Ht Vrad delVr Theta Phi0 Ambig"]
            lines += [
                f"{time:%Y/%m/%d %H:%M:%S}.000 0000A {reach} 90.0 {speed} {error} {tilt} {turn} 1"
                for time, _, reach, turn, tilt, speed, error in table.itertuples(index=False)
            ]
            path.write_text("\n".join(lines) + "\n")
        else:
            ones = np.ones(len(table))
            with h5py.File(path, "w") as file:
                file["t"] = table.time.to_numpy().astype("M8[s]").astype(float)
                file.update(lats=69 * ones, lons=19 * ones, heights=9e4 * ones)
                file.update(dops=table.radial_velocity, dop_errs=table.radial_velocity_error)
                file["braggs"] = np.outer(ones, [0, 0, -2 * np.pi])
        return path

    return in_format


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("date", ["1970-01-01", "1980-01-06", "2021-03-11", "2040-10-28"])
def test_a_stray_date_is_named_counted_and_left_out(table, write, kind, date):
    table.loc[50, "time"] = pd.Timestamp(date)
    path, place = write(table, kind), {"csv": "line 52", "mpd": "line 54"}.get(kind, "index 50")
    with pytest.warns(TomoWarning, match=rf"1 row is left out.*a.{kind}, {place} \({date}"):
        whole = tomo.read_detections(path, NORDIC)
    with pytest.warns(TomoWarning, match=place):
        chunks = list(iter_detections(path, NORDIC, account := Account()))
    for found, counted in ((whole, account_of(whole)), (*chunks, account)):
        np.testing.assert_allclose(found.radial_velocity, table.radial_velocity.drop(50))
        assert (counted.kept, counted.dropped) == (119, {"date far from the rest": 1})


def test_a_clock_that_resets_for_good_sets_no_period(table, write, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 400)
    table.loc[30:, "time"] -= table.time[30] - pd.Timestamp("1980-01-06")
    paths = write(table[:100]), write(table[100:], name="b")
    with pytest.warns(TomoWarning, match=r"90 rows.*a.csv, line 32 .*b.csv, line 2 "):
        np.testing.assert_array_equal(tomo.read_detections(paths, NORDIC).time, table.time[:30])


def test_two_campaigns_in_one_file_are_both_kept(table, write):
    table.loc[100:, "time"] += pd.Timedelta(days=400)
    np.testing.assert_array_equal(tomo.read_detections(write(table), NORDIC).time, table.time)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("fill", [-999, -9.99, -1, 99.99, 999.9, 9999])
def test_a_fill_as_the_error_means_not_stated(table, write, kind, fill):
    table.loc[::3, "radial_velocity_error"] = fill
    with pytest.warns(TomoWarning, match="errors are fill values"):
        found = tomo.read_detections(write(table, kind), NORDIC)
    errors = table.radial_velocity_error
    np.testing.assert_allclose(found.radial_velocity_error, errors.where(errors != fill))


@pytest.mark.parametrize("kind", FORMATS)
def test_fills_among_velocities_go_and_their_lookalikes_stay(table, write, kind):
    table.loc[5, "radial_velocity"], table.loc[6, "radial_velocity_error"] = -9.99, 9.99
    table.loc[::10, "radial_velocity"] = -99.9
    with pytest.warns(TomoWarning, match="12 of 120 rows dropped: impossible or fill"):
        found = tomo.read_detections(write(table, kind), NORDIC)
    for name in ("radial_velocity", "radial_velocity_error"):
        np.testing.assert_allclose(found[name], table[name][table.index % 10 > 0])


@pytest.mark.parametrize("fill", [99.99, -99.9, 990.0, -9.99])
def test_fills_are_found_among_many_velocities(fill):
    velocity = np.random.default_rng(0).normal(0, 40, 50_000).round(2)
    assert not fills_in(velocity, None)["radial_velocity"].any()
    velocity[::50] = fill
    np.testing.assert_array_equal(fills_in(velocity, None)["radial_velocity"], velocity == fill)


@pytest.mark.parametrize("kind", ["csv", "nc"])
@pytest.mark.parametrize("heading", ["station", "Site_Name", "radar_id", "rx"])
def test_a_column_of_stations_gives_the_links(table, write, kind, heading):
    right = tomo.read_detections(write(table), NORDIC)
    path = write(table.rename(columns={"link": heading}), kind, "b")
    xr.testing.assert_equal(tomo.read_detections(path, NORDIC), right)


def test_the_only_link_takes_one_station_but_not_several(table, write):
    config = {"stations": {"S": {"latitude": 69, "longitude": 19}}}
    config["links"] = {"mine": {"transmitter": "S", "receiver": "S"}}
    table = table.rename(columns={"link": "site"})
    paths = write(table[::2]), write(table[1::2], name="b")
    assert set(tomo.read_detections(paths[0], config).link.values) == {"mine"}
    for given in (paths, write(table, name="c")):
        with pytest.raises(TomoError, match="is unknown"):
            tomo.read_detections(given, config)


def test_columns_of_transmitters_and_receivers_give_the_links(table, write, cli, tmp_path):
    table["link"] = np.resize(["ALO", "LCO"], len(table))
    table["azimuth_deg"], table["zenith_deg"], table["range_km"] = 90, 25, 100.0
    table.loc[1::2, "range_km"], condor = 135, {"network": "condor"}
    right = tomo.read_detections(write(table), condor)
    ends = table.rename(columns={"link": "rx"}).assign(tx="ALO")
    xr.testing.assert_equal(tomo.read_detections(write(ends), condor), right)
    assert cli("init", write(ends), "--out", tmp_path / "run.toml").code == 0
    links = tomllib.loads((tmp_path / "run.toml").read_text())["links"]
    assert links["ALO-LCO"] == {"transmitter": "ALO", "receiver": "LCO"}


def test_dates_alone_and_unapplied_ambiguities_are_reported(table, write):
    with pytest.warns(TomoWarning, match="every row is at midnight.*stunde"):
        tomo.read_detections(write(table.assign(time="2021-03-14", stunde=9.5)), NORDIC)
    with pytest.warns(TomoWarning, match="ambig is not applied"):
        tomo.read_detections(write(table.assign(ambig=table.index % 2 + 1)), NORDIC)


@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_the_run_files_zone_is_applied_or_refused(table, write, kind):
    path = write(table, kind)
    found = tomo.read_detections(path, NORDIC | {"columns": {"time_unit": "+08:00"}})
    np.testing.assert_array_equal(found.time, table.time - pd.Timedelta(hours=8))
    for unit in ("CST", "fortnights"):
        with pytest.raises(TomoError, match=unit):
            tomo.read_detections(path, NORDIC | {"columns": {"time_unit": unit}})


def test_tables_amend_a_network_in_any_letter_case(table, write):
    config = NORDIC | {"links": {"kir": {"doppler_sign": -1}}, "stations": {"Tro": {"latitude": 9}}}
    found = tomo.read_detections(write(table), config)
    np.testing.assert_allclose(found.radial_velocity, table.radial_velocity * ([1, -1] * 60))
    assert found.latitude[::2].max() < 11


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("csv", {"links": {"KRI": {"doppler_sign": -1}}}, r"links.KRI\] matches no rows.*mean KIR"),
        ("h5", {"links": {"TRO": {"max_speed": 50}}}, r"links.TRO\] matches no rows"),
        ("csv", {"stations": {"TOR": {"latitude": 1, "longitude": 2}}}, "TOR.*no effect.*mean TRO"),
        ("mpd", {"columns": {"doppler_sign": -1}}, "doppler_sign had no effect"),
        ("csv", {"columns": {"altitude_unit": "m"}}, "altitude_unit had no effect"),
    ],
)
def test_a_setting_that_matches_nothing_is_reported(table, write, kind, settings, message):
    with pytest.warns(TomoWarning, match=message):
        tomo.read_detections(write(table, kind), NORDIC | settings)


def test_a_correction_that_comes_after_reading_is_reported(table, write):
    mended = NORDIC | {"links": {"KIR": {"doppler_sign": -1}}}
    config_of(tomo.read_detections(write(table), mended), mended)
    with pytest.warns(TomoWarning, match="doppler_sign has no effect here"):
        config_of(tomo.read_detections(write(table), NORDIC), mended)


def test_a_radar_that_is_down_needs_no_warning(table, write):
    config = NORDIC | {"links": {"SOD": {"doppler_sign": -1}}}
    assert tomo.read_detections(write(table), config).sizes["detection"] == 120


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"longitude": (-27, -19, 2)}, "holds no detection.*longitude.*lie at 19.* to 20"),
        ({"altitude_km": (8, 10, 1)}, "holds no detection.*altitude_km"),
        ({"centre": (-69, 20), "y_km": (-50, 50, 10)}, "holds no detection.*y_km"),
        ({"altitude_km": (85, 90, 95)}, r"single node.*\[85, 95, 5\]"),
    ],
)
def test_a_grid_that_misses_the_detections_is_reported(grid, message):
    points = np.linspace([68, 19, 85], [70, 21, 95]).T
    check_overlap(build_grid(GridSection(altitude_km=(90, 90, 1)), *points), *points)
    with pytest.warns(TomoWarning, match=message):
        check_overlap(build_grid(GridSection(**grid), *points), *points)


@pytest.mark.parametrize(
    "damage", ["2021/13/14 09:16", "2021/03/14 09:76", "2#21/03/14 09:16", "21/03/14 09:16"]
)
def test_a_damaged_date_costs_an_mpd_file_one_line(table, write, damage):
    path = write(table, "mpd")
    path.write_text(path.read_text().replace("2021/03/14 09:16", damage))
    with pytest.warns(TomoWarning, match="line 14: the date or time is damaged"):
        found = tomo.read_detections(path)
    np.testing.assert_array_equal(found.time, table.time.drop(10))
    assert account_of(found).dropped == {"damaged line": 1}


@pytest.mark.parametrize(
    "headings",
    [
        "time station range azimuth zenith vr vr_err",
        "UTC Radar Rge Az Theta Vrad delVr",
        "timestamp site_id slant_range az_deg zen_deg velocity velocity_error",
        "t rx r azi za v_los sigma_v_los",
    ],
)
def test_init_guesses_each_column_once(table, write, cli, tmp_path, headings):
    path, out = write(table.set_axis(headings.split(), axis=1)), tmp_path / "run.toml"
    assert "check the guesses" in cli("init", path, "--out", out).out
    for ours, theirs in zip(table, headings.lower().split(), strict=True):
        assert f'# {ours} = "{theirs}"\n' in out.read_text()


def test_inspect_lists_unused_columns_and_the_assumed_epoch(table, write, cli, save):
    table["time"] = table.time.astype("int64") // 10**6
    winds = save("time,alt,u,v,Temperature (K)\n2020-01-01,90,1,2,180\n", "winds.csv")
    for kind in ("csv", "nc"):
        said = cli("inspect", write(table.assign(quality=1, beam=2), kind), winds).out
        assert "Not used  quality, beam\n" in said and "Not used  Temperature (K)\n" in said
        assert "Unix time" in said and "starts it at 2021-03-14T09:00" in said

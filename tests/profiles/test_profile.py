import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tomo
from tests.profiles.bin_loop import fit_bin_by_bin
from tests.profiles.collm import collm_day
from tests.profiles.skies import START, meteors
from tomo._core import pieces
from tomo._wind.methods.profiles import rows

LEVELS = {"profile": {"altitude_km": [80, 100, 2]}}


def tide(hours, latitude, longitude, altitude):
    phase = 2 * np.pi * (hours / 12 + altitude / 40)
    return 10 + 40 * np.sin(phase), 40 * np.cos(phase), 0.0


def truth_of(winds):
    hours = (winds["time"] - START) / np.timedelta64(1, "h")
    return tide(hours, 0, 0, winds["altitude"])[:2]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


@pytest.fixture(scope="module")
def detections():
    return meteors(tide, count=12_000, hours=24, noise=12.0)


def test_matches_a_loop_over_bins(detections):
    stated = detections.assign(radial_velocity_error=2 + 5 * detections["los_up"])
    winds = tomo.profile(stated)
    state, error = fit_bin_by_bin(stated, winds["time"].values, winds["altitude"].values)
    assert np.isnan(state).any()
    np.testing.assert_allclose(np.stack([winds["u"], winds["v"]], -1), state, atol=1e-3)
    np.testing.assert_allclose(np.stack([winds["u_error"], winds["v_error"]], -1), error, rtol=1e-4)


def test_errors_are_calibrated_without_stated_errors():
    steady = meteors(lambda *place: (2 * place[3] - 170, 5, 0), count=12_000, hours=24, noise=12.0)
    winds = tomo.profile(steady, LEVELS)
    for name, true in (("u", 2 * winds["altitude"] - 170), ("v", 5)):
        assert 0.85 < rms((winds[name] - true) / winds[f"{name}_error"]) < 1.15


def test_outliers_and_fill_values_do_little_harm(detections):
    velocity = detections["radial_velocity"].values.copy()
    velocity[::50], velocity[7::500] = 150.0, -9999.0
    clean = tomo.profile(detections, LEVELS)
    spoilt = tomo.profile(detections.assign(radial_velocity=("detection", velocity)), LEVELS)
    assert np.nanmedian(abs(spoilt["u"] - clean["u"])) < 0.7
    assert rms(spoilt["u"] - truth_of(clean)[0]) < 1.3 * rms(clean["u"] - truth_of(clean)[0])


def test_row_order_changes_nothing(detections):
    order = np.random.default_rng(0).permutation(detections.sizes["detection"])
    shuffled = detections.isel(detection=order)
    xr.testing.assert_identical(tomo.profile(shuffled), tomo.profile(detections))


def test_a_long_record_in_order_gives_the_same_rows(detections, monkeypatch):
    ordered = detections.sortby("time")
    expected = rows.pooled(ordered)
    monkeypatch.setattr(rows, "_LONG_RECORD", 0)
    np.testing.assert_equal(tuple(rows.pooled(ordered)), tuple(expected))
    np.testing.assert_array_equal(rows.pooled(detections).time, expected.time)
    ordered["radial_velocity"][5] = np.nan
    with pytest.warns(tomo.TomoWarning, match="1 detections have a missing value"):
        assert rows.pooled(ordered).size == expected.size - 1


def test_a_bin_needs_five_detections(detections):
    winds = tomo.profile(detections)
    thin = winds["detection_count"] < 5
    assert thin.any()
    assert winds["u"].where(thin).isnull().all()
    assert winds["u"].where(~thin).count() > 0.99 * (~thin).sum()


@settings(max_examples=8)
@given(st.floats(-120, 120), st.floats(-120, 120), st.floats(-89, 89), st.floats(-180, 180))
def test_a_uniform_wind_comes_back_anywhere(u, v, latitude, longitude):
    sky = meteors(lambda *_: (u, v, 0), [(latitude, longitude)], count=1500, hours=3)
    winds = tomo.profile(sky).sel(altitude=[88, 90, 92])
    np.testing.assert_allclose(winds["u"], u, atol=0.05)
    np.testing.assert_allclose(winds["v"], v, atol=0.05)


def beams(azimuths, wind):
    """An MF radar's oblique beams at 7° and its vertical one, every 5 min and 1 km."""
    minute, altitude, beam = np.mgrid[0:240:5, 60:91, : len(azimuths) + 1].reshape(3, -1)
    azimuth, zenith = np.radians([*azimuths, 0])[beam], np.radians(7.0) * (beam < len(azimuths))
    sight = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    columns = {"time": START + minute.astype("timedelta64[m]"), "altitude_km": altitude}
    columns |= {"latitude": 69.1 + 0 * zenith, "longitude": 16.0 + 0 * zenith}
    columns |= dict(zip(("los_east", "los_north", "los_up"), sight, strict=True))
    columns["radial_velocity"] = np.random.default_rng(0).normal(np.dot(wind, sight), 0.3)
    return xr.Dataset({name: ("detection", values) for name, values in columns.items()})


def test_beam_swinging_with_vertical_wind():
    sky = beams([0, 90, 180, 270], (30, -12, 0.8))
    winds = tomo.profile(sky, {"profile": {"vertical_wind": True}})
    assert winds["altitude"].values[[0, -1]].tolist() == [60, 90]
    assert rms(winds["u"] - 30) < 0.6 and rms(winds["v"] + 12) < 0.6
    assert rms(winds["w"] - 0.8) < 0.05


def test_a_component_that_no_beam_sees_is_missing():
    winds = tomo.profile(beams([90, 270], (30, -12, 0)))
    assert winds["v"].isnull().all() and rms(winds["u"] - 30) < 0.6


def test_levels_outside_the_data_are_explained(detections):
    with pytest.raises(tomo.TomoError, match="No bin at 10–20 km"):
        tomo.profile(detections, {"profile": {"altitude_km": [10, 20, 2]}})


def test_collm_winds_come_back(real_data):
    detections, true = collm_day(real_data / "collm" / "MR_wind_2021_01_01.h5", noise=3.0)
    winds = tomo.profile(detections, {"profile": {"on_the_hour": True}})
    miss = (winds[["u", "v"]] - true).sel(altitude=slice(82, 98)).to_array()
    assert miss.count() > 400 and rms(miss) < 4


def test_command(cli, detections, tmp_path, assert_cf):
    source, out = tmp_path / "meteors.csv", tmp_path / "winds.nc"
    detections.to_dataframe().to_csv(source, index=False)
    done = cli("profile", source, "--out", out, "--figure", tmp_path / "winds.png")
    assert done.code == 0 and "24 time steps" in done.out and (tmp_path / "winds.png").exists()
    assert_cf(out)
    np.testing.assert_allclose(xr.load_dataset(out)["u"], tomo.profile(detections)["u"], atol=1e-2)

    table = tmp_path / "winds.csv"
    assert cli("profile", source, "--out", table, "--end", "2021-03-01T06:00").code == 0
    assert pd.read_csv(table)["time"].nunique() == 6
    for option, value in (("--link", "B"), ("--start", "2030-01-01"), ("--end", "soon")):
        assert cli("profile", source, "--out", table, option, value).code == 2


def test_the_command_shows_no_seam_between_pieces(cli, tmp_path, monkeypatch):
    source, out = tmp_path / "meteors.csv", tmp_path / "winds.nc"
    table = meteors(tide, count=15_000, hours=100, noise=12.0).to_dataframe()
    hours = (table["time"] - START) / np.timedelta64(1, "h")
    table[(hours < 30) | (hours > 70)].to_csv(source, index=False)
    (tmp_path / "run.toml").write_text("[profile]\naltitude_km = [80, 100, 2]")
    expected = tomo.profile(tomo.read_detections(source), LEVELS)
    monkeypatch.setattr(pieces, "PIECE", 5000)
    assert cli("profile", source, "--out", out, "--config", tmp_path / "run.toml").code == 0
    xr.testing.assert_allclose(xr.load_dataset(out), expected, atol=1e-3)

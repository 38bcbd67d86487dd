import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tomo import TomoError, TomoWarning, pmse
from tomo.forward import RADAR_SYSTEMS, received_power
from tomo.pmse import _record

ALTITUDE = (78 + 0.3 * np.arange(47)).round(1)
LIMIT = 1e-15 * (ALTITUDE / 85) ** 2


def record(values, start="2020-07-01", step="5min", altitude=ALTITUDE):
    times = pd.date_range(start, periods=len(values), freq=step)
    return xr.DataArray(values, {"time": times, "altitude": altitude}, name="reflectivity")


def plain_echoes(values):
    above, echo = values >= LIMIT, np.zeros(values.shape, bool)
    for row in range(len(values) - 3):
        echo[row : row + 4] |= above[row : row + 4].all(axis=0)
    return echo


def test_the_threshold_grows_with_height_and_must_hold_for_twenty_minutes():
    values = np.zeros((12, 47))
    values[1:5, [0, 46]] = 1e-15
    values[7:10, 20] = 1e-12
    assert np.argwhere(pmse.detect(record(values)).echo.values).tolist() == [
        [row, 0] for row in range(1, 5)
    ]


def test_a_gap_never_joins_two_events():
    strong = record(np.full((7, 47), 1e-13))
    heating = [("2020-07-01T00:16", "2020-07-01T00:17")]
    for found in (pmse.detect(strong.drop_isel(time=3)), pmse.detect(strong, exclude=heating)):
        np.testing.assert_array_equal(found.layers, [0, 0, 0, np.nan, 0, 0, 0])


def test_streaming_across_months_and_files_matches_a_plain_loop(tmp_path):
    random = np.random.default_rng(1)
    values = 10 ** random.normal(-15.2, 1, (4 * 288, 47))
    values[random.random(len(values)) < 0.05] = np.nan
    whole = record(values, "2020-06-29")
    for name, rows in {"b": slice(301), "a": slice(301, 577), "c": slice(577, None)}.items():
        whole[rows].to_netcdf(tmp_path / f"{name}.nc")
    result = pmse.climatology(tmp_path, longitude=90).sel(year=2020)
    echo, seen = plain_echoes(values), ~np.isnan(values[:, 0])
    found, watched = echo.any(axis=1).reshape(4, -1), seen.reshape(4, -1)
    daily = result.daily_occurrence.dropna("day")
    assert daily.day.values.tolist() == [181, 182, 183, 184]
    np.testing.assert_allclose(daily, 100 * found.sum(1) / watched.sum(1))
    np.testing.assert_allclose(result.occurrence, 100 * found.sum() / watched.sum())
    np.testing.assert_allclose(result.coverage, 100 * seen.sum() / 288 / 61)
    np.testing.assert_allclose(result.altitude_occurrence, 100 * echo.sum(0) / seen.sum())
    by_hour = np.roll(100 * found.sum(0) / watched.sum(0), 72)
    np.testing.assert_allclose(result.diurnal_any_gate_occurrence, by_hour)
    per_gate = np.roll(100 * echo.mean(axis=1).reshape(4, -1).sum(0) / watched.sum(0), 72)
    np.testing.assert_allclose(result.diurnal_occurrence, per_gate)
    logarithm = np.log10(np.where(echo, values, np.nan))
    np.testing.assert_allclose(result.log_reflectivity, np.nanmean(logarithm, 0), atol=1e-4)
    np.testing.assert_allclose(result.log_reflectivity_spread, np.nanstd(logarithm, 0), atol=1e-4)
    assert result.histogram.sum() == echo.sum()
    quantiles = np.quantile(values[echo], result["quantile"].values)
    np.testing.assert_allclose(result.reflectivity_quantile[0], quantiles, rtol=0.03)
    assert np.isnan(result.season_start), "the radar came on in mid-season"
    np.testing.assert_array_equal(pmse.detect(tmp_path).echo == 1, echo)


def test_stray_echoes_do_not_move_the_season_and_each_radar_has_its_limit():
    days = np.arange(100, 280)
    values = np.zeros((180, 288, 47))
    values[(days >= 140) & (days <= 230), 100:130, 20:24] = [1e-14, 1e-14, 3e-17, 1e-18]
    values[days == 115, 250:, 21] = values[days == 116, :30, 21] = 1e-14
    values[days == 136, 5:10, 30] = values[days == 260, 5:40, 21] = 1e-14
    values[(days > 120) & (days < 135), 5:40, 0] = 1e-14  # Winter echoes, below the layer.
    altitude = ALTITUDE - 0.3
    found = pmse.climatology(
        record(values.reshape(-1, 47), "2019-04-10", altitude=altitude),
        longitude=0,
        radars="andoya",
    )
    assert (found.season_start.item(), found.season_end.item()) == (140, 230)
    assert found.reflectivity_quantile[0, 0].item() == pytest.approx(3e-17, rel=0.03, abs=0)


def test_a_missing_gate_does_not_split_a_layer():
    values = np.zeros((9, 47))
    values[:, 10:20], values[:, 30:33] = 1e-14, 1e-14
    values[2, 14], values[:, 17], values[5, 25] = np.nan, np.nan, np.nan
    assert (pmse.detect(record(values)).layers == 2).all()


def test_fine_samples_are_averaged_without_meteors(monkeypatch, tmp_path):
    values = np.random.default_rng(2).uniform(1e-14, 3e-14, (100, 8))
    values[47, 3], values[72:80] = 1e-10, np.nan
    fine = record(values, step="30s", altitude=84 + 0.15 * np.arange(8))
    clean = np.where(values > 1e-11, np.nan, values)
    expected = np.nanmean(clean.reshape(10, 10, 4, 2), axis=(1, 3))
    expected[7] = np.nan
    monkeypatch.setattr(_record, "_BLOCK_ROWS", 16)
    fine[:33].to_netcdf(tmp_path / "a.nc")
    fine[33:].to_netcdf(tmp_path / "b.nc")
    for source in (fine, tmp_path):
        averaged = pmse.read(source)
        np.testing.assert_allclose(averaged, expected, rtol=1e-6)
        np.testing.assert_allclose(averaged.altitude, 84.075 + 0.3 * np.arange(4))
        removed = json.loads(averaged.attrs["samples_removed"])
        assert removed == {"meteor echo": 1, "average less than half observed": 4}


def test_power_is_converted_with_the_radar_of_its_period(tmp_path):
    for year, name in ((2005, "ALWIN"), (2009, "ALWIN"), (2015, "MAARSY")):
        watts = np.tile(received_power(2e-14, ALTITUDE * 1e3, RADAR_SYSTEMS[name]), (4, 1))
        power = record(10 * np.log10(watts) + 30, f"{year}-07-01").rename("power")
        power.assign_attrs(units="dBm").to_netcdf(tmp_path / f"{year}.nc")
    with pytest.raises(TomoError, match="labelled as dB"):
        pmse.read(tmp_path, radars="andoya")
    with pytest.raises(TomoError, match="needs the system"):
        pmse.read(tmp_path, scale="db")
    with pytest.warns(TomoWarning, match="188 samples.*outside every radar's period"):
        found = pmse.read(tmp_path, radars="andoya", scale="db").dropna("time")
    np.testing.assert_allclose(found, np.full((8, 47), 2e-14), rtol=1e-6)


def test_a_radar_is_described_by_a_table(tmp_path):
    (tmp_path / "radars.csv").write_text(
        "name;start;frequency_mhz;peak_power_kw;transmit_gain_dbi;receive_gain_dbi;"
        "beam_half_width_deg;pulse_width_us;efficiency\nOurs;2011;53,5;736;33,5;33,5;1,27;1,4;0,54\n"
    )
    power = record(np.full((4, 47), 1e-15)).rename("power")
    found = pmse.read(power, radars=tmp_path / "radars.csv")
    np.testing.assert_allclose(found[0], 1e-15 * 1.358e-10 * (ALTITUDE * 1e3) ** 2, rtol=1e-3)


def test_long_and_wide_tables_give_the_same_record(tmp_path):
    array = record(10 ** np.random.default_rng(3).normal(-15, 1, (6, 47)))
    array.to_dataframe().sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv")
    array.to_pandas().to_csv(tmp_path / "wide.csv")
    np.testing.assert_allclose(pmse.read(tmp_path / "long.csv"), array, rtol=1e-6)
    wide = pmse.read(tmp_path / "wide.csv", variable="reflectivity")
    np.testing.assert_allclose(wide, array, rtol=1e-6)


def test_fill_values_are_not_observed_and_blanks_may_be_quiet():
    values = np.full((4, 47), 1e-16)
    values[1], values[2] = -9999, np.nan
    with pytest.warns(TomoWarning, match="47 samples count as not observed"):
        found = pmse.read(record(values), blanks_are_quiet=True)
    np.testing.assert_allclose(found[:, 0], [1e-16, np.nan, 0, 1e-16], rtol=1e-6)


def test_a_record_that_blanks_its_noise_is_warned_of():
    values = np.where(np.random.default_rng(4).random((50, 47)) < 0.2, 1e-14, np.nan)
    with pytest.warns(TomoWarning, match="--blanks-are-quiet"):
        pmse.climatology(record(values), longitude=0)


@pytest.mark.parametrize(
    ("name", "value"), [("reflectivity", -14.0), ("reflectivity", -140.0), ("power", 23.0)]
)
def test_logarithms_are_refused_even_where_the_first_look_finds_only_blanks(name, value):
    values = np.full((3000, 47), np.nan)
    values[500:600] = value
    with pytest.raises(TomoError, match="looks like dB"):
        pmse.read(record(values).rename(name), radars="MAARSY")

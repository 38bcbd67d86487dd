"""Year-to-year noise, wrapped phases and spikes."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tomo
from tomo import TomoWarning

YEARS = np.arange(1998, 2023)
MONTHS = pd.date_range("2006", periods=144, freq="MS")
RANDOM = np.random.default_rng(3)
DRIFT = 0.004 * (YEARS - 2010) + 0.003 * RANDOM.normal(size=25)
"""In turns."""
SLOPE = np.polyfit(YEARS, DRIFT, 1)[0]


def test_monthly_intervals_cover_with_noise_from_year_to_year_and_gaps():
    random = np.random.default_rng(0)
    noise = random.normal(size=(84, 200)) + np.repeat(0.6 * random.normal(size=(7, 200)), 12, 0)
    noise[random.random(noise.shape) < 0.2] = np.nan
    fits = tomo.trend(pd.DataFrame(noise, MONTHS[:84])).xs("raw", level="method")
    assert 0.91 <= (fits.lower * fits.upper < 0).mean() <= 0.99
    assert (abs(fits.slope) < 2 * fits.white_noise_error).mean() < 0.8


@pytest.mark.parametrize("index", [YEARS, MONTHS])
def test_a_constant_has_no_trend_and_no_error(index):
    assert tomo.trend(pd.Series(4.0, index)).loc["raw", ["slope", "upper"]].tolist() == [0, 0]


def test_phases_are_unwrapped_in_a_series_a_table_and_a_dataset(cli, tmp_path):
    radians, degrees = np.angle(np.exp(2j * np.pi * (DRIFT + 0.5))), 360 * DRIFT % 360
    table = pd.DataFrame({"u_phase (rad)": radians, "Direction [deg]": degrees}, YEARS)
    table["u_phase_error"] = 50 * DRIFT + 1
    expected = SLOPE * np.array([2 * np.pi, 360, 50])
    table.to_csv(tmp_path / "in.csv", index_label="year")
    done = cli("trend", tmp_path / "in.csv", "--table", tmp_path / "out.csv")
    assert done.code == 0 and "Warning" not in done.err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").slope[::3], expected)
    np.testing.assert_allclose(tomo.trend(table).slope[::3], expected)
    dataset = xr.Dataset({"phase": ("year", radians, {"units": "radian"})}, {"year": YEARS})
    assert tomo.trend(dataset).slope.sel(fit="raw").item() == pytest.approx(expected[0])
    for turn, text in ((2 * np.pi, "2π"), (12, "12 h")):
        with pytest.warns(TomoWarning, match=f"wrapped every {text}"):
            found = tomo.trend(pd.Series(turn * (DRIFT % 1), YEARS, name="v_phase"))
        assert found.slope["raw"] == pytest.approx(turn * SLOPE)


@given(st.floats(-0.2, 0.2), st.floats(0, 1))
def test_a_phase_may_drift_through_many_turns(rate, start):
    phase = 360 * (start + DRIFT + rate * (YEARS - 1998)) % 360
    found = tomo.trend(pd.Series(phase, YEARS, name="phase (deg)")).slope["raw"]
    assert found == pytest.approx(360 * (SLOPE + rate), abs=1e-6)


@pytest.mark.parametrize("index", [YEARS, MONTHS, pd.date_range("2006", "2013-12-31")])
@pytest.mark.parametrize("rows", [[-1], [0, 1, 9]])
def test_spikes_are_named_and_do_not_rule(index, rows):
    clean = pd.Series(np.linspace(0, 5, len(index)) + RANDOM.normal(size=len(index)), index)
    spiked, blank = clean.rename("wind"), clean.copy()
    spiked.iloc[rows], blank.iloc[rows] = 83.0, np.nan
    with pytest.warns(TomoWarning, match="spike.*83 in wind"):
        found = tomo.trend(spiked)
    pd.testing.assert_frame_equal(found, tomo.trend(blank))
    assert abs(tomo.trend(spiked, keep_spikes=True).slope["raw"] - found.slope["raw"]) > 0.01


def test_stormy_winters_short_records_and_rare_events_are_no_spikes():
    winter = np.where(MONTHS.month.isin([12, 1, 2]), 5, 1)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("error", TomoWarning)
        tomo.trend(pd.DataFrame(winter * RANDOM.normal(size=(144, 12)), MONTHS))
        tomo.trend(pd.DataFrame(RANDOM.normal(size=(6, 200)), YEARS[:6]))
        tomo.trend(pd.Series(1.0 * (YEARS % 9 == 0), YEARS))

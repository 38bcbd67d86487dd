import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.io import loadmat
from scipy.signal import find_peaks

import tomo
from tomo import TomoError, pmse
from tomo.pmse import _profiles

START = np.datetime64("2011-07-01T10:00", "ns")
# Ge et al. (2019), Table 3: year, minutes observed and with 1, 2, 3 layers, and the four ratios.
TABLE_3 = np.array(
    [
        [2004, 16054, 4701, 2774, 151, 29.28, 17.28, 0.94, 47.50],
        [2005, 8165, 3564, 1491, 182, 43.65, 18.26, 2.23, 64.14],
        [2006, 9248, 2950, 910, 93, 31.78, 9.84, 1.01, 42.63],
        [2007, 9341, 3027, 804, 0, 32.41, 8.61, 0.00, 41.02],
        [2008, 3310, 763, 97, 0, 23.06, 2.92, 0.00, 25.98],
        [2009, 2264, 424, 76, 8, 18.72, 3.34, 0.35, 22.41],
        [2010, 6303, 1799, 498, 53, 28.54, 7.90, 0.84, 37.28],
        [2011, 9638, 3624, 2692, 202, 37.60, 27.93, 2.10, 67.63],
        [2012, 7497, 3550, 1554, 207, 47.35, 20.73, 2.76, 70.84],
        [2013, 14037, 6906, 3873, 532, 49.20, 27.59, 3.79, 80.59],
        [2014, 2971, 998, 731, 64, 33.60, 24.6, 2.15, 60.35],
        [2015, 4776, 2019, 1022, 22, 42.28, 21.40, 0.46, 64.14],
    ]
)


def record(values, seconds=60.0):
    values = np.asarray(values, float)
    offsets = np.arange(len(values)) * seconds if np.ndim(seconds) == 0 else np.asarray(seconds)
    times = START + (offsets * 1e3).round().astype("timedelta64[ms]")
    return xr.DataArray(values, {"time": times, "altitude": np.linspace(81, 89, values.shape[1])})


def plain_count(above, samples):
    kept = np.zeros_like(above)
    for row in range(len(above) - samples + 1):
        kept[row : row + samples] |= above[row : row + samples].all(axis=0)
    return [sum(on and (i == 0 or not row[i - 1]) for i, on in enumerate(row)) for row in kept]


def test_table_3_of_ge_follows_from_its_minutes():
    shapes = np.where(
        [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 0, 1, 0, 1]], 1e12, 1e9
    )
    years = []
    for year, total, *layered in TABLE_3[:, :5].astype(int):
        values = np.repeat(shapes, [total - sum(layered), *layered], axis=0)
        times = pd.date_range(f"{year}-06-20", periods=total, freq="min")
        years.append(record(values).assign_coords(time=times))
    result = pmse.layer_statistics(xr.concat(years, "time"), sweep=()).isel(threshold=0)
    np.testing.assert_allclose(result.observed_minutes, TABLE_3[:, 1])
    np.testing.assert_allclose(result.minutes[:3].T, TABLE_3[:, 2:5])
    printed = TABLE_3[:, 5:].copy()
    printed[2, [0, 3]] = 31.90, 42.74  # Misprints: 2950 / 9248 is not 31.78%.
    np.testing.assert_allclose(result.ratio.T, printed, atol=0.04)
    np.testing.assert_allclose(result.cell_ratio.sel(year=2004)[:3], [20, 40, 60])
    found = result.layer_correlation[1:].to_pandas()
    # The paper calls the first three Spearman's.
    np.testing.assert_allclose(found.pearson, [0.7922, 0.7718, 0.9480], atol=1e-3)
    np.testing.assert_allclose(found.spearman, [0.8112, 0.7706, 0.9492], atol=0.01)
    for name, test in (("pearson", stats.pearsonr), ("spearman", stats.spearmanr)):
        expected = [test(result.ratio[0], other).pvalue for other in result.ratio[1:]]
        np.testing.assert_allclose(found[f"{name}_p_value"], expected)


def test_real_records_match_a_plain_loop_and_scipy(real_data):
    paths = sorted((real_data / "pmse").glob("*.mat"))
    assert len(paths) == 6
    for path in paths:
        logarithm = loadmat(path)["AN_modified"].T
        heights = np.linspace(95, 75, logarithm.shape[1])
        density = record(10**logarithm).assign_coords(altitude=heights)
        band = logarithm[:, (heights >= 80) & (heights <= 90)]
        for minutes in (1, 3):
            found = tomo.count_layers(density, min_duration=f"{minutes}min")
            assert found.values.tolist() == plain_count(10**band > 2.6e11, minutes)
        # The tilt breaks the ties of saturated gates, which SciPy counts twice.
        padded = np.pad(band + 1e-9 * np.arange(band.shape[1]), ((0, 0), (1, 1)))
        peaks = [len(find_peaks(row, np.log10(2.6e11), prominence=0.3333)[0]) for row in padded]
        assert tomo.count_layers(density, prominence=0.3333).values.tolist() == peaks
        with pytest.raises(TomoError, match="looks like dB or log10"):
            tomo.count_layers(np.log10(density))


@given(st.integers(0, 999), st.integers(1, 6))
def test_blocks_do_not_change_the_count(seed, minutes):
    above = np.random.default_rng(seed).random((90, 7)) < 0.75
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_profiles, "_BLOCK_ROWS", 17)
        found = tomo.count_layers(record(np.where(above, 1e12, 1e9)), min_duration=f"{minutes}min")
    assert found.values.tolist() == plain_count(above, minutes)


@pytest.mark.parametrize(("samples", "counted"), [(12, 0), (13, 13)])
def test_a_minute_is_measured_from_the_times(samples, counted):
    values = np.full((40, 3), 1e9)
    values[5 : 5 + samples, 1] = 1e12
    assert tomo.count_layers(record(values, 4.8)).sum() == counted


def test_gaps_blanks_and_heating_end_an_echo_and_are_not_observed():
    values = np.full((20, 3), 1e12)
    assert tomo.count_layers(record(values, 5.0)).all()
    assert not tomo.count_layers(record(values, np.r_[0:50:5, 55:105:5])).any()
    heating = [("2011-07-01T10:00:50", "2011-07-01T10:00:55")]
    heated = tomo.count_layers(record(values, 5.0), exclude=heating)
    values[10] = np.nan
    for found in (heated, tomo.count_layers(record(values, 5.0))):
        np.testing.assert_array_equal(found, [0] * 10 + [np.nan] + [0] * 9)


@pytest.mark.parametrize("prominence", [None, 0.5])
def test_missing_gates_neither_split_nor_join_layers(prominence):
    gate = np.arange(30)
    profile = 1e10 + 2e12 * (np.exp(-(((gate - 8) / 3) ** 2)) + np.exp(-(((gate - 20) / 3) ** 2)))
    values = np.where(np.random.default_rng(0).random((400, 30)) < 0.08, np.nan, profile)
    values[:, 9] = np.nan
    assert (tomo.count_layers(record(values, 4.8), prominence=prominence) == 2).all()


def test_meteors_are_removed_without_cutting_the_echo_they_cross():
    values = np.full((9, 3), 1e9)
    values[:, 0], values[4] = 1e12, [1e14, 1e9, 1e14]
    assert tomo.count_layers(record(values))[4] == 2
    found = tomo.count_layers(record(values), min_duration="6min", remove_meteors=True)
    assert (found == 1).all()
    assert json.loads(found.attrs["samples_removed"]) == {"meteor echo": 2}
    assert pmse.detect(record(values)).layers[4] == 1


def test_layout_labels_and_time_zone_do_not_matter():
    density = record(10 ** np.random.default_rng(0).uniform(10, 13, (30, 9)))
    expected = tomo.count_layers(density).values
    metres = density.assign_coords(altitude=("altitude", density.altitude.values * 1e3))
    zoned = density.assign_coords(time=density.indexes["time"].tz_localize("UTC"))
    relabelled = density.rename("log_ne").assign_attrs(units="log10(m-3)")
    for variant in (density.T, density[::-1, ::-1], metres, zoned, relabelled):
        np.testing.assert_array_equal(tomo.count_layers(variant), expected)


def test_eiscat_files_are_read_with_their_own_gates(real_data):
    path = real_data / "eiscat" / "MAD6400_2021-08-10_beata_60@vhf.hdf5"
    raw = tomo.read_electron_density(path)
    band = raw.electron_density.where((raw.altitude >= 80) & (raw.altitude <= 130))
    found = tomo.count_layers(path, 3e10, "0s", altitudes=(80, 130))
    assert found.values.tolist() == plain_count(band.values > 3e10, 1)
    assert found.any()


def test_seasonal_fits_and_index_correlations():
    indices = pmse.simulate_indices()
    density = pmse.simulate_density(indices=indices)
    result = pmse.layer_statistics(density, indices)
    assert result.threshold.values.tolist() == [1e11, 1.5e11, 2.6e11, 3e11, 3.5e11]
    assert (result.ratio.sel(layers="any").diff("threshold") < 0).all()
    main = result.sel(threshold=2.6e11, layers="any")
    seen = main.isel(day=(main.seasonal_observed_minutes > 0).values)
    weights = np.sqrt(seen.seasonal_observed_minutes.values)
    quartic = np.polynomial.Polynomial.fit(
        seen.day.values, seen.seasonal_ratio.values, 4, w=weights
    )
    np.testing.assert_allclose(main.seasonal_quartic, quartic(main.day.values), atol=1e-6)
    assert main.seasonal_harmonic.idxmax() == pytest.approx(188, abs=5)
    pairs = main.daily_cell_ratio.dropna("time")
    expected = stats.spearmanr(pairs, indices.kp.sel(time=pairs.time))
    found = main.threshold_index_correlation.sel(index_name="kp").to_series()
    assert (found.spearman, found.spearman_p_value) == pytest.approx(tuple(expected))
    assert found.spearman > 0
    with pytest.raises(TomoError, match=r"f107 does not cover.*2011 to 2015"):
        pmse.layer_statistics(density, indices.sel(time=slice("2010")), sweep=())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 11.4}, "linear density"),
        ({"min_duration": 60}, "length of time"),
        ({"prominence": -1}, "positive"),
        ({"altitudes": (60, 70)}, "covers 81 to 89 km"),
        ({"start": 2020}, "runs from 2011-07-01"),
        ({"exclude": [("2012", "2011")]}, "an end that is later"),
        ({"treshold": 1}, "not an option"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(TomoError, match=message):
        tomo.count_layers(record(np.full((5, 3), 1e12)), **options)

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linprog

import tomo
from tests.analysis import planted
from tomo import analysis

ALTITUDE = np.arange(70.0, 102, 2)
FACTOR = 1.1 + 0.002 * (ALTITUDE - 80) ** 2


def radars(gaps=0.0, hours=960, start=planted.START, mf_errors=True):
    random, shape = np.random.default_rng(2), (hours, ALTITUDE.size)
    truth = planted.tidal_wind(np.arange(hours)[:, None]) + 15 * planted.red_noise(
        random, (2, *shape)
    )
    records = []
    for scale, noise, stated in ((1, 3, True), (FACTOR, 7, mf_errors)):
        winds = planted.with_gaps(
            truth / scale + random.normal(0, noise, truth.shape), gaps, random
        )
        error = float(noise) if stated else None
        records.append(planted.profiles(*winds, error, planted.hourly(hours, start), ALTITUDE))
    return records


def least_absolute_slope(x, y):
    dual = linprog(-y, A_eq=[x, np.ones_like(x)], b_eq=[0, 0], bounds=(-1, 1))
    return -dual.eqlin.marginals[0]


def test_statistics_match_numpy_and_linear_programming():
    meteor, mf = (r[["u", "v"]] for r in radars(0.3, start=np.datetime64("2010-02-10", "ns")))
    result = analysis.compare(meteor, mf).sel(altitude=90)
    table = xr.Dataset({"x": meteor.u, "y": mf.u}).sel(altitude=90).to_dataframe()[["x", "y"]]
    for season, rows in (("all", table), ("MAM", table["2010-03-01":])):
        own, (x, y) = result.sel(season=season), rows.dropna().values.T
        assert own.u_count == x.size
        assert own.u_reference_availability == pytest.approx(rows.x.notna().mean())
        assert own.u_r_squared == pytest.approx(np.corrcoef(x, y)[0, 1] ** 2)
        assert own.u_ellipse_ratio == pytest.approx(
            np.sqrt(np.divide(*np.linalg.eigvalsh(np.cov(x, y))))
        )
        assert own.u_slope == pytest.approx(least_absolute_slope(x, y), abs=2e-3)
        assert own.u_reverse_slope == pytest.approx(least_absolute_slope(y, x), abs=2e-3)
    assert result.u_r_squared.sel(season="JJA").isnull()
    running = table.x.rolling(120, center=True, min_periods=60).mean()
    assert result.u_reference_composite.sel(day_of_year=61) == pytest.approx(
        running["2010-03-01"].mean()
    )


def test_slope_errors_and_tidal_differences_show_what_was_planted():
    meteor, mf = radars()
    result = analysis.compare(meteor, mf).sel(season="all")
    dilution = 1 - 9 / meteor.u.var("time")
    assert (
        0.5
        < np.sqrt((((result.u_slope - dilution / FACTOR) / result.u_slope_error) ** 2).mean())
        < 1.6
    )
    tide = result.sel(period=12)
    np.testing.assert_allclose(tide.u_amplitude_difference, 35 / FACTOR - 35, atol=1.5)
    assert abs(tide.u_phase_difference).max() < 0.06
    window = xr.corr(*(r.u[240:360] for r in (meteor, mf)), "time") ** 2
    np.testing.assert_allclose(result.u_running_r_squared[300], window)


def test_other_clocks_and_levels_are_aligned_and_a_turn_is_found():
    def wind(hours, altitude, degrees):
        angle = 2 * np.pi * (hours[:, None] / 12 + altitude / 50) + np.radians(degrees)
        time = planted.START + (hours * 3600).round().astype("timedelta64[s]")
        return planted.profiles(
            40 * np.sin(angle), 40 * np.cos(angle), time=time, altitude=altitude
        )

    reference = wind(np.arange(240.0), ALTITUDE, 0)
    for hours in (np.arange(240) + 0.5, np.arange(0, 240, 1 / 6)):
        result = analysis.compare(reference, wind(hours, ALTITUDE + 1, 10)).sel(
            season="all", altitude=86
        )
        assert result.direction_difference == pytest.approx(10, abs=0.2)
        assert abs(result.u_amplitude_difference.sel(period=12)) < 0.6


@pytest.mark.parametrize(("gaps", "mf_errors"), [(0, True), (0.3, True), (0.3, False)])
def test_planted_factors_come_back_within_their_errors(gaps, mf_errors):
    factors = analysis.mf_factors(*radars(gaps, mf_errors=mf_errors))
    assert factors.u_factor.sel(season="JJA").isnull().all()
    winter = factors.sel(season="DJF")
    for name in ("factor", "peak_factor", "regression_factor", "fitted_factor"):
        error = np.array([winter[f"{c}_{name}_error"] for c in "uv"])
        score = (np.array([winter[f"{c}_{name}"] for c in "uv"]) - FACTOR[4:]) / error
        assert np.sqrt(np.mean(score**2)) < 1.8 and error.max() < 0.2


@pytest.mark.parametrize("stated", [None, 1.0, 0.3], ids=["no errors", "true ones", "too small"])
def test_regression_finds_the_factor_of_a_noisy_mf_radar(stated):
    random = np.random.default_rng(5)
    sky = 22 * planted.red_noise(random, (2, 1000, ALTITUDE.size))
    axes = planted.hourly(1000, planted.START), ALTITUDE
    meteor = planted.profiles(*(sky + random.normal(0, 6, sky.shape)), 6.0, *axes)
    noisy = sky / FACTOR + random.normal(0, 18, sky.shape)
    mf = planted.profiles(*noisy, stated and 18 * stated, *axes)
    found = analysis.mf_factors(meteor, mf, method="regression").sel(season="DJF")
    miss = np.array([found[f"{c}_regression_factor"] for c in "uv"]) - FACTOR[4:]
    score = miss / np.array([found[f"{c}_regression_factor_error"] for c in "uv"])
    assert np.mean(np.abs(score) < 2) > 0.85
    if stated != 0.3:
        assert 0.6 < np.sqrt(np.mean(score**2)) < 1.5
        np.testing.assert_allclose(found.u_fitted_factor, FACTOR[4:], rtol=0.08)


def test_the_published_factors_are_never_silently_extrapolated():
    table = analysis.published_mf_factors()
    assert table.v_fitted_factor.sel(season="JJA", altitude=86) == pytest.approx(1.14, abs=0.005)
    own = table.sel(season="DJF", altitude=100)
    assert own.u_fitted_factor == pytest.approx(1.85, abs=0.005)
    assert own.u_pointing_error == pytest.approx(6.8 * (1 - 1 / 1.85), abs=0.02)
    with pytest.raises(tomo.TomoError, match="78 to 100 km only"):
        analysis.published_mf_factors([60, 90])
    with pytest.warns(tomo.TomoWarning, match="extrapolated"):
        wide = analysis.published_mf_factors([60, 90], extrapolate=True)
    assert wide.v_fitted_factor.sel(season="JJA", altitude=60) == pytest.approx(8.1, abs=0.05)


def test_the_merged_record_flags_each_value():
    meteor, mf = radars(hours=96)
    meteor = meteor.sel(altitude=slice(76, None)).drop_isel(time=range(40, 50))
    table = analysis.published_mf_factors()
    merged = analysis.merge(meteor, mf, factors=table)
    assert merged.u_source[0].values.tolist() == [3] * 4 + [1] * 12
    assert merged.u_source[45].values.tolist() == [3] * 4 + [2] * 8 + [0] * 4
    factor = table.u_fitted_factor.sel(season="DJF")[:8]
    np.testing.assert_allclose(merged.u[45, 4:12], mf.u[45, 4:12] * factor)
    np.testing.assert_allclose(merged.u_error[45, 4:12], 7 * factor)
    np.testing.assert_array_equal(merged.u[0], np.r_[mf.u[0, :4], meteor.u[0, 1:]])
    assert (merged.u.isnull() == (merged.u_source == 0)).all()


@pytest.mark.parametrize("call", [analysis.compare, analysis.mf_factors, analysis.merge])
def test_records_with_no_overlap_get_a_message(call):
    meteor, mf = radars(hours=96)
    for apart in ({"time": slice(0, 40)}, {"altitude": slice(0, 5)}):
        ((axis, part),) = apart.items()
        with pytest.raises(tomo.TomoError, match="do not overlap"):
            call(meteor.isel(apart), mf.isel({axis: slice(part.stop + 3, None)}))


def test_the_commands_write_cf_files(cli, assert_cf, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meteor, mf = radars(hours=240)
    meteor.to_netcdf("meteor.nc")
    mf.to_dataframe().rename_axis(index={"altitude": "altitude_km"}).to_csv("$mf_$.csv")
    inputs = ("meteor.nc", "$mf_$.csv")
    assert cli("compare", *inputs, "--out", "compared.nc", "--figure", "compared.svg").code == 0
    assert cli("merge", *inputs, "--out", "merged.nc", "--factors-out", "factors.nc").code == 0
    assert cli("merge", *inputs, "--out", "again.nc", "--factors", "factors.nc").code == 0
    xr.testing.assert_identical(xr.load_dataset("merged.nc"), xr.load_dataset("again.nc"))
    for name in ("compared.nc", "merged.nc", "factors.nc"):
        assert_cf(name)
    for name in ("merged.nc", "factors.nc"):
        assert analysis.plot(xr.load_dataset(name)).axes
    wide = cli(
        "merge", *inputs, "--out", "x.nc", "--factors", "wilhelm2017", "--fit-range", 60, 100
    )
    assert wide.code == 2 and "78 to 100 km only" in wide.err

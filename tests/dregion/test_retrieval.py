import numpy as np
import pytest
import xarray as xr

from tests.dregion.skies import ARECIBO
from tests.released.variables import assert_keeps_the_variables_of
from tomo import TomoError, simulate_dregion
from tomo.dregion import retrieve_chemistry, smoke_detectability
from tomo.retrieval._ion_state import separation

PLACE = ("--latitude", 18.3, "--longitude", -66.8, "--date", "2016-08-29")


def test_planted_profiles_come_back_within_their_errors(cli, tmp_path, assert_cf):
    altitude = np.arange(70.0, 91.0)
    planted = {
        "nitric_oxide": 3e13 * np.exp(0.6 * np.sin(altitude / 2.5)),
        "recombination_factor": 0.6 + (altitude - 70) / 20,
    }
    day = simulate_dregion(*ARECIBO, "2016-08-29", 90, atmosphere=planted | {"altitude": altitude})
    noise = 5e7 * np.random.default_rng(0).normal(size=day["electron_density"].shape)
    day.assign(electron_density=day["electron_density"] + noise).to_netcdf(tmp_path / "day.nc")
    done = cli(
        *("dregion", "retrieve", tmp_path / "day.nc", "--f107", 90, "--calibration-error", 0.01),
        *("--model-error", 0.01, "--out", tmp_path / "no.nc", "--figure", tmp_path / "no.png"),
    )
    assert done.code == 0 and "Warning" not in done.err, done.err
    result = xr.load_dataset(tmp_path / "no.nc")
    for name, truth in planted.items():
        scores = np.log(result[name] / truth) / result[f"{name}_error"]
        assert abs(scores).max() < 3 and np.sqrt(np.mean(scores**2)) < 1.4
        assert result[f"{name}_error"].median() < 0.15 and result[f"{name}_response"].min() > 0.7
    assert 0.6 < result["chi_square"] < 1.3
    noon = day.isel(time=day["solar_zenith_angle"].values.argmin()).sel(altitude=altitude)
    effective = noon["ionisation"] / noon["electron_density"] ** 2
    miss = np.log(result["effective_recombination"] / effective)
    assert (abs(miss) < 3 * result["recombination_factor_error"]).all() and abs(miss.mean()) < 0.1
    assert_cf(tmp_path / "no.nc")
    assert_keeps_the_variables_of("chemistry.nc", tmp_path / "no.nc")


def test_a_record_without_daylight_is_refused(clean_day):
    with pytest.raises(TomoError, match="all night"):
        retrieve_chemistry(clean_day.isel(time=slice(60)))
    with pytest.raises(TomoError, match="no daylight on 2016-09-01"):
        retrieve_chemistry(clean_day, date="2016-09-01")


def test_separation_is_the_dense_distance(x64):
    random = np.random.default_rng(0)
    difference, jacobian = random.normal(size=30), random.normal(size=(30, 4))
    prior, variance = 0.5 + np.eye(4), random.uniform(1, 2, 30)
    total = np.diag(variance) + jacobian @ prior @ jacobian.T
    found = separation(difference, jacobian, prior, variance[None])
    assert float(found[0]) ** 2 == pytest.approx(difference @ np.linalg.solve(total, difference))


def test_smoke_shows_only_below_the_limiting_noise(cli, tmp_path, assert_cf, clean_day, smoky_day):
    out = ("--out", tmp_path / "smoke.nc", "--figure", tmp_path / "smoke.png")
    done = cli("dregion", "smoke", *PLACE, "--f107", 90, "--noise-floor", 1e10, *out)
    assert done.code == 0 and "could not tell" in done.out
    result = xr.load_dataset(tmp_path / "smoke.nc")
    assert (
        result["level_significance"].max()
        < result["significance"]
        < result["significance_if_known"]
    )
    # The days' own samples are 2 minutes and 1 km apart, so each stands for ten of the radar's.
    twilight = abs(clean_day["solar_zenith_angle"] - 100) <= 10
    change = (smoky_day - clean_day)["electron_density"].sel(altitude=slice(70, 90), time=twilight)
    direct = np.sqrt(10 * (change**2).sum()) / 1e10
    assert float(result["significance_if_known"]) == pytest.approx(float(direct), rel=0.1)
    limit = float(result["limiting_noise_floor"])
    again = smoke_detectability(*ARECIBO, "2016-08-29", 2 * limit, f107=90, days=4)
    assert float(again["significance"]) == pytest.approx(3, rel=0.01)
    assert_cf(tmp_path / "smoke.nc")


def test_polar_day_is_named(cli, tmp_path, assert_cf):
    place = ("--latitude", 78, "--longitude", 16, "--date", "2016-06-21")
    done = cli("dregion", "simulate", *place, "--out", tmp_path / "day.nc")
    assert done.code == 0 and "polar day" in done.out
    assert_cf(tmp_path / "day.nc")
    for arguments in (("smoke", *place, "--noise-floor", 1e8), ("asymmetry", tmp_path / "day.nc")):
        done = cli("dregion", *arguments)
        assert done.code == 2 and "polar day" in done.err

"""Full-size retrievals with nothing tuned: simulated skies, real data, and the faster paths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tomo
from tests.wind.cases import scatter, stacked
from tomo._wind.methods.method import SolverPath
from tomo._wind.quality.scores import score

GRID = {"x_km": [-210, 210, 30], "y_km": [-210, 210, 35], "altitude_km": [82, 98, 2]}


def test_a_simulated_sky():
    sky = tomo.simulate({"grid": GRID}, network="nordic", hours=3, rate=2000)
    found = score(tomo.retrieve(sky.detections, sky.config), sky.truth, sky.detections)
    assert found.error <= 0.4 * found.level_error and found.w_correlation >= 0.65
    assert 0.9 <= found.within_two <= 0.99
    assert found.resolved == pytest.approx(found.recovered, abs=0.2) and found.half_resolved > 0.9


def test_real_weather_radars_at_darwin(real_data, cli, tmp_path):
    folder, out = real_data / "darwin", tmp_path / "winds.nc"
    done = cli(
        "retrieve", folder / "radial_velocities.csv", "--config", folder / "run.toml", "--out", out
    )
    assert done.code == 0 and "Learned prior" in done.out
    check = pd.read_csv(folder / "check.csv").to_xarray()
    winds = xr.load_dataset(out)[["u", "v", "w"]].isel(time=0)
    there = winds.interp(
        altitude=check["altitude_km"], latitude=check["latitude"], longitude=check["longitude"]
    )
    radial = sum(
        there[c] * check[f"los_{way}"]
        for c, way in zip("uvw", ("east", "north", "up"), strict=True)
    )
    assert radial.count() > 950  # The rest lie just outside the grid.
    assert np.sqrt(((radial - check["radial_velocity"]) ** 2).mean()) <= 1.7


def retrieve_both(rate, key, values):
    sky = tomo.simulate({"grid": GRID, "prior": {"learn": False}}, hours=1, rate=rate)
    configs = (tomo.load_config(sky.config, retrieval={key: value}) for value in values)
    return [tomo.retrieve(sky.detections, config) for config in configs]


def test_the_fast_path_is_as_good_as_double_precision():
    fast, precise = retrieve_both(1900, "precision", ("auto", "double"))
    assert_allclose(stacked(fast), stacked(precise), atol=1e-6)
    assert_allclose(stacked(fast, "_error"), stacked(precise, "_error"), rtol=1e-3)
    assert_allclose(stacked(fast, "_response"), stacked(precise, "_response"), atol=1e-3)
    assert not np.array_equal(stacked(fast, "_error"), stacked(precise, "_error"))


@pytest.mark.parametrize(
    "prior",
    [
        {"background_std": 88, "u_std": 1, "v_std": 1, "w_std": 0.1},
        {"horizontal_scale_km": 800, "time_scale_h": 5, "vertical_scale_km": 10},
    ],
)
def test_errors_that_are_tiny_beside_the_prior_are_not_left_to_single_precision(prior):
    tables = {"grid": GRID, "prior": {"learn": False, "noise_std": 0.9} | prior}
    fast, precise = (
        tomo.retrieve(scatter(1900, noise=0.5), tables | {"retrieval": {"precision": precision}})
        for precision in ("auto", "double")
    )
    assert_allclose(stacked(fast), stacked(precise), atol=1e-6)
    assert_allclose(stacked(fast, "_error"), stacked(precise, "_error"), rtol=1e-3)


@pytest.mark.slow
def test_dense_steps_are_tiled_and_stay_near_the_exact_answer():
    tiled, exact = retrieve_both(4800, "solver", ("auto", "exact"))
    assert (tiled["solver_path"], exact["solver_path"]) == (SolverPath.TILED, SolverPath.EXACT)
    misfit = (stacked(tiled) - stacked(exact)) / stacked(exact, "_error")
    assert np.sqrt(np.mean(misfit**2)) < 0.1
    assert_allclose(stacked(tiled, "_error"), stacked(exact, "_error"), rtol=0.1)
    for name in ("degrees_of_freedom", "information_content", "chi_square"):
        assert_allclose(tiled[name], exact[name], rtol=0.12)

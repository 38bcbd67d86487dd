"""Dense steps, against the dense solution and the single solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tomo
from tests.wind.cases import GRID, scatter, stacked
from tests.wind.dense_waves import TABLE, against_dense, dense_chi_square
from tomo._wind.methods import optimal
from tomo._wind.methods.method import SolverPath
from tomo.retrieval._wind import compressed, tile_readout
from tomo.retrieval._wind import tiles as tiling

DETECTIONS = scatter(2300)
PLAIN = {"learn": False}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """These keep as small a share of their detections as those of a step of 10,000."""
    monkeypatch.setattr(tiling, "_TILINGS", [tiling.Tiling(6, 384, 104)])
    monkeypatch.setattr(tile_readout, "_IN_CACHE", 50)  # It does not divide the nodes.


def retrieve(detections, prior=TABLE, step="1h", **retrieval):
    settings = {"prior": prior, "grid": GRID, "retrieval": {"solver": "tiled"} | retrieval}
    return tomo.retrieve(detections, settings | {"time": {"step": step, "window": step}})


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_wind_is_exact_and_the_errors_are_hardly_larger_and_never_smaller():
    winds = retrieve(DETECTIONS, outlier_threshold=99)
    misfit, ratio, response = against_dense(DETECTIONS, winds)
    assert winds["solver_path"] == SolverPath.TILED
    assert misfit < 0.03 and abs(response).max() < 0.05
    assert ratio.min() > 0.999 and ratio.max() < 1.05


def test_outliers_response_and_health_are_those_of_the_single_solve():
    spoilt = DETECTIONS.copy(deep=True)
    spoilt["radial_velocity"][::100] += 80
    spoilt["radial_velocity"] += 4 * spoilt["los_up"] * (spoilt["link"] == "a")
    tiles, whole = retrieve(spoilt), retrieve(spoilt, solver="exact")
    assert tiles["outlier_count"] == whole["outlier_count"] == 23
    misfit = (stacked(tiles) - stacked(whole)) / stacked(whole, "_error")
    assert (misfit**2).mean() < 0.1**2
    for part in ("_response", "_resolved"):
        assert_allclose(stacked(tiles, part), stacked(whole, part), atol=0.1)
    for name in ("degrees_of_freedom", "information_content", "chi_square"):
        assert_allclose(tiles[name], whole[name], rtol=0.05)
    for name in (name for name in whole.data_vars if name.startswith("link_")):
        assert_allclose(tiles[name], whole[name], atol=0.1, err_msg=name)


def test_the_plain_prior_gets_the_exact_wind_of_all_but_the_outliers():
    spoilt = DETECTIONS.copy(deep=True)
    spoilt["radial_velocity"][::100] += 80
    winds = retrieve(spoilt, PLAIN)
    assert winds["solver_path"] == SolverPath.TILED and winds["outlier_count"] == 23
    misfit, ratio, _ = against_dense(spoilt.drop_isel(detection=range(0, 2300, 100)), winds)
    assert misfit < 0.03 and ratio.min() > 0.999 and rms(ratio - 1) < 0.05


def test_outliers_that_a_tile_misses_are_cut_by_all_the_detections(monkeypatch):
    monkeypatch.setattr(compressed, "added_noise", lambda matrix, velocity, *_: 0 * velocity)
    monkeypatch.setattr(tiling, "_TILINGS", [tiling.Tiling(6, 384, 120)])  # Compiled anew.
    spoilt = DETECTIONS.copy(deep=True)
    spoilt["radial_velocity"][::230] += 80
    winds, sound = retrieve(spoilt, PLAIN), spoilt.drop_isel(detection=range(0, 2300, 230))
    assert winds["outlier_count"] == 10 and against_dense(sound, winds)[0] < 0.03
    assert_allclose(winds["chi_square"], dense_chi_square(sound, winds), rtol=0.005)


@pytest.mark.parametrize(("prior", "hours"), [(PLAIN, 6), (TABLE, 24)], ids=["plain", "waves"])
def test_long_steps_keep_what_tells_of_their_mean(prior, hours):
    detections = scatter(2300, hours=hours)
    winds = retrieve(detections, prior, f"{hours}h", outlier_threshold=99)
    misfit, ratio, _ = against_dense(detections, winds)
    assert misfit < 0.05 and ratio.min() > 0.999 and rms(ratio - 1) < 0.05


def test_tiles_keep_more_if_the_detections_do_not_outnumber_the_degrees_of_freedom(monkeypatch):
    prior = PLAIN | {"horizontal_scale_km": 25, "vertical_scale_km": 1.5}
    assert rms(against_dense(DETECTIONS, retrieve(DETECTIONS, prior))[1] - 1) < 0.05
    monkeypatch.setattr(tiling, "_MOST_EXCESS", np.inf)
    assert rms(against_dense(DETECTIONS, retrieve(DETECTIONS, prior))[1] - 1) > 0.05


def test_past_the_limit_a_sample_is_used_and_the_rest_is_counted(monkeypatch):
    monkeypatch.setattr(optimal, "MOST_IN_TILES", 2200)
    with pytest.warns(UserWarning, match="random sample .* left out 100 detections"):
        winds = retrieve(DETECTIONS, PLAIN)
    assert winds["status"] == 0 and winds["detection_count"] == winds["link_count"].sum() == 2200


@pytest.mark.slow
def test_double_precision_changes_little():
    fast, precise = (retrieve(DETECTIONS, precision=name) for name in ("auto", "double"))
    assert_allclose(stacked(fast, "_error"), stacked(precise, "_error"), rtol=1e-3)
    assert abs((stacked(fast) - stacked(precise)) / stacked(precise, "_error")).max() < 0.02


@pytest.mark.slow
def test_iterations_that_do_not_settle_are_repeated_with_more(monkeypatch):
    monkeypatch.setattr(tiling, "_ITERATIONS", 1)
    assert against_dense(DETECTIONS, retrieve(DETECTIONS, outlier_threshold=99))[0] < 0.01


def test_with_little_memory_nothing_changes_and_with_less_the_step_is_refused(monkeypatch):
    stored, least = retrieve(DETECTIONS, PLAIN), tiling.least_bytes(2300, False)
    monkeypatch.setattr(optimal, "free_bytes", lambda: least)
    rebuilt = retrieve(DETECTIONS, PLAIN)
    for part in ("", "_error", "_response"):
        assert_allclose(stacked(rebuilt, part), stacked(stored, part), atol=0.01)
    monkeypatch.setattr(optimal, "free_bytes", lambda: least - 1)
    with pytest.raises(tomo.TomoError, match=r"2,300 detections needs 0\.2 GB.*shorter step"):
        retrieve(DETECTIONS, PLAIN)

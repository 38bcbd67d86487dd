"""Dense steps, against the dense solution and the single solve."""

import pytest
from numpy.testing import assert_allclose

import tomo
from tests.wind.cases import GRID, scatter, stacked
from tests.wind.dense_waves import TABLE, against_dense
from tomo._wind.methods import optimal
from tomo._wind.methods.method import SolverPath

DETECTIONS = scatter(2300)


def retrieve(detections, **retrieval):
    settings = {"solver": "tiled"} | retrieval
    return tomo.retrieve(detections, {"prior": TABLE, "grid": GRID, "retrieval": settings})


def test_the_wind_is_exact_and_the_errors_are_hardly_larger_and_never_smaller():
    winds = retrieve(DETECTIONS, outlier_threshold=99)
    misfit, ratio, response = against_dense(DETECTIONS, winds)
    assert winds["solver_path"] == SolverPath.ITERATED
    assert misfit < 0.03 and abs(response).max() < 0.05
    assert ratio.min() > 0.999 and ratio.max() < 1.05


def test_outliers_response_and_health_are_those_of_the_single_solve():
    spoilt = DETECTIONS.copy(deep=True)
    spoilt["radial_velocity"][::100] += 80
    spoilt["radial_velocity"] += 4 * spoilt["los_up"] * (spoilt["link"] == "a")
    cells, whole = retrieve(spoilt), retrieve(spoilt, solver="exact")
    assert cells["outlier_count"] == whole["outlier_count"] == 23
    misfit = (stacked(cells) - stacked(whole)) / stacked(whole, "_error")
    assert (misfit**2).mean() < 0.1**2
    for part in ("_response", "_resolved"):
        assert_allclose(stacked(cells, part), stacked(whole, part), atol=0.1)
    for name in ("degrees_of_freedom", "information_content", "chi_square"):
        assert_allclose(cells[name], whole[name], rtol=0.05)
    for name in (name for name in whole.data_vars if name.startswith("link_")):
        assert_allclose(cells[name], whole[name], atol=0.1, err_msg=name)


def test_the_plain_prior_gets_the_exact_wind_of_all_but_the_outliers(monkeypatch):
    monkeypatch.setattr(optimal, "_MOST_IN_TILES", 2048)
    spoilt = DETECTIONS.copy(deep=True)
    spoilt["radial_velocity"][::100] += 80
    settings = {"prior": {"learn": False}, "grid": GRID, "retrieval": {"solver": "tiled"}}
    winds = tomo.retrieve(spoilt, settings)
    assert winds["solver_path"] == SolverPath.ITERATED and winds["outlier_count"] == 23
    misfit, ratio, _ = against_dense(spoilt.drop_isel(detection=range(0, 2300, 100)), winds)
    assert misfit < 0.03 and ratio.min() > 0.999 and ((ratio - 1) ** 2).mean() < 0.05**2


@pytest.mark.slow
def test_double_precision_changes_little():
    fast, precise = (retrieve(DETECTIONS, precision=name) for name in ("auto", "double"))
    assert_allclose(stacked(fast, "_error"), stacked(precise, "_error"), rtol=1e-3)
    assert abs((stacked(fast) - stacked(precise)) / stacked(precise, "_error")).max() < 0.02


def test_with_little_memory_tiles_stand_in(monkeypatch):
    monkeypatch.setattr(optimal, "free_bytes", lambda: 1e7)
    detections = scatter(3000)
    winds = retrieve(detections, outlier_threshold=99)
    misfit, ratio, _ = against_dense(detections, winds)
    assert winds["solver_path"] == SolverPath.TILED
    assert misfit < 0.1 and abs(ratio - 1).max() < 0.1

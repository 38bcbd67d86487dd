"""The solver and the posterior against the state-space equations, solved densely."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

import tomo
from tests.wind import dense
from tests.wind.cases import SETTINGS, dense_inputs, gentle_wind, scatter, stacked
from tomo.retrieval._wind.inverse import Inverse


@pytest.fixture(scope="module")
def case():
    detections = scatter(110)
    winds = tomo.retrieve(detections, SETTINGS)
    assert winds["outlier_count"] == 0
    prior, rows, levels = dense_inputs(detections, winds)
    assert 5 < levels.size < 30  # Most detections lie between levels.
    longitude, latitude = np.meshgrid(winds["longitude"], winds["latitude"])
    nodes = dense.node_points(latitude, longitude, winds["altitude"].values)
    solution = dense.state_space_solution(prior, rows, levels, nodes, 3600.0)
    posterior = tomo.posterior(detections, winds, "2020-01-15T00:10")
    return SimpleNamespace(**solution, **locals())


def test_mean_and_errors(case):
    assert_allclose(stacked(case.winds).ravel(), case.mean, atol=1e-6, rtol=0)
    errors = np.sqrt(np.diag(case.covariance))
    assert_allclose(stacked(case.winds, "_error").ravel(), errors, rtol=1e-6)


@pytest.mark.parametrize("name", ["degrees_of_freedom", "information_content", "chi_square"])
def test_figures_of_the_step(case, name):
    assert_allclose(case.winds[name], case.solution[name], rtol=1e-6)


def test_responses(case):
    own = np.einsum("nrc,nc->nr", case.kernel, case.nodes["direction"])
    assert_allclose(stacked(case.winds, "_total_response").ravel(), own.sum(1), atol=1e-6)
    node_up, row_up = (
        dense.frame(p["latitude"], p["longitude"])[2] for p in (case.nodes, case.rows)
    )
    distance = np.linalg.norm(node_up[:, None] - row_up, axis=-1)
    distance *= 6371.0088 + case.prior["reference"][2]
    rise = np.abs(case.nodes["altitude"][:, None] - case.rows["altitude"])
    near = (distance <= case.prior["horizontal_scale_km"]) & (
        rise <= case.prior["vertical_scale_km"]
    )
    assert_allclose(stacked(case.winds, "_response").ravel(), (own * near).sum(1), atol=1e-6)


def test_kernel_is_the_dense_row_spread_on_the_grid(case):
    kernel = case.posterior.kernel("v", altitude=89.2, latitude=69.1, longitude=22)
    axes = [case.winds[name].values for name in ("altitude", "latitude", "longitude")]
    shape = tuple(axis.size for axis in axes)
    places = [
        np.clip(case.rows[name], axis[0], axis[-1])
        for name, axis in zip(("altitude", "latitude", "longitude"), axes, strict=True)
    ]
    weights = RegularGridInterpolator(axes, np.eye(48).reshape(*shape, 48))(np.array(places).T)
    row = case.kernel.reshape(3, *shape, -1, 3)[1, 1, 1, 2]
    assert_allclose(stacked(kernel).reshape(3, -1), row.T @ weights, atol=1e-6)
    assert 2 < kernel["vertical_width"] < 10
    assert 40 < kernel["east_width"] < 300 and 40 < kernel["north_width"] < 300


def test_covariance_of_chosen_nodes(case):
    nodes = {name: case.nodes[name][:48:5] for name in ("altitude", "latitude", "longitude")}
    expected = case.covariance.reshape(3, 48, 3, 48)[:, ::5, :, ::5]
    assert_allclose(case.posterior.covariance(nodes), expected, atol=1e-6, rtol=0)


def test_samples_have_the_posterior_mean_and_covariance(case):
    count = 8000
    drawn = np.moveaxis(stacked(case.posterior.samples(count, seed=1)), 1, 0).reshape(count, -1)
    white = np.linalg.solve(np.linalg.cholesky(case.covariance), (drawn - case.mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / count**0.5
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 6 / count**0.5


def test_smoothing_applies_the_kernel(case):
    rows = case.rows
    truth = gentle_wind(rows["latitude"], rows["longitude"], rows["altitude"], None)
    expected = np.einsum("nrc,rc->n", case.kernel, truth)
    assert_allclose(stacked(case.posterior.smooth(gentle_wind)).ravel(), expected, atol=1e-6)


def test_predictions_averaged_over_the_step_give_the_mean(case):
    times = 1579046400 + (np.arange(200) + 0.5) * 18
    velocity, variance = case.posterior.predict(69, 22, 89, times, [1, 0, 0])
    node = case.winds.sel(latitude=69, longitude=22, altitude=89)
    assert_allclose(velocity.mean(), node["u"], atol=1e-3)
    assert (variance > node["u_error"].item() ** 2).all()


def test_predictions_of_echoes_on_the_levels_are_the_fitted_velocities(case):
    rows = case.rows
    signal, noise = dense.detection_covariance(case.prior, rows, case.levels)
    fitted = signal @ np.linalg.solve(signal + np.diag(noise), rows["velocity"])
    place = rows["latitude"], rows["longitude"], rows["altitude"], rows["time"] + 1579048200
    velocity, _ = case.posterior.predict(*place, rows["direction"], as_echoes=True)
    on_level = np.isin(rows["altitude"], case.levels)
    assert on_level.sum() > 5
    assert_allclose(velocity[on_level], fitted[on_level], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: tomo.posterior(c.detections, c.winds, "2021-01-01"), "No step holds"),
        (lambda c: tomo.posterior(c.detections, c.winds, 4), "no step 4"),
        (lambda c: tomo.posterior(scatter(50), c.winds), "same files"),
        (lambda c: c.posterior.kernel(altitude=20, latitude=69, longitude=20), "outside the grid"),
        (lambda c: c.posterior.kernel(altitude=89, x=0, y=0), "Name a node by"),
        (lambda c: c.posterior.kernel("q", altitude=89, latitude=69, longitude=20), "u, v and w"),
        (lambda c: c.posterior.samples(10**9), "samples can be drawn"),
    ],
)
def test_mistakes_are_named(case, call, words):
    with pytest.raises(tomo.TomoError, match=words):
        call(case)


@pytest.mark.parametrize("size", [100, 450])
def test_the_inverse_reads_one_triangle_and_agrees_with_numpy(x64, size):
    random = np.random.default_rng(size)
    matrix = np.cov(random.normal(size=(size, 2 * size)))
    inverse = jax.jit(Inverse.of)(np.triu(matrix))
    assert_allclose(inverse.matrix, np.linalg.inv(matrix), atol=1e-10)
    assert_allclose(jax.jit(lambda x: x.log_det)(inverse), np.linalg.slogdet(matrix)[1])

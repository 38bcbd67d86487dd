import pickle

import numpy as np
import pytest

import tomo
from tests.profiles.skies import GEOD, meteors
from tomo._domain.grid import build_grid
from tomo._domain.steps import Steps, observations_of
from tomo._wind.methods.method import Status
from tomo._wind.methods.voxel import VoxelMethod

GRID = {"latitude": [68.4, 69.6, 0.3], "longitude": [18, 22, 0.8], "altitude_km": [86, 94, 2]}
SHAPE = (5, 5, 6)


def sheared(hours, latitude, longitude, altitude):
    return 4 * (altitude - 88) + 10 * np.sin(longitude), 15 * (latitude - 69), 0.0


@pytest.fixture(scope="module")
def rows():
    rows = observations_of(meteors(sheared, [(69.3, 19), (68.7, 21)], count=250, hours=1, noise=2))
    rows = rows._replace(error=np.random.default_rng(1).uniform(1, 3, rows.size))
    rows.velocity[::60] += 120
    top = np.flatnonzero(rows.altitude_km >= 93)
    return rows.take(np.delete(np.arange(rows.size), top[6:]))  # Too few for the top layer.


def method_of(**voxel):
    config = tomo.load_config(grid=GRID, voxel=voxel)
    grid = build_grid(config.grid, *np.ones((3, 1)))
    return VoxelMethod(config, grid, Steps.of(config.time))


def dense(rows, grid, order, vertical):
    """Eqs. 7, 8, 11 and 12 with whole matrices, and one row of A for each detection and voxel."""
    levels = grid.altitude_km[:4]
    shape, radius = (4, *SHAPE[1:]), np.sqrt(2) * 0.3 * 111.195e3
    pairs = []
    for column, (lat, lon) in enumerate(zip(*map(np.ravel, grid.columns), strict=True)):
        node = np.full((rows.size, 2), (lon, lat)).T
        close = GEOD.inv(*node, rows.longitude, rows.latitude)[2] <= radius
        for level, altitude in enumerate(levels):
            inside = close & (np.abs(rows.altitude_km - altitude) < 1)
            pairs += [(row, level, level * 30 + column) for row in np.flatnonzero(inside)]
    row, level, voxel = np.array(pairs).T
    jacobian = np.zeros((row.size, 120, 3))
    jacobian[np.arange(row.size), voxel] = rows.line_of_sight[row]
    jacobian = jacobian.reshape(-1, 360)
    used, copy_of = np.unique(row, return_inverse=True)
    average = np.eye(used.size)[:, copy_of] / np.bincount(copy_of)[:, None]

    unknowns = np.eye(360).reshape(*shape, 3, 360)
    coupling = 0.02 * np.array([1, 1, 4])
    prior = np.diag(np.tile([20.0**-2, 20.0**-2, 5.0**-2], 120))
    for axis in (1, 2):
        rough = (np.diff(unknowns, order // 2, axis) * np.sqrt(coupling)[:, None]).reshape(-1, 360)
        prior += rough.T @ rough
    adjacent = np.kron(np.eye(4, k=1) + np.eye(4, k=-1), np.eye(90))
    observed = np.isin(np.arange(120), voxel)
    pull = vertical * np.outer(observed, coupling).reshape(-1, 1) * adjacent

    state = np.zeros(360)
    for number in range(8):
        shear = np.gradient(state.reshape(4, -1), 2.0, axis=0).ravel()
        shear_error = jacobian @ shear * (rows.altitude_km[row] - levels[level])
        known = rows.error[used] ** 2 + average @ shear_error**2
        residual = rows.velocity[used] - average @ jacobian @ state
        variance = known + max(np.median(residual**2) / 0.4549 - np.median(known), 0.25)
        weight = ((residual**2 <= 16 * variance) / (variance if number else known + 25))[copy_of]
        measured = jacobian.T @ (weight[:, None] * jacobian)
        before = prior + (number > 0) * np.diag(pull.sum(axis=1))
        covariance = np.linalg.inv(measured + before)
        state = covariance @ (jacobian.T @ (weight * rows.velocity[row]) + pull @ state)
    kernel = covariance @ measured
    z, y, x, c = (i[:, None] - i for i in np.indices((*shape, 3)).reshape(4, -1))
    near = (z == 0) & (c == 0) & (np.maximum(abs(y), abs(x)) <= order // 2)
    fields = state, np.sqrt(np.diag(covariance)), (kernel * near).sum(1), (kernel * (c == 0)).sum(1)
    information = -np.linalg.slogdet(np.eye(360) - kernel)[1] / 2
    fields = [np.moveaxis(field.reshape(*shape, 3), -1, 0) for field in fields]
    return fields, np.trace(kernel), information, used.size, np.unique(row[weight == 0]).size


@pytest.mark.parametrize(("order", "vertical"), [(2, 0.25), (2, 0.0), (6, 0.25)])
def test_matches_the_dense_equations(rows, order, vertical):
    method = pickle.loads(pickle.dumps(method_of(order=order, vertical_coupling=vertical)))
    result = method.solve(rows, 0.0)
    fields, freedom, information, used, outliers = dense(rows, method.grid, order, vertical)
    for ours, expected in zip((result.wind, result.error, result.response), fields, strict=False):
        np.testing.assert_allclose(ours[:, :4], expected, atol=1e-8)
        assert np.isnan(ours[:, 4]).all()
    if not vertical:  # Otherwise part of the response arrives through the other layers.
        np.testing.assert_allclose(result.total_response[:, :4], fields[3], atol=1e-8)
    assert result.degrees_of_freedom == pytest.approx(freedom)
    assert result.information_content == pytest.approx(information)
    assert (result.detection_count, result.outlier_count) == (used, outliers)
    assert outliers > 0


def test_the_total_response_is_the_answer_to_a_uniform_wind(rows):
    method = method_of(scatter=100.0, coupling=0.01)
    result = method.solve(rows._replace(velocity=0.01 * rows.line_of_sight[:, 0]), 0.0)
    np.testing.assert_allclose(result.wind[0] / 0.01, result.total_response[0], rtol=1e-6)


def test_tall_voxels_share_detections_between_layers(rows):
    plain, tall = (method_of(height_km=height).cylinders.members(rows) for height in (2, 4))
    inner = [np.sum(np.abs(rows.altitude_km[row] - 90) < 3) for row, _, _ in (plain, tall)]
    assert inner[1] == 2 * inner[0] > 0


@pytest.mark.parametrize("count", [0, 8])
def test_too_few_detections(rows, count):
    assert method_of().solve(rows.take(slice(count)), 0.0).status == Status.TOO_FEW_DETECTIONS


def test_a_huge_layer_is_refused():
    config = tomo.load_config(grid=GRID | {"latitude": [60, 70, 0.02], "longitude": [0, 10, 0.02]})
    with pytest.raises(tomo.TomoError, match="too large for the voxel method"):
        VoxelMethod(config, build_grid(config.grid, *np.ones((3, 1))), Steps.of(config.time))


def test_fresh_output_is_analysed_without_a_warning(recwarn):
    detections = meteors(sheared, [(69.3, 19), (68.7, 21)], count=250, hours=1, noise=2)
    winds = tomo.retrieve(detections, {"retrieval": {"method": "voxel"}, "grid": GRID})
    assert tomo.analysis.kinematics(winds).divergence.notnull().any()
    assert not [warning for warning in recwarn if "damaged" in str(warning.message)]

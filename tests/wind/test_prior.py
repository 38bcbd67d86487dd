"""The prior's mathematics, and that learning finds a prior that the data were drawn from."""

import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tomo
from tests.wind import dense
from tests.wind.cases import GRID, scatter
from tomo._domain.steps import observations_of
from tomo.retrieval._wind.prior import Prior, Soundings, covariance

jitted_covariance = jax.jit(covariance)


@given(st.floats(0.01, 0.99), st.floats(5, 5000), st.floats(-90, 90))
def test_the_covariance_is_valid_anywhere_on_the_sphere(divergent, scale, latitude):
    random = np.random.default_rng(0)
    reach = min(scale / 6400, 1.0)
    north = np.clip(np.radians(latitude) + reach * random.normal(size=150), -np.pi / 2, np.pi / 2)
    east = reach * random.normal(size=150) / max(np.cos(np.radians(latitude)), 0.01)
    time = random.uniform(-300, 300, 150)
    points = Soundings(north, east, np.full(150, 90.0), time, random.normal(size=(150, 3)))
    prior = Prior(np.radians(latitude), 0.0, 90.0, u_std=8.0, horizontal_scale=scale)
    prior = prior._replace(divergent_fraction=divergent)
    with jax.enable_x64(True):
        matrix = np.asarray(jitted_covariance(prior, points, points))
    assert_allclose(matrix, matrix.T, atol=1e-7)
    assert np.linalg.eigvalsh(matrix).min() > -1e-6


@pytest.mark.parametrize(("fraction", "absent"), [(1 - 1e-12, "vorticity"), (1e-12, "divergence")])
def test_the_divergent_fraction_means_what_it_says(x64, fraction, absent):
    """Flux through a small circle measures divergence, and circulation along it vorticity."""
    angle = np.linspace(0, 2 * np.pi, 150, endpoint=False)
    x, y, zero = np.cos(angle), np.sin(angle), 0 * angle
    prior = Prior(0.0, 0.0, 90.0, background_std=0.0, divergent_fraction=fraction)
    variance = {}
    for name, direction in {"divergence": (x, y, zero), "vorticity": (-y, x, zero)}.items():
        ring = Soundings(0.005 * y, 0.005 * x, zero + 90, zero, np.stack(direction, -1))
        variance[name] = np.mean(jitted_covariance(prior, ring, ring))
    assert abs(variance.pop(absent)) < 1e-6 * variance.popitem()[1]


TRUTH = {
    **{"u_std": 7, "v_std": 7, "w_std": 1, "divergent_fraction": 0.2},
    **{"horizontal_scale_km": 160, "vertical_scale_km": 5, "time_scale_h": 0.7},
    **{"background_std": 30, "background_w_std": 0.3, "background_horizontal_scale_km": 2000},
    **{"background_vertical_scale_km": 10, "background_time_scale_h": 3, "growth_per_km": 0},
    **{"noise_std": 2.0, "error_factor": 1, "fine_std": 0, "distance_std": 2.5},
    "reference": [69, 21, 90],
}


@pytest.mark.slow
def test_learning_recovers_a_known_prior_despite_outliers():
    detections, random = scatter(3600, hours=12, noise=1.0), np.random.default_rng(1)
    rows, velocity = observations_of(detections), np.empty(3600)
    for start in 1579046400 + 3600 * np.arange(12):
        hour = rows.between(start, start + 3600)
        points = dense.rows_of(hour, start)
        signal, noise = dense.detection_covariance(TRUTH, points, np.unique(hour.altitude_km))
        root = np.linalg.cholesky(signal + np.diag(noise))
        velocity[hour.index] = root @ random.normal(size=hour.size)
    velocity[::100] += random.uniform(-150, 150, 36)
    detections["radial_velocity"] = "detection", velocity
    winds = tomo.retrieve(detections, {"grid": GRID, "prior": {"error_factor": 1, "waves": False}})
    learned = json.loads(winds.attrs["prior"])
    assert learned["error_factor"] == 1
    for key in ("u_std", "v_std", "horizontal_scale_km", "vertical_scale_km", "time_scale_h"):
        assert learned[key] == pytest.approx(TRUTH[key], rel=0.25), key
    fine = learned["fine_std"] ** 2 * np.mean(1 - rows.line_of_sight[:, 2] ** 2)
    assert learned["noise_std"] ** 2 + fine == pytest.approx(2.0**2, rel=0.2)
    assert learned["fine_std"] < 0.25 * TRUTH["u_std"]
    assert learned["distance_std"] == pytest.approx(TRUTH["distance_std"], rel=0.2)
    assert learned["divergent_fraction"] == pytest.approx(0.2, abs=0.15)
    assert winds["chi_square"].mean() == pytest.approx(1, abs=0.1)

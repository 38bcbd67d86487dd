"""Models that JAX cannot trace."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pyOptimalEstimation import optimalEstimation

from tests.estimation.support import LAGS, MEAN, VARIANCES, decay, decays
from tomo.estimation import Prior, estimate
from tomo.retrieval import Status, optimal_estimation
from tomo.retrieval._estimation.differences import Differences

pytestmark = pytest.mark.usefixtures("x64", "quick")
Y = decays(3)[1]


def plain(state):
    assert type(state) is np.ndarray
    return decay(state, np)


def slopes(state):
    fall = np.exp(-state[1] * LAGS)
    return np.column_stack([fall, -state[0] * LAGS * fall, np.ones(8)])


def test_a_numpy_model_equals_its_jax_twin_in_every_result():
    y = Y.copy()
    y[1, 2] = np.nan
    given = (y, 4e-4, MEAN, VARIANCES)
    options = {"parameters": {"gain": 1.0}, "parameter_covariance": {"gain": 1e-3}, "keep": "all"}
    options |= {"log": [False, True, False]}
    twin = optimal_estimation(lambda x, p: p["gain"] * decay(x), *given, **options)
    for jacobian in ("finite", lambda x, p: p["gain"] * slopes(x)):
        found = optimal_estimation(
            lambda x, p: p["gain"] * plain(x), *given, jacobian=jacobian, **options
        )
        for ours, theirs in zip(*map(jax.tree.leaves, (found, twin)), strict=True):
            assert_allclose(ours, theirs, atol=2e-5 * np.abs(theirs).max())


def test_it_equals_pyoptimalestimation_with_tables_in_any_order():
    names, lags = ["amplitude", "rate", "offset"], list(map(str, LAGS))
    mean, prior = pd.Series(MEAN, names), pd.DataFrame(np.diag(VARIANCES) + 0.01, names, names)
    y, noise = pd.Series(Y[0], lags), pd.DataFrame(np.diag(4e-4 * (1 + LAGS)), lags, lags)
    options = {"perturbation": 1e-6, "convergenceFactor": 1e9, "verbose": False}
    theirs = optimalEstimation(
        names, mean, prior, lags, y, noise, lambda x: plain(x.to_numpy()), **options
    )
    assert theirs.doRetrieval(maxIter=30)
    ours = optimal_estimation(
        plain, y, noise.iloc[::-1, ::-1], mean, prior.sort_index(), jacobian="finite"
    )
    assert_allclose(ours.state, theirs.x_op, rtol=1e-6)
    assert_allclose(ours.covariance, theirs.S_op, rtol=1e-4)


@pytest.mark.parametrize("digits", [4, 7])
def test_a_model_that_prints_few_digits_still_converges(digits):
    exact = optimal_estimation(plain, Y[0], 4e-4, MEAN, VARIANCES, jacobian=slopes)
    printed = optimal_estimation(
        lambda x: [float(f"{value:.{digits}g}") for value in plain(x)],
        *(Y[0], 4e-4, MEAN, VARIANCES),
        jacobian="finite",
    )
    assert printed.converged and (abs(printed.state - exact.state) < 0.1 * exact.error).all()
    assert_allclose(printed.error, exact.error, rtol=0.05)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("place", [0.0, 1e-15, 0.7, 300.0])
@pytest.mark.parametrize("spread", [1.0, 1e6])
def test_steps_suit_any_units_and_a_vague_prior(scale, place, spread):
    def wave(x):
        return np.sin(x / scale + np.arange(3))

    free, point = np.array([np.inf]), np.array([place * scale])
    rule = Differences(wave, -free, free, np.array([spread * scale]), [False], np.ones(3))
    found = rule.slope(point, wave(point), 0)
    assert_allclose(found * scale, np.cos(place + np.arange(3)), atol=2e-3)


def test_the_model_stays_in_bounds_and_never_sees_bad_members():
    def strict(state):
        assert state[1] <= 0.5 and np.isfinite(state).all()
        return plain(state)

    mean = np.array([MEAN, MEAN * np.nan, MEAN])
    bounds = (None, [np.inf, 0.5, np.inf])
    with pytest.warns(RuntimeWarning, match="1 of 3.*INVALID_INPUT"):
        found = optimal_estimation(
            strict, Y, 4e-4, mean, VARIANCES, bounds=bounds, jacobian="finite", keep="jacobian"
        )
    assert found.status.tolist() == [0, Status.INVALID_INPUT, 0] and found.state[0, 1] == 0.5
    assert_allclose(found.jacobian[0], slopes(np.asarray(found.state[0])), atol=1e-5)


def test_another_program_is_a_model_with_names(tmp_path):
    program = tmp_path / "line.py"
    program.write_text("import sys\na, b = map(float, sys.argv[1:])\nprint(a, a + b, a + 2 * b)")

    def line(start, slope, program):
        run = subprocess.check_output([sys.executable, "-S", program, str(start), str(slope)])
        return [float(word) for word in run.split()]

    y = xr.DataArray([1.0, 3.0, 5.0], dims="step")
    states = {"start": Prior(0.0, 1e3), "slope": Prior(0.0, 1e3)}
    for jacobian in ("finite", lambda **_: {"slope": np.arange(3), "start": np.ones(3)}):
        found = estimate(line, y, 0.1, states, parameters={"program": program}, jacobian=jacobian)
        assert_allclose([found.start, found.slope, found.slope_error], [1, 2, 0.1 / 2**0.5], 1e-6)


def test_mistakes_are_named_and_the_models_own_errors_pass():
    given = (Y[0], 4e-4, MEAN, VARIANCES)
    with pytest.raises(ValueError, match='jacobian="finite"'):
        optimal_estimation(lambda x: decay(x, np), *given)
    with pytest.raises(ValueError, match=r"must return \(8, 3\)"):
        optimal_estimation(plain, *given, jacobian=lambda x: slopes(x).T)
    with pytest.raises(ValueError, match="Give None"):
        optimal_estimation(plain, *given, jacobian="numeric")
    with pytest.raises(ValueError, match="cannot be under jit"):
        jax.jit(lambda y: optimal_estimation(plain, y, *given[1:], jacobian="finite"))(jnp.ones(8))
    with pytest.raises(ZeroDivisionError):
        optimal_estimation(lambda x: 1 / 0, *given, jacobian="finite")

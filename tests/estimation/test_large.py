"""The path that forms no Jacobian, against the dense one on a problem small enough for both."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.large_estimation import deblurring
from tests.estimation.support import quick_jit, rodgers
from tomo.retrieval import Kronecker, Status, optimal_estimation
from tomo.retrieval._estimation import api

pytestmark = pytest.mark.usefixtures("x64", "quick")
RANDOM = np.random.default_rng(0)
K = RANDOM.normal(size=(20, 30)) / 4
Y = K @ RANDOM.normal(size=30)
Y[[3, 11]] = np.nan


def red(size, length):
    return np.exp(-np.abs(np.arange(size)[:, None] - np.arange(size)) / length)


PRIOR, NOISE = Kronecker(red(5, 2), red(6, 3)), Kronecker(0.01 * red(4, 1), red(5, 1))


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(api, "is_large", lambda m, n: True)


def test_rows_on_request_are_rodgers_with_gaps_in_kronecker_noise(all_large):
    seen, blind = ~np.isnan(Y), np.where(np.isnan(Y)[:, None], np.nan, K)
    found = optimal_estimation(
        lambda x, offset: blind @ x + offset,
        *(np.stack([Y, 2 * Y]), NOISE, np.zeros(30), PRIOR),
        parameters=0.0,
        parameter_covariance=0.04,
        keep=(),
    )
    noise, prior = np.kron(*NOISE.factors)[seen][:, seen], np.kron(*PRIOR.factors)
    expected = rodgers(K[seen], 2 * Y[seen], noise, np.zeros(30), prior, 0.04)
    assert found.converged.all()
    assert_allclose(found.state[1], expected.state, atol=1e-5)
    assert_allclose(found.chi_square[1], expected.chi_square)
    for name, rows in found.at([7, -1])._asdict().items():
        assert_allclose(rows[1], getattr(expected, name)[[7, -1]], atol=1e-6, err_msg=name)
    assert_allclose(found.error[1], expected.error)
    assert_allclose(found.smooth(np.ones(30))[1], expected.response, atol=1e-6)
    with pytest.raises(ValueError, match="from 0 to 29"):
        found.at(30)


def test_a_bounded_nonlinear_state_and_its_gradient_are_the_dense_ones(all_large):
    def score(y, keep):
        result = optimal_estimation(
            lambda x: K @ jnp.sinh(x),
            *(y, 0.01, np.zeros(30), PRIOR),
            bounds=(-0.3, None),
            tolerance=1e-14,
            keep=keep,
        )
        return jnp.sum(result.state**2), (result.state, result.status)

    run = quick_jit(jax.grad(score, has_aux=True), static_argnums=1)
    (slope, (state, status)), (dense_slope, (dense, _)) = run(Y, ()), run(Y, "gain")
    assert status == Status.CONVERGED and (state == -0.3).sum() > 2
    assert_allclose(state, dense, atol=1e-6)
    assert_allclose(slope, dense_slope, atol=1e-5)


def test_an_image_of_forty_thousand_unknowns_takes_a_few_vectors():
    blur, y, prior, truth = deblurring(200)
    run = quick_jit(lambda y: optimal_estimation(blur, y, 0.09, 0 * truth, prior, keep=()))
    program = run.lower(y).compile()
    assert program.memory_analysis().temp_size_in_bytes < 100 * truth.nbytes
    found = program(y)
    assert found.converged and found.chi_square == pytest.approx(1, abs=0.03)
    assert np.std(found.state - truth) == pytest.approx(found.at(20100).error.item(), rel=0.05)
    with pytest.raises(AttributeError, match=r"result\.at"):
        _ = found.error

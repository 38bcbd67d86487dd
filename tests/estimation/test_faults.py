"""Bad input is named, and a member that fails spoils no other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.estimation.support import LAGS, MEAN, VARIANCES, decay, decays, member
from tomo.retrieval import Kronecker, PerMember, Status, optimal_estimation
from tomo.retrieval._estimation import api

pytestmark = pytest.mark.usefixtures("x64", "quick")
Y = decays(10)[1]
GOOD = {
    "forward": decay,
    "y": Y[0],
    "noise_covariance": 4e-4,
    "prior_mean": MEAN,
    "prior_covariance": VARIANCES,
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y[0, :5]}, r"forward returns shape \(8,\), but y has shape \(5,\)"),
        ({"y": Y[None]}, r"y has shape \(1, 10, 8\)"),
        ({"y": []}, "at least one"),
        ({"y": ["a"]}, "real numbers"),
        ({"y": Y[0] * 1j}, "real numbers"),
        ({"noise_covariance": np.ones(7)}, r"noise_covariance has shape \(7,\)"),
        ({"noise_covariance": 0.0}, "noise_covariance is not positive definite"),
        ({"noise_covariance": np.ones((8, 8))}, "smallest eigenvalue"),
        ({"prior_covariance": [1, -1, 1]}, "variance 1 is -1"),
        ({"prior_covariance": np.tril(np.ones((3, 3)))}, "not symmetric"),
        ({"prior_covariance": Kronecker(np.eye(2), np.eye(2))}, "must describe 3"),
        ({"prior_mean": [1, np.nan, 1]}, r"prior_mean\[1\] is nan"),
        ({"prior_mean": np.ones((4, 3)), "y": Y}, "has 10 members"),
        ({"prior_mean": np.ones((4, 3))}, "single measurement"),
        ({"first_guess": [1, 1]}, "first_guess has shape"),
        ({"prior_mean": -MEAN, "log": True}, "must be positive"),
        ({"log": [0, 1]}, "log must be"),
        ({"bounds": (1, 0)}, "not below"),
        ({"bounds": [(0, 1)] * 3}, "must be a pair"),
        ({"parameters": {"a": 1.0}, "parameter_covariance": {"b": 1.0}}, "names 'b'"),
        ({"parameter_covariance": 1.0}, "needs `parameters`"),
        ({"forward": lambda x: decay(x, np)}, "jax.numpy"),
        ({"forward": lambda x: decay(x) * 1j}, "complex"),
        ({"keep": "kernel"}, "Choose from"),
        ({"autodiff": "finite"}, "Choose from"),
        ({"tolerance": 0}, "positive"),
        ({"batch_size": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        optimal_estimation(**GOOD | change)


def test_single_precision_is_refused_with_the_remedy():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        optimal_estimation(**GOOD)


def test_failed_members_are_named_and_spoil_no_other():
    def retrieve(y, noise, prior, guess, sb):
        return optimal_estimation(
            lambda x, b: b * jnp.sqrt(x[0]) * jnp.exp(-x[1] * LAGS) + x[2],
            y,
            noise,
            MEAN,
            prior,
            first_guess=guess,
            parameters=1.0,
            parameter_covariance=PerMember(sb),
            batch_size=4,
        )

    y, noise, sb = Y.copy(), np.full(Y.shape, 4e-4), np.full(10, 1e-4)
    prior, guess = np.tile(VARIANCES, (10, 1)), np.tile(MEAN, (10, 1))
    clean = jax.tree.map(np.array, retrieve(y, noise, prior, guess, sb))
    y[0], guess[1, 0], guess[2, 0] = np.nan, -1, 0
    noise[3, 2], prior[5, 0], sb[6], y[7, 0] = -1, 0, -1, np.inf
    with pytest.warns(RuntimeWarning, match="number 2. have status NONFINITE_JACOBIAN"):
        result = retrieve(y, noise, prior, guess, sb)
    assert [Status(code).name for code in result.status.tolist()] == [
        "NO_MEASUREMENTS",
        "NONFINITE_MODEL",
        "NONFINITE_JACOBIAN",
        "BAD_NOISE_COVARIANCE",
        "CONVERGED",
        "BAD_PRIOR_COVARIANCE",
        "BAD_PARAMETER_COVARIANCE",
        "INVALID_INPUT",
        "CONVERGED",
        "CONVERGED",
    ]
    assert_allclose(result.state[0], MEAN)
    assert_allclose(result.covariance[0], np.diag(VARIANCES), atol=1e-15)
    assert np.isnan(member(result, [1, 2, 3, 5, 6, 7]).state).all()
    jax.tree.map(assert_array_equal, member(result, [4, 8, 9]), member(clean, [4, 8, 9]))


def test_an_unconverged_result_is_flagged_and_still_readable():
    with pytest.warns(RuntimeWarning, match="MAX_ITERATIONS"):
        result = optimal_estimation(**GOOD, first_guess=[9, 5, -3], max_iterations=1)
    assert not result.converged
    assert result.iterations == 1
    assert np.isfinite(result.covariance).all()


def test_a_wrong_derivative_stalls():
    backwards = jax.custom_jvp(lambda x: x)
    backwards.defjvps(lambda tangent, *_: -tangent)
    with pytest.warns(RuntimeWarning, match="STALLED"):
        assert not optimal_estimation(backwards, [5.0], 1.0, [0.0], 100.0).converged


def test_a_step_out_of_the_domain_is_taken_back():
    result = optimal_estimation(jnp.log, [-8.0], 1e-4, [1.0], 1e6)
    assert result.converged
    assert_allclose(result.state, np.exp(-8), rtol=1e-6)


def test_masked_values_are_missing():
    hidden = np.arange(8) == 2
    masked = np.ma.array(np.where(hidden, 9e36, Y[0]), mask=hidden)
    result = optimal_estimation(**GOOD | {"y": masked, "noise_covariance": 0 * masked + 4e-4})
    expected = optimal_estimation(**GOOD | {"y": np.where(hidden, np.nan, Y[0])})
    assert result.measurement_count == 7
    assert_array_equal(result.state, expected.state)


def test_a_large_gain_is_left_out_unless_asked_for(monkeypatch):
    monkeypatch.setattr(api, "_LARGEST_DEFAULT_GAIN", 23)
    with pytest.raises(AttributeError, match="Add 'gain'"):
        _ = optimal_estimation(**GOOD).gain


def test_a_missing_channel_may_have_no_parameters_in_reverse_mode():
    weights = np.random.default_rng(5).uniform(0.5, 1, (3, 7))
    y, blind = np.array([5.0, np.nan, 6.0]), weights * [[1], [np.nan], [1]]

    def retrieve(y, weights, mean=1.0, **options):
        given = (y, 0.01, np.full(7, mean), 0.1)
        return optimal_estimation(lambda x, k: k @ x**0.5, *given, parameters=weights, **options)

    found, expected = (
        retrieve(y, blind, autodiff="reverse"),
        retrieve(y, weights, autodiff="reverse"),
    )
    assert found.converged and np.isnan(found.fitted[1])
    np.testing.assert_allclose(found.covariance, expected.covariance)
    with pytest.warns(RuntimeWarning, match="NONFINITE_JACOBIAN"):
        retrieve(y, blind, mean=0.0, autodiff="reverse")

"""Rodgers' error analysis and characterisation at the solution."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tomo.retrieval._estimation.lapack import in_turn
from tomo.retrieval._estimation.linear import ridge_factors, use_measurement_space
from tomo.retrieval._estimation.problem import (
    Point,
    Problem,
    Settings,
    in_noise_units,
    in_prior_units,
    predict,
)
from tomo.retrieval._estimation.result import Estimate, Status
from tomo.retrieval._information import chi_square, degrees_of_freedom, information_content


def analyse(
    settings: Settings,
    problem: Problem,
    point: Point,
    jacobian: Float[Array, "m n"],
    status: Int[Array, ""],
    iterations: Int[Array, ""],
) -> Estimate:
    """Everything is built from square roots, so that no variance comes out negative."""
    m, n = jacobian.shape
    weighted = point.weigh(point.jacobian)
    scaled = in_prior_units(problem, weighted)
    colour = problem.prior.colour

    wide = use_measurement_space(m, n)
    basis, inverse = ridge_factors(scaled.T if wide else scaled)
    weighted_gain = colour(basis @ inverse.T if wide else inverse @ basis.T)
    noise_root = point.weigh(weighted_gain.T, transpose=True).T
    parameter_root = noise_root @ point.parameter_effect
    if wide:
        explained = colour(basis)
        variance = problem.prior.variances() - _row_squares(explained)
        smoothing_variance = variance - _row_squares(weighted_gain)
    else:
        variance = _row_squares(colour(inverse))
        smoothing_variance = _row_squares(colour(_outer(inverse)))

    def covariance() -> Array:
        return _outer(colour(jnp.eye(n))) - _outer(explained) if wide else _outer(colour(inverse))

    def smoothing_covariance() -> Array:
        return covariance() - _outer(weighted_gain) if wide else _outer(colour(_outer(inverse)))

    optional: dict[str, Callable[[], Array]] = {
        "covariance": covariance,
        "averaging_kernel": lambda: weighted_gain @ weighted,
        "gain": lambda: problem.noise.transposed.whiten(noise_root.T).T,
        "jacobian": lambda: jacobian,
        "noise_error_covariance": lambda: _outer(noise_root),
        "smoothing_error_covariance": smoothing_covariance,
        "parameter_error_covariance": lambda: _outer(parameter_root),
        "nonlinearity": lambda: _nonlinearity(
            settings, *jax.lax.stop_gradient((problem, point, covariance()))
        ),
    }
    count = jnp.sum(~jnp.isnan(problem.y), dtype=jnp.int32)
    cost = jnp.sum(point.weigh(point.residual) ** 2) + jnp.sum(point.departure**2)
    # The last, unchecked step of the search may have left the model's domain.
    for finite, fault in (
        (point.finite_jacobian, Status.NONFINITE_JACOBIAN),
        (point.finite_model, Status.NONFINITE_MODEL),
    ):
        status = jnp.where(finite, status, int(fault))
    return Estimate(
        state=settings.physical(point.state),
        error=_root(variance),
        noise_error=_root(_row_squares(noise_root)),
        smoothing_error=_root(smoothing_variance),
        parameter_error=_root(_row_squares(parameter_root)),
        response=weighted_gain @ jnp.sum(weighted, axis=1),
        fitted=point.fitted,
        degrees_of_freedom=degrees_of_freedom(jnp.sum(basis**2, axis=0)),
        # In prior units, the determinant of Sa is 1.
        information_content=information_content(0, 2 * jnp.log(jnp.abs(jnp.diag(inverse))).sum()),
        chi_square=chi_square(cost, count),
        measurement_count=count,
        iterations=iterations,
        status=status,
        _kept={name: optional[name]() for name in settings.keep},
        _prior_mean=settings.physical(problem.prior_mean),
        _log=settings.log,
    )


def _nonlinearity(
    settings: Settings, problem: Problem, point: Point, covariance: Float[Array, "n n"]
) -> Float[Array, ""]:
    states = error_probes(problem, point, covariance)
    fitted = jax.vmap(lambda state: predict(settings, problem, state))(states)
    return linearisation_error(problem, point, states, fitted)


def error_probes(
    problem: Problem, point: Point, covariance: Float[Array, "n n"]
) -> Float[Array, "probe n"]:
    """The states at plus and minus each error pattern (Rodgers, Sect. 5.1).

    The patterns are those of the correlation matrix, so they do not depend on the state's units.
    """
    deviation = jnp.sqrt(jnp.diag(covariance))
    values, vectors = in_turn(jnp.linalg.eigh)(covariance / jnp.outer(deviation, deviation))
    patterns = vectors.T * jnp.outer(_root(values), deviation)
    states = point.state[None] + jnp.concatenate([patterns, -patterns])
    if problem.bounds is None:
        return states
    return jnp.clip(states, *(bound[None] for bound in problem.bounds))


def linearisation_error(
    problem: Problem, point: Point, states: Float[Array, "probe n"], fitted: Float[Array, "probe m"]
) -> Float[Array, ""]:
    """The largest χ² between the model and its tangent, over the probes."""

    def misfit(state: Array, fitted: Array) -> Array:
        change = in_noise_units(problem, fitted - point.fitted)
        return jnp.sum(point.weigh(change - point.jacobian @ (state - point.state)) ** 2)

    misfits = jax.vmap(misfit)(states, fitted)
    return jnp.max(jnp.where(jnp.isnan(misfits), jnp.inf, misfits))


def _row_squares(matrix: Array) -> Array:
    return jnp.sum(matrix**2, axis=1)


def _outer(matrix: Array) -> Array:
    return matrix @ matrix.T


def _root(variance: Array) -> Array:
    """A square root whose derivative at zero does not turn other gradients into NaN."""
    zero = variance <= 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, variance)))

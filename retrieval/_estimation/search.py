"""Gauss–Newton with Levenberg–Marquardt damping, one evaluation of the model at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tomo.retrieval._estimation.linear import least_squares_in_box, ridge
from tomo.retrieval._estimation.problem import Point, Problem, Settings, in_prior_units, linearise
from tomo.retrieval._estimation.result import Status

RUNNING = -1

_FIRST_DAMPING = 1e-3
_CORRECTIONS = 2
# Rodgers asks for d² ≪ n. A search that rounding stops short of the tolerance passes at this level.
LOOSE_TOLERANCE = 1e-2


class Search(NamedTuple):
    """How far a member has come. Steps are in prior units, in which Sa is the identity."""

    trial: Float[Array, " n"]
    """The state to evaluate next; the answer, once the status is no longer RUNNING."""
    evaluations: Int[Array, ""]
    status: Int[Array, ""]
    best: Point
    damping: Float[Array, ""]
    growth: Float[Array, ""]
    scale: Float[Array, " n"]
    """Marquardt's scaling of the damping, which makes it independent of the prior's width."""
    plain_step: Float[Array, " n"]
    """The step from `best` before any correction for curvature."""
    promised: Float[Array, ""]
    """The fall in cost that the linear problem expects of `plain_step`."""
    corrections: Int[Array, ""]


def begin(problem: Problem) -> Search:
    """A search whose first `advance` evaluates the first guess."""
    m, n = len(problem.y), len(problem.first_guess)
    p = sum(root.size for root in problem.parameter_roots)
    zero, count = jnp.zeros(()), jnp.zeros((), jnp.int32)
    x, y, effect = jnp.zeros(n), jnp.zeros(m), jnp.zeros((m, p))
    blank = Point(x, y, y, jnp.zeros((m, n)), effect, x, (effect, effect))
    return Search(
        problem.first_guess,
        count,
        count + RUNNING,
        blank,
        zero,
        zero,
        x,
        x,
        zero,
        count,
    )


def advance(settings: Settings, problem: Problem, search: Search) -> Search:
    """Evaluate the trial state, and `proceed`."""
    return proceed(problem, search, linearise(settings, problem, search.trial)[0])


def proceed(problem: Problem, search: Search, point: Point) -> Search:
    """Accept or refuse the evaluated trial, test for convergence and choose the next."""
    fresh = search.evaluations == 0
    gain, sound, curvature = _judge(problem, search, point)
    accept = fresh | (sound & (gain > 1e-3))
    # In a curved valley, aiming off by the error just seen gains far more than a shorter step.
    correct = ~accept & sound & (search.corrections < _CORRECTIONS)
    refuse = ~accept & ~correct

    best = choose(accept, point, search.best)
    residual = best.weigh(best.residual)
    jacobian = in_prior_units(problem, best.weigh(best.jacobian))
    lengths = _column_lengths(jacobian)
    remembered = jnp.where(accept, jnp.maximum(search.scale / 2, lengths), search.scale)
    scale = jnp.where(fresh, lengths, remembered)
    damping = jnp.where(fresh, 0.0, _next_damping(search, gain, accept, refuse))

    (newton, step), (polished, trial) = jax.vmap(
        lambda residual, damping: _step(problem, best, jacobian, residual, damping * scale**2)
    )(
        jnp.stack([residual, residual + jnp.where(correct, curvature, 0.0)]),
        jnp.stack([0.0, damping]),
    )
    # Rodgers' Eq. 5.29, on the undamped step: a damped one may be short far from the answer.
    distance = (_square(jacobian @ newton) + _square(newton)) / len(newton)
    change = jacobian @ step
    promised = jnp.sum(change * (2 * residual - change)) - jnp.sum(
        step * (2 * best.departure + step)
    )
    cost = _square(residual) + _square(best.departure)
    resolvable = 1e-3 * problem.tolerance * len(step) + jnp.finfo(float).eps * cost
    stalled = refuse & ~(search.promised > resolvable)
    converged = distance < problem.tolerance
    status = first_that_holds(
        *faults(problem),
        (~best.finite_model, Status.NONFINITE_MODEL),
        (~best.finite_jacobian, Status.NONFINITE_JACOBIAN),
        (jnp.all(jnp.isnan(problem.y)), Status.NO_MEASUREMENTS),
        (converged | (stalled & (distance < LOOSE_TOLERANCE)), Status.CONVERGED),
        (stalled, Status.STALLED),
        (search.evaluations >= problem.max_iterations, Status.MAX_ITERATIONS),
    )
    answer = jnp.where(converged | (status == Status.NO_MEASUREMENTS), polished, best.state)
    return Search(
        trial=jnp.where(status == RUNNING, trial, answer),
        evaluations=search.evaluations + 1,
        status=status,
        best=best,
        damping=damping,
        growth=jnp.where(accept, 2.0, jnp.where(refuse, 2 * search.growth, search.growth)),
        scale=scale,
        plain_step=jnp.where(correct, search.plain_step, step),
        promised=jnp.where(correct, search.promised, promised),
        corrections=jnp.where(correct, search.corrections + 1, 0),
    )


def _judge(problem: Problem, search: Search, point: Point) -> tuple[Array, Array, Array]:
    """The trial's fall in cost over the promised one, whether to trust it, and the linear error.

    Both costs use the parameter errors at the best state, so that they are comparable.
    """
    best = search.best
    before, after = best.weigh(best.residual), best.weigh(point.residual)
    step = point.departure - best.departure
    fall = jnp.sum((before - after) * (before + after))
    fall -= jnp.sum(step * (point.departure + best.departure))
    curvature = after - before + best.weigh(best.jacobian @ (point.state - best.state))

    # A long step onto a plateau can lower the cost, but leaves no slope to come back by.
    old, new = (_column_lengths(in_prior_units(problem, p.jacobian)) for p in (best, point))
    plateau = jnp.any((new < 1e-2 * old) & (jnp.abs(step) * old > 1))
    plain = search.scale * search.plain_step
    overcorrected = (search.corrections > 0) & (
        4 * _square(search.scale * step - plain) > _square(plain)
    )
    sound = jnp.isfinite(fall) & point.finite_jacobian & ~plateau & ~overcorrected
    return jnp.where(search.promised > 0, fall / search.promised, 0.0), sound, curvature


def _next_damping(search: Search, gain: Array, accept: Array, refuse: Array) -> Array:
    """Nielsen's rule, except that there is no damping until a step has disappointed."""
    eased = search.damping * jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3)
    damping = jnp.where(accept, eased, search.damping * jnp.where(refuse, search.growth, 1.0))
    disappointed = refuse | (accept & (gain < 0.25))
    return jnp.where((damping == 0) & disappointed, _FIRST_DAMPING, damping)


def _step(
    problem: Problem, best: Point, jacobian: Array, residual: Array, damping: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The s that minimises |r − J s|² + |z + s|² + Σ damping s², and the state it leads to."""
    weight = jnp.sqrt(1 + damping)
    pull = -best.departure / weight
    if problem.bounds is None:
        step = ridge(jacobian, residual, weight, pull)
        return step, best.state + problem.prior.colour(step)
    lower, upper = problem.bounds
    stacked = jnp.concatenate([jacobian, jnp.diag(weight)])
    below, above = lower - best.state, upper - best.state
    move = least_squares_in_box(
        problem.prior.transposed.whiten(stacked.T).T,
        jnp.concatenate([residual, pull]),
        below,
        above,
    )
    # Land on a bound exactly, since that is how the next step knows that the bound is active.
    state = jnp.where(move <= below, lower, jnp.where(move >= above, upper, best.state + move))
    return problem.prior.whiten(move), jnp.clip(state, lower, upper)


def faults(problem: Problem) -> list[tuple[Array, Status]]:
    usable = ~jnp.any(jnp.isinf(problem.y))
    usable &= jnp.all(jnp.isfinite(problem.prior_mean) & jnp.isfinite(problem.first_guess))
    if problem.bounds is not None:
        usable &= jnp.all(problem.bounds[0] < problem.bounds[1])
    return [
        (~usable, Status.INVALID_INPUT),
        (~problem.noise.valid, Status.BAD_NOISE_COVARIANCE),
        (~problem.prior.valid, Status.BAD_PRIOR_COVARIANCE),
        *((~root.valid, Status.BAD_PARAMETER_COVARIANCE) for root in problem.parameter_roots),
    ]


def first_that_holds(*cases: tuple[Array, Status]) -> Int[Array, ""]:
    status = jnp.asarray(RUNNING, jnp.int32)
    for holds, value in reversed(cases):
        status = jnp.where(holds, int(value), status)
    return status


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` on every array of two like containers."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _column_lengths(jacobian: Float[Array, "m n"]) -> Float[Array, " n"]:
    return jnp.sqrt(1 + jnp.sum(jacobian**2, axis=0))


def _square(vector: Array) -> Array:
    return jnp.sum(vector**2)

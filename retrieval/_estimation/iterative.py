"""Gauss–Newton for large problems: steps by conjugate gradients, shortened until they pay."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.sparse.linalg import bicgstab, cg
from jaxtyping import Array, Float, Int

from tomo.retrieval._estimation.batch import Found
from tomo.retrieval._estimation.implicit import Equations, held_at_bounds
from tomo.retrieval._estimation.problem import Problem, Settings, predict
from tomo.retrieval._estimation.products import (
    MOST_PRODUCTS,
    Operator,
    Tangent,
    observed,
    tangent_at,
)
from tomo.retrieval._estimation.result import Status
from tomo.retrieval._estimation.search import LOOSE_TOLERANCE, RUNNING, faults, first_that_holds

_STEP_ACCURACY = 1e-5
_MOST_ROUGH_STEPS = 5
_SHORTEST = 2.0**-40


class _Search(NamedTuple):
    state: Float[Array, " n"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    last_move: Float[Array, " n"]
    rough_steps: Int[Array, ""]
    """How often conjugate gradients have run out of products."""


def search(settings: Settings, problem: Problem) -> Found:
    problem = jax.lax.stop_gradient(problem)
    guess, zero = problem.first_guess, jnp.zeros((), jnp.int32)
    start = _Search(guess, first_that_holds(*faults(problem)), zero, jnp.zeros_like(guess), zero)
    advance = partial(_advance, settings, problem)
    return Found(*jax.lax.while_loop(lambda now: now.status == RUNNING, advance, start)[:3])


def _advance(settings: Settings, problem: Problem, now: _Search) -> _Search:
    state, n = now.state, len(now.state)
    tangent = tangent_at(settings, problem, state)
    descent = tangent.descent(state)
    free, to_bounds = _pinned(problem, now, descent)
    allowed = problem.tolerance * n
    step, doubt = tangent.solve(descent, _STEP_ACCURACY, jnp.sqrt(allowed / 100), free)
    step += to_bounds
    distance = descent @ step + doubt  # At least Rodgers' δᵀ Ŝ⁻¹ δ of the exact step.
    converged = distance < allowed
    moved, paid = _shortened(settings, tangent, state, step, descent, ~converged)
    at_start = jnp.sum(problem.prior.transposed.colour(descent) ** 2)
    rough_steps = now.rough_steps + (doubt > jnp.maximum(allowed, 4 * _STEP_ACCURACY**2 * at_start))
    status = first_that_holds(
        (~jnp.all(jnp.isfinite(observed(problem, tangent.fitted))), Status.NONFINITE_MODEL),
        (~(tangent.sound & jnp.isfinite(distance)), Status.NONFINITE_JACOBIAN),
        (converged & jnp.all(jnp.isnan(problem.y)), Status.NO_MEASUREMENTS),
        (converged | (~paid & (distance < LOOSE_TOLERANCE * n)), Status.CONVERGED),
        (~paid | (rough_steps > _MOST_ROUGH_STEPS), Status.STALLED),
        (now.iterations >= problem.max_iterations, Status.MAX_ITERATIONS),
    )
    running = status == RUNNING
    moved = jnp.where(running | converged, moved, state)
    return _Search(moved, status, now.iterations + running, moved - state, rough_steps)


def _pinned(problem: Problem, now: _Search, descent: Array) -> tuple[Array | None, Array | float]:
    """The free elements, and the move that takes the others to their bounds (Bertsekas 1982).

    An element counts as there if it is about to arrive, or ever shorter steps would creep up on it.
    """
    if problem.bounds is None:
        return None, 0.0
    gap = jnp.where(descent < 0, *problem.bounds) - now.state
    reach = jnp.minimum(jnp.abs(now.last_move), 1e-2 * jnp.sqrt(problem.prior.variances()))
    free = jnp.abs(gap) > reach
    return free, jnp.where(free, 0.0, gap)


def _shortened(
    settings: Settings, tangent: Tangent, state: Array, step: Array, descent: Array, check: Array
) -> tuple[Array, Array]:
    """The state after the first of the step, half of it and so on that lowers the cost enough."""
    problem = tangent.problem
    residual = observed(problem, problem.y - tangent.fitted)

    def after(length: Array) -> Array:
        moved = state + length * step
        return moved if problem.bounds is None else jnp.clip(moved, *problem.bounds)

    def pays(length: Array) -> Array:
        moved = after(length)
        change = observed(problem, predict(settings, problem, moved) - tangent.fitted)
        shift, departure = (
            problem.prior.whiten(v) for v in (moved - state, state - problem.prior_mean)
        )
        fall = change @ tangent.weigh(2 * residual - change) - shift @ (2 * departure + shift)
        return (fall > 0) & (fall > 0.2 * descent @ (moved - state))

    length = jax.lax.while_loop(
        lambda length: check & (length >= _SHORTEST) & ~pays(length),
        lambda length: length / 2,
        jnp.ones(()),
    )
    return after(length), length >= _SHORTEST


def _stationarity(settings: Settings, problem: Problem, state: Array) -> Float[Array, " n"]:
    return held_at_bounds(problem, state, tangent_at(settings, problem, state).descent(state))


def _response(settings: Settings, problem: Problem, state: Array, forcing: Array) -> Array:
    _, slope = jax.linearize(partial(_stationarity, settings, problem), state)
    prior, free = problem.prior, jnp.ones(len(state), bool)
    if problem.bounds is not None:
        free = (state > problem.bounds[0]) & (state < problem.bounds[1])
    pinned = jnp.where(free, 0.0, forcing)

    def product(step: Array) -> Array:
        return -prior.transposed.colour(free * slope(free * prior.colour(step)))

    # Parameter errors that change with the state make the equations unsymmetric.
    solver = bicgstab if problem.parameter_roots else cg
    target = prior.transposed.colour(free * (forcing + slope(pinned)))

    def solve(product: Operator, target: Array) -> Array:
        return solver(product, target, tol=1e-10, maxiter=MOST_PRODUCTS)[0]

    step = jax.lax.custom_linear_solve(product, target, solve, transpose_solve=solve)
    return pinned + free * prior.colour(step)


ITERATIVE = Equations(_stationarity, _response)

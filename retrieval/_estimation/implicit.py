"""Derivatives of the solution by the implicit function theorem, not through the iterations."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from tomo.retrieval._estimation.lapack import inverse
from tomo.retrieval._estimation.problem import Problem, Settings, linearise


def _stationarity(settings: Settings, problem: Problem, state: Array) -> Float[Array, " n"]:
    """Kᵀ Se⁻¹ (y − F) − Sa⁻¹ (x − xa), or the distance to an active bound: zero at the solution."""
    point, _ = linearise(settings, problem, state)
    descent = point.weigh(point.jacobian).T @ point.weigh(point.residual)
    descent -= problem.prior.transposed.whiten(point.departure)
    return held_at_bounds(problem, state, descent)


def held_at_bounds(problem: Problem, state: Array, descent: Array) -> Float[Array, " n"]:
    if problem.bounds is None:
        return descent
    lower, upper = problem.bounds
    return jnp.where(
        state <= lower, lower - state, jnp.where(state >= upper, upper - state, descent)
    )


def _response(settings: Settings, problem: Problem, state: Array, forcing: Array) -> Array:
    # The full Hessian: the gain matrix leaves out the model's curvature, and is only near this.
    hessian = jax.jacfwd(partial(_stationarity, settings, problem))(state)
    scale = jax.lax.stop_gradient(jax.lax.rsqrt(jnp.abs(jnp.diag(hessian))))
    return -scale * (inverse(hessian * jnp.outer(scale, scale)) @ (scale * forcing))


class Equations(NamedTuple):
    """What is zero at the solution, and the change of state that cancels a change in that."""

    stationarity: Callable[[Settings, Problem, Array], Array]
    response: Callable[[Settings, Problem, Array, Array], Array]


DENSE = Equations(_stationarity, _response)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def as_solution(
    equations: Equations, settings: Settings, problem: Problem, state: Array
) -> Float[Array, " n"]:
    """`state` itself, but differentiable as the solution of `problem`."""
    return state


@partial(as_solution.defjvp, symbolic_zeros=True)
def _solution_tangent(
    equations: Equations, settings: Settings, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    problem, state = primals
    state = as_solution(equations, settings, problem, state)
    leaves, structure = jax.tree.flatten(problem)
    # Inputs that do not vary are left out: zero times an infinite slope would give NaN.
    varied = {
        index: tangent
        for index, tangent in enumerate(jax.tree.leaves(tangents[0]))
        if not isinstance(tangent, SymbolicZero) and jnp.issubdtype(tangent.dtype, jnp.floating)
    }

    def of_inputs(values: dict[int, Array]) -> Array:
        changed = (values.get(index, leaf) for index, leaf in enumerate(leaves))
        return equations.stationarity(settings, jax.tree.unflatten(structure, changed), state)

    _, forcing = jax.jvp(of_inputs, ({index: leaves[index] for index in varied},), (varied,))
    return state, equations.response(settings, problem, state, forcing)

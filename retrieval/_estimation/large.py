"""Large problems: when the Jacobian is not formed, and results that are computed on request."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.core import Tracer
from jaxtyping import Array, Int

from tomo.retrieval._estimation import iterative
from tomo.retrieval._estimation.batch import Found, Plan, blank_if_failed, finish, pose
from tomo.retrieval._estimation.implicit import as_solution
from tomo.retrieval._estimation.inputs import Inputs
from tomo.retrieval._estimation.members import PerMember, is_own, one_by_one, one_member, unmark
from tomo.retrieval._estimation.model import NO_SUCH_MODE
from tomo.retrieval._estimation.problem import Problem, Settings
from tomo.retrieval._estimation.products import observed, tangent_at
from tomo.retrieval._estimation.result import Estimate, Rows, Status
from tomo.retrieval._information import chi_square

LARGEST_JACOBIAN = 2**26
"""The most entries for which the dense analysis is still done on request. It then needs 6 GB."""

_SOLVED = ("state", "fitted", "chi_square", "measurement_count", "iterations", "status")
_ON_REQUEST = (*Rows._fields[:5], "degrees_of_freedom", "information_content")
_ROW_ACCURACY = 1e-9


def is_large(m: int, n: int) -> bool:
    """Whether products beat a factorisation. A narrow Jacobian is no larger than a few vectors."""
    return min(m, n) > 2048 or (min(m, n) > 64 and m * n > LARGEST_JACOBIAN // 2)


def has_products(settings: Settings, inputs: Inputs) -> bool:
    """Whether the model has the reverse mode from which both products come."""
    assert settings.model is not None
    one = one_member(inputs)

    def products(constants: Any, state: Array, parameters: Any) -> Any:
        value, pull = jax.vjp(lambda x: settings.model(constants, x, parameters), state)  # type: ignore[misc]
        return jax.linear_transpose(pull, value)((state,))

    try:
        jax.eval_shape(products, one.constants, one.prior_mean, one.parameters)
    except NO_SUCH_MODE:
        return False
    return True


@jax.tree_util.register_pytree_node_class
class LargeEstimate(Estimate):
    """An `Estimate` that holds its problem, and analyses it when asked."""

    _settings: Settings
    _inputs: Inputs

    def __init__(self, settings: Settings, inputs: Inputs, solved: tuple[Any, ...]) -> None:
        vars(self).update(zip(_SOLVED, solved, strict=True))
        vars(self).update(_settings=settings, _inputs=inputs, _kept={})

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in _SOLVED)})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], Settings]:
        return (self._inputs, tuple(getattr(self, name) for name in _SOLVED)), self._settings

    @classmethod
    def tree_unflatten(cls, settings: Settings, parts: tuple[Any, ...]) -> Self:
        return cls(settings, *parts)

    def __getattr__(self, name: str) -> Any:
        if name not in _ON_REQUEST:
            return object.__getattribute__(self, name)
        m, n = self.fitted.shape[-1], self.state.shape[-1]
        if m * n > LARGEST_JACOBIAN:
            raise AttributeError(
                f"{name} needs the whole {m:,} × {n:,} Jacobian, which was not formed. Ask for the "
                "errors and kernel rows of chosen elements with result.at(indices)."
            )
        whole = self._each(_dense_analysis)
        if not isinstance(whole.state, Tracer):
            vars(self).update({field: getattr(whole, field) for field in _ON_REQUEST})
        return getattr(whole, name)

    def _rows(self, index: Int[Array, " k"]) -> Rows:
        return self._each(_rows, index)

    def _smooth(self, reference: Array) -> Array:
        return self._each(_smoothed, own=(jnp.broadcast_to(reference, self.state.shape),))

    def _each(self, function: Callable[..., Any], *shared: Array, own: tuple = ()) -> Any:
        batch = is_own(self._inputs.y)

        def run(inputs: Inputs, own: tuple) -> Any:
            marked = PerMember(own) if batch else own
            return _at_solution(function, self._settings, inputs, marked, shared)

        for _ in range(unmark(self._inputs.y).ndim - 1 - batch):  # The axes that `vmap` has added.
            run = jax.vmap(run)
        with jax.enable_x64(True):
            return run(self._inputs, (Found(self.state, self.status, self.iterations), *own))


@partial(jax.jit, static_argnums=0)
def solve_large(settings: Settings, inputs: Inputs) -> tuple[Array, ...]:
    """The arrays that a `LargeEstimate` starts with."""

    def one(inputs: Inputs) -> tuple[Array, ...]:
        problem = pose(settings, _plan(settings, inputs), inputs)
        state, status, iterations = iterative.search(settings, problem)
        solved = (status == int(Status.CONVERGED)) | (status == int(Status.NO_MEASUREMENTS))
        state = jnp.where(solved, as_solution(iterative.ITERATIVE, settings, problem, state), state)
        tangent = tangent_at(settings, problem, state)
        residual = observed(problem, problem.y - tangent.fitted)
        cost = residual @ tangent.weigh(residual)
        cost += jnp.sum(problem.prior.whiten(state - problem.prior_mean) ** 2)
        count = jnp.sum(~jnp.isnan(problem.y), dtype=jnp.int32)
        # The last, unchecked step of the search may have left the model's domain.
        status = jnp.where(solved & ~jnp.isfinite(cost), int(Status.NONFINITE_MODEL), status)
        values = (settings.physical(state), tangent.fitted, chi_square(cost, count))
        return *_blanked(status, values), count, iterations, status

    return one_by_one(one, inputs)


def _plan(settings: Settings, inputs: Inputs) -> Plan:
    factors = inputs.noise.factors
    whole = len(factors) > 1 and any(factor.ndim > 1 for factor in factors)
    return Plan(1, 1, mask_noise=settings.gaps and not (whole and settings.large))


def _blanked(status: Array, values: Any) -> Any:
    failed = status >= int(Status.NONFINITE_MODEL)
    return jax.tree.map(lambda array: jnp.where(failed, jnp.nan, array), values)


@partial(jax.jit, static_argnums=(0, 1))
def _at_solution(
    function: Callable[..., Any], settings: Settings, inputs: Inputs, own: Any, shared: tuple
) -> Any:
    settings = replace(settings, large=function is not _dense_analysis)

    def one(inputs: Inputs, own: tuple) -> Any:
        problem = pose(settings, _plan(settings, inputs), inputs)
        found = own[0]._replace(state=settings.internal(own[0].state))
        return function(settings, problem, found, *own[1:], *shared)

    return one_by_one(one, inputs, own)


def _dense_analysis(settings: Settings, problem: Problem, found: Found) -> Estimate:
    return blank_if_failed(finish(settings, problem, found))


def _rows(settings: Settings, problem: Problem, found: Found, index: Int[Array, " k"]) -> Rows:
    """Row i of Ŝ solves Ŝ⁻¹ s = eᵢ. That of the gain is then Se⁻¹ K s, and all else follows."""
    tangent = tangent_at(settings, problem, found.state)

    def row(element: Array) -> Rows:
        unit = jnp.zeros_like(found.state).at[element].set(1.0)
        covariance, doubt = tangent.solve(unit, _ROW_ACCURACY)
        gain = tangent.weigh(tangent.push(covariance))
        kernel = tangent.pull(gain)
        parts = (
            problem.noise.transposed.colour(gain),
            problem.prior.whiten(covariance),
            tangent.parameter_effect.T @ gain,
        )
        error, (noise, smoothing, parameter) = (
            covariance[element] ** 0.5,
            map(jnp.linalg.norm, parts),
        )
        rows = Rows(error, noise, smoothing, parameter, kernel.sum(), covariance, kernel)
        solved = doubt < 1e-4 * covariance[element]
        return jax.tree.map(lambda array: jnp.where(solved, array, jnp.nan), rows)

    return _blanked(found.status, jax.lax.map(row, index))


def _smoothed(settings: Settings, problem: Problem, found: Found, reference: Array) -> Array:
    tangent = tangent_at(settings, problem, found.state)
    departure = jnp.where(
        jnp.isnan(reference), 0, settings.internal(reference) - problem.prior_mean
    )
    seen, _ = tangent.solve(tangent.curvature(departure), _ROW_ACCURACY)
    return _blanked(found.status, settings.physical(problem.prior_mean + seen))

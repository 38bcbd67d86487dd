"""Retrievals with a model that JAX cannot trace: NumPy code, or another program.

Python runs the model and hands its value and Jacobian to the same compiled search and analysis.
So the model runs on the caller's thread, only when it is needed, and its exceptions are its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike

from tomo.retrieval._estimation.analysis import analyse, error_probes, linearisation_error
from tomo.retrieval._estimation.batch import Plan, blank_if_failed, pose, with_roots
from tomo.retrieval._estimation.differences import Differences
from tomo.retrieval._estimation.inputs import Inputs, as_floats, wrong_output
from tomo.retrieval._estimation.members import is_own, member
from tomo.retrieval._estimation.problem import Problem, Settings, point_at
from tomo.retrieval._estimation.result import Estimate, Status
from tomo.retrieval._estimation.search import (
    RUNNING,
    Search,
    begin,
    faults,
    first_that_holds,
    proceed,
)

Jacobian = Literal["finite"] | Callable[..., ArrayLike] | None


def solve_outside(
    forward: Callable[..., Any], jacobian: Jacobian, settings: Settings, plan: Plan, inputs: Inputs
) -> Estimate:
    if any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(inputs)):
        raise ValueError(
            "With jacobian=, the model runs outside JAX, so the retrieval cannot be under jit, "
            "vmap or grad. For a batch, give y the shape (members, measurements)."
        )
    parameters = jax.tree.map(np.asarray, inputs.parameters)
    shared = _shared_roots(inputs._replace(parameters=None), plan, True)

    def one(index: int) -> Estimate:
        problem, search = _begin(settings, plan, member(shared, index))
        model = _Model(
            forward, jacobian, settings, jax.device_get(problem), member(parameters, index)
        )
        return jax.device_get(_retrieve(settings, problem, search, model))

    if not is_own(inputs.y):
        return jax.device_put(one(0))
    results = map(one, range(len(inputs.y.value)))
    return jax.tree.map(lambda *parts: jnp.asarray(np.stack(parts)), *results)


@dataclass
class _Model:
    """One member's model, of the engine's state and then the shifts of the uncertain parameters."""

    forward: Callable[..., Any]
    jacobian: Jacobian
    settings: Settings
    problem: Problem
    parameters: Any

    def __post_init__(self) -> None:
        problem = self.problem
        self.m, self.n = len(problem.y), len(problem.prior_mean)
        self.log = np.array(self.settings.log)
        self.roots = [np.asarray(r.colour(jnp.eye(r.size))) for r in problem.parameter_roots]
        self.shifts = np.zeros(sum(map(len, self.roots)))
        lower, upper = problem.bounds or (np.full(self.n, -np.inf), np.full(self.n, np.inf))
        spread, weights = jax.device_get(_scales(problem))
        self.differences = Differences(
            self.value,
            np.append(lower, self.shifts - np.inf),
            np.append(upper, self.shifts + np.inf),
            np.append(spread, self.shifts + 1),
            np.append(self.log, self.shifts > 0),
            weights,
        )

    def arguments(self, both: np.ndarray) -> tuple[Any, ...]:
        """Copies, which the model is free to change."""
        state, *shifts = np.split(both.copy(), np.cumsum([self.n, *map(len, self.roots)]))
        with np.errstate(over="ignore"):
            state[self.log] = np.exp(state[self.log])
        if self.parameters is None:
            return (state,)
        leaves, structure = jax.tree.flatten(jax.tree.map(np.array, self.parameters))
        for place, root, shift in zip(self.settings.uncertain, self.roots, shifts, strict=False):
            leaves[place] = leaves[place] + (root @ shift).reshape(leaves[place].shape)
        return state, jax.tree.unflatten(structure, [leaf[()] for leaf in leaves])

    def value(self, both: np.ndarray) -> np.ndarray:
        arguments = self.arguments(both)
        if not np.isfinite(arguments[0]).all():
            return np.full(self.m, np.nan)
        output = np.array(as_floats("What forward returns", self.forward(*arguments)), ndmin=1)
        if output.shape != (self.m,):
            raise wrong_output(output.shape, (self.m,))
        return output

    def linearised(self, state: Array) -> tuple[np.ndarray, np.ndarray]:
        both = np.append(state, self.shifts)
        value, matrix = self.value(both), np.full((self.m, len(both)), np.nan)
        if np.isfinite(value[~np.isnan(self.problem.y)]).all() and np.isfinite(both).all():
            first = 0
            if callable(self.jacobian):
                matrix[:, : self.n], first = self._given(self.jacobian, both), self.n
            for column in range(first, len(both)):
                matrix[:, column] = self.differences.slope(both, value, column)
        return value, matrix

    def _given(self, jacobian: Callable[..., Any], both: np.ndarray) -> np.ndarray:
        output = jacobian(*self.arguments(both))
        output = output.toarray() if hasattr(output, "toarray") else output
        matrix, shape = np.asarray(as_floats("What jacobian returns", output)), (self.m, self.n)
        if matrix.shape != shape and not (1 in shape and matrix.size == self.m * self.n):
            raise ValueError(
                f"jacobian returns shape {matrix.shape}, but must return {shape}: a row for each "
                "measurement, and a column for each element of the state."
            )
        return matrix.reshape(shape) * np.where(self.log, self.arguments(both)[0], 1)


def _retrieve(settings: Settings, problem: Problem, search: Search, model: _Model) -> Estimate:
    while int(search.status) == RUNNING:
        search = _proceed(problem, search, *model.linearised(search.trial))
    if int(search.status) >= Status.NONFINITE_MODEL:
        blank = np.full((model.m, model.n + len(model.shifts) + 1), np.nan)
        linear = blank[:, 0], blank[:, 1:]
    else:
        linear = model.linearised(search.trial)
    result, probes = _analyse(settings, problem, search, *linear)
    if probes is None:
        return result
    fitted = np.array([model.value(np.append(state, model.shifts)) for state in np.asarray(probes)])
    error = _linearisation_error(problem, search.trial, *linear, probes, fitted)
    return blank_if_failed(replace(result, _kept=result._kept | {"nonlinearity": error}))


_shared_roots = jax.jit(with_roots, static_argnums=(1, 2))


@partial(jax.jit, static_argnums=(0, 1))
def _begin(settings: Settings, plan: Plan, inputs: Inputs) -> tuple[Problem, Search]:
    """The search ends before it starts if the input is bad, so that the model never sees that."""
    problem = pose(settings, plan, inputs)
    return problem, begin(problem)._replace(status=first_that_holds(*faults(problem)))


@jax.jit
def _scales(problem: Problem) -> tuple[Array, Array]:
    weights = jnp.where(jnp.isnan(problem.y), 0, jax.lax.rsqrt(problem.noise.variances()))
    return jnp.sqrt(problem.prior.variances()), weights


@jax.jit
def _proceed(problem: Problem, search: Search, fitted: Array, jacobian: Array) -> Search:
    return proceed(problem, search, point_at(problem, search.trial, fitted, jacobian))


@partial(jax.jit, static_argnums=0)
def _analyse(
    settings: Settings, problem: Problem, search: Search, fitted: Array, jacobian: Array
) -> tuple[Estimate, Array | None]:
    """All but the nonlinearity, and the states at which that needs the model."""
    point = point_at(problem, search.trial, fitted, jacobian)
    names = tuple(sorted({*settings.keep, "covariance"} - {"nonlinearity"}))
    ending = search.status, jnp.maximum(search.evaluations - 1, 0)
    result = analyse(
        replace(settings, keep=names), problem, point, jacobian[:, : len(point.state)], *ending
    )
    probes = None
    if "nonlinearity" in settings.keep:
        probes = error_probes(problem, point, result.covariance)
    failed = search.status >= int(Status.NONFINITE_MODEL)
    result = replace(
        result,
        status=jnp.where(failed, search.status, result.status),
        _kept={name: value for name, value in result._kept.items() if name in settings.keep},
    )
    return blank_if_failed(result), probes


@jax.jit
def _linearisation_error(
    problem: Problem, state: Array, value: Array, jacobian: Array, probes: Array, fitted: Array
) -> Array:
    return linearisation_error(problem, point_at(problem, state, value, jacobian), probes, fitted)

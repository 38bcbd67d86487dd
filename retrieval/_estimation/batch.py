"""The compiled program: one retrieval, or a batch in blocks of bounded memory."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float, Int

from tomo.retrieval._estimation.analysis import analyse
from tomo.retrieval._estimation.covariance import (
    Root,
    factorise,
    factorise_observed,
    factorise_semidefinite,
)
from tomo.retrieval._estimation.implicit import DENSE, as_solution
from tomo.retrieval._estimation.inputs import Inputs
from tomo.retrieval._estimation.members import (
    PerMember,
    each,
    map_own,
    one_member,
    own_arrays,
    take,
    unmark,
)
from tomo.retrieval._estimation.problem import Problem, Settings, linearise
from tomo.retrieval._estimation.result import Estimate, Status
from tomo.retrieval._estimation.search import RUNNING, Search, advance, begin, choose

_BLOCK_BYTES = 2**30
_CPU_BLOCK_BYTES = 2**26
_CPU_LANE_BYTES = 2**20


class Plan(NamedTuple):
    block: int
    """Members prepared and analysed together."""
    lanes: int
    """Members searched together."""
    mask_noise: bool
    """Whether each member factorises the noise of its own observed measurements."""


class Found(NamedTuple):
    state: Float[Array, "*batch n"]
    status: Int[Array, "*batch"]
    iterations: Int[Array, "*batch"]


def make_plan(inputs: Inputs, batch_size: int | None) -> Plan:
    """Sizes that bound the working memory and, on a CPU, keep the search within the cache."""
    one = one_member(inputs)
    diagonal = all(factor.ndim == 1 for factor in one.noise.factors)
    # Masking a diagonal costs next to nothing, and then gaps need no second compilation.
    mask_noise = diagonal or isinstance(y := unmark(inputs.y), Tracer) or bool(np.isnan(y).any())
    if not isinstance(inputs.y, PerMember):
        return Plan(1, 1, mask_noise)

    count, m = inputs.y.value.shape
    n = one.prior_mean.shape[0]
    p = sum(math.prod(factor.shape[0] for factor in c.factors) for c in one.uncertainties)
    numbers = 10 * (m + n) * (n + p + 1) + 3 * sum(a.size for a in own_arrays(inputs)) // count
    if mask_noise and not diagonal:
        numbers += 5 * m * m
    on_cpu = jax.default_backend() == "cpu"
    limit = batch_size or max(1, (_CPU_BLOCK_BYTES if on_cpu else _BLOCK_BYTES) // (8 * numbers))
    block = math.ceil(count / math.ceil(count / limit))
    lanes = min(block, max(1, _CPU_LANE_BYTES // (8 * numbers))) if on_cpu else block
    return Plan(block, lanes, mask_noise)


@partial(jax.jit, static_argnums=(0, 1))
def solve(settings: Settings, plan: Plan, inputs: Inputs) -> Estimate:
    if not isinstance(inputs.y, PerMember):
        problem = pose(settings, plan, inputs)
        return blank_if_failed(finish(settings, problem, _search_one(settings, problem)))

    inputs = with_roots(inputs, plan, shared_only=True)
    count = len(inputs.y.value)
    if count == plan.block:
        return _solve_block(settings, plan, inputs)

    # Traced once, for the shapes and for the loop.
    @jax.jit
    def block_at(start: Array) -> Estimate:
        cut = partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=plan.block)
        return _solve_block(settings, plan, map_own(cut, inputs))

    def fill(index: Array, results: Estimate) -> Estimate:
        # The last block overlaps the one before, so nothing is padded or copied.
        start = jnp.minimum(index * plan.block, count - plan.block)
        put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, block_at(start))

    shapes = block_at.eval_shape(jnp.zeros((), int))
    empty = jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), shapes)
    return jax.lax.fori_loop(0, -(-count // plan.block), fill, empty)


def with_roots(inputs: Inputs, plan: Plan, shared_only: bool = False) -> Inputs:
    """Replace covariances by their roots. Shared ones are done once, ahead of all blocks."""

    def root(method: Any, covariance: Any, *more: Any) -> Any:
        if isinstance(covariance, Root) or (shared_only and own_arrays((covariance, more))):
            return covariance
        return each(method, covariance, *more)

    return inputs._replace(
        noise=(
            root(factorise_observed, inputs.noise, inputs.y)
            if plan.mask_noise
            else root(factorise, inputs.noise)
        ),
        prior=root(factorise, inputs.prior),
        uncertainties=tuple(root(factorise_semidefinite, c) for c in inputs.uncertainties),
    )


def pose(settings: Settings, plan: Plan, inputs: Inputs) -> Problem:
    inputs = with_roots(inputs, plan)
    guess = each(settings.internal, inputs.first_guess)
    bounds = None
    if inputs.bounds is not None:
        lower, upper = inputs.bounds
        bounds = (
            each(partial(settings.internal_bound, inward=1), lower),
            each(partial(settings.internal_bound, inward=-1), upper),
        )
        guess = each(jnp.clip, guess, *bounds)
    return Problem(
        y=inputs.y,
        noise=inputs.noise,
        prior_mean=each(settings.internal, inputs.prior_mean),
        prior=inputs.prior,
        first_guess=guess,
        bounds=bounds,
        parameters=inputs.parameters,
        parameter_roots=inputs.uncertainties,
        constants=inputs.constants,
        tolerance=inputs.tolerance,
        max_iterations=inputs.max_iterations,
    )


def _solve_block(settings: Settings, plan: Plan, inputs: Inputs) -> Estimate:
    problem = pose(settings, plan, inputs)
    found = _search_block(settings, plan, jax.lax.stop_gradient(problem))
    # A failed member is analysed as a copy of a sound one and then blanked. Its own NaN would
    # reach the gradient of every shared input, even when the caller's loss leaves it out.
    failed = found.status >= int(Status.NONFINITE_MODEL)
    source = jnp.where(failed, jnp.argmin(found.status), jnp.arange(plan.block))
    result = each(partial(finish, settings), *take((problem, PerMember(found)), source)).value
    result = replace(
        result,
        status=jnp.where(failed, found.status, result.status),
        iterations=found.iterations,
        measurement_count=jnp.sum(~jnp.isnan(inputs.y.value), axis=1, dtype=jnp.int32),
    )
    return jax.vmap(blank_if_failed)(result)


def _search_one(settings: Settings, problem: Problem) -> Found:
    problem = jax.lax.stop_gradient(problem)
    end = jax.lax.while_loop(
        lambda search: search.status == RUNNING, partial(advance, settings, problem), begin(problem)
    )
    return Found(end.trial, end.status, end.evaluations - 1)


class _Queue(NamedTuple):
    searches: Search
    members: Int[Array, " lanes"]
    """The member in each lane; a number past the end of the block leaves the lane idle."""
    found: Found


def _search_block(settings: Settings, plan: Plan, problem: Problem) -> Found:
    """Search in lanes, each of which takes the next waiting member when its own has ended.

    Under a plain `vmap` every member would iterate for as long as the slowest.
    """

    def turn(queue: _Queue) -> _Queue:
        current = take(problem, queue.members)
        searches = each(partial(advance, settings), current, PerMember(queue.searches)).value
        ended = (searches.status != RUNNING) & (queue.members < plan.block)
        rows = jnp.where(ended, queue.members, plan.block)
        found = jax.tree.map(
            lambda table, values: table.at[rows].set(values, mode="drop"),
            queue.found,
            Found(searches.trial, searches.status, searches.evaluations - 1),
        )
        members = jnp.where(ended, jnp.max(queue.members) + jnp.cumsum(ended), queue.members)
        guess = take(problem.first_guess, members)
        restart = PerMember(ended | (members >= plan.block))
        searches = searches._replace(
            trial=each(choose, restart, guess, PerMember(searches.trial)).value,
            evaluations=jnp.where(restart.value, 0, searches.evaluations),
        )
        return _Queue(searches, members, found)

    members = jnp.arange(plan.lanes)
    searches = each(begin, take(problem, members)).value
    counts = jnp.zeros(plan.block, jnp.int32)
    found = Found(jnp.zeros((plan.block, searches.trial.shape[1])), counts, counts)
    return jax.lax.while_loop(
        lambda queue: jnp.any(queue.members < plan.block), turn, _Queue(searches, members, found)
    ).found


def finish(settings: Settings, problem: Problem, found: Found) -> Estimate:
    solved = (found.status == int(Status.CONVERGED)) | (found.status == int(Status.NO_MEASUREMENTS))
    state = jnp.where(solved, as_solution(DENSE, settings, problem, found.state), found.state)
    result = analyse(settings, problem, *linearise(settings, problem, state), *found[1:])
    failed = found.status >= int(Status.NONFINITE_MODEL)
    return replace(result, status=jnp.where(failed, found.status, result.status))


def blank_if_failed(result: Estimate) -> Estimate:
    failed = result.status >= int(Status.NONFINITE_MODEL)
    return jax.tree.map(
        lambda a: jnp.where(failed, jnp.nan, a) if jnp.issubdtype(a.dtype, jnp.floating) else a,
        result,
    )

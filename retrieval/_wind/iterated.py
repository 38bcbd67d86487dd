"""K⁻¹y for a dense step, by a fixed number of conjugate gradients. K has unit noise."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

_ROUND = 3
"""The iterations between two searches for outliers."""
_SEARCHES = range(1, 4)
"""The rounds that end with a search. In the first the fit is still rough, and later it settles."""
_CANDIDATES = 128
_ALIKE = 0.2


class System(NamedTuple):
    """Each function takes and gives (tile, row)."""

    times: Callable[[Array], Array]
    """K x."""
    roughly_over: Callable[[Array], Array]
    """About K⁻¹x."""


class Iterate(NamedTuple):
    weights: Float[Array, "b r"]
    rest: Float[Array, "b r"]
    """y − K `weights`."""
    direction: Float[Array, "b r"]
    misfit: Array
    """The squared error of the weights before the last iteration, in the norm of K."""

    @classmethod
    def at(cls, weights: Array, rest: Array) -> "Iterate":
        return cls(weights, rest, 0 * rest, jnp.array(jnp.inf, rest.dtype))


_Cutting = tuple[Iterate, Float[Array, "b r"]]


class Judge(NamedTuple):
    """What it takes to tell an outlier."""

    precision: Float[Array, "b r"]
    """The diagonal of K⁻¹."""
    threshold: Array
    covariance: Callable[[Array], Array]
    """Of the mesoscale at some rows, given by their numbers."""


def iterate(system: System, state: Iterate, count: int) -> Iterate:
    tiny = jnp.finfo(state.rest.dtype).tiny

    def improve(state: Iterate, _: None) -> tuple[Iterate, None]:
        guess = system.roughly_over(state.rest)
        misfit = jnp.vdot(state.rest, guess)
        direction = guess + misfit / (state.misfit + tiny) * state.direction
        change = system.times(direction)
        stride = misfit / (jnp.vdot(direction, change) + tiny)
        weights, rest = state.weights + stride * direction, state.rest - stride * change
        return Iterate(weights, rest, direction, misfit), None

    return jax.lax.scan(improve, state, length=count)[0]


def iterate_and_cut(system: System, state: Iterate, count: int, judge: Judge) -> _Cutting:
    """The same without the outliers, and their residuals, which are zero for all other rows.

    An outlier's velocity gives way to what the others predict. That takes its weight, and leaves K
    as it is.
    """

    def one_round(carry: _Cutting, search: Array) -> tuple[_Cutting, None]:
        state, before = iterate(system, carry[0], _ROUND), carry[1]
        residual, cut = before + state.weights / judge.precision, before != 0
        scores = jnp.abs(residual) * jnp.sqrt(judge.precision)
        cut = (cut | _worst(judge, jnp.where(cut, 0, scores))) & (scores > judge.threshold)
        residual = jnp.where(search, residual * cut, before)
        misfit = jnp.where(jnp.any(residual != before), jnp.inf, state.misfit)
        return (state._replace(rest=state.rest + before - residual, misfit=misfit), residual), None

    searches = jnp.asarray(np.isin(np.arange(count // _ROUND), _SEARCHES))
    return jax.lax.scan(one_round, (state, jnp.zeros_like(state.rest)), searches)[0]


def _worst(judge: Judge, scores: Array) -> Bool[Array, "b r"]:
    """The rows past the threshold, but for those that a worse neighbour may have taken there."""
    highest, rows = jax.lax.top_k(scores.ravel(), _CANDIDATES)
    covariance = judge.covariance(rows)
    alike = covariance**2 > _ALIKE**2 * jnp.outer(jnp.diag(covariance), jnp.diag(covariance))
    worst = (highest > judge.threshold) & ~jnp.tril(alike, -1).any(axis=1)
    return jnp.zeros(scores.size, bool).at[rows].set(worst).reshape(scores.shape)

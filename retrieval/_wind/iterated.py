"""K⁻¹y for a dense step, by a fixed number of conjugate gradients. K has unit noise."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tomo.retrieval._wind.inverse import cholesky, diagonal, over_square
from tomo.retrieval._wind.outliers import screen

_ROUND = 3
"""The iterations between two searches for outliers."""
_SEARCHES = range(1, 4)
"""The rounds that end with a search. In the first the fit is still rough, and later it settles."""
_ROWS_PER_SUSPECT = 64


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
    among: Callable[[Array], Array]
    """About K⁻¹ among some rows, given by their numbers."""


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

    def search(state: Iterate, before: Array) -> _Cutting:
        residual = _judged(judge, state.weights, before)
        return Iterate.at(state.weights, state.rest + before - residual), residual

    def one_round(carry: _Cutting, searching: Array) -> tuple[_Cutting, None]:
        state = iterate(system, carry[0], _ROUND)
        return jax.lax.cond(searching, search, lambda *same: same, state, carry[1]), None

    searches = jnp.asarray(np.isin(np.arange(count // _ROUND), _SEARCHES))
    return jax.lax.scan(one_round, (state, jnp.zeros_like(state.rest)), searches)[0]


def _judged(judge: Judge, weights: Array, before: Array) -> Array:
    """The outliers' residuals, from screening the worst rows with those cut `before` put back."""
    shape, count = weights.shape, weights.size // _ROWS_PER_SUSPECT
    precision, weights, before = judge.precision.ravel(), weights.ravel(), before.ravel()
    rows = jax.lax.top_k((weights + before * precision) ** 2 / precision, count)[1]
    inverse = judge.among(rows)
    scale = jnp.sqrt(precision[rows] / diagonal(inverse))
    inverse *= jnp.outer(scale, scale)
    whole = weights[rows] + inverse @ before[rows]
    cut = screen(inverse, whole, judge.threshold, count).rejected
    factor = cholesky(jnp.where(jnp.outer(cut, cut), inverse, jnp.eye(count, dtype=whole.dtype)))
    residual = over_square((whole * cut)[None], factor)[0]
    return jnp.zeros_like(weights).at[rows].set(residual).reshape(shape)

"""The covariance of many echoes with many others, built a square at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from tomo.retrieval._wind import mesoscale, waves
from tomo.retrieval._wind.correlations import matern
from tomo.retrieval._wind.parameters import Heights, Prior, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import Points, between_echoes, paired
from tomo.retrieval._wind.window import square_size

Levels = tuple[Phasor, Phasor]
"""a and b, as (level, row), for a vertical factor aᵀ b."""


def rounded(tree: Any, dtype: DTypeLike, library: Any = jnp) -> Any:
    """With its floating-point arrays in this precision."""
    return jax.tree.map(
        lambda x: library.asarray(x, dtype) if jnp.result_type(x).kind == "f" else x, tree
    )


def among_echoes(
    prior: Prior, echoes: Points, real: Values, dtype: DTypeLike, *kinds: Levels | None
) -> list[Float[Array, "rows rows"]]:
    """For each kind, the squares on and above the diagonal, and zeros. See `squares_among`."""
    count, size = echoes.time.size, square_size(prior)
    squares_at = squares_among(prior, echoes, real, dtype, size, *kinds)
    places = np.transpose(np.triu_indices(count // size))

    def add_squares(matrices: list[Array], place: Any) -> tuple[list[Array], None]:
        put = partial(jax.lax.dynamic_update_slice, start_indices=tuple(size * place))
        return list(map(put, matrices, squares_at(place))), None

    # Plain zeros would be shared with the Cholesky factor's, and then be reordered.
    zeros = jnp.broadcast_to(0 * echoes.time.astype(dtype), (count, count))
    if jax.default_backend() == "cpu":  # One square at a time stays in the cache.
        return jax.lax.scan(add_squares, [zeros] * len(kinds), places)[0]
    upper = zeros.reshape(2 * (count // size, size)).at[places[:, 0], :, places[:, 1]]
    return [upper.set(squares).reshape(count, count) for squares in jax.vmap(squares_at)(places)]


def squares_among(
    prior: Prior, echoes: Points, real: Values, dtype: DTypeLike, size: int, *kinds: Levels | None
) -> Callable[[Any], list[Array]]:
    """A function that gives the square in a (row, column) of squares, for one or two `kinds`.

    They differ in the vertical factor, and None is the exact one. `real` marks the rows that are
    not padding.
    """
    sides = [_as_real(prior, *(levels or _lines(prior, echoes))) for levels in kinds]
    prior, echoes, sides = rounded((prior, echoes, sides), dtype)

    def covariance(one: Points, other: Points, ups: list[Phasor]) -> Array:
        one, other = paired(one, other)
        squares = []
        for up, levels in zip(ups, kinds, strict=True):
            up = up if levels else up * _fading(prior, one.heights, other.heights)
            squares.append(between_echoes(prior, one, other, up, fused=True))
        return _as_one(squares)

    def squares_at(place: Any) -> list[Array]:
        def cut(tree: Any, index: Array, axis: int = -1) -> Any:
            part = partial(jax.lax.dynamic_slice_in_dim, slice_size=size, axis=axis)
            return jax.tree.map(lambda whole: part(whole, size * index), tree)

        # The branch skips padding. It also keeps the slicing out of the loop over pairs, which
        # then is vectorised.
        square = jax.lax.cond(
            jnp.any(cut(real, place[1])),
            covariance,
            lambda one, other, ups: _as_one([jnp.zeros_like(up.re) for up in ups]),
            cut(echoes, place[0]),
            cut(echoes, place[1]),
            [cut(left, place[0], 0) @ cut(right, place[1]) for left, right in sides],
        )
        return [square.real, square.imag][: len(kinds)]

    return squares_at


def _as_one(squares: list[Array]) -> Array:
    """Two squares as one complex array, so that a single loop computes what they share."""
    return jax.lax.complex(*squares) if len(squares) > 1 else squares[0]


def _as_real(prior: Prior, left: Phasor, right: Phasor) -> Levels:
    """Re(a b) and Im(a b) as a product each: (Re a, Im a) times (Re b, −Im b) and (Im b, Re b)."""
    imaginary = jnp.concatenate(right.parts[::-1]) if prior.has_waves else None
    across = Phasor(jnp.concatenate(right.conj().parts), imaginary)
    return Phasor(jnp.concatenate(left.parts).T), across


def _fading(prior: Prior, first: Heights, second: Heights) -> Array:
    """The part of the vertical factor that does not split into `_lines`."""
    if prior.has_waves:
        return waves.envelope(prior, first, second)
    return matern((first.altitude - second.altitude) / prior.vertical_scale)


def _lines(prior: Prior, echoes: Points) -> list[Phasor]:
    size = mesoscale.amplitude(prior, echoes.heights.altitude)[None]
    if not prior.has_waves:
        return [Phasor(size)] * 2
    sides = waves.lines(prior, echoes.heights, echoes.heights, 0)
    return [lines.map(jnp.transpose) * size for lines in sides]

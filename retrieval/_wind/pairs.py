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
from tomo.retrieval._wind.parameters import Prior, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import Points, between_echoes, paired
from tomo.retrieval._wind.window import square_size


def rounded(tree: Any, dtype: DTypeLike, library: Any = jnp) -> Any:
    """With its floating-point arrays in this precision."""
    return jax.tree.map(
        lambda x: library.asarray(x, dtype) if jnp.result_type(x).kind == "f" else x, tree
    )


def among_echoes(
    prior: Prior, echoes: Points, real: Values, dtype: DTypeLike, levels: tuple[Phasor, Phasor]
) -> Float[Array, "rows rows"]:
    """The squares on and above the diagonal, and zeros below. See `squares_among`."""
    count, size = echoes.time.size, square_size(prior)
    square_at = squares_among(prior, echoes, real, dtype, size, levels)
    squares = np.transpose(np.triu_indices(count // size))

    def add_square(matrix: Array, place: Any) -> tuple[Array, None]:
        return jax.lax.dynamic_update_slice(matrix, square_at(place), tuple(size * place)), None

    # Plain zeros would be shared with the Cholesky factor's, and then be reordered.
    matrix = jnp.broadcast_to(0 * echoes.time.astype(dtype), (count, count))
    if jax.default_backend() == "cpu":  # One square at a time stays in the cache.
        return jax.lax.scan(add_square, matrix, squares)[0]
    matrix = matrix.reshape(2 * (count // size, size))
    filled = matrix.at[squares[:, 0], :, squares[:, 1]].set(jax.vmap(square_at)(squares))
    return filled.reshape(count, count)


def squares_among(
    prior: Prior,
    echoes: Points,
    real: Values,
    dtype: DTypeLike,
    size: int,
    levels: tuple[Phasor, Phasor] | None = None,
) -> Callable[[Any], Array]:
    """A function that gives the square in a (row, column) of squares.

    With `levels` a and b, as (level, row), the vertical factor is aᵀ b and not the waves' own.
    `real` marks the rows that are not padding.
    """
    left, right = levels or _lines(prior, echoes)
    # Re(a b) and Im(a b) as one product each: (Re a, Im a) times (Re b, −Im b) and (Im b, Re b).
    imaginary = jnp.concatenate(right.parts[::-1]) if prior.has_waves else None
    left = Phasor(jnp.concatenate(left.parts).T)
    right = Phasor(jnp.concatenate(right.conj().parts), imaginary)
    prior, echoes, left, right = rounded((prior, echoes, left, right), dtype)

    def covariance(one: Points, other: Points, up: Phasor) -> Array:
        one, other = paired(one, other)
        up = up if levels else up * waves.envelope(prior, one.heights, other.heights)
        return between_echoes(prior, one, other, up, fused=True)

    def square_at(place: Any) -> Array:
        def cut(tree: Any, index: Array, axis: int = -1) -> Any:
            part = partial(jax.lax.dynamic_slice_in_dim, slice_size=size, axis=axis)
            return jax.tree.map(lambda whole: part(whole, size * index), tree)

        up, others = cut(left, place[0], 0) @ cut(right, place[1]), cut(echoes, place[1])
        # The branch skips padding. It also keeps the slicing out of the loop over pairs, which
        # then is vectorised.
        return jax.lax.cond(
            jnp.any(cut(real, place[1])),
            covariance,
            lambda one, other, up: jnp.zeros_like(up.re),
            *(cut(echoes, place[0]), others, up),
        )

    return square_at


def _lines(prior: Prior, echoes: Points) -> list[Phasor]:
    size = mesoscale.amplitude(prior, echoes.heights.altitude)[None]
    sides = waves.lines(prior, echoes.heights, echoes.heights, 0)
    return [lines.map(jnp.transpose) * size for lines in sides]

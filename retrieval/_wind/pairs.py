"""The covariance of many echoes with many others, built a square at a time."""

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
    prior: Prior,
    first: Points,
    second: Points,
    real: Values,
    dtype: DTypeLike,
    levels: tuple[Phasor, Phasor] | None = None,
) -> Float[Array, "rows rows"]:
    """With `levels` a and b, as (level, row), the vertical factor is aᵀ b and not the waves' own.

    `real` marks the second set's rows that are not padding. If the two sets are one object, the
    squares below the diagonal are left as zeros.
    """
    count, size = first.time.size, square_size(prior)
    left, right = levels or _lines(prior, first, second)
    wanted = np.ones((count // size,) * 2)
    squares = np.argwhere(np.triu(wanted) if second is first else wanted)
    # Re(a b) and Im(a b) as one product each: (Re a, Im a) times (Re b, −Im b) and (Im b, Re b).
    imaginary = jnp.concatenate(right.parts[::-1]) if prior.has_waves else None
    left = Phasor(jnp.concatenate(left.parts).T)
    right = Phasor(jnp.concatenate(right.conj().parts), imaginary)
    prior, first, second, left, right = rounded((prior, first, second, left, right), dtype)

    def covariance(one: Points, other: Points, up: Phasor) -> Array:
        one, other = paired(one, other)
        up = up if levels else up * waves.envelope(prior, one.heights, other.heights)
        return between_echoes(prior, one, other, up, fused=True)

    def square_at(corner: Any) -> Array:
        def cut(tree: Any, start: Array, axis: int = -1) -> Any:
            part = partial(jax.lax.dynamic_slice_in_dim, slice_size=size, axis=axis)
            return jax.tree.map(lambda whole: part(whole, start), tree)

        up, others = cut(left, corner[0], 0) @ cut(right, corner[1]), cut(second, corner[1])
        # The branch skips padding. It also keeps the slicing out of the loop over pairs, which
        # then is vectorised.
        return jax.lax.cond(
            jnp.any(cut(real, corner[1])),
            covariance,
            lambda one, other, up: jnp.zeros_like(up.re),
            *(cut(first, corner[0]), others, up),
        )

    def add_square(matrix: Array, corner: Any) -> tuple[Array, None]:
        return jax.lax.dynamic_update_slice(matrix, square_at(corner), tuple(corner)), None

    # Plain zeros would be shared with the Cholesky factor's, and then be reordered.
    matrix = jnp.broadcast_to(0 * first.time, (count, count))
    if jax.default_backend() == "cpu":  # One square at a time stays in the cache.
        return jax.lax.scan(add_square, matrix, size * squares)[0]
    matrix = matrix.reshape(2 * (count // size, size))
    filled = matrix.at[squares[:, 0], :, squares[:, 1]].set(jax.vmap(square_at)(size * squares))
    return filled.reshape(count, count)


def _lines(prior: Prior, first: Points, second: Points) -> list[Phasor]:
    sides = zip(waves.lines(prior, first.heights, second.heights, 0), (first, second), strict=True)
    return [
        lines.map(jnp.transpose) * mesoscale.amplitude(prior, points.heights.altitude)[None]
        for lines, points in sides
    ]

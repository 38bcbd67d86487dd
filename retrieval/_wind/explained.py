"""The read-out's large products: the mesoscale's explained variance, and its response.

K⁻¹(G ∘ V) is a sum over the internal levels, each with few rows, and that sum serves all heights.
Axes: c components, j columns, r rows, z heights, l levels.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.window import Window, run_lengths, slab_length

_ROWS_AT_ONCE = 192
"""Few enough for a processor's cache."""


class Upward(NamedTuple):
    """What depends on heights and not on columns."""

    vertical: Phasor
    """V, as (c, z, r)."""
    nearby: Float[Array, "z r"]
    with_levels: Phasor
    """(c, z, l)"""
    interpolation: Phasor
    """(l, r), or (r,) for slabs."""


class Slabs(NamedTuple):
    """The rows of K⁻¹ by slab, with zeros for a slab's spare room, in blocks of columns."""

    first: Array
    inverse: Float[Array, "blocks slabs length width"]


def explained_and_response(
    window: Window, inverse: Array | Slabs, shared: Upward, horizontal: Phasor, nearby: Array
) -> tuple[Array, Array]:
    """Re(G ∘ V)ᵀ K⁻¹ times Re(G ∘ V), and times the nearby detections' rows of H.

    G and those rows are (c, j, r), and the results are (c, j, z).
    """
    if isinstance(inverse, Slabs):
        return _through_slabs(inverse, shared, horizontal, nearby)
    return _through_runs(window, inverse, shared, horizontal, nearby)


def in_slabs(window: Window, inverse: Array) -> Slabs:
    rows, numbers = len(inverse), jnp.arange(window.levels.size)
    length, width = slab_length(rows), _ROWS_AT_ONCE if jax.default_backend() == "cpu" else rows
    first = jnp.minimum(jnp.sum(window.position[None] < numbers[:, None], axis=1), rows - length)
    inside = _cut(jnp.asarray(window.position), first, length, axis=0) == numbers[:, None]
    own = _cut(inverse, first, length, axis=0) * inside[..., None]
    return Slabs(first, jnp.moveaxis(own.reshape(*inside.shape, -1, width), 2, 0))


def _cut(whole: Array, starts: Array, length: int, axis: int) -> Array:
    return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(whole, start, length, axis))(starts)


def _through_slabs(
    slabs: Slabs, shared: Upward, horizontal: Phasor, nearby: Array
) -> tuple[Array, Array]:
    (blocks, count, length, width), columns = slabs.inverse.shape, nearby.shape[1]
    levels = jnp.stack(shared.with_levels.conj().parts, axis=-1).astype(nearby.dtype)

    def component(parts: tuple[Phasor, Phasor, Array, Array]) -> Array:
        across, up, near, with_levels = parts
        weighted = jnp.concatenate((across * shared.interpolation.conj()[None]).parts)
        by_slab = _cut(weighted, slabs.first, length, axis=1)

        def add_block(block: Array, sums: Array) -> Array:
            def own(whole: Array) -> Array:
                return jax.lax.dynamic_slice_in_dim(whole, block * width, width, axis=1)

            solved = (by_slab @ slabs.inverse[block]).reshape(2 * count, -1)
            gain = (with_levels.reshape(-1, 2 * count) @ solved).reshape(-1, columns, width)
            cross = (across.map(own)[None] * up.map(own)[:, None]).re
            seen = own(near)[None] * own(shared.nearby)[:, None]
            return sums + jnp.stack([jnp.sum(gain * part, axis=-1) for part in (cross, seen)])

        zeros = jnp.zeros((2, len(with_levels), columns), near.dtype)
        return jax.lax.fori_loop(0, blocks, add_block, zeros)

    sums = jax.lax.map(component, (horizontal, shared.vertical, nearby, levels))
    explained, response = sums.transpose(1, 0, 3, 2)
    return explained, response


def _through_runs(
    window: Window, inverse: Array, shared: Upward, factor: Phasor, nearby: Array
) -> tuple[Array, Array]:
    """For rows that are interpolated between levels."""
    shape, rows = nearby.shape[:2], nearby.shape[2]
    horizontal, nearby = factor.re.reshape(-1, rows), nearby.reshape(-1, rows)
    lengths, runs = run_lengths(rows), jax.tree.map(jnp.asarray, window.runs)
    vertical, levels = shared.vertical.re[0], shared.with_levels.re[0].T

    def weights_of(length: int, run: Array) -> Array:
        first = jnp.minimum(runs.start[run], rows - length)
        row = first + jnp.arange(length)
        inside = (row >= runs.start[run]) & (row < runs.end[run])
        cut = partial(jax.lax.dynamic_slice_in_dim, start_index=first, slice_size=length)
        share = cut(shared.interpolation.re[runs.level[run]]) * inside
        return (cut(horizontal, axis=1) * share[None]) @ cut(inverse, axis=0)

    def add_run(run: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        fitting = jnp.sum(jnp.array(lengths) < runs.end[run] - runs.start[run])
        weights = jax.lax.switch(fitting, [partial(weights_of, n) for n in lengths], run)
        up = levels[runs.level[run]][None]
        return (
            sums[0] + ((weights * horizontal) @ vertical.T) * up,
            sums[1] + ((weights * nearby) @ shared.nearby.T) * up,
        )

    zeros = jnp.zeros_like(horizontal[:, :1] * levels[:1])
    explained, response = jax.lax.fori_loop(0, runs.count, add_run, (zeros, zeros))
    return explained.reshape(*shape, -1), response.reshape(*shape, -1)

"""A dense step's posterior at the nodes, from the fit of its tiles.

A node's covariance with the detections is c = Re(G ∘ V) + B E, as in `readout`. V goes into each
tile's kept combinations P first, so that one product with G gives Pᵀc at all heights.
Axes: c components, j columns, z heights, f basis functions, and those of `compressed`.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind.compressed import Compressed
from tomo.retrieval._wind.correlations import squared_distance
from tomo.retrieval._wind.mesoscale import Footprint
from tomo.retrieval._wind.pairs import rounded
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import from_mean, of_mean, points_of
from tomo.retrieval._wind.readout import Field, Nodes, on_columns
from tomo.retrieval._wind.waves import Times

_STRIPS = 8
_NODES_AT_ONCE = 1600
_IN_CACHE = 240
"""The components at nodes whose Pᵀc fits a processor's cache."""


class _Tile(NamedTuple):
    """What does not depend on the column."""

    footprint: Footprint
    times: Times
    direction: Float[Array, "3 r"]
    vertical: list[Phasor]
    """V for each order, as (r, z)."""
    level: Float[Array, "r z"]
    """Whether a row is near a height."""
    amounts: Float[Array, "r k"]
    """P, then K⁻¹y, and then the draws of what P loses."""
    background: Float[Array, "f z k"]


def read_out_tiles(
    prior: Prior, rows: Soundings, fit: Compressed, nodes: Nodes, step: ArrayLike
) -> tuple[Field, Array]:
    """With an estimate of the share by which its errors are too large, as an RMS."""
    dtype, exact, kept = fit.root.dtype, Heights.exact(nodes.altitude), fit.kept.shape[2]
    amounts = jnp.concatenate([fit.kept, fit.weights[..., None], fit.dropped], axis=2)
    tiles = jax.lax.map(lambda x: _prepared(prior, nodes.altitude, step, *x), (rows, amounts))
    uniform = jnp.einsum("cbr,brk->cbk", tiles.direction.swapaxes(0, 1), fit.kept)
    uniform = (uniform.reshape(3, -1) @ fit.root) @ fit.root.T
    fast_share, slow_share = of_mean(prior, step)
    upward = [mesoscale.vertical_variance(prior, exact, 2 * k) for k in mesoscale.orders(prior)]

    def read(latitude: Array, longitude: Array) -> list[Array]:
        place = latitude[None], longitude[None], jnp.eye(3)[:, None]
        own, basis = mesoscale.footprint(prior, *place), background.basis(prior, *place)
        short = rounded((prior, own.at(None), basis), dtype)
        cross, nearby = jax.lax.map(partial(_projected, kept, *short), tiles)
        wind, *draws = jnp.moveaxis(cross[..., kept:].astype(float).sum(axis=0), -1, 0)
        sums = _through_root(fit.root, uniform, cross, nearby).astype(float)
        explained, response, *totals = sums.reshape(-1, *wind.shape)
        total = jnp.stack([part[component] for component, part in enumerate(totals)])
        waves = mesoscale.horizontal(prior, own, own, fast_share, fused=True).re
        waves = waves[..., None] * jnp.stack(upward)[:, None]
        variance = waves + slow_share * jnp.sum(basis**2, axis=0)[..., None] - explained
        # A draw's square estimates the excess, so the product of two estimates its square.
        excess = jnp.stack(draws) ** 2 / (2 * variance[None] + 1e-30)
        squared = (excess.sum(axis=0) ** 2 - (excess**2).sum(axis=0)) / math.perm(len(draws), 2)
        return [*Field.of(wind, variance, response, total, waves), squared]

    *field, squared = on_columns(read, nodes, -(-_NODES_AT_ONCE // nodes.altitude.size))
    return Field(*field), jnp.sqrt(squared.mean())


def _prepared(
    prior: Prior, altitude: Array, step: ArrayLike, rows: Soundings, amounts: Array
) -> _Tile:
    echoes, heights = points_of(prior, rows), Heights.exact(altitude[:, None])
    fast, slow = from_mean(prior, rows.time[None, None], step)
    seen, orders = echoes.at(None, slice(None)).heights, set(mesoscale.orders(prior))
    up = [mesoscale.vertical(prior, heights, seen, k).map(jnp.transpose) for k in sorted(orders)]
    pair = heights.altitude, seen.altitude
    basis = echoes.basis[:, None] * (background.vertical(prior, *pair) * slow[0])[None]
    level = (jnp.abs(pair[0] - pair[1]) <= prior.vertical_scale).T.astype(float)
    footprint = echoes.footprint.at(None, None, slice(None))
    tile = _Tile(footprint, fast, rows.direction.T, up, level, amounts, basis @ amounts)
    return rounded(tile, amounts.dtype)


def _projected(
    kept: int, prior: Prior, nodes: Footprint, basis: Array, tile: _Tile
) -> tuple[Array, Array]:
    """c times all the amounts, and the nearby rows of H times P, as (c, j, z, k)."""

    def through(across: Array, up: Array, amounts: Array = tile.amounts) -> Array:
        return jnp.tensordot(across, up[:, :, None] * amounts[:, None], 1)

    across = mesoscale.horizontal(prior, nodes, tile.footprint, tile.times, fused=True)
    components = (np.s_[:2], np.s_[2:]) if prior.has_waves else (np.s_[:],)
    cross = jnp.concatenate(
        [across[c].product(up, through).re for c, up in zip(components, tile.vertical, strict=True)]
    )
    cross += jnp.tensordot(basis, tile.background, (0, 0))
    nearby = (squared_distance(nodes.place, tile.footprint.place) <= 1) * tile.direction[:, None]
    return cross, through(nearby, tile.level, tile.amounts[:, :kept])


def _through_root(
    root: Array, uniform: Float[Array, "3 m"], cross: Array, nearby: Array
) -> Float[Array, "5 nodes"]:
    """c R Rᵀ times c and times the nearby rows of H, and then c times each of `uniform`.

    Strips skip the zeros of R. The nodes come a few at a time, and the last few may come twice.
    """
    (tiles, *_, kept), width = nearby.shape, len(root) // _STRIPS
    both = [x.reshape(tiles, -1, x.shape[-1]) for x in (cross, nearby)]
    strips = [root[:end, end - width : end] for end in range(width, len(root) + 1, width)]
    count = both[0].shape[1]
    size = min(count, _IN_CACHE) if jax.default_backend() == "cpu" else count

    def add_nodes(number: Array, sums: Array) -> Array:
        parts = (jax.lax.dynamic_slice_in_dim(x, number * size, size, axis=1) for x in both)
        own, near = (x[..., :kept].swapaxes(0, 1).reshape(size, -1) for x in parts)
        white = [[x[:, : len(strip)] @ strip for strip in strips] for x in (own, near)]
        terms = [[jnp.sum(a * b, axis=1) for a, b in zip(white[0], x, strict=True)] for x in white]
        found = jnp.vstack([*map(sum, terms), (own @ uniform.T).T])
        return jax.lax.dynamic_update_slice_in_dim(sums, found, number * size, axis=1)

    return jax.lax.fori_loop(0, -(-count // size), add_nodes, jnp.zeros((5, count), root.dtype))

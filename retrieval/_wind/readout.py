"""The posterior at the nodes of a grid, without forming anything of the size rows × nodes.

A node's covariance with the detections is c = Re(G ∘ V) + B E. G depends on its column and
component, and holds the time factors. V depends on its height, and B and E are the background's few
basis functions. Its wind is cᵀK⁻¹y and its variance the prior's less cᵀK⁻¹c.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind.correlations import squared_distance
from tomo.retrieval._wind.explained import Slabs, Upward, explained_and_response, in_slabs
from tomo.retrieval._wind.fit import (
    Fit,
    interpolation,
    slab_weights,
    through_levels,
    vertical_factors,
    with_levels,
)
from tomo.retrieval._wind.mesoscale import Footprint
from tomo.retrieval._wind.pairs import rounded
from tomo.retrieval._wind.parameters import Heights, Prior, Scalar, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import from_mean, of_mean, points_of
from tomo.retrieval._wind.waves import Times
from tomo.retrieval._wind.window import Window

_COLUMNS_AT_ONCE = {"runs": 100, "slabs": 200}
"""Few enough for a processor's cache."""
_MORE_ON_A_GPU = 10


class Nodes(NamedTuple):
    """Every height over every column."""

    latitude: Values
    longitude: Values
    altitude: Values


class Periods(NamedTuple):
    """The steps that are read from one fit."""

    length: Scalar
    centres: Values
    """On the clock of the detections."""


class Field(NamedTuple):
    """Means over the steps, as (step, component, height, column)."""

    wind: Values
    error: Values
    response: Values
    """The sum of the kernel's row within one correlation length, across and up."""
    total_response: Values
    resolved: Values
    """The share of the mesoscale's prior variance that the error has lost."""

    @classmethod
    def of(cls, wind: Array, variance: Array, response: Array, total: Array, own: Array) -> "Field":
        """From the posterior variance, and the mesoscale's `own` prior variance."""
        variance = jnp.maximum(variance, 0)
        resolved = jnp.where(variance < own, 1 - variance / own, 0)
        return cls(wind, jnp.sqrt(variance), response, total, resolved)


class _Shared(NamedTuple):
    """What all columns have in common.

    Axes: c components, r rows, z heights, m basis functions. K⁻¹x stands for K⁻¹ times
    the velocities, and times those of a unit wind in that component.
    """

    detections: Footprint
    times: Times
    mean_times: Times
    jacobian: Float[Array, "3 r"]
    targets: Phasor
    """V ∘ K⁻¹x, as (c, 2 z, r)."""
    upward: Upward
    inverse: Float[Array, "r r"] | Slabs
    background_targets: Float[Array, "3 2*z m"]
    background_weights: Phasor
    """V ∘ K⁻¹B, as (c, z m, r)."""
    background_nearby: Float[Array, "z*m r"]
    background_posterior: Float[Array, "z m m"]
    mesoscale_variance: Float[Array, "3 z"]


def read_out(prior: Prior, window: Window, fit: Fit, nodes: Nodes, periods: Periods) -> Field:
    """The plain prior's wind is float64. All other large products are as precise as K⁻¹."""
    inverse = fit.inverse.matrix if window.runs else in_slabs(window, fit.inverse.matrix)

    def about(centre: Array) -> Field:
        moved = fit._replace(soundings=fit.soundings._replace(time=fit.soundings.time - centre))
        shared = _share(prior, window, moved, inverse, nodes.altitude, periods.length)
        most = _COLUMNS_AT_ONCE["runs" if window.runs else "slabs"]
        return Field(*on_columns(partial(_columns, prior, window, shared), nodes, most))

    return jax.lax.map(about, periods.centres)


def on_columns(
    read: Callable[[Array, Array], Sequence[Array]], nodes: Nodes, most: int
) -> Float[Array, "parts 3 heights columns"]:
    """`read` takes up to `most` latitudes and longitudes, and gives (component, column, height)."""
    count = nodes.latitude.size
    chunks = -(-count // (most if jax.default_backend() == "cpu" else most * _MORE_ON_A_GPU))
    padded = [jnp.pad(x, (0, -count % chunks), mode="edge").reshape(chunks, -1) for x in nodes[:2]]
    parts = jax.lax.map(lambda angles: jnp.stack(read(*angles)), padded).transpose(1, 2, 4, 0, 3)
    return parts.reshape(*parts.shape[:3], -1)[..., :count]


def _share(
    prior: Prior,
    window: Window,
    fit: Fit,
    inverse: Array | Slabs,
    altitude: Array,
    step: ArrayLike,
) -> _Shared:
    rows, orders, dtype = fit.soundings, mesoscale.orders(prior), fit.inverse.matrix.dtype
    size, detections = rows.time.size, points_of(prior, rows)
    fast, slow = from_mean(prior, rows.time[None, None], step)
    fast_share, slow_share = of_mean(prior, step)
    heights, exact = (altitude[:, None], rows.altitude[None, :]), Heights.exact(altitude)

    def by_component(factors: list[Phasor]) -> Phasor:
        return jax.tree.map(lambda *parts: jnp.stack([parts[k] for k in orders]), *factors)

    vertical = by_component(through_levels(prior, window, exact))
    levels = by_component([with_levels(prior, window, exact, k) for k in sorted(set(orders))])
    nearby = jnp.abs(heights[0] - heights[1]) <= prior.vertical_scale
    basis = (background.vertical(prior, *heights) * slow[0])[:, None] * detections.basis[None]
    stacked = fit.inverse.solve(basis.reshape(-1, size))
    weights, left, right = (part.reshape(*basis.shape[:2], -1) for part in stacked)
    weights = weights.astype(dtype)
    background_weights = rounded(vertical, dtype)[:, :, None] * weights[None]
    uniform = fit.solve(rows.direction.T)
    solved = jnp.stack(jnp.broadcast_arrays(fit.weights[None], uniform), axis=1)
    targets = by_component(vertical_factors(prior, window, exact))[:, None] * solved[:, :, None]
    targets = targets.map(lambda part: part.reshape(3, -1, size))
    own = (interpolation if window.runs else slab_weights)(prior, window)
    return _Shared(
        detections.footprint,
        fast,
        fast_share,
        rows.direction.T.astype(dtype),
        rounded(targets, dtype) if prior.has_waves else targets,
        Upward(rounded(vertical, dtype), nearby.astype(dtype), levels, rounded(own, dtype)),
        inverse,
        jnp.einsum("cxr,zmr->cxzm", solved, basis).reshape(3, -1, basis.shape[1]),
        background_weights.map(lambda part: part.reshape(3, -1, size)),
        (weights * nearby[:, None]).reshape(-1, size),
        slow_share * jnp.eye(basis.shape[1])[None] - jnp.einsum("zmr,znr->zmn", left, right),
        jnp.stack([mesoscale.vertical_variance(prior, exact, 2 * k) for k in orders]),
    )


def _columns(
    prior: Prior, window: Window, shared: _Shared, latitude: Array, longitude: Array
) -> Field:
    """Results as (component c, column j, height z)."""
    place = latitude[None], longitude[None], jnp.eye(3)[:, None]
    nodes, basis = mesoscale.footprint(prior, *place), background.basis(prior, *place)
    pair = nodes.at(None), shared.detections.at(None, None, slice(None))
    # With waves K itself is in that precision, so more digits here would add nothing.
    factors = prior, *pair, shared.times
    factors = rounded(factors, shared.jacobian.dtype) if prior.has_waves else factors
    horizontal = mesoscale.horizontal(*factors, fused=True)  # type: ignore[misc]
    nearby = (squared_distance(pair[0].place, pair[1].place) <= 1) * shared.jacobian[:, None]
    over_rows = partial(jnp.einsum, "cjr,cxr->cjx")

    def through_background(products: Array) -> Array:
        products = products.reshape(*products.shape[:2], -1, len(basis))
        return jnp.einsum("cjzm,mcj->cjz", products, basis)

    estimates = horizontal.product(shared.targets, over_rows).re
    estimates += jnp.einsum("mcj,cxm->cjx", basis, shared.background_targets)
    wind, total_response = jnp.split(estimates, 2, axis=2)
    horizontal = rounded(horizontal, shared.jacobian.dtype)
    explained, response = explained_and_response(
        window, shared.inverse, shared.upward, horizontal, nearby
    )
    own = mesoscale.horizontal(prior, nodes, nodes, shared.mean_times, fused=True).re
    own = own[..., None] * shared.mesoscale_variance[:, None]
    variance = (
        own
        + jnp.einsum("mcj,zmn,ncj->cjz", basis, shared.background_posterior, basis)
        - explained
        - 2 * through_background(horizontal.product(shared.background_weights, over_rows).re)
    )
    response += through_background(nearby @ shared.background_nearby.T)
    return Field.of(wind, variance, response, total_response, own)

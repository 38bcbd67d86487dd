"""The mesoscale: K = Re[ V(Δz) Σⱼ Hⱼ(Δx, Δy) Tⱼ(Δt) ], where Δ is the first less the second.

Its four parts differ in width and lifetime, and share the vertical factor V. In the plain prior
all factors are real, and w is independent of u and v. `waves` has the other form. The horizontal
factor is written with Earth-fixed vectors, so it holds across the date line and over the poles.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.retrieval._wind import correlations, waves
from tomo.retrieval._wind.correlations import OCTAVE_SHARES, dot, matern, squared_distance
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.waves import Times

_POLAR_COSINE = 0.1
_NEAREST_REACH = 0.15
"""Stands for the error of range, which misplaces even an echo overhead."""


class Footprint(NamedTuple):
    """What the horizontal factor needs to know of wind components. Vectors run along axis 0."""

    place: Float[Array, "3 *places"]
    along: Float[Array, "3 *batch"]
    across: Float[Array, "3 *batch"]
    upward: Float[Array, "*rising"]

    def at(self, *index: object) -> "Footprint":
        """Index the trailing axes."""
        return Footprint(*(part[(..., *index)] for part in self))


def footprint(
    prior: Prior, latitude: Array, longitude: Array, direction: Float[Array, "*batch 3"]
) -> Footprint:
    """Describe the components along `direction`, whose batch axes broadcast with the places'."""
    east, north, up = jnp.moveaxis(enu_basis(latitude, longitude), (-2, -1), (0, 1))
    eastward, northward, upward = jnp.moveaxis(direction[None], -1, 0)
    radius = MEAN_RADIUS / 1e3 + prior.reference_altitude
    middle = enu_basis(prior.reference_latitude, prior.reference_longitude)[2]

    # East has no meaning at a pole, so there u and v come to share one variance.
    taper = jnp.minimum(jnp.cos(latitude)[None] / _POLAR_COSINE, 1.0)
    stretch = (prior.u_std / prior.v_std) ** (taper / 2)
    spread = jnp.sqrt(prior.u_std * prior.v_std)
    u, v = eastward * spread * stretch, northward * spread / stretch
    return Footprint(
        (up - jnp.expand_dims(middle, range(1, up.ndim))) * (radius / prior.horizontal_scale),
        (u * east + v * north) * jnp.sqrt(prior.divergent_fraction),
        (u * north - v * east) * jnp.sqrt(1 - prior.divergent_fraction),
        upward[0] * (waves.divergence_size(prior) if prior.has_waves else prior.w_std),
    )


def echo_footprint(prior: Prior, echoes: Soundings) -> Footprint:
    """A misplaced echo sees less of the mesoscale at its stated place, as it sees more noise.

    It keeps the share signal / (signal + noise of misplacement) of the variance. Of the waves' w
    it sees the part that goes with the divergence there, so that one V serves the whole echo.
    """
    own = footprint(prior, echoes.latitude, echoes.longitude, echoes.direction)
    noise = prior.distance_std**2 * squared_reach(echoes.altitude, echoes.direction)
    signal = prior.u_std * prior.v_std + 1e-12
    kept = jnp.sqrt(signal / (signal + noise))
    upward = own.upward * kept * waves.rise_per_divergence(prior) if prior.has_waves else own.upward
    return Footprint(own.place, own.along * kept[None], own.across * kept[None], upward)


def level_share(direction: Values) -> Values:
    """The square of the horizontal part. NumPy is slow to sum over so short an axis."""
    return direction[..., 0] ** 2 + direction[..., 1] ** 2


def squared_reach(altitude: Values, direction: Values) -> Values:
    """The square of an echo's horizontal distance from the radar, in units of 100 km.

    That distance is taken back along the line of sight, and is no more than the horizon's.
    """
    level, height = level_share(direction), abs(altitude) + 1e-6
    slope = direction[..., 2] ** 2 + height / (2 * MEAN_RADIUS / 1e3)
    return level * (height / 100) ** 2 / slope


def orders(prior: Prior) -> tuple[int, int, int]:
    """Which vertical factor u, v and w take. The orders of a pair add up."""
    return 0, 0, int(prior.has_waves)


def by_order(prior: Prior, own: Footprint) -> list[Footprint]:
    """Components in any direction, as a sum of terms of order 0 and 1."""
    if not prior.has_waves:
        return [own]
    level = own._replace(upward=0 * own.upward)
    return [level, own._replace(along=0 * own.along, across=0 * own.across)]


def horizontal(
    prior: Prior,
    first: Footprint,
    second: Footprint,
    times: Times | None = None,
    fused: bool = False,
) -> Phasor:
    """A curl-free flow, the same turned by 90° and so without divergence, and vertical wind.

    `times` are by default those of one instant.
    """
    if times is None:
        times = tuple(map(Phasor, prior.part_shares if prior.has_waves else OCTAVE_SHARES))
    squared, products = _products(first, second, fused)
    if prior.has_waves:
        return waves.horizontal(prior, squared, products, times)
    parallel, radial, upward, _ = products
    plain, transverse, excess = correlations.potential_flow(squared, tuple(t.re for t in times))
    return Phasor(transverse * parallel - excess * radial + plain * upward)


def horizontal_at_lag(
    prior: Prior, first: Footprint, second: Footprint, lag: Array, fused: bool
) -> Phasor:
    """The same between two instants."""
    if prior.has_waves and not fused:
        return waves.part_by_part(prior, *_products(first, second, fused), lag)
    return horizontal(prior, first, second, between_instants(prior, lag), fused)


def _products(first: Footprint, second: Footprint, fused: bool) -> tuple[Array, waves.Products]:
    """The squared distance, and what `waves.horizontal` needs of the two components."""

    def outward(one: Array, other: Array) -> tuple[Array, Array]:
        """Each vector's part that points to the other's place."""
        away = dot(one, second.place, fused) - dot(one, first.place)
        return away, dot(first.place, other, fused) - dot(other, second.place)

    squared = squared_distance(first.place, second.place, fused)
    parallel = dot(first.along, second.along, fused) + dot(first.across, second.across, fused)
    away, back = outward(first.along, second.along)
    radial = away * back + jnp.multiply(*outward(first.across, second.across))
    mixed = second.upward * away - first.upward * back
    return squared, (parallel, radial, first.upward * second.upward, mixed)


def amplitude(prior: Prior, altitude: Array) -> Array:
    """How the mesoscale grows with height. It levels off at e and 1/e."""
    return jnp.exp(jnp.tanh(prior.growth * (altitude - prior.reference_altitude)))


def echo_heights(prior: Prior, echoes: Soundings) -> Heights:
    """An error of angle misplaces an echo in height, the more the farther it is."""
    if not prior.has_waves:
        return Heights.exact(echoes.altitude)
    reach = squared_reach(echoes.altitude, echoes.direction)
    return Heights(echoes.altitude, prior.height_error**2 * (reach + _NEAREST_REACH))


def vertical(prior: Prior, first: Heights, second: Heights, order: int = 0) -> Phasor:
    size = amplitude(prior, first.altitude) * amplitude(prior, second.altitude)
    if prior.has_waves:
        return waves.vertical(prior, first, second, order) * size
    return Phasor(matern((first.altitude - second.altitude) / prior.vertical_scale) * size)


def vertical_variance(prior: Prior, heights: Heights, order: int = 0) -> Array:
    """V between each height and itself."""
    size = amplitude(prior, heights.altitude) ** 2
    return size * waves.variance(prior, heights.blur, order) if prior.has_waves else size


def between_instants(prior: Prior, lag: Array) -> Times:
    """The time factors between two instants."""
    if prior.has_waves:
        return waves.between_instants(prior, lag)
    return tuple(map(Phasor, correlations.octaves(lag * (1 / prior.time_scale))))


def from_mean(prior: Prior, time: Array, step: ArrayLike) -> Times:
    """The same between the mean over the step and an instant."""
    if prior.has_waves:
        return waves.from_mean(prior, time, step)
    scale = prior.time_scale
    return tuple(map(Phasor, correlations.octaves_with_mean(time / scale, step / scale)))


def of_mean(prior: Prior, step: ArrayLike) -> Times:
    """The share of each part's variance that is left in the mean over the step."""
    if prior.has_waves:
        return waves.of_mean(prior, step)
    return tuple(map(Phasor, correlations.octaves_of_mean(step / prior.time_scale)))


@jax.jit
def variance_of_mean(prior: Prior, altitude: Array, step: ArrayLike) -> Float[Array, "3 heights"]:
    """The variance of u, v and w in the mean over the step, at the reference point."""
    place = (jnp.full(3, angle) for angle in prior[:2])
    own = footprint(prior, *place, jnp.eye(3))  # type: ignore[call-arg]
    across = horizontal(prior, own, own, of_mean(prior, step), fused=True).re
    up = [vertical_variance(prior, Heights.exact(altitude), 2 * order) for order in orders(prior)]
    return across[:, None] * jnp.stack(up)

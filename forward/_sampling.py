"""Where a link finds specular meteor echoes. Angles are radians and lengths metres.

A trail is seen only where it touches an ellipsoid whose foci are the two stations, that is, where
it lies at right angles to the Bragg direction. For underdense trails from all directions, with a
mass index of 2, the count in a volume is the product of three factors:

- the chance that a trail has its specular point there, which is the ellipsoid's curvature along
  the trail, (1/Rt + 1/Rr) (1 − sin²φ cos²β) / (2 cos φ);
- the echo's amplitude, √(Gt Gr / (Rt Rr (Rt + Rr) (1 − sin²φ cos²β))), since the number of trails
  above the threshold is proportional to it;
- the trail's ionisation, which goes as the cosine of its zenith angle. Its mean over the trails
  that can be seen goes as the sine of the Bragg direction's zenith angle, hence the hole overhead.

φ is half the angle between the two rays, and β the angle between the trail and their plane.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._geodesy import (
    MEAN_RADIUS,
    ecef_to_geodetic,
    enu_basis,
    enu_to_ecef,
    geodetic_to_ecef,
)
from tomo.forward._links import arrival_direction, station_position
from tomo.forward._precision import require_x64

AZIMUTH_CELLS, ZENITH_CELLS = 72, 48

_REFERENCE_RANGE = 100e3
_SHALLOWEST_TRAIL = 0.05
"""Keeps the bottom of the hole overhead round, so that gradients are finite there."""


def echo_density(
    transmitter: Float[Array, "... 3"],
    receiver: Float[Array, "... 3"],
    latitude: ArrayLike,
    longitude: ArrayLike,
    altitude: ArrayLike,
) -> Float[Array, "..."]:
    """The relative number of echoes per unit area of the meteor layer, before any zenith cut.

    Links of the same power and sensitivity share one scale. Each antenna's gain is the cosine of
    the zenith angle, which describes an all-sky crossed dipole.
    """
    require_x64("echo_density")
    transmitter, receiver = jnp.asarray(transmitter), jnp.asarray(receiver)
    meteor = geodetic_to_ecef(latitude, longitude, altitude)
    outward, range_out, gain_out = _leg(transmitter, meteor)
    back, range_back, gain_back = _leg(receiver, meteor)
    outward, back, up = jnp.broadcast_arrays(
        outward, back, enu_basis(latitude, longitude)[..., 2, :]
    )
    bisector, across = (outward + back) / 2, (outward - back) / 2
    cos2_phi = jnp.sum(bisector**2, axis=-1)
    tilt2 = 1 - jnp.sum(bisector * up, axis=-1) ** 2 / cos2_phi + _SHALLOWEST_TRAIL**2
    # The mean of 1 − sin²φ cos²β over the trails, each weighted by its ionisation.
    obliquity = 1 - (1 - cos2_phi + jnp.sum(across * up, axis=-1) ** 2 / tilt2) / 3
    ranges, path = range_out * range_back, range_out + range_back
    curvature = path / ranges * obliquity / (2 * jnp.sqrt(cos2_phi))
    seen = (gain_out > 0) & (gain_back > 0)
    gain = jnp.where(seen, gain_out * gain_back, 1.0)
    amplitude = jnp.sqrt(gain / (ranges * path * obliquity))
    return jnp.where(seen, curvature * amplitude * jnp.sqrt(tilt2), 0.0)


def _leg(
    station: Float[Array, "... 3"], meteor: Float[Array, "... 3"]
) -> tuple[Array, Array, Array]:
    """The direction and relative length of a ray from a station, and its zenith angle's cosine."""
    meteor, start, up = jnp.broadcast_arrays(
        meteor, station_position(station), enu_basis(station[..., 0], station[..., 1])[..., 2, :]
    )
    length = jnp.linalg.norm(meteor - start, axis=-1)
    ray = (meteor - start) / length[..., None]
    return ray, length / _REFERENCE_RANGE, jnp.sum(ray * up, axis=-1)


def layer_crossing(
    receiver: Float[Array, "... 3"], azimuth: ArrayLike, zenith: ArrayLike, altitude: ArrayLike
) -> tuple[Float[Array, "... 3"], Float[Array, "..."]]:
    """Where a receiver's ray meets a height, Earth-fixed, and the area there per solid angle.

    The height is reckoned on a sphere, which is within 20 m of the ellipsoid out to 70°.
    """
    radius, shell = MEAN_RADIUS + receiver[..., 2], jnp.add(MEAN_RADIUS, altitude)
    rise = radius * jnp.cos(zenith)
    chord = jnp.sqrt(rise**2 + shell**2 - radius**2)
    ray = enu_to_ecef(arrival_direction(azimuth, zenith), receiver[..., 0], receiver[..., 1])
    start, ray, reach = jnp.broadcast_arrays(
        station_position(receiver), ray, (chord - rise)[..., None]
    )
    return start + reach * ray, reach[..., 0] ** 2 * shell / chord


def arrival_cells(
    transmitter: Float[Array, "3"],
    receiver: Float[Array, "3"],
    zenith_limit: ArrayLike,
    altitude: ArrayLike,
) -> tuple[Float[Array, "zenith azimuth"], ...]:
    """Equal cells of the receiver's sky: each one's relative count, latitude and longitude."""
    width = jnp.asarray(zenith_limit) / ZENITH_CELLS
    azimuth = (jnp.arange(AZIMUTH_CELLS)[None, :] + 0.5) * 2 * jnp.pi / AZIMUTH_CELLS
    zenith = (jnp.arange(ZENITH_CELLS)[:, None] + 0.5) * width
    position, area = layer_crossing(receiver, azimuth, zenith, altitude)
    place = ecef_to_geodetic(position)
    solid_angle = jnp.sin(zenith) * width * 2 * jnp.pi / AZIMUTH_CELLS
    return echo_density(transmitter, receiver, *place) * area * solid_angle, *place[:2]


def arrival_quantiles(
    count: Float[Array, "zenith azimuth"], zenith_limit: ArrayLike, uniform: Float[Array, "n 2"]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Azimuths and zenith angles distributed as `count`, from numbers in [0, 1).

    With those numbers held, the echoes move smoothly as a station does.
    """

    def cumulative(weights: Array) -> Array:
        total = jnp.cumulative_sum(weights, include_initial=True)
        return total / total[-1]

    def azimuth(ring: Array, share: Array) -> Array:
        nearness = jnp.maximum(1 - jnp.abs(jnp.arange(ZENITH_CELLS) + 0.5 - ring), 0)
        edges = jnp.linspace(0, 2 * jnp.pi, AZIMUTH_CELLS + 1)
        return jnp.interp(share, cumulative(nearness @ count), edges)

    count += 1e-6 * count.max() + 1e-12  # Keeps the distributions invertible where none is seen.
    rings = jnp.interp(uniform[:, 0], cumulative(count.sum(axis=1)), jnp.arange(ZENITH_CELLS + 1.0))
    return jax.vmap(azimuth)(rings, uniform[:, 1]), rings * zenith_limit / ZENITH_CELLS

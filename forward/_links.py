"""Monostatic and forward-scatter geometry (Stober et al. 2021, Sects. 3.2 and 3.3).

Angles are radians and lengths metres. Azimuth runs clockwise from north, unlike the paper's. A
station is (latitude, longitude, altitude) on the last axis. A monostatic radar is the case in which
transmitter and receiver are the same.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from tomo.forward._geodesy import ecef_to_enu, geodetic_to_ecef, unit
from tomo.forward._precision import require_x64
from tomo.forward._scattering import METEOR_LAYER as METEOR_LAYER
from tomo.forward._scattering import METEOR_PEAK as METEOR_PEAK
from tomo.forward._scattering import SPEED_OF_LIGHT as SPEED_OF_LIGHT
from tomo.forward._scattering import LinkFrame, place, ray_of, scatter, unfold


class Echo(NamedTuple):
    """Where an echo came from and which wind component it measures."""

    latitude: Float[Array, "*batch"]
    longitude: Float[Array, "*batch"]
    altitude: Float[Array, "*batch"]
    line_of_sight: Float[Array, "*batch 3"]
    """The Bragg direction, away from the stations, in the meteor's east-north-up frame."""
    velocity_factor: Float[Array, "*batch"]
    """1 / cos(β/2), which turns a stored velocity or its error into the true one (Eq. 6)."""
    half_path: Float[Array, "*batch"]
    """Half the path from transmitter to receiver, unfolded."""
    in_layer: Bool[Array, "*batch"]
    """Whether the echo lies at 70–120 km."""


class Sighting(NamedTuple):
    """What a link's receiver would record of an echo, before any range folding."""

    half_path: Float[Array, "*batch"]
    azimuth: Float[Array, "*batch"]
    zenith: Float[Array, "*batch"]
    line_of_sight: Float[Array, "*batch 3"]
    velocity_factor: Float[Array, "*batch"]


def station_position(station: Float[Array, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """A station's Earth-fixed position."""
    return geodetic_to_ecef(station[..., 0], station[..., 1], station[..., 2])


def link_frame(
    transmitter: Float[Array, "*#batch 3"], receiver: Float[Array, "*#batch 3"]
) -> LinkFrame:
    """The link in the axes in which its echoes are located."""
    site, (latitude, longitude, altitude) = (
        jnp.unstack(e, axis=-1) for e in (receiver, transmitter)
    )
    start = geodetic_to_ecef(site[0], 0.0, site[2])
    source = geodetic_to_ecef(latitude, longitude - site[1], altitude)
    start, source = jnp.broadcast_arrays(start, source)
    return LinkFrame(site, jnp.unstack(start, axis=-1), jnp.unstack(source - start, axis=-1))


def arrival_direction(azimuth: ArrayLike, zenith: ArrayLike) -> Float[Array, "*batch 3"]:
    """The east-north-up unit vector of an angle of arrival."""
    azimuth, zenith = jnp.broadcast_arrays(azimuth, zenith)
    level = jnp.sin(zenith)
    return jnp.stack([level * jnp.sin(azimuth), level * jnp.cos(azimuth), jnp.cos(zenith)], -1)


def arrival_angles(direction: Float[Array, "*batch 3"]) -> tuple[Array, Array]:
    """Azimuth in [0, 2π) and zenith angle of an east-north-up vector."""
    east, north, up = (direction[..., axis] for axis in range(3))
    return jnp.arctan2(east, north) % (2 * jnp.pi), jnp.arctan2(jnp.hypot(east, north), up)


def correct_pointing(
    azimuth: ArrayLike,
    zenith: ArrayLike,
    azimuth_offset: ArrayLike,
    tilt_east: ArrayLike,
    tilt_north: ArrayLike,
) -> tuple[Array, Array]:
    """The true angles of arrival at an antenna array that is turned and not level.

    The offset is added to the azimuth. The tilts then rotate the sky so that the array's zenith
    moves that far to the east and to the north.
    """
    direction = arrival_direction(jnp.add(azimuth, azimuth_offset), zenith)
    east, north, up = (direction[..., axis] for axis in range(3))
    cosine, sine = jnp.cos(tilt_east), jnp.sin(tilt_east)
    east, up = east * cosine + up * sine, up * cosine - east * sine
    cosine, sine = jnp.cos(tilt_north), jnp.sin(tilt_north)
    north, up = north * cosine + up * sine, up * cosine - north * sine
    return arrival_angles(jnp.stack([east, north, up], axis=-1))


def bragg_direction(
    meteor: Float[Array, "*batch 3"],
    transmitter: Float[Array, "*batch 3"],
    receiver: Float[Array, "*batch 3"],
) -> tuple[Array, Array]:
    """The bisector of the two rays and 1 / cos(β/2), from and in Earth-fixed coordinates."""
    meteor, transmitter, receiver = jnp.broadcast_arrays(meteor, transmitter, receiver)
    bisector = (unit(meteor - transmitter) + unit(meteor - receiver)) / 2
    cosine = jnp.sqrt(jnp.sum(bisector**2, axis=-1))
    return bisector / cosine[..., None], 1 / cosine


def locate_echo(
    transmitter: Float[Array, "*batch 3"],
    receiver: Float[Array, "*batch 3"],
    half_path: ArrayLike,
    azimuth: ArrayLike,
    zenith: ArrayLike,
    prf: ArrayLike = 0.0,
) -> Echo:
    """Locate an echo from its stored range and its angles of arrival at the receiver.

    Parameters
    ----------
    transmitter, receiver
        Latitude and longitude in radians and altitude in m, along a last axis. They are the same
        for a monostatic radar.
    half_path
        The stored range in m: half the path from transmitter to receiver. A path shorter than the
        distance between the stations gives NaN.
    azimuth, zenith
        At the receiver, in radians, with azimuth clockwise from north.
    prf
        The pulse repetition frequency in Hz. The range may then be folded (Eq. 4), and the solution
        at 70–120 km that is nearest 91 km is taken. With 0, the range is taken as it is.

    Returns
    -------
    Echo
        `latitude` and `longitude` in radians; `altitude` and the unfolded `half_path` in m; the
        unit `line_of_sight` in the echo's east-north-up frame; `velocity_factor`, which turns a
        stored velocity into the true one; and `in_layer`, whether it lies at 70–120 km.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Eqs. 4 and 6.

    Examples
    --------
    >>> import jax, jax.numpy as jnp
    >>> jax.config.update("jax_enable_x64", True)
    >>> site = jnp.array([1.2, 0.3, 0.0])
    >>> round(float(locate_echo(site, site, 120e3, 0.0, jnp.pi / 4).altitude) / 1e3)
    85
    """
    require_x64("locate_echo")
    link = link_frame(jnp.asarray(transmitter), jnp.asarray(receiver))
    *site, half, azimuth, zenith, prf = jnp.broadcast_arrays(
        *link.site, *link.receiver, *link.baseline, half_path, azimuth, zenith, prf
    )
    link = LinkFrame(tuple(site[:3]), tuple(site[3:6]), tuple(site[6:]))
    turn, tilt = ((jnp.sin(angle), jnp.cos(angle)) for angle in (azimuth, zenith))
    ray = ray_of(jnp, link, turn, tilt)
    half = jnp.where(prf > 0, unfold(jnp, link, ray, tilt, half, jnp.where(prf > 0, prf, 1)), half)
    reach, bragg, factor = scatter(jnp, link, ray, half)
    latitude, longitude, altitude, sight = place(jnp, link, ray, reach, bragg)
    in_layer = (altitude >= METEOR_LAYER[0]) & (altitude <= METEOR_LAYER[1])
    half = jnp.where(jnp.isnan(reach), jnp.nan, half)
    return Echo(latitude, longitude, altitude, jnp.stack(sight, axis=-1), factor, half, in_layer)


def sight_echo(
    transmitter: Float[Array, "*batch 3"],
    receiver: Float[Array, "*batch 3"],
    latitude: ArrayLike,
    longitude: ArrayLike,
    altitude: ArrayLike,
) -> Sighting:
    """The inverse of `locate_echo`: how a link sees an echo from a given place.

    Parameters
    ----------
    transmitter, receiver
        Latitude and longitude in radians and altitude in m, along a last axis. They are the same
        for a monostatic radar.
    latitude, longitude
        Of the echo, in radians.
    altitude
        Of the echo, in m above the ellipsoid.

    Returns
    -------
    Sighting
        `half_path` in m before any folding, `azimuth` and `zenith` at the receiver in radians, and
        `line_of_sight` and `velocity_factor` as from `locate_echo`.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Eq. 6.

    Examples
    --------
    >>> import jax, jax.numpy as jnp
    >>> jax.config.update("jax_enable_x64", True)
    >>> site = jnp.array([1.2, 0.3, 0.0])
    >>> round(float(sight_echo(site, site, 1.21, 0.3, 90e3).half_path) / 1e3)
    111
    """
    require_x64("sight_echo")
    transmitter, receiver = jnp.asarray(transmitter), jnp.asarray(receiver)
    meteor, source, start = jnp.broadcast_arrays(
        geodetic_to_ecef(latitude, longitude, altitude),
        station_position(transmitter),
        station_position(receiver),
    )
    path = jnp.linalg.norm(meteor - source, axis=-1) + jnp.linalg.norm(meteor - start, axis=-1)
    angles = arrival_angles(ecef_to_enu(meteor - start, receiver[..., 0], receiver[..., 1]))
    bragg, factor = bragg_direction(meteor, source, start)
    return Sighting(path / 2, *angles, ecef_to_enu(bragg, latitude, longitude), factor)

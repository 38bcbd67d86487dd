"""WGS84 geodesy (Stober et al. 2021, Appendix A). Angles are radians and lengths metres."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

SEMI_MAJOR_AXIS = 6_378_137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_AXIS = SEMI_MAJOR_AXIS * (1 - FLATTENING)
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
MEAN_RADIUS = 6_371_008.8

Parts = tuple[Any, ...]
"""A vector as one array for each component."""


def geodetic_to_ecef(
    latitude: ArrayLike, longitude: ArrayLike, altitude: ArrayLike
) -> Float[Array, "*batch 3"]:
    """The Earth-centred, Earth-fixed position of a point above the ellipsoid.

    Parameters
    ----------
    latitude, longitude
        Geodetic, in radians north and east.
    altitude
        In m above the WGS84 ellipsoid.

    Returns
    -------
    jax.Array
        x, y and z in m, along a last axis.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Appendix A1.

    Examples
    --------
    >>> round(float(geodetic_to_ecef(0.0, 0.0, 90e3)[0]))
    6468137
    """
    latitude, longitude, altitude = jnp.broadcast_arrays(latitude, longitude, altitude)
    sine = jnp.sin(latitude)
    normal = SEMI_MAJOR_AXIS / jnp.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    from_axis = (normal + altitude) * jnp.cos(latitude)
    z = (normal * (1 - ECCENTRICITY_SQUARED) + altitude) * sine
    return jnp.stack([from_axis * jnp.cos(longitude), from_axis * jnp.sin(longitude), z], axis=-1)


def vertical(position: Float[Array, "*batch 3"]) -> tuple[Array, Array]:
    """The upward unit normal of the ellipsoid below a point, and the point's altitude."""
    up, altitude = normal_and_altitude(jnp, jnp.unstack(position, axis=-1))
    return jnp.stack(up, axis=-1), altitude


def normal_and_altitude(xp: ModuleType, position: Parts, rounds: int = 2) -> tuple[Parts, Any]:
    """`vertical` by Bowring's iteration, in `jax.numpy` or NumPy.

    One round is good to 0.2 mm up to 140 km, and two to well under a micrometre up to 1,000 km. It
    works on the normal and not on angles, so it and its gradient are regular at the poles.
    """
    x, y, z = position
    from_axis_squared = x * x + y * y
    ratio = SEMI_MINOR_AXIS / SEMI_MAJOR_AXIS
    # The normal is along (scale·x, scale·y, rise).
    scale, rise = ratio**2, z
    for _ in range(rounds):
        shrink = 1 / xp.sqrt((scale / ratio) ** 2 * from_axis_squared + rise * rise)
        sine, cosine = rise * shrink, scale / ratio * shrink  # The cosine is per metre.
        rise = z + ECCENTRICITY_SQUARED / ratio**2 * SEMI_MINOR_AXIS * sine * sine**2
        scale = 1 - ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS * cosine * cosine**2 * from_axis_squared
    shrink = 1 / xp.sqrt(scale**2 * from_axis_squared + rise**2)
    up = (scale * shrink * x, scale * shrink * y, rise * shrink)
    surface = SEMI_MAJOR_AXIS * xp.sqrt(1 - ECCENTRICITY_SQUARED * up[2] ** 2)
    return up, dot(position, up) - surface


def ecef_to_geodetic(position: Float[Array, "*batch 3"]) -> tuple[Array, Array, Array]:
    """Latitude, longitude and altitude of an Earth-centred, Earth-fixed position.

    Parameters
    ----------
    position
        x, y and z in m, along a last axis.

    Returns
    -------
    latitude, longitude
        Geodetic, in radians north and east.
    altitude
        In m above the WGS84 ellipsoid.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Appendix A.

    Examples
    --------
    >>> latitude, longitude, altitude = ecef_to_geodetic(geodetic_to_ecef(1.2, 0.3, 90e3))
    >>> round(float(latitude), 3), round(float(altitude) / 1e3)
    (1.2, 90)
    """
    up, altitude = vertical(position)
    latitude = jnp.arctan2(up[..., 2], jnp.hypot(up[..., 0], up[..., 1]))
    return latitude, jnp.arctan2(position[..., 1], position[..., 0]), altitude


def enu_basis(latitude: ArrayLike, longitude: ArrayLike) -> Float[Array, "*batch 3 3"]:
    """The east, north and up unit vectors as rows, in Earth-fixed axes (Eq. A5)."""
    latitude, longitude = jnp.broadcast_arrays(latitude, longitude)
    sin_lat, cos_lat = jnp.sin(latitude), jnp.cos(latitude)
    sin_lon, cos_lon = jnp.sin(longitude), jnp.cos(longitude)
    east = jnp.stack([-sin_lon, cos_lon, jnp.zeros_like(sin_lon)], axis=-1)
    north = jnp.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = jnp.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return jnp.stack([east, north, up], axis=-2)


def ecef_to_enu(
    vector: Float[Array, "*batch 3"], latitude: ArrayLike, longitude: ArrayLike
) -> Float[Array, "*batch 3"]:
    """An Earth-fixed vector's east, north and up components at a place."""
    basis, vector = jnp.broadcast_arrays(enu_basis(latitude, longitude), vector[..., None, :])
    return jnp.sum(basis * vector, axis=-1)


def enu_to_ecef(
    vector: Float[Array, "*batch 3"], latitude: ArrayLike, longitude: ArrayLike
) -> Float[Array, "*batch 3"]:
    """A vector given as east, north and up at a place, in Earth-fixed axes (Eq. A4)."""
    basis, vector = jnp.broadcast_arrays(enu_basis(latitude, longitude), vector[..., :, None])
    return jnp.sum(basis * vector, axis=-2)


def unit(vector: Float[Array, "*batch 3"]) -> Float[Array, "*batch 3"]:
    """The vector scaled to length one."""
    return vector / jnp.sqrt(jnp.sum(vector**2, axis=-1, keepdims=True))


def dot(one: Parts, other: Parts) -> Any:
    """The scalar product."""
    first, *others = (a * b for a, b in zip(one, other, strict=True))
    return sum(others, first)

"""How a link's range and pointing errors move its echoes. Angles are radians and lengths metres."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tomo.forward._geodesy import enu_to_ecef, geodetic_to_ecef
from tomo.forward._links import correct_pointing, locate_echo, sight_echo, station_position


def corrected_echo(
    corrections: Float[Array, "4"], stations: Float[Array, "2 3"], place: Float[Array, "3"]
) -> Float[Array, "7"]:
    """The echo at `place` after corrections to range, azimuth, eastward and northward tilt.

    The result is latitude, longitude, altitude, the line of sight, and the factor on the velocity,
    which changes with the scattering angle. `stations` are the transmitter and the receiver.
    """
    seen = sight_echo(*stations, *place)
    angles = correct_pointing(seen.azimuth, seen.zenith, *corrections[1:])
    echo = locate_echo(stations[0], stations[1], seen.half_path + corrections[0], *angles)
    factor = echo.velocity_factor / seen.velocity_factor
    return jnp.stack([echo.latitude, echo.longitude, echo.altitude, *echo.line_of_sight, factor])


@jax.jit
def corrected_echoes(
    corrections: Float[Array, "rows 4"],
    stations: Float[Array, "rows 2 3"],
    places: Float[Array, "rows 3"],
) -> Float[Array, "rows 7 5"]:
    """`corrected_echo` of each row, followed by its derivatives by the four corrections."""

    def twice(*arguments: Array) -> tuple[Array, Array]:
        echo = corrected_echo(*arguments)
        return echo, echo

    slopes, echoes = jax.vmap(jax.jacfwd(twice, has_aux=True))(corrections, stations, places)
    return jnp.concatenate([echoes[..., None], slopes], axis=-1)


@jax.jit
def bragg_crossing(
    stations: Float[Array, "rows 2 3"],
    places: Float[Array, "rows 3"],
    line_of_sight: Float[Array, "rows 3"],
) -> Float[Array, "rows 2"]:
    """Where each Bragg vector passes the baseline, and by how far it misses (Stober et al. 2021).

    The place runs from 0 at the transmitter to 1 at the receiver, and is NaN for a monostatic link.
    """
    transmitter, receiver = jnp.moveaxis(station_position(stations), 1, 0)
    ray = enu_to_ecef(line_of_sight, places[:, 0], places[:, 1])

    def across_ray(vector: Array) -> Array:
        return vector - ray * jnp.sum(ray * vector, axis=1, keepdims=True)

    offset = across_ray(geodetic_to_ecef(*places.T) - transmitter)
    baseline = across_ray(receiver - transmitter)
    length_squared = jnp.sum(baseline**2, axis=1)
    share = jnp.sum(offset * baseline, axis=1) / jnp.where(
        length_squared > 1, length_squared, jnp.nan
    )
    nearest = jnp.clip(jnp.nan_to_num(share), 0, 1)[:, None] * baseline
    return jnp.stack([share, jnp.linalg.norm(offset - nearest, axis=1)], axis=-1)


@jax.jit
def turned_echoes(
    turns: Float[Array, "rows 2"],
    stations: Float[Array, "rows 2 3"],
    places: Float[Array, "rows 3"],
) -> Float[Array, "rows 7"]:
    """As `corrected_echo`, if the true azimuth is sense × azimuth + origin. `turns` holds both."""
    ends = stations[:, 0], stations[:, 1]
    seen = sight_echo(*ends, *places.T)
    echo = locate_echo(*ends, seen.half_path, turns[:, 0] * seen.azimuth + turns[:, 1], seen.zenith)
    factor = echo.velocity_factor / seen.velocity_factor
    return jnp.column_stack([*echo[:4], factor])

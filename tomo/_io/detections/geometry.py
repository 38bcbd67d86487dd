"""One link's rows through the geometry, in degrees and km."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tomo._config.network import Link, Station
from tomo._core.runtime import double_precision
from tomo._io import limits
from tomo._io.detections.locating import LinkFrame, locate_in_frame
from tomo.forward._links import correct_pointing, sight_echo, station_position

_BLOCK = 4096
"""JAX programs take blocks of this one size, so that each compiles once."""
_CACHED_ROWS = 65_536
"""Few enough for the intermediate arrays to stay in the processor's cache."""
_ZERO_AZIMUTH = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0}
_UNITS = (180 / np.pi, 180 / np.pi, 1e-3, 1, 1, 1, 1)


def from_north(azimuth: np.ndarray, convention: str) -> np.ndarray:
    """Degrees clockwise from north. A value beyond a full turn is a fill, and stays one."""
    if convention == "north-clockwise":
        return azimuth
    zero, sense = convention.split("-")
    turn = azimuth if sense == "clockwise" else -azimuth
    return np.where(abs(turn) > 360, turn, (_ZERO_AZIMUTH[zero] + turn) % 360)


def true_angles(link: Link, azimuth: np.ndarray, zenith: np.ndarray) -> list[np.ndarray]:
    """Azimuth and zenith angle in degrees, after the link's pointing corrections."""
    azimuth = from_north(azimuth, link.azimuth_convention)
    if not (link.tilt_east_deg or link.tilt_north_deg):
        return [azimuth + math.remainder(link.azimuth_offset_deg, 360), zenith]
    turns = np.radians([link.azimuth_offset_deg, link.tilt_east_deg, link.tilt_north_deg])
    return _in_blocks(_point, turns, (azimuth, zenith))


def locate(
    transmitter: Station, receiver: Station, prf_hz: float | None, columns: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """From range, azimuth and zenith angle to the `LOCATED` columns and the velocity factor."""
    link, located = _frame(transmitter, receiver), np.empty((7, len(columns[0])))
    with np.errstate(all="ignore"):  # An impossible path gives NaN, and is dropped.
        for start in range(0, located.shape[1], _CACHED_ROWS):
            block = slice(start, start + _CACHED_ROWS)
            reach, *angles = (column[block] for column in columns)
            azimuth, zenith = (angle * (np.pi / 180) for angle in angles)
            *place, sight, factor = locate_in_frame(link, reach * 1e3, azimuth, zenith, prf_hz)
            for column, values, unit in zip(located, (*place, *sight, factor), _UNITS, strict=True):
                np.multiply(values, unit, out=column[block])
    return list(located)


def zenith_at(receiver: Station, position: Sequence[np.ndarray]) -> np.ndarray:
    """The zenith angle in degrees at which a station sees each latitude, longitude and altitude."""
    return _in_blocks(_zenith, np.array(_site(receiver)), position)[0]


def _site(station: Station) -> tuple[float, float, float]:
    return np.radians(station.latitude), np.radians(station.longitude), station.altitude_m


@lru_cache(maxsize=limits.MAX_LINKS)
@double_precision()
def _frame(transmitter: Station, receiver: Station) -> LinkFrame:
    site = _site(receiver)
    start, source = (
        np.asarray(_place(np.subtract(end, (0, site[1], 0)))) for end in (site, _site(transmitter))
    )
    return LinkFrame(site, tuple(start), tuple(source - start))


@double_precision()
def _in_blocks(
    program: Callable[[np.ndarray, np.ndarray], Sequence[Array]],
    constants: np.ndarray,
    columns: Sequence[np.ndarray],
) -> list[np.ndarray]:
    count = len(columns[0])
    padded = np.ones((len(columns), max(-(-count // _BLOCK), 1) * _BLOCK))
    padded[:, :count] = columns
    starts = range(0, padded.shape[1], _BLOCK)
    blocks = [program(constants, padded[:, start : start + _BLOCK]) for start in starts]
    return [np.concatenate(column)[:count] for column in zip(*blocks, strict=True)]


@jax.jit
def _point(turns: Array, angles: Array) -> list[Array]:
    return [jnp.degrees(angle) for angle in correct_pointing(*jnp.radians(angles), *turns)]


_place = jax.jit(station_position)


@jax.jit
def _zenith(site: Array, rows: Array) -> list[Array]:
    latitude, longitude = jnp.radians(rows[:2])
    return [jnp.degrees(sight_echo(site, site, latitude, longitude, rows[2] * 1e3).zenith)]

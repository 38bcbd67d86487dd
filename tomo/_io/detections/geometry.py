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
from tomo.forward._geodesy import Parts
from tomo.forward._links import correct_pointing, link_frame, sight_echo
from tomo.forward._scattering import LinkFrame, place, ray_of, scatter, unfold

_BLOCK = 4096
"""JAX programs take blocks of this one size, so that each compiles once."""
_CACHED_ROWS = 65_536
"""Few enough for the intermediate arrays to stay in the processor's cache."""
_ZERO_AZIMUTH = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0}
_STEPS = 2**13
_STEP = 2 * np.pi / _STEPS
_SINES, _COSINES = np.sin(_STEP * np.arange(_STEPS)), np.cos(_STEP * np.arange(_STEPS))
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
            half_path = columns[0][block] * 1e3
            azimuth, zenith = (_sine_and_cosine(c[block] * (np.pi / 180)) for c in columns[1:])
            ray = ray_of(np, link, azimuth, zenith)
            if prf_hz is not None:
                half_path = unfold(np, link, ray, zenith, half_path, prf_hz)
            if any(link.baseline) or prf_hz is not None:
                reach, bragg, factor = scatter(np, link, ray, half_path)
            else:
                reach, bragg, factor = np.where(half_path > 0, half_path, np.nan), ray, 1.0
            *where, sight = place(np, link, ray, reach, bragg, rounds=1)
            for column, values, unit in zip(located, (*where, *sight, factor), _UNITS, strict=True):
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
    frame = _link_frame(np.array(_site(transmitter)), np.array(_site(receiver)))
    site, start, baseline = (tuple(map(float, part)) for part in frame)
    return LinkFrame(site, start, (0.0, 0.0, 0.0) if transmitter == receiver else baseline)


def _sine_and_cosine(angle: np.ndarray) -> Parts:
    """From a table and the rest's series: exact to rounding, and four times as fast as NumPy's."""
    steps = np.rint(angle * (1 / _STEP))
    rest, index = angle - steps * _STEP, steps.astype(int) & (_STEPS - 1)
    sine, cosine, square = _SINES.take(index), _COSINES.take(index), rest * rest
    along, across = 1 - 0.5 * square, rest * (1 - square * (1 / 6))
    return sine * along + cosine * across, cosine * along - sine * across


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


_link_frame = jax.jit(link_frame)


@jax.jit
def _zenith(site: Array, rows: Array) -> list[Array]:
    latitude, longitude = jnp.radians(rows[:2])
    return [jnp.degrees(sight_echo(site, site, latitude, longitude, rows[2] * 1e3).zenith)]

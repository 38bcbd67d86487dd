"""Profiles at their own times and gates, as EISCAT measures them, and the echoes in them."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tomo._core.errors import TomoError, warn
from tomo._core.fills import is_usual_fill
from tomo._core.runtime import double_precision
from tomo._core.times import parse_duration
from tomo.diagnostics._echoes import (
    LONGEST_BRIDGE,
    METEOR_REACH,
    bridged,
    count_peaks,
    count_runs,
    meteor_echoes,
    sustained,
)
from tomo.pmse import _levels, _timing
from tomo.pmse._options import Options, Pieces
from tomo.pmse._pieces import Piece
from tomo.pmse._quantities import DENSITY, check_linear
from tomo.pmse._record import EXCLUDED, IMPOSSIBLE
from tomo.pmse._timing import SECOND, Duration

THRESHOLD = 2.6e11
ALTITUDES = (80.0, 90.0)
MAX_CELLS = 100_000_000
_BLOCK_ROWS = 30_000
_MAX_DENSITY = 1e19


@dataclass(frozen=True)
class Profiles:
    """The gates within the range of altitudes, lowest first. NaN is not observed."""

    values: np.ndarray
    altitude: np.ndarray
    """km, on (time, gate) like the values."""
    stamps: np.ndarray
    start: np.ndarray
    """Nanoseconds since 1970."""
    lengths: np.ndarray
    joined: np.ndarray
    """Whether each profile follows the one before it without a gap, on the same gates."""
    attrs: dict[str, Any]

    @property
    def observed(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.values).all(axis=1))


class Echoes(NamedTuple):
    """What was found at one threshold."""

    echo: np.ndarray
    layers: np.ndarray
    meteors: np.ndarray
    """The number of gates with a meteor echo, at each time."""


def load_profiles(pieces: Pieces, options: Options) -> Profiles:
    """Join the pieces of a record of electron density."""
    altitudes = _levels.checked_range(ALTITUDES if options.altitudes is None else options.altitudes)
    span = _timing.time_span(options.start, options.end)
    excluded = _timing.intervals(options.exclude)
    attrs: dict[str, Any] = {}
    parts, reach, cells = [], [], 0
    for piece, _ in pieces:
        if piece.meaning.quantity != DENSITY:
            raise TomoError(
                f"{piece.name} holds {piece.meaning.quantity}, and this needs electron density. "
                "Use tomo pmse climatology, or tomo.pmse.climatology."
            )
        attrs |= piece.site
        reach.append((np.nanmin(piece.altitude), np.nanmax(piece.altitude), *piece.times[[0, -1]]))
        parts.append(_band(piece, altitudes, span, MAX_CELLS - cells))
        cells += parts[-1][0].size
        piece.close()
    lowest, highest, first, last = np.transpose(reach)
    if not any(len(part[0]) for part in parts):
        raise _timing.nothing_between(int(first.min()), int(last.max()))
    if not cells:
        raise _levels.no_gates(altitudes, lowest.min(), highest.max())
    gates = max(part[0].shape[1] for part in parts)

    def widened(array: np.ndarray) -> np.ndarray:
        return _timing.padded_rows(array.T, gates).T if array.ndim == 2 else array

    columns = [np.concatenate([*map(widened, column)]) for column in zip(*parts, strict=True)]
    rows = np.unique(columns[2], return_index=True)[1]
    if len(rows) < len(columns[2]):
        warn(f"Left out {len(columns[2]) - len(rows)} profiles whose time is in two files.")
    values, altitude, times, stamps, start, end = (column[rows] for column in columns)
    lengths, joined = _timing.sample_lengths(times, alone=0)
    bounded = end > start
    lengths = np.where(bounded, end - start, lengths)
    joined[1:] = np.where(bounded[:-1], np.diff(start) <= _timing.GAP * lengths[:-1], joined[1:])
    if gates > 1:
        moved = np.abs(np.diff(altitude[:, 0])) > np.diff(altitude[1:, :2])[:, 0] / 2
        joined[1:] &= ~moved

    impossible = (np.abs(values) > _MAX_DENSITY) | is_usual_fill(values)
    values[impossible] = np.nan
    if impossible.any():
        warn(f"{impossible.sum()} samples count as not observed: {IMPOSSIBLE}.")
    if options.blanks_are_quiet:
        values[np.isnan(values) & ~np.isnan(altitude) & ~impossible] = 0
    heated = _timing.touching(start, start + lengths, excluded)
    removed = Counter({IMPOSSIBLE: int(impossible.sum())})
    removed[EXCLUDED] = int(np.isfinite(values[heated]).sum())
    values[heated] = np.nan
    attrs["samples_removed"] = json.dumps(+removed)
    return Profiles(values, altitude, stamps, start, lengths, joined, attrs)


def _band(
    piece: Piece, altitudes: tuple[float, float], span: tuple[int, int], room: int
) -> tuple[np.ndarray, ...]:
    """Values, altitudes, times, stamps, starts and ends of the part that was asked for."""
    rows = slice(*np.searchsorted(piece.times, span))
    times = piece.times[rows]
    altitude = piece.altitude[None] if piece.altitude.ndim == 1 else piece.altitude[rows]
    inside = (altitude >= altitudes[0]) & (altitude <= altitudes[1])
    width = int(inside.sum(axis=1).max(initial=0))
    if width * len(times) > room:
        raise TomoError(
            f"{piece.name}: that makes over {MAX_CELLS:,} samples, the limit. "
            "Give fewer files, or a start and an end."
        )
    altitude = np.where(inside, altitude, np.nan)
    order = np.argsort(altitude, axis=1)[:, :width]
    shape = (len(times), width)
    altitude = np.broadcast_to(np.take_along_axis(altitude, order, 1), shape)
    order = np.broadcast_to(order, shape)
    values = np.empty(shape, piece.values(slice(0, 1)).dtype)
    for row in range(0, len(times), _BLOCK_ROWS):
        block = slice(row, min(row + _BLOCK_ROWS, len(times)))
        given = piece.values(slice(rows.start + block.start, rows.start + block.stop))
        check_linear(piece.name, DENSITY, given[::7], piece.meaning.scale)
        values[block] = np.take_along_axis(given, order[block], 1)
    values[np.isnan(altitude)] = np.nan
    start, end = (times, times) if piece.bounds is None else piece.bounds[rows].T
    return values, altitude, times, piece.stamps[rows], start, end


def find_echoes(
    profiles: Profiles,
    threshold: float,
    min_duration: Duration,
    prominence: float | None = None,
    remove_meteors: bool = False,
) -> Echoes:
    """The samples that stay above `threshold` in their gate, and the layers that they make."""
    if not 1e3 <= threshold < np.inf:
        raise TomoError(
            f"The threshold must be a linear density in m⁻³, such as 2.6e11, not {threshold}."
        )
    if prominence is not None and not 0 < prominence < np.inf:
        raise TomoError(f"The prominence must be a positive number of decades, not {prominence}.")
    duration = parse_duration(min_duration, "The minimum duration").value
    if duration and not profiles.lengths.any():
        raise TomoError("One profile has no duration. Give more, or a minimum duration of '0s'.")
    # Clocks jitter: a one-minute sample that is a tenth of a second short is still a minute.
    needed = (duration - min(duration // 200, 0.3 * SECOND)) / SECOND
    threshold = float(profiles.values.dtype.type(threshold))
    start, parts = profiles.start, []
    gates = profiles.values.shape[1]
    for row in range(0, len(start), _BLOCK_ROWS):
        stop = min(row + _BLOCK_ROWS, len(start))
        low, high = np.searchsorted(start, (start[row] - duration, start[stop - 1] + duration))
        reach = METEOR_REACH + LONGEST_BRIDGE + 1
        rows = slice(max(low - reach, 0), max(high, stop) + reach)
        blank = np.isnan(profiles.values[rows])
        holes = bool((blank.any(axis=1) & ~blank.all(axis=1)).any())
        values = _timing.padded_rows(profiles.values[rows].T, gates + -gates % 32).T
        begins = (start[rows] - start[row]) / SECOND
        by_row = (
            values.astype(float),
            begins,
            profiles.lengths[rows] / SECOND,
            profiles.joined[rows],
        )
        size = 512 * 8 ** int(np.ceil(np.log2(max(len(values) / 512, 1)) / 3))
        with double_precision():
            padded = (_timing.padded_rows(array, size) for array in by_row)
            floor = threshold if remove_meteors else np.inf
            found = jax.device_get(
                _find(*padded, threshold, needed, floor, prominence, holes=holes)
            )
        parts.append([part[row - rows.start : stop - rows.start] for part in found])
    echo, layers, meteors = map(np.concatenate, zip(*parts, strict=True))
    return Echoes(echo[:, :gates], layers, meteors)


@partial(jax.jit, static_argnames="holes")
def _find(*arguments: Any, holes: bool) -> tuple[jax.Array, ...]:
    values, start, seconds, joined, threshold, needed, meteor_floor, prominence = arguments
    meteors, around = meteor_echoes(values, meteor_floor, seconds, joined)
    # A blank in place of the meteor would cut in two the echo that it fell through.
    values = jnp.where(meteors, around, values)
    seen = ~jnp.isnan(values)
    if holes:
        values = bridged(values, joined)
    echo = sustained(values > threshold, start, start + seconds, joined[:, None], needed)
    if prominence is None:
        return echo & seen, count_runs(echo), meteors.sum(axis=1)
    level = jnp.log10(jnp.where(echo, values, jnp.minimum(values, threshold)) / threshold)
    return echo & seen, count_peaks(level, jnp.array(1e-12), prominence), meteors.sum(axis=1)

"""One step's detections, laid out for the solver: sorted by height, padded, and tied to levels.

The mesoscale wind at a detection is estimated from that on internal levels, and what this misses
counts as noise. The levels follow the detections and the prior, never the output grid, so that two
grids agree. The plain prior interpolates between two levels. With waves, only the errors need
levels, and the rows are cut into slabs, each about one level. Their number goes with the padded
size, so the work has a fixed shape.
"""

from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from tomo.forward._ordering import stable_order
from tomo.retrieval._wind.parameters import Prior, Soundings

_BUCKETS = {
    "plain": (256, 512, 1024, 1536, 1792, 2048, 2304, 2560, 3072, 4096),
    "waves": (384, 768, 1152, 1536, 1920, 2304, 2880, 3456, 4224),
}
"""The sizes that windows are padded to. Each compiles one program. Default windows fill theirs."""
_SQUARES = {"plain": 256, "waves": 192}
MAX_LEVELS = 64
_LEVELS_PER_SCALE = 2.0
_LEAST_SLABS, _ROWS_PER_SLAB = 36, 80
"""More rows make the errors smaller, so the slabs must be thinner to stay well within them."""
_SLAB_ROOM = 1.2
"""The slabs have room for more rows than there are, so they stay thin where rows are sparse."""
_MARKS = 256
"""The heights at which the gaps between rows are measured."""
_SPARSE = 24
_MOST_BETWEEN = 190
"""Where detections are dense they resolve finer structure, so the levels close up."""
_RUN_LENGTHS = tuple(range(32, 385, 32))


class Runs(NamedTuple):
    """Stretches of rows that share a level. The first `count` entries are in use."""

    level: np.ndarray
    start: np.ndarray
    end: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


class Window(NamedTuple):
    """Padding rows have a direction of zero, and so no covariance with anything."""

    soundings: Soundings
    velocity: np.ndarray
    error: np.ndarray
    real: np.ndarray
    levels: np.ndarray
    position: np.ndarray
    """Of each row among the levels: 2.25 lies a quarter of the way from level 2 to level 3."""
    runs: Runs | None
    """None for slabs."""


def run_lengths(rows: int) -> tuple[int, ...]:
    """The lengths that runs are padded to, in a window of this size."""
    return tuple(length for length in _RUN_LENGTHS if length <= rows)


def square_size(prior: Prior) -> int:
    """The side of the squares in which K is built. It divides every padded size."""
    return _SQUARES["waves" if prior.has_waves else "plain"]


def padded_size(prior: Prior, count: int) -> int:
    buckets, stride = _BUCKETS["waves" if prior.has_waves else "plain"], 4 * square_size(prior)
    return next((size for size in buckets if size >= count), -(-count // stride) * stride)


def _slab_count(rows: int) -> int:
    return max(_LEAST_SLABS, rows // _ROWS_PER_SLAB)


def slab_length(rows: int) -> int:
    """The most rows in a slab of a window of this size."""
    return int(np.ceil(rows * _SLAB_ROOM / _slab_count(rows)))


def arrange(
    prior: Prior, soundings: Soundings, velocity: np.ndarray, error: np.ndarray
) -> tuple[Window, np.ndarray]:
    """The window of these detections, and which detection each of its real rows is."""
    order = stable_order(soundings.altitude)
    size = padded_size(prior, order.size)
    real, filled = np.arange(size) < order.size, np.minimum(np.arange(size), order.size - 1)
    rows = order[filled]
    columns = soundings, velocity, error
    padded, velocity, error = jax.tree.map(lambda column: column.take(rows, axis=0), columns)
    padded.direction[order.size :] = velocity[order.size :] = 0
    altitude = padded.altitude[: order.size]
    if prior.has_waves:
        slabs, length = _slab_count(size), slab_length(size)
        slab = _spread_out(altitude, slabs * length) // length
        counts, sums = np.bincount(slab, None, slabs), np.bincount(slab, altitude, slabs)
        levels = np.where(counts, sums / np.maximum(counts, 1), altitude[0])
        position, runs = slab[filled].astype(float), None
    else:
        spacing = float(prior.vertical_scale) / max(_LEVELS_PER_SCALE, _fineness(order.size))
        levels = _levels(altitude.data, spacing, _MOST_BETWEEN)
        position = np.interp(padded.altitude, levels, np.arange(levels.size))
        runs = _runs(position[: order.size], size)
        levels = levels.take(np.arange(MAX_LEVELS), mode="clip")
    return Window(padded, velocity, error, real, levels, position, runs), order


def _spread_out(altitude: np.ndarray, size: int) -> np.ndarray:
    """Where each row goes among `size` places. The spare ones go where rows are far apart.

    The mean square distance from a slab's middle is least if a row takes room ∝ gap^(2/3).
    """
    count = altitude.size
    marks = np.arange(0, count + (stride := -(-count // _MARKS)), stride).clip(max=count)
    rows = marks[1:] - marks[:-1]
    around = altitude.take([marks[:-1] - stride // 2, marks[1:] + stride // 2], mode="clip")
    need = (around[1] - around[0] + 1e-9) ** (2 / 3)
    ranked = np.argsort(-need)
    # Each row takes at least one place, so the neediest k share all but n − k of them.
    factor = np.min((size - count + rows[ranked].cumsum()) / (rows * need)[ranked].cumsum())
    padding = np.concatenate([[0], (rows * np.maximum(factor * need - 1, 0)).cumsum()])
    places = np.arange(count)
    return places + np.interp(places, marks - 0.5, padding).astype(int)


def _fineness(count: int) -> float:
    """In a large window the inverse outweighs all else, so finer levels cost next to nothing."""
    return -(-count // 512) / 2 if count <= 3072 else -(-count // 1024)


def _levels(altitude: Sequence[float], spacing: float, most_between: int) -> np.ndarray:
    """Heights of detections, `spacing` apart, or up to twice that where few lie in between."""
    levels, sparse = [altitude[0]], min(len(altitude) // 64, _SPARSE)
    while levels[-1] < altitude[-1]:
        if len(levels) == MAX_LEVELS:
            return _levels(altitude, spacing * 1.2, int(most_between * 1.2))
        following, near, far = (bisect(altitude, levels[-1] + spacing * k) for k in range(3))
        last = max(near - 1, min(far - 1, following + sparse))
        levels.append(altitude[min(max(last, following), following + most_between)])
    return np.array(levels)


def _runs(position: np.ndarray, size: int) -> Runs:
    longest, levels = run_lengths(size)[-1], np.arange(MAX_LEVELS)
    firsts, ends = position.searchsorted(levels - 1, "right"), position.searchsorted(levels + 1)
    runs = [
        (level, start, min(start + longest, end))
        for level, (first, end) in enumerate(zip(firsts.tolist(), ends.tolist(), strict=True))
        for start in range(first, end, longest)
    ]
    table = np.zeros((MAX_LEVELS + 2 * size // longest + 1, 3), np.int32)
    table[: len(runs)] = runs
    return Runs(table[:, 0], table[:, 1], table[:, 2], np.array(len(runs), np.int32))

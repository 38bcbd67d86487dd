"""A dense step: its detections are cut into compact tiles, and solved by one compiled program."""

import time
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from tomo.forward._compiling import quick_jit
from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.forward._precision import require_x64
from tomo.retrieval._wind.blocks import Block, Sample, unit_vectors
from tomo.retrieval._wind.compressed import Effort, fit_tiles
from tomo.retrieval._wind.fit import Quality, Rows
from tomo.retrieval._wind.parameters import Prior, Soundings
from tomo.retrieval._wind.readout import Field, Nodes, Periods
from tomo.retrieval._wind.solve import (
    Solution,
    Task,
    awaited,
    checked,
    lost_digits,
    needs_precision,
)
from tomo.retrieval._wind.tile_readout import read_out_tiles


class Tiling(NamedTuple):
    tiles: int
    length: int
    kept: int
    """The combinations of a tile's detections from which the errors come."""


_TILINGS = (
    Tiling(8, 512, 176),
    Tiling(12, 512, 136),
    Tiling(16, 640, 120),
    Tiling(24, 640, 96),
    Tiling(32, 640, 72),
    Tiling(40, 768, 80),
    Tiling(48, 1024, 88),
    Tiling(56, 1408, 96),
    Tiling(64, 2048, 104),
)
"""Each compiles one program. All that is kept grows about as the root of the size."""
MOST_IN_TILES = _TILINGS[-1].tiles * _TILINGS[-1].length
_ITERATIONS, _PATIENT_ITERATIONS = 18, 96
_MOST_EXCESS = 0.035
"""The errors may be too large by this share, by an estimate that is a tenth to a third low."""
_FLATNESS = 0.5
_READ_OUT_ROWS = 60_000


def least_bytes(count: int, precise: bool) -> int:
    """The memory that a step of so many detections needs."""
    tiling = _tiling_for(count)
    return _bytes_needed(tiling, Effort(tiling.kept, _ITERATIONS, precise, stored=False))


def solve_in_tiles(task: Task, sample: Sample, memory: float) -> Solution:
    """Solve, and solve again with more effort for as long as the result shows that it needs it.

    K is stored if `memory` has the bytes for it, and otherwise built again for each iteration.
    """
    tiling = _tiling_for(sample.velocity.size)
    rows, tiles = _cut(task.prior, sample, tiling)
    solve = partial(solve_tiles, task.prior, tiles, task.nodes, task.periods, task.threshold)
    error, real = np.asarray(tiles.error), np.asarray(tiles.real)
    precise = task.precise or needs_precision(task.prior, tiles.soundings, error, real)
    effort, tried = Effort(tiling.kept, _ITERATIONS, precise, stored=False), None
    start = time.perf_counter()
    while effort != tried:
        tried, stored = effort, effort._replace(stored=True)
        chosen = stored if _bytes_needed(tiling, stored) <= memory else effort
        field, quality, excess = awaited(solve, chosen)
        if not effort.precise and lost_digits(task.prior, field.error, quality):
            effort = effort._replace(precise=True)
        more = effort._replace(kept=min(2 * effort.kept, tiling.length))
        if excess > _MOST_EXCESS and _bytes_needed(tiling, more) <= memory:
            effort = more
        elif quality.unsettled:
            effort = effort._replace(iterations=_PATIENT_ITERATIONS)
    waited = time.perf_counter() - start
    fitted = Rows(*(column[real.ravel()][np.argsort(rows[real])] for column in quality.rows))
    return Solution.of(field, quality, fitted, waited)


@partial(quick_jit, static="effort")
def solve_tiles(
    prior: Prior, tiles: Block, nodes: Nodes, periods: Periods, threshold: ArrayLike, effort: Effort
) -> tuple[Field, Quality, Array]:
    """With the share by which the errors are likely to be too large."""
    require_x64("The wind solver")
    with jax.default_matmul_precision("highest"):
        fit = fit_tiles(prior, tiles, periods, threshold, effort)

        def about(centre: Array) -> tuple[Field, Array]:
            rows = tiles.soundings._replace(time=tiles.soundings.time - centre)
            return read_out_tiles(prior, rows, fit, nodes, periods.length)

        field, excess = jax.lax.map(about, periods.centres)
    return field, checked(field, fit.quality), excess.max()


def _tiling_for(count: int) -> Tiling:
    return next(tiling for tiling in _TILINGS if tiling.tiles * tiling.length >= count)


def _bytes_needed(tiling: Tiling, effort: Effort) -> int:
    squares = tiling.tiles * (3 + effort.stored * (tiling.tiles + 1)) // 2
    kept = tiling.tiles * effort.kept
    numbers = squares * tiling.length**2 + kept * (6 * kept + _READ_OUT_ROWS)
    return numbers * (8 if effort.precise else 4)


def _cut(prior: Prior, sample: Sample, tiling: Tiling) -> tuple[np.ndarray, Block]:
    """Which detection each row of a tile is, and the tiles. They do not depend on the grid."""
    rows, real = np.zeros(tiling[:2], int), np.zeros(tiling[:2], bool)
    places = _places(prior, sample.soundings)
    for tile, own in enumerate(_split(np.arange(len(places)), places, tiling.tiles)):
        rows[tile, : own.size], real[tile, : own.size] = own, True
    soundings, velocity, error = sample.take(rows)
    soundings = soundings._replace(direction=soundings.direction * real[..., None])
    return rows, Block(soundings, velocity * real, error, real)  # type: ignore[arg-type]


def _places(prior: Prior, rows: Soundings) -> np.ndarray:
    """East, north and up, in correlation lengths."""
    plane = np.asarray(enu_basis(prior.reference_latitude, prior.reference_longitude))[:2]
    across = unit_vectors(rows) @ plane.T * (MEAN_RADIUS / 1e3 / prior.horizontal_scale)
    return np.c_[across, rows.altitude / prior.vertical_scale * _FLATNESS]


def _split(rows: np.ndarray, places: np.ndarray, parts: int) -> list[np.ndarray]:
    """Cut across the longest side, again and again, into groups of equal size."""
    if parts == 1:
        return [rows]
    axis = np.argmax(np.std(places[rows], axis=0))
    rows = rows[np.argsort(places[rows, axis], kind="stable")]
    cut = rows.size * (parts // 2) // parts
    return _split(rows[:cut], places, parts // 2) + _split(rows[cut:], places, parts - parts // 2)

"""Dense steps, in overlapping tiles, at a cost that grows about linearly.

Each tile is solved with the detections inside it and a sample of the others that thins out with
distance. The sample reaches across the whole window, so all tiles see the same background.
Leaving detections out can only raise an error, so the errors stay honest.
"""

from typing import NamedTuple

import numpy as np

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.retrieval._wind.blocks import Sample, unit_vectors
from tomo.retrieval._wind.fit import Rows
from tomo.retrieval._wind.noise import rough_noise
from tomo.retrieval._wind.parameters import Prior, Soundings
from tomo.retrieval._wind.readout import Field, Nodes
from tomo.retrieval._wind.solve import Solution, Task, solve_exactly


class _Tiling(NamedTuple):
    size: int
    own: int
    """So many of a tile's detections lie inside it."""
    thinning: float
    flatness: float
    """Detections screen those behind them better in height than across, so tiles are flat."""
    noise_power: float
    """How strongly precise detections are preferred outside the tile."""


TILE_SIZE = 2048
_PLAIN, _WAVES = _Tiling(TILE_SIZE, 480, 0.3, 1.7, 0.0), _Tiling(2880, 1200, 0.6, 1.5, 0.3)
_LEVELS_PER_SCALE = 5.0
_SEAM = 0.2
"""Half the width over which neighbouring tiles are blended, in correlation lengths."""


class _Tile(NamedTuple):
    """A box in (east, north, up), in correlation lengths, and the detections inside it."""

    low: np.ndarray
    high: np.ndarray
    rows: np.ndarray

    @classmethod
    def holding(cls, rows: np.ndarray) -> "_Tile":
        return cls(np.full(3, -np.inf), np.full(3, np.inf), rows)

    def share(self, places: np.ndarray, axis: int) -> np.ndarray:
        """One inside, and falling to zero across the seams."""
        depth = np.minimum(places - self.low[axis], self.high[axis] - places)
        return np.clip(0.5 + depth / (2 * _SEAM), 0, 1)


def solve_in_tiles(task: Task, sample: Sample) -> Solution:
    """Tiles follow the detections and the prior, not the grid, so two grids still agree."""
    task = task._replace(levels_per_scale=_LEVELS_PER_SCALE)
    tiling, seen = _WAVES if task.prior.has_waves else _PLAIN, sample.soundings
    places = np.stack(_scaled(task.prior, tiling.flatness, seen), axis=-1)
    east, north, up = _scaled(task.prior, tiling.flatness, task.nodes)
    count = len(places)
    luck = np.random.default_rng(0).random(count)
    noise = rough_noise(task.prior, sample.error, seen.altitude, seen.direction)
    handicap = luck**tiling.thinning * noise**tiling.noise_power
    total = np.zeros((len(Field._fields), task.periods.centres.size, 3, up.size, east.size))
    weight = np.zeros(total.shape[-2:])
    fitted, cost, waited = Rows.blank(count), 0.0, 0.0
    size = min(tiling.size, count)

    for tile in _split(_Tile.holding(np.arange(count)), places, -(-count // tiling.own)):
        outside = np.maximum(np.maximum(tile.low - places, places - tile.high), 0)
        rank = np.linalg.norm(outside, axis=1) * handicap
        rank[tile.rows] = -1
        rows = np.argpartition(rank, size - 1)[:size]
        across, along = tile.share(east, 0) * tile.share(north, 1), tile.share(up, 2)
        columns, levels = np.flatnonzero(across * along.any()), np.flatnonzero(along)
        # The tile's columns come first in an array of the grid's size, so one program serves all.
        first = np.resize(columns, east.size)
        nodes = Nodes(task.nodes.latitude[first], task.nodes.longitude[first], task.nodes.altitude)
        solution = solve_exactly(task._replace(nodes=nodes), sample.take(rows), columns.size)

        share, cells = np.outer(along[levels], across[columns]), np.ix_(levels, columns)
        field = Field(*(part[..., : columns.size] for part in solution.field))
        total[..., cells[0], cells[1]] += share * np.stack(field)[..., levels, :]
        weight[cells] += share
        own = rank[rows] < 0
        for column, values in zip(fitted, solution.rows, strict=True):
            column[rows[own]] = values[own]
        waited += solution.device_seconds
        cost += solution.chi_square * tile.rows.size

    thinned = solve_exactly(task, sample.take(np.argsort(luck)[:size]), 0)
    freedom, information = fitted.leverage.sum(), _information(thinned, fitted.leverage)
    waited += thinned.device_seconds
    return Solution(Field(*total / weight), freedom, information, cost / count, fitted, waited)


def compact_groups(prior: Prior, rows: Soundings, count: int, flatness: float) -> list[np.ndarray]:
    """The rows in so many groups of equal size."""
    places = np.stack(_scaled(prior, flatness, rows), axis=-1)
    return [tile.rows for tile in _split(_Tile.holding(np.arange(len(places))), places, count)]


def _scaled(
    prior: Prior, flatness: float, points: Soundings | Nodes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    plane = np.asarray(enu_basis(prior.reference_latitude, prior.reference_longitude))[:2]
    east, north = plane @ unit_vectors(points).T * MEAN_RADIUS / 1e3 / prior.horizontal_scale
    return east, north, points.altitude / prior.vertical_scale * flatness


def _split(tile: _Tile, places: np.ndarray, parts: int) -> list[_Tile]:
    """Cut along the longest side, again and again, into tiles with equal counts."""
    if parts == 1:
        return [tile]
    axis = np.argmax(np.std(places[tile.rows], axis=0))
    rows = tile.rows[np.argsort(places[tile.rows, axis], kind="stable")]
    cut = rows.size * (parts // 2) // parts
    edge, on_axis = places[rows[cut - 1 : cut + 1], axis].mean(), np.arange(3) == axis
    lower = _Tile(tile.low, np.where(on_axis, edge, tile.high), rows[:cut])
    upper = _Tile(np.where(on_axis, edge, tile.low), tile.high, rows[cut:])
    return _split(lower, places, parts // 2) + _split(upper, places, parts - parts // 2)


def _information(thinned: Solution, leverage: np.ndarray) -> float:
    """That of a random subset, plus what each further detection adds.

    The last detection adds −½ log(1 − leverage). Its mean is known for the subset and for the
    whole, and is taken to follow a power of the count between them.
    """
    counts = np.geomspace(thinned.rows.leverage.size, leverage.size, 65)
    ends = [-np.mean(np.log1p(-part)) / 2 + 1e-300 for part in (thinned.rows.leverage, leverage)]
    added = np.geomspace(ends[0], ends[1], counts.size)
    return float(thinned.information_content + np.trapezoid(added, counts))

"""What is left of each radial velocity when the mean wind and tides are taken out."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from tomo._core.batches import bucket, padded
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._domain.grid import projection
from tomo._domain.steps import Observations
from tomo._wind.statistics.record import DAY, HOUR, Record
from tomo.diagnostics._stresses import GROUPS, product_sums
from tomo.retrieval._background_wind import MAP_UNIT_KM, SLOT, WINDOW, Echoes, remove_background

FEWEST_A_DAY = 200

_MEMBERS, _BATCH = 64, 16384
_POLAR_LATITUDE = 80.0
_SAME_METEOR_SECONDS = 2.0
_MOST_PAIRS = 3_000_000


class Fluctuations(NamedTuple):
    """Echoes in order of time. Lengths are km; from `velocity` on, see `Residuals`."""

    time: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    x: np.ndarray
    y: np.ndarray
    altitude: np.ndarray
    direction: np.ndarray
    """East, north and up."""
    turn: np.ndarray
    on_map: np.ndarray
    """These two are the last that `on_map` gives."""
    error: np.ndarray
    velocity: np.ndarray
    kept: np.ndarray
    trust: np.ndarray
    usual_variance: np.ndarray
    local_variance: np.ndarray
    squared_shear: np.ndarray
    squared_crosswind: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in self))

    def along(self, heading: np.ndarray) -> np.ndarray:
        """The directions along, left of and above this angle from the map's x."""
        return _turned(self.direction, self.turn - heading)


def layer_of(record: Record) -> tuple[float, float]:
    """The heights in km between which the background is fitted."""
    low, high = np.percentile(record.sample.altitude_km, [0.2, 99.8])
    margin = max(0.02 * (high - low), 1e-3)
    return float(low - margin), float(high + margin)


def daily_fluctuations(record: Record, label: str) -> Iterator[Fluctuations]:
    """Each day's, from a fit to that day and six hours on either side."""
    (low, high), fullest, found = layer_of(record), 0, False
    with progress(label, len(record.days)) as advance:
        for day in record.days:
            start = day - (WINDOW - DAY) / 2
            rows = record.sound_between(start, start + WINDOW)
            today = (rows.time >= day) & (rows.time < day + DAY)
            read = sum(record.catalogue.counts.get(day // HOUR + hour, 0) for hour in range(24))
            record.unused["from faulty links"] += read - int(today.sum())
            inside = (rows.altitude_km >= low) & (rows.altitude_km <= high)
            record.unused["above or below the layer"] += int(np.sum(today & ~inside))
            rows, today = rows.take(inside), today[inside]
            fullest = max(fullest, count := int(today.sum()))
            if rows.size < FEWEST_A_DAY or not count:
                record.unused["on days with too few"] += count
            else:
                left = _fluctuations(rows, start, record.centre, (low, high)).take(today)
                record.unused["outliers, or too isolated"] += round(count - left.trust.sum())
                if (left := left.take(left.trust > 1e-3)).time.size:
                    found = True
                    yield left
            advance()
    if not found:
        raise TomoError(
            f"Too few detections: taking out the mean wind and tides needs {FEWEST_A_DAY} a day, "
            f"and the fullest day has {fullest:,}. Useful errors need thousands a day, for days."
        )


def _turned(direction: np.ndarray, angle: np.ndarray) -> np.ndarray:
    level = (direction[:, 0] + 1j * direction[:, 1]) * np.exp(1j * angle)
    return np.column_stack([level.real, level.imag, direction[:, 2]])


def on_map(rows: Observations, centre: tuple[float, float]) -> tuple[np.ndarray, ...]:
    """x and y in km, the angle from the map's x to east, and the viewing directions.

    Around a pole east turns full circle, so there the map's axes serve as east and north.
    """
    place = projection(centre)
    x, y = place(rows.longitude, rows.latitude)
    beside = place(rows.longitude + 1e-3, rows.latitude)
    turn = np.arctan2(beside[1] - y, beside[0] - x)
    polar = abs(centre[0]) > _POLAR_LATITUDE
    return x, y, turn, _turned(rows.line_of_sight, turn) if polar else rows.line_of_sight


def scaled_places(
    x: np.ndarray, y: np.ndarray, altitude: np.ndarray, layer: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `Echoes` has them."""
    return x / MAP_UNIT_KM, y / MAP_UNIT_KM, (altitude - layer[0]) / (layer[1] - layer[0])


def _fluctuations(
    rows: Observations, start: float, centre: tuple[float, float], layer: tuple[float, float]
) -> Fluctuations:
    x, y, turn, direction = on_map(rows, centre)
    place, groups = _grouped((rows.time - start) // SLOT)

    def arranged(column: np.ndarray) -> np.ndarray:
        full = np.zeros((groups * _MEMBERS, *column.shape[1:]))
        full[place] = column
        return full.reshape(groups, _MEMBERS, *column.shape[1:])

    scaled = rows.time - start, *scaled_places(x, y, rows.altitude_km, layer)
    columns = *scaled, direction, rows.velocity, rows.error, np.ones(rows.size)
    left = remove_background(Echoes._make(map(arranged, columns)))
    where = rows.time, rows.latitude, rows.longitude, x, y, rows.altitude_km
    seen = rows.line_of_sight, turn, direction, rows.error
    result = Fluctuations._make((*where, *seen, *(np.asarray(a).ravel()[place] for a in left)))
    return result._replace(squared_shear=result.squared_shear / (layer[1] - layer[0]) ** 2)


def _grouped(slot: np.ndarray) -> tuple[np.ndarray, int]:
    """Each row's place among groups that keep to one slot, and the padded number of groups."""
    _, first, own, counts = np.unique(slot, True, True, True)
    ends = np.cumsum(-(-counts // _MEMBERS))
    starts = np.r_[0, ends[:-1]] * _MEMBERS
    return starts[own] + np.arange(slot.size) - first[own], bucket(int(ends[-1]), 256)


def spell_of(time: np.ndarray, period: float) -> np.ndarray:
    """The jackknife group of each time: spells of 3 h, or a twelfth of a shorter `period`."""
    return (time // min(3 * HOUR, period / 12)).astype(int) % GROUPS


def neighbours(rows: Fluctuations, limits: Sequence[float]) -> tuple[np.ndarray, ...]:
    """The pairs within these horizontal, vertical and time lags, and their lags on a last axis.

    Echoes of one meteor share their noise, so they are no pair. Where there would be too many
    pairs, only every so many rows take part.
    """
    if not rows.time.size:
        return np.empty(0, int), np.empty(0, int), np.empty((0, 3))
    points = np.column_stack([rows.x, rows.y, rows.altitude, rows.time - rows.time[0]])
    points /= (limits[0], *limits)
    probes = points[:: 1 + len(points) // 200]
    near = KDTree(points).query_ball_point(probes, 1, p=np.inf, return_length=True)
    stride = int(np.ceil(np.sqrt(near.mean() * len(points) / 2 / _MOST_PAIRS)))
    one, other = stride * KDTree(points[::stride]).query_pairs(1, np.inf, output_type="ndarray").T
    east, north, up, later = (np.abs(axis[other] - axis[one]) for axis in points.T)
    lag = np.column_stack([np.hypot(east, north), up, later]) * limits
    wanted = (lag[:, 0] < limits[0]) & (lag[:, 2] > _SAME_METEOR_SECONDS)
    return one[wanted], other[wanted], lag[wanted]


def summed(
    columns: Callable[..., Any],
    arguments: tuple[np.ndarray, ...],
    weight: np.ndarray,
    cell: np.ndarray,
    cells: int,
) -> np.ndarray:
    """`product_sums` of `columns(*arguments)`, in batches of one size so that it compiles once."""
    total: Any = 0.0
    for start in range(0, max(len(weight), 1), _BATCH):
        *batch, w, c = (
            padded(a[start : start + _BATCH], _BATCH, 0) for a in (*arguments, weight, cell)
        )
        total += product_sums(columns(*batch), w, c, cells)
    return np.asarray(total)

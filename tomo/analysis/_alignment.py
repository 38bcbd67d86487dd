"""Putting two instruments on one clock and one set of levels."""

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo._domain.grid import altitude_coordinate
from tomo._domain.steps import to_seconds
from tomo.analysis._batches import means_between
from tomo.analysis._sections import altitude_time
from tomo.analysis._winds import checked, require_memory, time_axis

_NEIGHBOURS = 1.5
"""How many usual steps apart two samples may be without a gap between them."""
_WORKING_COPIES = 60


def aligned(
    first: xr.Dataset, second: xr.Dataset, names: tuple[str, str], coarser_clock: bool = False
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both records' u, v and errors on the first one's times and levels, extended to cover both.

    A wind field stands for its domain median. With `coarser_clock`, the times are the second's if
    its steps are clearly longer. Errors are zero where an instrument gives none.
    """
    records = [altitude_time(checked(r, n)) for r, n in zip((first, second), names, strict=True)]
    times = [to_seconds(record["time"].values) for record in records]
    levels = [record["altitude"].values.astype(float) for record in records]
    steps = [_spacing(time, 0) for time in times]
    if max(t[0] for t in times) - min(t[-1] for t in times) > max(steps) / 2:
        raise no_overlap(records, names)
    clock = int(coarser_clock and steps[1] > _NEIGHBOURS * steps[0])
    step = steps[clock] or steps[1 - clock] or 3600
    span = max(t[-1] for t in times) - min(t[0] for t in times)
    altitude = _extended(levels[0], levels[1], _spacing(levels[0], _spacing(levels[1], 2)))
    require_memory(int(span / step) * altitude.size * _WORKING_COPIES, "Pairing these records")
    time = _extended(times[clock], times[1 - clock], step)

    coordinates = {
        "time": time_axis(np.round(time * 1e3).astype("datetime64[ms]")),
        "altitude": altitude_coordinate(altitude),
    }
    results = []
    for record, own_time, own_levels in zip(records, times, levels, strict=True):
        variables = {}
        for c in "uv":
            wind = record[c].values
            error = np.nan_to_num(record.get(f"{c}_error", 0 * record[c]).values) + 0 * wind
            for name, values, cubic in ((c, wind, True), (f"{c}_error", error, False)):
                values = _resampled(values, own_time, time, cubic)
                values = _resampled(values.T, own_levels, altitude, cubic).T
                variables[name] = (("time", "altitude"), values)
        results.append(xr.Dataset(variables, coordinates))
    return results[0], results[1]


def require_pairs(first: xr.Dataset, second: xr.Dataset, names: tuple[str, str]) -> None:
    """Refuse aligned records that never measure at the same time and altitude."""
    if not any((first[c] + second[c]).notnull().any() for c in "uv"):
        raise no_overlap([first, second], names)


def no_overlap(records: list[xr.Dataset], names: tuple[str, str]) -> TomoError:
    """The error that says where and when each record has winds."""
    extents = []
    for record, name in zip(records, names, strict=True):
        present = record["u"].notnull() | record["v"].notnull()
        time = record["time"].values[present.any("altitude")].astype("datetime64[m]")
        altitude = record["altitude"].values[present.any("time")]
        extents.append(
            f"{name} from {time[0]} to {time[-1]} at {altitude[0]:g} to {altitude[-1]:g} km"
            if time.size
            else f"no values at all in {name}"
        )
    return TomoError(
        f"The two records do not overlap: there are {' and '.join(extents)}. "
        "Give records that share times and altitudes."
    )


def _spacing(axis: np.ndarray, otherwise: float) -> float:
    return float(np.median(np.diff(axis))) if axis.size > 1 else otherwise


def _extended(own: np.ndarray, other: np.ndarray, step: float) -> np.ndarray:
    """An axis with its gaps filled, and its ends continued as far as `other` reaches."""
    before, after = (max(int(d / step + 1e-6), 0) for d in (own[0] - other[0], other[-1] - own[-1]))
    repeats = np.r_[np.maximum(np.round(np.diff(own) / step), 1), after + 1].astype(int)
    offsets = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    return np.r_[own[0] - step * np.arange(before, 0, -1), np.repeat(own, repeats) + step * offsets]


def _resampled(
    values: np.ndarray, source: np.ndarray, target: np.ndarray, cubic: bool
) -> np.ndarray:
    """Rows moved to another axis: averaged if it is coarser, else interpolated. Gaps stay gaps."""
    step, wanted = _spacing(source, _spacing(target, 1)), _spacing(target, 0)
    if wanted > _NEIGHBOURS * step:
        # Samples on an edge between two bins count half in each.
        edges = [
            [np.searchsorted(source, target + way * wanted / 2 + nudge) for way in (-1, 1)]
            for nudge in (-1e-3 * step, 1e-3 * step)
        ]
        halves = [means_between(values, np.ones_like(values), *edge) for edge in edges]
        mean, count = np.mean(halves, axis=0)
        return np.where(count * step >= 0.499 * wanted, mean, np.nan)

    rows = np.searchsorted(source, target)[:, None] + np.arange(-2, 2)
    exists, rows = (rows >= 0) & (rows < source.size), np.clip(rows, 0, source.size - 1)
    distance = np.abs(source[rows] - target[:, None])
    same = distance.min(axis=1) <= 0.1 * min(step, wanted or step)
    result = np.where(
        same[:, None], values[rows[np.arange(target.size), distance.argmin(1)]], np.nan
    )
    # Straight lines between hourly values would take 3% off a 12 h tide, so a cubic comes first.
    for points in (slice(0, 4), slice(1, 3))[not cubic :]:
        nodes = source[rows[:, points]]
        near = ~same & exists[:, points].all(1) & (np.diff(nodes).max(1) <= _NEIGHBOURS * step)
        nodes, at, estimate = nodes[near], target[near, None], np.zeros(1)
        for k in range(nodes.shape[1]):
            others = np.delete(nodes, k, axis=1)
            weight = np.prod((at - others) / (nodes[:, k, None] - others), axis=1, keepdims=True)
            estimate = estimate + weight * values[rows[near, points.start + k]]
        result[near] = np.where(np.isnan(result[near]), estimate, result[near])
    return result

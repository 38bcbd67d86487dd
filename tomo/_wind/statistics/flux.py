"""Momentum flux and wind variances."""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np
import xarray as xr

from tomo._config import ConfigLike, load_config
from tomo._config.domain import axis_size, axis_values
from tomo._core.cf import attributes
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo._domain.grid import Axis, altitude_coordinate, covering_axis
from tomo._wind.statistics.fluctuations import (
    Fluctuations,
    daily_fluctuations,
    neighbours,
    spell_of,
    summed,
)
from tomo._wind.statistics.record import (
    DAY,
    HOUR,
    Detections,
    Periods,
    Record,
    opened,
    reach_km,
    with_error,
)
from tomo.diagnostics._stresses import (
    COMPONENTS,
    GROUPS,
    flux_columns,
    noise_columns,
    solve_noise,
    solve_stresses,
)

GOAL = 2.0
"""The error in m² s⁻² that `days_needed` is for. Mean fluxes are 5–20 m² s⁻²."""
LONG_NAMES = {
    "uu": "variance of the eastward wind",
    "vv": "variance of the northward wind",
    "ww": "variance of the upward wind",
    "uv": "northward flux of eastward momentum",
    "uw": "upward flux of eastward momentum",
    "vw": "upward flux of northward momentum",
}

_FEWEST, _FEWEST_SPELLS, _MOST_LEVELS = 50, 3, 500
_LEVEL_KM = 3.0
_NEIGHBOURS = (30.0, 2.0, 600.0)
"""The largest horizontal and vertical lag in km, and time lag in s, of pairs that measure noise."""
_UNKNOWN_NOISE = 25.0
_HOPELESS = 10.0
"""An error this many times the radial velocities' variance says that a component is unseen."""


def momentum_flux(
    detections: Detections,
    config: ConfigLike = None,
    *,
    step: str = "10d",
    altitude_km: Sequence[float] | None = None,
) -> xr.Dataset:
    """Estimate the six Reynolds stresses from the scatter of radial velocities.

    The mean wind and tides (periods of 6 h and more, on the scale of the network) are taken out.
    The squares of what is left are fitted against viewing direction, with allowance for noise,
    outliers, and echoes that pointing errors misplace in a shear.

    Parameters
    ----------
    detections
        From `read_detections`, or files, folders or patterns, which are streamed. All links are
        fitted together.
    config
        A run file's path, its tables as a dictionary, or a `Config`.
    step
        The averaging period, in whole hours or days, counted from the first midnight UTC.
    altitude_km
        The levels as (first, last, step). Each takes the echoes within half a step. By default
        those of ``[profile]`` or ``[grid]``, or else every 3 km.

    Returns
    -------
    xarray.Dataset
        `uu`, `vv`, `ww`, `uv`, `uw` and `vw` in m² s⁻² on (time, altitude), per unit mass, each
        with its standard `_error`. A variance that is small beside its error may be negative.
        `days_needed` is how long to average for an error of 2 m² s⁻² in `uw` and `vw`. Levels with
        under 50 echoes are NaN, and periods without any are left out.

    Raises
    ------
    TomoError
        If there are too few detections.

    References
    ----------
    Hocking (2005), Ann. Geophys. 23, 2433.

    Examples
    --------
    >>> import tomo
    >>> flux = tomo.momentum_flux(tomo.simulate(hours=12, rate=300).detections)
    >>> flux["uw"].dims, flux["uw"].units
    (('time', 'altitude'), 'm2 s-2')
    """
    chosen = None if altitude_km is None else {"altitude_km": np.asarray(altitude_km).tolist()}
    config = load_config(config, profile=chosen) if chosen else config
    with opened(detections, config) as record, double_precision():
        periods, levels = record.periods(step), _levels(record)
        numbers, results = [], []
        for number, parts in groupby(_daily_sums(record, periods, levels), lambda part: part[0]):
            total = reduce(
                lambda a, b: _Sums._make(map(operator.add, a, b)), (sums for _, sums in parts)
            )
            numbers.append(number)
            results.append(_solved(total))
        columns = {name: np.array([result[name] for result in results]) for name in results[0]}
        if np.isnan(columns["value"]).all():
            raise TomoError(
                f"Too few detections: a level needs {_FEWEST} in one period, at different times "
                f"and in different directions, and the fullest at {levels[0]:g}–{levels[1]:g} km "
                f"has {columns['count'].max():,}. Use a longer step, or other levels."
            )
        coordinates = periods.coordinates(numbers)
        coordinates["altitude"] = altitude_coordinate(axis_values(levels))
        result = xr.Dataset(_variables(columns), coordinates)
        return record.finished(result, "momentum flux", "Momentum flux and wind variances")


def mean_over_time(flux: xr.Dataset) -> xr.Dataset:
    """The stresses and their errors over all periods, weighted by their numbers of echoes."""
    mean = xr.Dataset({"detection_count": flux["detection_count"].sum("time")})
    for name in COMPONENTS:
        count = flux["detection_count"].where(flux[name].notnull())
        share = count / count.sum("time")
        mean[name] = (share * flux[name]).sum("time", min_count=1)
        mean[f"{name}_error"] = ((share * flux[f"{name}_error"]) ** 2).sum(
            "time", min_count=1
        ) ** 0.5
    return mean


class _Sums(NamedTuple):
    stresses: np.ndarray
    spread: np.ndarray
    noise: np.ndarray
    members: np.ndarray
    hours: int
    stated_variance: float
    variance: float


def _levels(record: Record) -> Axis:
    config, heights = record.config, record.sample.altitude_km
    low, high = np.percentile(heights, [1, 99]) / _LEVEL_KM
    usual = _LEVEL_KM * math.floor(low + 0.5), _LEVEL_KM * math.floor(high + 0.5), _LEVEL_KM
    own = usual if np.median(heights) > 50 else covering_axis(heights)
    levels = config.profile.altitude_km or config.grid.altitude_km or own
    if axis_size(levels) > _MOST_LEVELS:
        raise TomoError(f"altitude_km is [first, last, step], and may give {_MOST_LEVELS} levels.")
    return levels


def _daily_sums(record: Record, periods: Periods, levels: Axis) -> Iterator[tuple[int, _Sums]]:
    """The number of a period and a day's share of its sums, in order of time."""
    length = min(periods.step, len(record.catalogue.counts) * HOUR)
    for day in daily_fluctuations(record, "Momentum flux"):
        number = periods.number(day.time)
        for period in np.unique(number).tolist():
            sums = _sums(rows := day.take(number == period), levels, length)
            record.unused["outside the levels"] += rows.time.size - int(sums.members.sum())
            yield period, sums


def _sums(rows: Fluctuations, levels: Axis, length: float) -> _Sums:
    size, spell = axis_size(levels), spell_of(rows.time, length)
    level = np.floor((rows.altitude - levels[0]) / levels[2] + 0.5).astype(int)
    inside = (level >= 0) & (level < size)
    level = np.clip(level, 0, size - 1)

    # Weights must not follow the waves' activity, or the daily cycle of the meteor rate.
    _, hour, counts = np.unique(rows.time // HOUR, return_inverse=True, return_counts=True)
    weight = rows.usual_variance**-2 / np.maximum(counts, np.median(counts) / 2)[hour]
    weight *= inside * rows.trust / weight.mean()
    reach = reach_km(rows.altitude, rows.direction)
    excess = rows.velocity**2 / rows.kept - rows.error**2
    terms = rows.on_map, excess, rows.squared_shear, rows.squared_crosswind, reach
    stresses = summed(flux_columns, terms, weight, spell * size + level, GROUPS * size)
    squared = 2 * (weight * rows.local_variance) ** 2
    return _Sums(
        stresses.reshape(GROUPS, size, 11, 11),
        summed(flux_columns, terms, squared, level, GROUPS * size)[:size],
        _noise_sums(rows, spell, reach),
        np.bincount(level[inside], minlength=size),
        counts.size,
        np.sum(rows.error[inside] ** 2),
        np.sum(rows.usual_variance[inside]),
    )


def _noise_sums(rows: Fluctuations, spell: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Noise raises uu, vv and ww alike, so only the differences of neighbours can tell it."""
    one, other, lag = neighbours(rows, _NEIGHBOURS)
    a, b, lag = rows.take(one), rows.take(other), lag / _NEIGHBOURS
    stated = (a.error**2 + b.error**2) / 2
    usual = (a.usual_variance + b.usual_variance) / 2
    turn = np.sum((a.on_map - b.on_map) ** 2, axis=1)
    apart = np.minimum(0.15 + 0.25 * np.sum(lag**2, axis=1) + 2 * turn, 1)
    weight = a.trust * b.trust / (2 * (stated + (usual - stated) * apart) ** 2)
    excess = (a.velocity - b.velocity) ** 2 / 2 - stated
    terms = a.on_map, b.on_map, lag, reach[one], excess
    return summed(noise_columns, terms, weight, spell[one], GROUPS)


def _solved(sums: _Sums) -> dict[str, np.ndarray]:
    value, variance = map(np.asarray, solve_stresses(sums.stresses, sums.spread))
    rows = max(sums.members.sum(), 1)
    stated = sums.stated_variance / rows
    noise, doubt = map(float, solve_noise(sums.noise, stated or _UNKNOWN_NOISE))
    noise = max(noise, -stated)
    diagonal = np.arange(6) < 3
    value = value - noise * diagonal
    error = np.sqrt(variance + doubt * diagonal)
    spells = np.count_nonzero(sums.stresses[..., :3, :3].any(axis=(2, 3)), axis=0)
    known = ((sums.members >= _FEWEST) & (spells >= _FEWEST_SPELLS))[:, None]
    known = known & (error < _HOPELESS * sums.variance / rows + doubt**0.5)
    return {
        "value": np.where(known, value, np.nan),
        "error": np.where(known, error, np.nan),
        "count": sums.members,
        "days": np.array(sums.hours * HOUR / DAY),
        "noise": np.array([stated + noise, doubt**0.5]),
    }


def _variables(columns: dict[str, np.ndarray]) -> dict[str, xr.Variable]:
    dims, unit = ("time", "altitude"), "m2 s-2"
    variables: dict[str, xr.Variable] = {}
    for index, name in enumerate(COMPONENTS):
        value, error = columns["value"][..., index], columns["error"][..., index]
        variables |= with_error(name, dims, value, error, attributes("", LONG_NAMES[name], unit))
    needed = columns["days"][:, None] * (columns["error"][..., 4:].max(axis=-1) / GOAL) ** 2
    goal = f"days of such data for an error of {GOAL:g} m2 s-2 in uw and vw"
    noise = attributes("", "variance of the velocities' noise", unit)
    count = columns["count"].astype(np.int32)
    return variables | {
        "days_needed": xr.Variable(dims, needed, attributes("", goal, "1")),
        "days_observed": xr.Variable(
            "time", columns["days"], attributes("", "days with data", "1")
        ),
        "detection_count": xr.Variable(dims, count, attributes("", "detections used", "1")),
        **with_error(
            "noise_variance", ("time",), columns["noise"][:, 0], columns["noise"][:, 1], noise
        ),
    }

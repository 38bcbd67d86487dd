"""Correlation and structure functions of the wind, from pairs of detections."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tomo._config import ConfigLike
from tomo._core.cf import attributes
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo._wind.statistics.expectation import Expectation, prior_table
from tomo._wind.statistics.fluctuations import (
    Fluctuations,
    daily_fluctuations,
    neighbours,
    spell_of,
    summed,
)
from tomo._wind.statistics.record import HOUR, Detections, Record, opened, with_error
from tomo.diagnostics._stresses import GROUPS, pair_columns, solve_correlations


class Cut(NamedTuple):
    """One axis of lag."""

    edges: np.ndarray
    units: str
    scale: float
    """Km or seconds in a unit."""
    components: dict[str, str]


_EARTH_FIXED = {"uu": "eastward", "vv": "northward", "ww": "upward"}
CUTS = {
    "horizontal": Cut(
        np.array([0, 8, 15, 25, 40, 60, 90, 130, 180, 240, 320, 420.0]),
        "km",
        1.0,
        {"ll": "longitudinal", "tt": "transverse", "ww": "upward"},
    ),
    "vertical": Cut(np.array([0, 0.5, 1, 2, 3, 4, 5.5, 7, 9, 11, 14, 18]), "km", 1.0, _EARTH_FIXED),
    "time": Cut(
        np.array([0, 3, 6, 12, 20, 30, 45, 65, 90, 130, 200, 300.0]), "min", 60.0, _EARTH_FIXED
    ),
}
CLOSE = (30.0, 1.0, 600.0)
"""The horizontal and vertical lag in km, and time lag in s, within which the other two must be."""

_LAGS = 11
_MOST_PAIRS, _PRIOR_PAIRS = 30_000, 180
"""At each lag in a day. More add little, since they share their echoes."""
_FEWEST_PAIRS, _FEWEST_SPELLS = 100, 4


def wind_correlations(
    detections: Detections,
    config: ConfigLike = None,
    *,
    prior: xr.Dataset | bool = True,
    altitude_km: Sequence[float] | None = None,
) -> xr.Dataset:
    """Measure the wind's correlation and structure functions, without assuming their shape.

    The mean wind and tides are taken out as in `momentum_flux`. The product of two radial
    velocities is then linear in the correlation tensor at their separation, and noise drops out.
    Along each axis of lag, the other two are held within 30 km across, 1 km up and 10 min.

    Parameters
    ----------
    detections
        From `read_detections`, or files, folders or patterns, which are streamed.
    config
        A run file's path, its tables as a dictionary, or a `Config`.
    prior
        The prior to set beside the data: True for the one that `retrieve` would learn or take from
        ``[prior]``, a wind field for the one that it was retrieved with, or False for none.
    altitude_km
        The lowest and highest echoes to use. By default the middle 90%.

    Returns
    -------
    xarray.Dataset
        In m² s⁻², `ll_horizontal`, `tt_horizontal` (along and across the separation) and
        `ww_horizontal` on `horizontal_lag`, and likewise `uu`, `vv` and `ww` on `vertical_lag`
        and `time_lag`, as in `uu_time`. With `_structure` each is 2 (R(0) − R), which includes any
        noise beyond the stated errors. Each has an `_error`, and a `_prior`: what the prior expects
        of the same pairs after the same filtering. Lags with under 100 pairs are NaN.

    Raises
    ------
    TomoError
        If there are too few detections.

    References
    ----------
    Vierinen et al. (2019), Earth Space Sci. 6, 1171.

    Examples
    --------
    >>> import tomo
    >>> found = tomo.wind_correlations(tomo.simulate(hours=6).detections, prior=False)
    >>> found["uu_time"].dims
    ('time_lag',)
    """
    with opened(detections, config) as record, double_precision():
        low, high = _heights(record, altitude_km)
        length = len(record.catalogue.counts) * HOUR
        expectation: Expectation | None = None
        total: Any = None
        for day in daily_fluctuations(record, "Correlations"):
            if total is None and prior is not False:
                expectation = Expectation.of(table := prior_table(record, prior), record)
            rows = day.take((day.altitude >= low) & (day.altitude <= high))
            record.unused["outside the heights"] += day.time.size - rows.time.size
            today = expectation and expectation.on(day, record)
            sums = [_sums(rows, axis, length, today) for axis in range(len(CUTS))]
            parts = [np.array(part) for part in zip(*sums, strict=True)]
            total = parts if total is None else list(map(np.add, total, parts))
        variables: dict[str, xr.Variable] = {}
        for name, measured, expected, counts in zip(CUTS, *total, strict=True):
            variables |= _variables(name, measured, expected, counts, expectation is not None)
        result = xr.Dataset(variables)
        if all(result[name].isnull().all() for name in result if str(name).endswith("_error")):
            raise TomoError(
                f"Too few detections at {low:.0f}–{high:.0f} km: a lag needs {_FEWEST_PAIRS} "
                f"pairs, and the fullest has {total[2][:, 0].max():,.0f}. Give more days, or other "
                "heights."
            )
        result.attrs = {"prior": json.dumps(table)} if expectation else {}
        title, heights = "Correlation and structure functions of the wind", np.array([low, high])
        return record.finished(result, "wind correlations", title, altitude_range_km=heights)


def _heights(record: Record, given: Sequence[float] | None) -> tuple[float, float]:
    try:
        usual = np.percentile(record.sample.altitude_km, [5, 95])
        low, high = map(float, usual if given is None else given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise TomoError(f"altitude_km is the lowest and highest height in km, not {given!r}.")
    return low, high


def _sums(
    rows: Fluctuations, axis: int, length: float, expectation: Expectation | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A day's sums for the data and for the prior, and each bin's count and sum of lags."""
    cut = list(CUTS.values())[axis]
    limits = list(CLOSE)
    limits[axis] = cut.edges[-1] * cut.scale
    one, other, lags = neighbours(rows, limits)
    lag = lags[:, axis] / cut.scale
    bins = np.minimum(np.searchsorted(cut.edges, lag, "right") - 1, _LAGS - 1)
    draw = np.random.default_rng(0).random(lag.size) * np.bincount(bins, minlength=_LAGS)[bins]
    kept = draw < _MOST_PAIRS
    a, b, lag, bins, draw = (
        rows.take(one[kept]),
        rows.take(other[kept]),
        lag[kept],
        bins[kept],
        draw[kept],
    )

    first, second = a.on_map, b.on_map
    if axis == 0:
        heading = np.arctan2(b.y - a.y, b.x - a.x)
        first, second = a.along(heading), b.along(heading)
    # Scaled for each day, so that quiet days do not outweigh the others.
    weight = a.trust * b.trust / (a.usual_variance * b.usual_variance)
    weight *= weight.size / (weight.sum() or 1.0)
    power = (a.velocity**2 - a.error**2 + b.velocity**2 - b.error**2) / 2
    cell, cells = spell_of(a.time, length) * _LAGS + bins, GROUPS * _LAGS
    measured = summed(
        pair_columns, (first, second, a.velocity * b.velocity, power), weight, cell, cells
    )
    expected = np.zeros_like(measured)
    if expectation and (few := draw < _PRIOR_PAIRS).any():
        terms = first[few], second[few], *expectation.moments(a.take(few), b.take(few))
        expected = summed(pair_columns, terms, weight[few], cell[few], cells)
    counts = [np.bincount(bins, values, _LAGS) for values in (np.ones(lag.size), lag)]
    shape = GROUPS, _LAGS, 2, 7, 7
    return measured.reshape(shape), expected.reshape(shape), np.array(counts)


def _variables(
    name: str, measured: np.ndarray, expected: np.ndarray, counts: np.ndarray, with_prior: bool
) -> dict[str, xr.Variable]:
    cut, dim, (count, total) = CUTS[name], f"{name}_lag", counts
    spells = measured[:, :, 1, :3, :3].any(axis=(2, 3)).sum(axis=0)
    if name == "horizontal":  # Far pairs see too few directions to give R(0) by themselves.
        for sums in (measured, expected):
            sums[:, :, 1] = sums[:, :, 1].sum(axis=1, keepdims=True)
    known = ((count >= _FEWEST_PAIRS) & (spells >= _FEWEST_SPELLS))[:, None, None]
    value, variance = np.where(known, np.asarray(solve_correlations(measured)), np.nan)
    prior = np.where(known, np.asarray(solve_correlations(expected))[0], np.nan)
    lag = np.where(count > 0, total / np.maximum(count, 1), (cut.edges[1:] + cut.edges[:-1]) / 2)
    variables = {
        dim: xr.Variable(dim, lag, attributes("", f"mean {name} lag", cut.units)),
        f"{name}_pairs": xr.Variable(dim, count, attributes("", "pairs of detections", "1")),
    }
    for index, (component, word) in enumerate(cut.components.items()):
        for kind, (suffix, what) in enumerate(
            {"": "correlation", "_structure": "structure"}.items()
        ):
            key, long_name = f"{component}_{name}{suffix}", f"{what} function of the {word} wind"
            found = value[:, kind, index], np.sqrt(variance[:, kind, index])
            variables |= with_error(key, (dim,), *found, attributes("", long_name, "m2 s-2"))
            if with_prior:
                of_prior = attributes("", f"{long_name} that the prior expects", "m2 s-2")
                variables[f"{key}_prior"] = xr.Variable(dim, prior[:, kind, index], of_prior)
    return variables

"""The comparison of two instruments (Wilhelm et al. 2017, Sect. 4)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.batches import padded
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.steps import to_seconds
from tomo.analysis._alignment import aligned, require_pairs
from tomo.analysis._batches import (
    SEASONS,
    angles_by,
    means_between,
    moments_by,
    over_series,
    padded_rows,
    season_of,
)
from tomo.analysis._tides import PHASE_CONVENTION, tides
from tomo.analysis._winds import COMPONENTS, SPEED, described, season_axis, time_step
from tomo.diagnostics._agreement import MIN_PAIRS, agreement, pair_weights, running_r_squared
from tomo.diagnostics._windows import tempered_weights

ROLES = ("reference", "other")
CALM = 10.0
"""The speed in m/s below which a direction is not compared."""

_NAMES = ("the reference winds", "the other winds")
_BY_SEASON, _BY_TIME, _BY_DAY = ((axis, "altitude") for axis in ("season", "time", "day_of_year"))
_STATISTICS = {
    "count": ("number of pairs", "1"),
    "bias": ("mean of other less reference", SPEED),
    "rms_difference": ("root mean square of other less reference", SPEED),
    "r_squared": ("coefficient of determination", "1"),
    "ellipse_ratio": ("width over length of the scatter ellipse", "1"),
    "slope": ("least-absolute-deviation slope of other on reference", "1"),
    "slope_error": ("standard error of the slope of other on reference", "1"),
    "intercept": ("intercept of other on reference", SPEED),
    "reverse_slope": ("least-absolute-deviation slope of reference on other", "1"),
    "reverse_slope_error": ("standard error of the slope of reference on other", "1"),
    "reverse_intercept": ("intercept of reference on other", SPEED),
}

Entry = tuple[str, tuple[str, ...], np.ndarray, str, str]
"""A variable's name, axes, values, description and unit."""


@double_precision()
def compare(reference: xr.Dataset, other: xr.Dataset, *, days: float = 5) -> xr.Dataset:
    """Compare the winds of two instruments, level by level.

    Parameters
    ----------
    reference, other
        Profiles, or wind fields, which stand for their domain medians. They are brought to the
        reference's levels and to the coarser of the two clocks.
    days
        The length of the running window for R² and for the yearly composites.

    Returns
    -------
    xarray.Dataset
        By altitude, in m/s. Differences are other less reference, and `season` is "all",
        "DJF", "MAM", "JJA" or "SON". Each `u_` variable has its `v_` twin.

        - `u_reference_availability`, `u_other_availability` (along season): the share of that
          record's steps with a value.
        - `u_count`, `u_bias`, `u_rms_difference`, `u_r_squared` (along season): from 10 pairs on.
        - `u_slope`, `u_intercept`, `u_slope_error` (along season): the least-absolute-deviation
          line of other on reference. `u_reverse_*` is the other way.
        - `u_ellipse_ratio` (along season): width over length of the scatter: 0 is a line.
        - `direction_difference`, `direction_spread` (along season): degrees clockwise, for winds of
          at least 10 m/s.
        - `u_amplitude_*`, `u_phase_*` for `reference`, `other` and `difference`, each with
          `_spread` (along season, period): tides, fitted to the same samples of both.
        - `u_reference`, `u_other`, `u_running_r_squared` (along time): the aligned winds, and R² in
          a window of `days` (5) that is at least half filled.
        - `u_reference_composite`, `u_other_composite`, `u_r_squared_composite` (along day_of_year):
          running values averaged over the years. 1 March is always day 61.

    Raises
    ------
    TomoError
        If the records do not overlap.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> time, altitude = xr.date_range("2020-01-01", periods=240, freq="h"), np.arange(80, 101, 2)
    >>> u, v = np.random.default_rng(0).normal(0, 20, (2, 240, 11))
    >>> axes = {"time": time, "altitude": altitude}
    >>> meteor = xr.Dataset({"u": (tuple(axes), u), "v": (tuple(axes), v)}, axes)
    >>> mf = meteor / 1.25
    >>> slope = tomo.analysis.compare(meteor, mf)["u_slope"]
    >>> round(slope.sel(season="all", altitude=90).item(), 2)
    0.8
    """
    if not 0 < days <= 366:
        raise TomoError(f"days must lie between 0 and 366, not {days}.")
    pair = aligned(reference, other, _NAMES, coarser_clock=True)
    require_pairs(*pair, _NAMES)
    time = pair[0]["time"].values
    season = season_of(time)
    variables = {}
    for c in "uv":
        x, x_error, y, y_error = (record[n].values for record in pair for n in (c, f"{c}_error"))
        weight = over_series(pair_weights, x, x_error, y, y_error)[: time.size]
        entries = [*_statistics(x, y, weight, season), *_running(x, y, weight, time, days)]
        for role, wind, error in zip(ROLES, (x, y), (x_error, y_error), strict=True):
            entries += _of_one_instrument(role, wind, error, time, days)
        for name, dims, values, text, units in entries:
            variables[f"{c}_{name}"] = described(dims, values, f"{COMPONENTS[c]}: {text}", units)
    most = max(int(variables[f"{c}_count"].max()) for c in "uv")
    if most < MIN_PAIRS:
        raise TomoError(
            f"The records overlap too little: at most {most} values pair up at any altitude, and "
            f"{MIN_PAIRS} are needed. Give records that share more time."
        )
    if variables["u_running_r_squared"].isnull().all():
        warn(f"The overlap is too short for a running window of {days:g} days, so R² has none.")
    for name, dims, values, text, units in _directions(*pair, season):
        variables[name] = described(dims, values, text, units)

    coordinates = {
        **pair[0].coords,
        "season": season_axis(("all", *SEASONS)),
        "day_of_year": described(
            ("day_of_year",),
            np.arange(1, 367, dtype=np.int32),
            "day in the calendar of a leap year",
        ),
    }
    result = xr.Dataset(variables, coordinates, {"days": days, "comment": PHASE_CONVENTION})
    result = result.assign(_tidal_differences(*pair, season))
    return stamp(result, "comparison", "Comparison of two instruments' winds")


def _statistics(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, season: np.ndarray
) -> Iterator[Entry]:
    table = np.full((len(_STATISTICS), 1 + len(SEASONS), x.shape[1]), np.nan)
    table[0] = 0
    paired, levels = (np.flatnonzero((weight > 0).any(axis)) for axis in (1, 0))
    for n, rows in enumerate([paired, *(paired[season[paired] == s] for s in range(len(SEASONS)))]):
        if n and rows.size == paired.size:
            table[:, n] = table[:, 0]
        elif rows.size:
            table[:, n, levels] = over_series(
                agreement, *(a[rows][:, levels] for a in (x, y, weight))
            )
    for (name, (text, units)), values in zip(_STATISTICS.items(), table, strict=True):
        yield name, _BY_SEASON, values.astype(np.int32) if name == "count" else values, text, units


def _window(time: np.ndarray, days: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows of the running window at each time, and how many it needs: half of them."""
    seconds, length = to_seconds(time), days * 86400
    start, stop = (np.searchsorted(seconds, seconds + way * length / 2) for way in (-1, 1))
    return start, stop, length / time_step(time) / 2


def _composite(values: np.ndarray, time: np.ndarray) -> np.ndarray:
    dates = pd.DatetimeIndex(time)
    day = np.asarray(dates.day_of_year - 1 + (~dates.is_leap_year & (dates.month > 2)))
    mean = moments_by(values, np.ones_like(values), day, 366)[0]
    if not np.any(day == 59):  # No 29 February in the record.
        mean[59] = (mean[58] + mean[60]) / 2
    return mean


def _running(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, time: np.ndarray, days: float
) -> Iterator[Entry]:
    start, stop, needed = _window(time, days)
    edges = [padded(edge, (padded_rows(time.size),), 0) for edge in (start, stop)]
    r_squared, count = over_series(lambda *a: running_r_squared(*a, *edges), x, y, weight)
    r_squared = np.where(count >= needed, r_squared, np.nan)[: time.size]
    text = "coefficient of determination in the running window"
    yield "running_r_squared", _BY_TIME, r_squared, text, "1"
    yield "r_squared_composite", _BY_DAY, _composite(r_squared, time), f"composite {text}", "1"


def _of_one_instrument(
    role: str, wind: np.ndarray, error: np.ndarray, time: np.ndarray, days: float
) -> Iterator[Entry]:
    yield role, _BY_TIME, wind, f"{role} instrument", SPEED
    present = np.isfinite(wind)
    begun, ended = np.cumsum(present.any(1)) > 0, np.cumsum(present.any(1)[::-1])[::-1] == 0
    in_record = np.broadcast_to((begun & ~ended)[:, None], wind.shape)
    share = _by_season(present, in_record, season_of(time))[0]
    yield (
        f"{role}_availability",
        _BY_SEASON,
        share,
        f"share of the {role}'s steps with a value",
        "1",
    )
    start, stop, needed = _window(time, days)
    weight = over_series(tempered_weights, wind, error**2)[: time.size]
    mean, count = means_between(wind, weight, start, stop)
    composite = _composite(np.where(count >= needed, mean, np.nan), time)
    yield f"{role}_composite", _BY_DAY, composite, f"yearly composite of the {role}", SPEED


def _by_season(
    values: np.ndarray, weight: np.ndarray, season: np.ndarray, circular: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation over the whole record and in each season."""
    moments = angles_by if circular else moments_by
    whole, parts = (moments(values, weight, group, len(SEASONS)) for group in (0 * season, season))
    return np.concatenate([whole[0][:1], parts[0]]), np.concatenate([whole[1][:1], parts[1]])


def _directions(first: xr.Dataset, second: xr.Dataset, season: np.ndarray) -> Iterator[Entry]:
    x, y = (record["v"].values + 1j * record["u"].values for record in (first, second))
    windy = (np.abs(x) >= CALM) & (np.abs(y) > 0)
    mean, spread = np.degrees(_by_season(np.angle(y * x.conj()), windy, season, circular=True))
    text = "clockwise turn of the other's wind from the reference's"
    yield "direction_difference", _BY_SEASON, mean, f"circular mean {text}", "degree"
    yield (
        "direction_spread",
        _BY_SEASON,
        spread,
        f"circular standard deviation of the {text}",
        "degree",
    )


def _tidal_differences(first: xr.Dataset, second: xr.Dataset, season: np.ndarray) -> xr.Dataset:
    """Both instruments' tides, fitted to the same samples so that gaps cannot set them apart."""
    gaps = {c: 0 * (first[c] + second[c]) for c in "uv"}
    both = xr.concat([r.assign({c: r[c] + gaps[c] for c in "uv"}) for r in (first, second)], "role")
    paired = np.flatnonzero((gaps["u"].notnull() | gaps["v"].notnull()).any("altitude"))
    rows = slice(paired[0], paired[-1] + 1)
    levels = both["altitude"][gaps["u"].notnull().any("time") | gaps["v"].notnull().any("time")]
    try:
        fit = tides(both.isel(time=rows).sel(altitude=levels))
    except TomoError as reason:
        warn(f"The tides are not compared. {reason}")
        return xr.Dataset()
    fit, season = fit.transpose("role", "time", "period", "altitude"), season[rows]
    variables = {}
    for c in "uv":
        for name, units in (("amplitude", SPEED), ("phase", "radian")):
            (x, y), error = fit[f"{c}_{name}"].values, fit[f"{c}_{name}_error"].values
            circular = name == "phase"
            weight = 1 / (1 + circular * np.sum(error**2, axis=0))
            for role, values in zip((*ROLES, "difference"), (x, y, y - x), strict=True):
                text = f"tidal {name} of the {COMPONENTS[c]}: {role}"
                mean, spread = _by_season(values, weight, season, circular)
                dims = ("season", "period", "altitude")
                variables[f"{c}_{name}_{role}"] = described(dims, mean, text, units)
                variables[f"{c}_{name}_{role}_spread"] = described(
                    dims, spread, f"standard deviation of the {text}", units
                )
    result = xr.Dataset(variables, {"period": fit["period"], "altitude": fit["altitude"]})
    return result.reindex(altitude=first["altitude"])

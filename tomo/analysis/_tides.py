"""Mean wind, tides and gravity-wave residual."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.steps import to_seconds
from tomo.analysis._tide_blocks import filter_record
from tomo.analysis._winds import (
    COMPONENTS,
    MIN_RESPONSE,
    SPEED,
    checked,
    coordinates_of,
    described,
    measured,
    require_memory,
    require_values,
    time_step,
    with_mapping,
)

_MOST_PERIODS = 6
PHASE_CONVENTION = "A tide is amplitude * cos(2 pi t / period - phase), with t from 00:00 UTC."


@double_precision()
def tides(
    winds: xr.Dataset,
    *,
    periods: Sequence[float] = (24, 12, 8),
    cycles: float = 2.0,
    min_response: float = MIN_RESPONSE,
) -> xr.Dataset:
    """Split winds into mean wind, tides and gravity waves with the adaptive spectral filter.

    Parameters
    ----------
    winds
        Profiles or a whole field: `u` and `v` along `time`, with any other axes. Gaps and uneven
        times are fine. `u_error` and `v_error`, if present, weight the fit.
    periods
        In hours.
    cycles
        Each tide is fitted in a sliding window of this many of its periods, and the mean in the
        longest window. More cycles give smaller errors and follow changes more slowly.
    min_response
        Nodes whose total response is lower count as gaps. The residual, being small in scale, is
        also left out where the measurement response is lower.

    Returns
    -------
    xarray.Dataset
        At each time of `winds`: `u_mean`, `u_residual`, and along `period`, `u_amplitude` and
        `u_phase`; their `_error`; likewise for `v`. A tide is amplitude × cos(2πt/T − phase), with
        t from 00:00 UTC. What gaps leave undetermined is NaN.

    Raises
    ------
    TomoError
        If the record is too short for every period. If only for some, a warning names them.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> hours = np.arange(72)
    >>> wind = ("time", 10 + 30 * np.cos(2 * np.pi * hours / 12 - 1))
    >>> time = np.datetime64("2020-01-01") + hours.astype("timedelta64[h]")
    >>> fit = tomo.tides(xr.Dataset({"u": wind, "v": wind}, {"time": time})).isel(time=36)
    >>> [round(float(x), 3) for x in (fit.u_mean, fit.u_amplitude[1], fit.u_phase[1])]
    [10.0, 30.0, 1.0]
    """
    only = [c for c in "uv" if isinstance(winds, xr.Dataset) and c in winds]
    components = "".join(only) or "uv"
    winds = checked(winds, needs=components)
    wanted = _checked_periods(periods, cycles)
    hours = to_seconds(winds["time"].values) / 3600
    step = time_step(winds["time"].values) / 3600
    fitted = _resolvable(wanted, hours, step)
    size = winds[components[0]].size
    require_memory(size * (len(components) * (3 + 4 * wanted.size) + 4), "These tides")

    variables: dict[str, xr.Variable] = {}
    for component in components:
        wind, error = (
            array.transpose("time", ...)
            for array in measured(winds, component, min_response, "total_response")
        )
        require_values(wind.values, min_response)
        flat = (hours.size, -1)
        values, variance = wind.values.reshape(flat), error.values.reshape(flat) ** 2
        fit = filter_record(hours, step, values, variance, wanted, fitted, cycles)
        what = COMPONENTS[component]
        for name, text, units in (
            ("mean", f"mean {what}", SPEED),
            ("amplitude", f"tidal amplitude of the {what}", SPEED),
            ("phase", f"tidal phase of the {what}", "radian"),
        ):
            dims = wind.dims if name == "mean" else ("period", *wind.dims)
            for suffix, prefix in (("", ""), ("_error", "standard error of the ")):
                array = fit[name + suffix]
                array = array.reshape(*array.shape[:-2], *wind.shape)
                variables[f"{component}_{name}{suffix}"] = described(
                    dims, array, prefix + text, units
                )
        residual = fit["residual"].reshape(wind.shape)
        if f"{component}_response" in winds:
            local = measured(winds, component, min_response)[0].transpose(*wind.dims)
            residual[np.isnan(local.values)] = np.nan
        variables[f"{component}_residual"] = described(
            wind.dims, residual, f"{what} less its mean and tides", SPEED
        )
    _report_empty(variables, components, wanted, fitted, cycles)

    coordinates = coordinates_of(wind) | {
        "period": described(("period",), wanted, "period of the tide", "hours")
    }
    result = xr.Dataset(variables, coordinates, {"comment": PHASE_CONVENTION, "cycles": cycles})
    return stamp(with_mapping(result, winds), "tides", "Mean wind, tides and residual")


def _checked_periods(periods: Sequence[float], cycles: float) -> np.ndarray:
    try:
        wanted = np.unique(np.asarray(periods, float))[::-1]
    except (TypeError, ValueError):
        wanted = np.array([])
    if not 1 <= wanted.size <= _MOST_PERIODS or not np.all((wanted > 0) & (wanted < math.inf)):
        raise TomoError(
            f"periods must be 1 to {_MOST_PERIODS} positive numbers of hours, such as 24, 12, 8."
        )
    if not 1 <= cycles <= 1000:
        raise TomoError(f"cycles must lie between 1 and 1,000, not {cycles}.")
    return wanted


def _resolvable(periods: np.ndarray, hours: np.ndarray, step: float) -> np.ndarray:
    """Which periods the record is long and fine enough for. The others get a message."""
    length = hours[-1] - hours[0] + (step if hours.size > 1 else 0)
    too_long, too_fast = periods > length * (1 + 1e-6), periods <= 2 * step
    reasons = []
    if too_long.any():
        reasons.append(
            f"The record is {length:g} h long, too short for a period of "
            f"{_spell(periods[too_long])}: each needs at least one whole cycle."
        )
    if too_fast.any():
        reasons.append(
            f"The record's step of {step:g} h is too coarse for a period of "
            f"{_spell(periods[too_fast])}: each needs more than two values a cycle."
        )
    if (too_long | too_fast).all():
        raise TomoError(" ".join(reasons) + " Give a longer or finer record.")
    if reasons:
        warn(" ".join(reasons) + " Those are left empty, and may leak into the mean and the rest.")
    return ~(too_long | too_fast)


def _report_empty(
    variables: dict[str, xr.Variable],
    components: str,
    periods: np.ndarray,
    fitted: np.ndarray,
    cycles: float,
) -> None:
    amplitudes = [variables[f"{c}_amplitude"].values for c in components]
    empty = np.array([all(np.isnan(a[n]).all() for a in amplitudes) for n in range(periods.size)])
    message = (
        f"No window of {cycles:g} cycles determines a period of {_spell(periods[empty & fitted])}: "
        "the record is too short or its gaps too long, or the periods are too close. "
        "Try more cycles or fewer periods."
    )
    if empty.all():
        raise TomoError(message)
    if (empty & fitted).any():
        warn(message)


def _spell(periods: np.ndarray) -> str:
    return " or ".join(f"{period:g}" for period in periods) + " h"

"""Mean wind, tides and gravity-wave residual."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tomo._core import pieces, scratch
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.steps import to_seconds
from tomo.analysis._spikes import find_spikes
from tomo.analysis._tide_blocks import filter_record
from tomo.analysis._winds import (
    COMPONENTS,
    MIN_RESPONSE,
    SPEED,
    checked,
    coordinates_of,
    counting_fills,
    described,
    measured,
    require_values,
    time_step,
    with_mapping,
)

_MOST_PERIODS = 6
_MANY_SERIES = 2000
_MOST_UNDETERMINED = 0.25
PHASE_CONVENTION = "A tide is amplitude * cos(2 pi t / period - phase), with t from 00:00 UTC."


@double_precision()
@counting_fills()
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
        times are fine. `u_error` and `v_error`, if present, weight the fit. A field that is
        still in its file is worked through in pieces, and so is the result.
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

    Warns
    -----
    TomoWarning
        Of spikes, which count as gaps, and of gaps that leave much of the record without a mean.

    References
    ----------
    Wilhelm et al. (2017), Ann. Geophys. 35, 893, doi:10.5194/angeo-35-893-2017, Eq. 2.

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

    variables: dict[str, xr.Variable] = {}
    tally = Counter[Any]()
    for component in components:
        wind = winds[component].transpose("time", ...)
        fit = _fit(winds, component, min_response, (wanted, fitted, cycles), tally)
        what = COMPONENTS[component]
        texts = {
            "mean": f"mean {what}",
            "amplitude": f"tidal amplitude of the {what}",
            "phase": f"tidal phase of the {what}",
            "residual": f"{what} less its mean and tides",
        }
        for name, array in fit.items():
            quantity, _, error = name.partition("_")
            variables[f"{component}_{name}"] = described(
                ("period",) * (len(array.shape) - 2) + wind.dims,
                scratch.as_data(array.reshape((*array.shape[:-2], *wind.shape))),
                "standard error of the " * bool(error) + texts[quantity],
                "radian" if quantity == "phase" else SPEED,
            )
    _report_gaps(tally, wanted, fitted, cycles)

    coordinates = coordinates_of(wind) | {
        "period": described(("period",), wanted, "period of the tide", "hours")
    }
    result = xr.Dataset(variables, coordinates, {"comment": PHASE_CONVENTION, "cycles": cycles})
    return stamp(with_mapping(result, winds), "tides", "Mean wind, tides and residual")


def _fit(
    winds: xr.Dataset,
    component: str,
    min_response: float,
    model: tuple[np.ndarray, np.ndarray, float],
    tally: Counter[Any],
) -> dict[str, Any]:
    """The fields of `TideFit` on (..., time, series). `tally` counts the values they have."""
    time, source = winds["time"].values, winds[component]
    hours, step = to_seconds(time) / 3600, time_step(time) / 3600
    result: dict[str, Any] = {}
    series, spiked = source.size // time.size, np.zeros(time.size, int)
    inputs = _by_series(winds, component, min_response)
    with pieces.shown(
        f"Fitting tides of {component}", scratch.lane_cuts(time.size, series)
    ) as cuts:
        for lanes in cuts:
            values, error, hidden = (array[:, lanes] for array in inputs)
            spikes = find_spikes(hours, step, values, error)
            spiked += spikes.sum(axis=1)
            values[spikes] = np.nan
            fit = filter_record(hours, step, values, error**2, *model, series > _MANY_SERIES)
            fit["residual"][hidden > 0] = np.nan
            tally["values"] += np.isfinite(values).sum()
            tally["without a mean"] += np.sum(np.isfinite(values) & np.isnan(fit["mean"]))
            tally.update(dict(enumerate(np.isfinite(fit["amplitude"]).sum(axis=(1, 2)))))
            if lanes == slice(0, series):
                result = fit
                continue
            for name, part in fit.items():
                if name not in result:
                    result[name] = scratch.empty((*part.shape[:-1], series), part.ndim - 2, source)
                result[name][(slice(None),) * (part.ndim - 1) + (lanes,)] = part
    if spiked.any():
        warn(
            f"Left out {spiked.sum():,} of the values of {component} as spikes, far from their "
            f"neighbours. The first is at {time[spiked > 0][0].astype('datetime64[m]')}."
        )
    return result


def _by_series(winds: xr.Dataset, component: str, min_response: float) -> list[Any]:
    """The wind, its error, and 1 where the residual is not measured, on (time, series).

    Files are quick to read by time, and the filter needs whole series, so they are turned round.
    """
    source, any_left = winds[component], False
    shape = source.sizes["time"], source.size // source.sizes["time"]
    arrays = [scratch.empty(shape, 0, source) for _ in range(3)]
    with pieces.shown(f"Reading {component}", pieces.time_cuts(source)) as cuts:
        for rows in cuts:
            part = winds.isel(time=rows)
            wind, error = measured(part, component, min_response, "total_response")
            response = part.get(f"{component}_response", xr.DataArray(1.0))
            hidden = (response.variable < (min_response or -np.inf)).set_dims(dict(wind.sizes))
            for array, values in zip(arrays, (wind, error, hidden), strict=True):
                array[rows] = values.transpose("time", ...).values.reshape(-1, shape[1])
            any_left |= bool(wind.notnull().any())
    require_values(any_left, min_response)
    return arrays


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


def _report_gaps(
    tally: Counter[Any], periods: np.ndarray, fitted: np.ndarray, cycles: float
) -> None:
    empty = np.array([not tally[n] for n in range(periods.size)])
    message = (
        f"No window of {cycles:g} cycles determines a period of {_spell(periods[empty & fitted])}: "
        "the record is too short or its gaps too long, or the periods are too close. "
        "Try more cycles or fewer periods."
    )
    if empty.all():
        raise TomoError(message)
    if (empty & fitted).any():
        warn(message)
    if (share := tally["without a mean"] / tally["values"]) > _MOST_UNDETERMINED:
        warn(
            f"Gaps leave the mean wind undetermined at {share:.0%} of the measured values. If the "
            "same hours are missing each day, fit fewer periods; otherwise try more cycles."
        )


def _spell(periods: np.ndarray) -> str:
    return " or ".join(f"{period:g}" for period in periods) + " h"

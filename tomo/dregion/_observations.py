"""One day of a record, and of the chemistry, in the form that the retrieval takes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tomo._core.batches import padded, rounded_up
from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo.dregion._record import Samples, local_variance
from tomo.dregion._site import local_midnight, missing_twilight, parse_date
from tomo.forward._ion_chemistry import IonColumn, reaction_rates
from tomo.retrieval._ion_state import Day, prior_covariance

# One standard deviation, as a factor, for each of the state's profiles.
_PRIOR_FACTORS = np.array([3.0, 2.0, 2.0, 3.0])
_CORRELATION_KM = 5.0
_BUCKET = 128


class Binned(NamedTuple):
    """Means on (bin, level), padded with NaN to one of a few lengths."""

    seconds: np.ndarray
    density: np.ndarray
    variance: np.ndarray
    zenith_angle: np.ndarray
    """Per bin, without padding."""


@double_precision()
def prior(levels: np.ndarray, calibration_error: float) -> np.ndarray:
    """The a priori covariance of the state."""
    spreads = np.log(_PRIOR_FACTORS)
    error = max(calibration_error, 1e-6)
    return np.asarray(prior_covariance(levels, spreads, _CORRELATION_KM, error))


def chemistry_day(column: IonColumn, seconds: np.ndarray) -> Day:
    """The column's chemistry, observed at these times on (sample, level)."""
    place = np.interp(np.nan_to_num(seconds), column.time, np.arange(column.time.size))
    before = np.minimum(place.astype(int), column.time.size - 2)
    rates, sources = reaction_rates(column)
    return Day(column.time, rates, sources, before, place - before)  # type: ignore[arg-type]


def choose_day(samples: Samples, date: Any, max_zenith: float) -> tuple[np.datetime64, np.ndarray]:
    """The local day to retrieve, and which samples belong to it."""
    epoch = np.datetime64("2000-01-01")
    days = (samples.time - (local_midnight(epoch, samples.site) - epoch)).astype("datetime64[D]")
    angle, known = samples.sun.zenith_angle, np.isfinite(samples.density).any(axis=1)
    if not (usable := known & (angle <= max_zenith)).any():
        raise TomoError(
            f"The record is all night: its zenith angle is never below {angle[known].min():.1f}°, "
            f"and max_zenith is {max_zenith:g}°. Give hours of daylight and twilight."
        )
    held, counts = np.unique(days[usable], return_counts=True)
    day = held[counts.argmax()] if date is None else parse_date(date)
    if day not in held:
        raise TomoError(f"The record has no daylight on {day}. It covers {held[0]} to {held[-1]}.")
    if date is None and held.size > 1:
        warn(f"The record covers {held.size} local days. Only {day} is used; date chooses another.")
    rows = usable & (days == day)
    if not (angle[rows] > 85).any():
        reason = missing_twilight(samples.time[rows], samples.site) or "it has no angle past 85°"
        warn(
            f"The record has no twilight: {reason}. Daylight alone gives little but the ratio of "
            "nitric oxide to the recombination rate, so see the errors and the kernels."
        )
    return day, rows


def time_bins(seconds: np.ndarray, zenith_angle: np.ndarray) -> np.ndarray:
    """A rising label for each sample: 4-minute bins in twilight, and 20-minute ones otherwise."""
    width = np.where((zenith_angle > 78) & (zenith_angle < 104), 240, 1200)
    key = seconds // width * width + (width == 240)
    return np.cumsum(np.diff(key, prepend=-1) != 0)


def bin_day(samples: Samples, rows: np.ndarray, start: np.datetime64) -> Binned:
    """The chosen samples, averaged in time. Each level keeps the mean time of its own values."""
    seconds = (samples.time[rows] - start) / np.timedelta64(1, "s")
    density, variance = samples.density[rows], samples.error[rows] ** 2
    known = np.isfinite(density)
    for level in np.flatnonzero((known & np.isnan(variance)).any(axis=0)):
        held = known[:, level]
        scatter = local_variance(seconds[held], density[held, level], 45)
        variance[held, level] = np.where(
            np.isnan(variance[held, level]), scatter, variance[held, level]
        )
    angle = samples.sun.zenith_angle[rows]
    bins = time_bins(seconds, angle)

    def mean(values: np.ndarray) -> np.ndarray:
        means = pd.DataFrame(np.where(known, values, np.nan)).groupby(bins).mean().to_numpy()
        return padded_day(means)

    count = pd.DataFrame(known).groupby(bins).transform("sum").to_numpy().clip(1)
    angles = pd.Series(angle).groupby(bins).mean().to_numpy()
    return Binned(
        mean(seconds[:, None]), mean(density), mean(np.nan_to_num(variance) / count), angles
    )


def padded_day(values: np.ndarray) -> np.ndarray:
    """Rows of NaN added, so that most days share one compiled program."""
    return padded(values, rounded_up(len(values), _BUCKET))

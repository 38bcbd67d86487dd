"""Samples as curves against solar zenith angle, one for sunrise and one for sunset."""

import numpy as np

from tomo._core.batches import bucket
from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo.diagnostics._twilight import Twilight, summarise
from tomo.dregion._record import Samples, local_variance
from tomo.dregion._site import missing_twilight

STEP = 0.15
"""In degrees: what the Sun moves at Arecibo in the paper's 40 s."""
ANGLES = np.round(np.arange(60, 115, STEP), 2)
SIDES = ("sunrise", "sunset")

_TWILIGHT = (80.0, 100.0)
_GAP_LIMITS = (1.5, 5.0)
_MOST_DAYS = 2000


def require_twilight(samples: Samples, both: bool) -> None:
    """Refuse a record without twilight. One with a single side is refused, or else warned of."""
    if reason := missing_twilight(samples.time, samples.site):
        raise TomoError(f"The record has no twilight: {reason}. Use another season.")
    usable = np.isfinite(samples.density).any(axis=1)
    angle, setting = samples.sun.zenith_angle[usable], samples.sun.setting[usable]
    dim = (angle >= _TWILIGHT[0]) & (angle <= _TWILIGHT[1])
    held = [side for side in SIDES if (dim & (setting == (side == "sunset"))).any()]
    first, last = (f"{t.astype('M8[m]')}".replace("T", " ") for t in samples.time[usable][[0, -1]])
    covers = f"From {first} to {last} UTC, its solar zenith angles run from "
    covers += f"{angle.min():.1f}° to {angle.max():.1f}°"
    if not held:
        raise TomoError(
            f"The record has no twilight. {covers}, and none is within 80–100°. "
            "Give hours around both sunrise and sunset."
        )
    if len(held) == 1:
        (other,) = set(SIDES) - set(held)
        message = f"The record has a {held[0]} but no {other}. {covers}."
        if both:
            raise TomoError(f"{message} Add a {other}, from any nearby day.")
        warn(message)


def twilight(samples: Samples, side: str, window: int, trim: float) -> Twilight:
    """The days of one side, combined on (level, angle)."""
    angle = samples.sun.zenith_angle
    chosen = (samples.sun.setting == (side == "sunset")) & _within(angle)
    days = np.unique(samples.sun.day[chosen])
    if days.size > _MOST_DAYS:
        raise TomoError(f"The record has over {_MOST_DAYS:,} days, the limit. Give fewer.")
    curves = np.full((2, bucket(days.size, 8), samples.levels.size, ANGLES.size), np.nan)
    for index, day in enumerate(days):
        rows = np.flatnonzero(chosen & (samples.sun.day == day))
        for level, values in enumerate(samples.density[rows].T):
            position, mean = _binned(angle[rows], values, STEP)
            if position.size >= 3:
                points = max(1.0, window * STEP / np.median(np.diff(position)))
                variance = local_variance(position, mean, max(9, round(points))) / points
                curves[:, index, level] = _on_angles(position, mean), _on_angles(position, variance)
    with double_precision():
        return Twilight(*map(np.asarray, summarise(*curves, trim, window)))  # type: ignore[arg-type]


def model_curves(samples: Samples, side: str) -> np.ndarray:
    """A model on (level, angle), unsmoothed so that its steps stay sharp.

    All days and longitudes are pooled. Where there are several, each degree gets their mean.
    """
    angle = samples.sun.zenith_angle
    rows = (samples.sun.setting == (side == "sunset")) & _within(angle)
    single = (
        np.unique(samples.time[rows]).size == rows.sum()
        and np.unique(samples.sun.day[rows]).size < 2
    )
    width = STEP if single else 1.0
    return np.array([_on_angles(*_binned(angle[rows], v, width)) for v in samples.density[rows].T])


def _within(angle: np.ndarray) -> np.ndarray:
    return (angle > ANGLES[0] - _GAP_LIMITS[1]) & (angle < ANGLES[-1] + _GAP_LIMITS[1])


def _binned(angle: np.ndarray, values: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean angle and the mean value of each bin that holds any."""
    known = np.isfinite(values)
    _, index, count = np.unique(
        np.round(angle[known] / width), return_inverse=True, return_counts=True
    )
    return np.bincount(index, angle[known]) / count, np.bincount(index, values[known]) / count


def _on_angles(position: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolated between samples, but not across a gap in the record."""
    if position.size < 2:
        return np.full(ANGLES.size, np.nan)
    gaps = np.diff(position)
    bridged = gaps <= np.clip(2.5 * np.median(gaps), *_GAP_LIMITS)
    inside = np.r_[False, bridged, False][np.searchsorted(position, ANGLES)]
    return np.where(inside, np.interp(ANGLES, position, values), np.nan)

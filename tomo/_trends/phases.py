"""Phases and directions, which must be moved off the point where they wrap before a fit."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import warn
from tomo._core.units import conversion

_ANGLES = {"phase", "phases", "direction", "azimuth"}
_NOT_ANGLES = {
    "error",
    "err",
    "std",
    "sigma",
    "spread",
    "uncertainty",
    "speed",
    "velocity",
    "count",
}
_USUAL_TURNS = {2 * np.pi: "2π", 8.0: "8 h", 12.0: "12 h", 24.0: "24 h", 360.0: "360°"}
_FASTEST_DRIFT = 0.25
"""In turns per year."""


def is_phase(series: xr.DataArray) -> bool:
    """Whether its name says that a variable wraps around."""
    return turn_of(series.name, series.attrs.get("units")) is not None


def turn_of(name: object, units: object = None, period: float = np.nan) -> float | None:
    """A whole turn in the series' units: NaN if that is not stated, None if it does not wrap."""
    words = set(re.findall("[a-z]+", str(name).lower()))
    if not words & _ANGLES or words & _NOT_ANGLES:
        return None
    in_name = re.search(r"[(\[](.+?)[)\]]$|_(rad|deg)[a-z]*$", str(name))
    unit = str(units or "") or (in_name[1] or in_name[2] if in_name else "")
    if degrees := conversion("degree", unit):
        return 360 / degrees
    return period if re.fullmatch("(?i)(h|hrs?|hours?|ut|lt)?", unit) else None


def turns_of(layout: xr.DataArray) -> list[tuple[str, float | None]]:
    """The name and `turn_of` of each point of an array, whose labels may name its columns."""
    names = [str(layout.name or "the series")] * layout.size

    def spread(name: str) -> list:
        return layout[name].broadcast_like(layout).transpose(*layout.dims).values.ravel().tolist()

    for name, coordinate in layout.coords.items():
        labels = coordinate.values.flat if coordinate.dtype.kind in "OUT" else ()
        if name == "series" or any(turn_of(label) is not None for label in labels):
            names = list(map(str, spread(str(name))))
    units = (
        spread("series_units")
        if "series_units" in layout.coords
        else [layout.attrs.get("units")] * layout.size
    )
    numeric = "period" in layout.coords and layout["period"].dtype.kind in "fiu"
    periods = spread("period") if numeric else [np.nan] * layout.size
    keys = list(zip(names, units, map(str, periods), strict=True))
    turns = {key: turn_of(key[0], key[1], float(key[2])) for key in set(keys)}
    return [(key[0], turns[key]) for key in keys]


def unwrapped(
    frame: pd.DataFrame, turns: list[tuple[str, float | None]], first_month: int = 1
) -> pd.DataFrame:
    """The frame with each phase within half a turn of its own course. Its index is tidy."""
    if all(turn is None for _, turn in turns):
        return frame
    index, values, guessed = frame.index, frame.to_numpy(copy=True), {}
    year, month = np.asarray(index), np.zeros(len(index), int)
    if isinstance(index, pd.DatetimeIndex):
        year = index.year.to_numpy() - (index.month < first_month)
        if not index.year.is_unique:
            month = (index.month.to_numpy() - first_month) % 12
    for column, (name, turn) in zip(values.T, turns, strict=True):
        known = np.isfinite(column)
        if turn is None or known.sum() < 2:
            continue
        given, when = column[known], (year[known] - year.min(), month[known])
        if np.isfinite(turn):
            column[known] = _along_course(given, turn, *when)
        elif usual := _smallest_turn(given):
            moved = _along_course(given, usual, *when)
            if np.sum(np.diff(moved) ** 2) < 0.8 * np.sum(np.diff(given) ** 2):
                column[known], guessed[name] = moved, _USUAL_TURNS[usual]
    for name, text in guessed.items():
        warn(
            f"{name} jumps as if it wrapped every {text}, and was unwrapped so. To settle that, "
            f"give its unit, as in '{name} (rad)' or '{name} (deg)', or a period coordinate in h."
        )
    return pd.DataFrame(values, index, frame.columns)


def _smallest_turn(values: np.ndarray) -> float | None:
    reach = (2 * np.abs(values).max() if values.min() < 0 else values.max()) / 1.005
    return next((turn for turn in _USUAL_TURNS if reach <= turn), None)


def _along_course(
    values: np.ndarray, turn: float, year: np.ndarray, month: np.ndarray
) -> np.ndarray:
    """The course is the circular mean of each calendar month, with a drift if that is plain."""
    pointers = np.zeros((year.max() + 1, 12), complex)
    np.add.at(pointers, (year, month), np.exp(2j * np.pi * values / turn))
    drifts = np.r_[0, np.linspace(-_FASTEST_DRIFT, _FASTEST_DRIFT, 8 * len(pointers))]
    means = np.exp(-2j * np.pi * np.outer(drifts, np.arange(len(pointers)))) @ pointers
    scatter = 1 - np.abs(means).sum(axis=1) / np.abs(pointers).sum()
    # Some drift always fits noise a little better, and would pass for a trend.
    best = scatter.argmin() if scatter[0] > max(0.25, 3 * scatter.min()) else 0
    seen, centre = np.unique(month), np.zeros(12)
    centre[seen] = np.unwrap(np.angle(means[best, seen])) / (2 * np.pi)
    course = (centre[month] + drifts[best] * year) * turn
    laps = np.round((course - values) / turn)
    return values + turn * (laps - np.round(np.median(laps)))

"""Which rows are echoes of one meteor trail.

A radar reports a trail again in neighbouring range gates and, with a pulse code, in the code's
sidelobes 6–15 km away. These rows share one wind and much of their noise. The limits below were
set on ten days of the Rothera radar, where 98% of such pairs lie within 0.1 s and 2°.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tomo._io.detections.pairs import SECOND, Pairs, close_pairs, groups
from tomo._io.detections.records import ERROR, LOCATED, SIGHT, VELOCITY, Columns
from tomo._io.detections.repeats import exact_copies, nanoseconds, rounded_copies
from tomo.forward._geodesy import MEAN_RADIUS

LONGEST_TRAIL = 10 * SECOND
"""A chain of close rows that lasts longer is a fixed beam."""

_DEEPEST_TRAIL_KM = 40.0
_LOWEST_METEOR_KM = 60.0
_MOST_AT_ONCE = 12
"""More rows of one link with one time stamp are a scan or a grid."""


class Gaps(NamedTuple):
    """How far apart two rows are."""

    seconds: np.ndarray | float
    degrees: np.ndarray | float
    """Between the lines of sight."""
    range_km: np.ndarray | float
    """Along the line of sight."""
    speed: np.ndarray | float

    def within(self, limits: "Gaps") -> np.ndarray:
        return np.all(np.array([own <= most for own, most in zip(self, limits, strict=True)]), 0)


_SAME_TRAIL = (
    Gaps(0.1, 3.0, 5.0, 16.0),  # Neighbouring gates.
    Gaps(1.0, 1.5, 5.0, 8.0),  # Those found a little later, and rounded copies.
    Gaps(1.0, 1.5, 22.0, 5.0),  # Sidelobes of a pulse code.
    Gaps(0.1, 4.0, 22.0, 2.5),  # On a bistatic link, the line of sight turns with range.
)
_SAME_PLACE = Gaps(1.0, 2.0, 3.2, np.inf)
"""Enough where the echoes' strengths tell which of two velocities to believe."""
_WIDEST_KM = 30.0


class Repeats(NamedTuple):
    """The rows that are not measurements of their own."""

    copies: Pairs
    """Each copy, and its original."""
    echoes: np.ndarray
    """The other rows that share a trail."""
    trail: np.ndarray
    """The number of each of their trails."""
    pairs: Pairs
    """Those of the `echoes` that lie close together."""


def trail_numbers(detections: xr.Dataset) -> np.ndarray:
    """For each row of located detections, the number of its trail: 0, 1, … in order of appearance.

    Copies of a row share its number. Another link's echo of the same meteor has its own.
    """
    count = detections["time"].size
    columns = {
        name: np.asarray(detections[name], float) if name in detections else np.full(count, np.nan)
        for name in (*LOCATED, VELOCITY, ERROR, "amplitude", "snr_db")
    }
    columns |= {"time": detections["time"].values, "file": np.zeros(count, int)}
    link = detections["link"].values if "link" in detections else np.full(count, "")
    columns["link"] = link.astype(str)
    usable = ~np.isnat(columns["time"]) & np.isfinite(sum(columns[n] for n in (*LOCATED, VELOCITY)))
    rows = np.flatnonzero(usable)
    found = find_repeats({name: column[rows] for name, column in columns.items()})
    joined, number = groups(
        (np.r_[found.copies[0], found.pairs[0]], np.r_[found.copies[1], found.pairs[1]])
    )
    numbers = np.arange(count)
    numbers[rows[joined]] = count + number
    return pd.factorize(numbers)[0]


def find_repeats(columns: Columns, *, trails: bool = True) -> Repeats:
    """Exact copies and, with `trails`, rounded ones and each trail's echoes, whatever the order."""
    time = nanoseconds(columns)
    rows = np.arange(len(time))
    if shuffled := (time[1:] < time[:-1]).any():
        rows = np.argsort(time, kind="stable")
        time = time[rows]
    tied = np.flatnonzero(time[1:] == time[:-1])
    shared = np.zeros(len(time), bool)
    shared[tied] = shared[tied + 1] = True
    copies, nothing = exact_copies(columns, rows[shared]), np.empty(0, int)
    if not trails:
        return Repeats(copies, nothing, nothing, (nothing, nothing))

    left = np.ones(len(time), bool)
    left[copies[0]] = False
    gridded = columns["altitude_km"] < _LOWEST_METEOR_KM
    gridded[_crowded(columns, rows[shared][left[rows[shared]]])] = True
    if (gridded := gridded & left).any():
        rounded = rounded_copies(columns, rows[gridded[rows]])
        copies = np.r_[copies[0], rounded[0]], np.r_[copies[1], rounded[1]]
    sight = [columns[name] for name in SIGHT]
    if shuffled or not (left := left & ~gridded).all():
        rows = rows[(left & ~gridded)[rows]]
        time, sight = nanoseconds(columns)[rows], [part[rows] for part in sight]
    widest = float(np.radians(max(limits.degrees for limits in _SAME_TRAIL)))
    one, other = (rows[end] for end in close_pairs(time, sight, [widest] * 3))
    return Repeats(copies, *_trails(columns, one, other))


def gaps(columns: Columns, one: np.ndarray, other: np.ndarray) -> Gaps:
    """Between each row of `one` and that of `other`. Rows far apart get an infinite range."""

    def change(name: str) -> np.ndarray:
        return columns[name][other] - columns[name][one]

    def mean(name: str) -> np.ndarray:
        return (columns[name][other] + columns[name][one]) / 2

    per_degree = np.radians(MEAN_RADIUS / 1e3 + mean("altitude_km"))
    east = around(change("longitude")) * per_degree * np.cos(np.radians(mean("latitude")))
    step = np.stack([east, change("latitude") * per_degree, change("altitude_km")])
    along = np.abs(np.sum(step * [mean(name) for name in SIGHT], axis=0))
    time = nanoseconds(columns)
    return Gaps(
        np.abs(time[other] - time[one]) / SECOND,
        np.degrees(np.linalg.norm([change(name) for name in SIGHT], axis=0)),
        np.where(np.linalg.norm(step, axis=0) <= _WIDEST_KM, along, np.inf),
        np.abs(change(VELOCITY)),
    )


def around(degrees: np.ndarray) -> np.ndarray:
    """A difference of angles, the short way round."""
    return degrees - 360 * np.rint(degrees / 360)


def has_strength(columns: Columns, rows: np.ndarray) -> np.ndarray:
    """Which of the rows have an amplitude or a signal-to-noise ratio."""
    known = [
        np.isfinite(columns[name][rows]) for name in ("amplitude", "snr_db") if name in columns
    ]
    return np.logical_or.reduce([np.zeros(len(rows), bool), *known])


def _crowded(columns: Columns, rows: np.ndarray) -> np.ndarray:
    moment = np.unique(nanoseconds(columns)[rows], return_inverse=True)[1]
    many = np.bincount(moment)[moment] > _MOST_AT_ONCE
    links, link = np.unique(columns["link"][rows[many]], return_inverse=True)
    _, scan, counts = np.unique(
        moment[many] * len(links) + link, return_inverse=True, return_counts=True
    )
    return rows[many][counts[scan] > _MOST_AT_ONCE]


def _trails(
    columns: Columns, one: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Pairs]:
    """From rows that are close in time and direction, the last three fields of `Repeats`."""
    same = columns["link"][one] == columns["link"][other]
    one, other = one[same], other[same]
    apart = gaps(columns, one, other)
    same = apart.within(_SAME_PLACE) & has_strength(columns, one) & has_strength(columns, other)
    for limits in _SAME_TRAIL:
        same |= apart.within(limits)
    one, other = one[same], other[same]
    rows, trail = groups((one, other))
    sizes = pd.DataFrame({"time": nanoseconds(columns)[rows], "km": columns["altitude_km"][rows]})
    sizes = sizes.groupby(trail).max() - sizes.groupby(trail).min()
    possible = ((sizes["time"] <= LONGEST_TRAIL) & (sizes["km"] <= _DEEPEST_TRAIL_KM)).to_numpy()
    same = possible[trail[np.searchsorted(rows, one)]]
    return rows[possible[trail]], trail[possible[trail]], (one[same], other[same])

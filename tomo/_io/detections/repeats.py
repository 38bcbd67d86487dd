"""Rows that were saved twice, as when two exports overlap. Used twice, they shrink the errors.

Every function takes located columns with `file` numbers, and `rows` of them in order of time.
"""

import numpy as np

from tomo._io.detections.pairs import SECOND, Pairs, close_pairs
from tomo._io.detections.records import ECHO, ERROR, LOCATED, POSITION, VELOCITY, Columns

_DECIMALS = 7
_ROUNDING_REACH = (0.0051, 0.0051, 0.051)
"""Two decimals of latitude and longitude, and one of altitude."""


def nanoseconds(columns: Columns) -> np.ndarray:
    """The times as integers."""
    return columns["time"].astype("datetime64[ns]", copy=False).view(np.int64)


def exact_copies(columns: Columns, rows: np.ndarray) -> Pairs:
    """Each copy and its original, which is the row that says most about the echo.

    In two files, one link may have two names.
    """
    prints = nanoseconds(columns)[rows].view(np.uint64)
    for name in (*LOCATED, VELOCITY):
        prints *= np.uint64(0x9E3779B97F4A7C15)
        prints ^= prints >> np.uint64(32)
        prints += columns[name][rows].view(np.uint64)
    _, number, counts = np.unique(prints, return_inverse=True, return_counts=True)
    rows, number = rows[counts[number] > 1], number[counts[number] > 1]
    link, file = columns["link"][rows], columns["file"][rows]
    known = [-columns[name][rows] for name in reversed(ECHO) if name in columns]
    order = np.lexsort((rows, file, columns[ERROR][rows], *known, link, link == "", number))
    rows, number, link, file = rows[order], number[order], link[order], file[order]
    again = np.zeros(len(rows), bool)
    again[1:] = (number[1:] == number[:-1]) & ((link[1:] == link[:-1]) | (file[1:] != file[:-1]))
    original = np.maximum.accumulate(np.where(again, 0, np.arange(len(rows))))
    return rows[again], rows[original[again]]


def rounded_copies(columns: Columns, rows: np.ndarray) -> Pairs:
    """Each row that is another with every number rounded, and that other row.

    This is strict enough for gridded data, whose neighbours look like the echoes of one trail.
    """
    places = [columns[name][rows] for name in POSITION]
    one, other = (
        rows[end] for end in close_pairs(nanoseconds(columns)[rows], places, _ROUNDING_REACH)
    )
    copy, original = np.r_[one, other], np.r_[other, one]
    time = nanoseconds(columns)
    same = columns["link"][copy] == columns["link"][original]
    same &= (time[copy] == time[original]) | (time[copy] % SECOND == 0)
    for name in (VELOCITY, *LOCATED):
        copy, original = copy[same], original[same]
        rounded, precise = columns[name][copy], columns[name][original]
        digits = decimals(rounded)
        same = np.abs(rounded - precise) <= 0.5001 * 10.0**-digits
        same &= digits <= decimals(precise)
    copy, original = copy[same], original[same]
    # Rows that differ only beyond the last decimal are copies of each other. The larger one goes.
    ahead = np.zeros(len(copy))
    for name in (VELOCITY, *LOCATED):
        ahead = np.where(ahead, ahead, columns[name][copy] - columns[name][original])
    coarser = fineness(columns, original, (VELOCITY, *LOCATED))
    coarser -= fineness(columns, copy, (VELOCITY, *LOCATED))
    goes = np.where(coarser, coarser, ahead) > 0
    return copy[goes], original[goes]


def fineness(columns: Columns, rows: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """A number that falls when a row's time or these columns are rounded."""
    within_second = nanoseconds(columns)[rows] % SECOND != 0
    return 100 * within_second + sum(decimals(columns[name][rows]) for name in names)


def decimals(values: np.ndarray) -> np.ndarray:
    """How many decimals each value has, up to seven."""
    return np.sum([np.abs(values.round(n) - values) > 1e-10 for n in range(_DECIMALS)], axis=0)

"""Pairs of rows that are close together, without comparing every row with every other."""

from collections.abc import Sequence

import numpy as np

Pairs = tuple[np.ndarray, np.ndarray]

SECOND = 1_000_000_000
"""Times are integer nanoseconds here."""
_MOST_LAGS = 48


def close_pairs(time: np.ndarray, axes: Sequence[np.ndarray], reach: Sequence[float]) -> Pairs:
    """The rows i < j that are under a second apart, and within `reach` along each of the axes.

    `time` must be ascending.
    """
    if (time[_MOST_LAGS:] - time[:-_MOST_LAGS] < SECOND).any():
        return _by_tree(time, axes, reach)
    found, lag = [(np.empty(0, int), np.empty(0, int))], 1
    open_rows = np.flatnonzero(np.diff(time) < SECOND)
    while open_rows.size:
        one = open_rows
        for axis, most in zip(axes, reach, strict=True):
            one = one[np.abs(axis[lag:].take(one) - axis.take(one)) <= most]
        found.append((one, one + lag))
        lag += 1
        open_rows = open_rows[: np.searchsorted(open_rows, len(time) - lag)]
        open_rows = open_rows[time[lag:].take(open_rows) - time.take(open_rows) < SECOND]
    one, other = map(np.concatenate, zip(*found, strict=True))
    return one, other


def groups(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are in any pair, ascending, and a number that joined rows share."""
    rows, ends = np.unique(np.stack(pairs), return_inverse=True)
    one, other = ends.reshape(2, -1)
    first = np.arange(len(rows))
    # Written out, since importing SciPy's graph routines takes longer than reading a day's file.
    while (first[one] != first[other]).any():
        lower = np.minimum(first[one], first[other])
        np.minimum.at(first, np.r_[first[one], first[other]], np.r_[lower, lower])
        while (first != first[first]).any():
            first = first[first]
    return rows, np.unique(first, return_inverse=True)[1]


def _by_tree(time: np.ndarray, axes: Sequence[np.ndarray], reach: Sequence[float]) -> Pairs:
    from scipy.spatial import KDTree

    seconds = time // 1000 - time[0] // 1000
    scaled = [seconds / 1.001e6, *(axis / most for axis, most in zip(axes, reach, strict=True))]
    one, other = KDTree(np.stack(scaled, -1)).query_pairs(1.001, np.inf, output_type="ndarray").T
    close = time[other] - time[one] < SECOND
    for axis, most in zip(axes, reach, strict=True):
        close &= np.abs(axis[other] - axis[one]) <= most
    return one[close], other[close]

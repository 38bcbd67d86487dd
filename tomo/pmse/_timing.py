"""Durations, lists of intervals, and how long each sample of a record lasts."""

import os
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from tomo._core.batches import padded
from tomo._core.errors import TomoError
from tomo._core.output import PathLike
from tomo._core.times import parse_time
from tomo._io.text import read_table

Duration = str | timedelta | np.timedelta64
Intervals: TypeAlias = PathLike | Iterable[tuple[Any, Any]] | pd.DataFrame | None

SECOND = 10**9
DAY = 86400 * SECOND
GAP = 1.5
"""A step of more than this many sampling intervals means that a sample is missing."""


def intervals(exclude: Intervals) -> np.ndarray:
    """Starts and ends, as two columns of nanoseconds, from pairs or a table."""
    if exclude is None:
        return np.empty((0, 2), np.int64)
    if isinstance(exclude, str | os.PathLike):
        table = read_table(exclude, expect=("start", "end"))
        table.require("start", "end")
        bounds = np.column_stack([table.times("start"), table.times("end")]).astype(np.int64)
        place = table.where
    else:
        if isinstance(exclude, pd.DataFrame):
            named = {"start", "end"} <= set(exclude.columns)
            exclude = (exclude[["start", "end"]] if named else exclude).itertuples(index=False)
        pairs: list[Any] = list(cast(Iterable[Any], exclude))
        if any(np.shape(pair) != (2,) for pair in pairs):
            raise TomoError("exclude must be a list of (start, end) pairs, or a table of them.")
        times = [[parse_time(when, "exclude").value for when in pair] for pair in pairs]
        bounds = np.array(times, np.int64).reshape(-1, 2)

        def place(row: int) -> str:
            return f"Excluded interval {row + 1}"

    bad = np.flatnonzero((bounds[:, 1] <= bounds[:, 0]) | (bounds[:, 0] == pd.NaT.value))
    if bad.size:
        raise TomoError(f"{place(bad[0])}: an interval needs a start, and an end that is later.")
    return bounds


def time_span(start: Any, end: Any) -> tuple[int, int]:
    """The limits that a user set, in nanoseconds. A bare year as the end includes that year."""
    first = parse_time(1700 if start is None else start, "The start").value
    last = parse_time(2250 if end is None else end, "The end", year_end=True).value
    if last <= first:
        raise TomoError(f"The end, {end}, must come after the start, {start}.")
    return first, last


def nothing_between(first: int, last: int) -> TomoError:
    """The error for limits that leave nothing of a record that runs from `first` to `last`."""
    return TomoError(
        "No samples lie between that start and end: the record runs from "
        f"{pd.Timestamp(first):%Y-%m-%d %H:%M} to {pd.Timestamp(last):%Y-%m-%d %H:%M}."
    )


def padded_rows(array: np.ndarray, rows: int) -> np.ndarray:
    """An array lengthened with NaN or zeros, so that few shapes are ever compiled."""
    fill = np.nan if array.dtype.kind == "f" and array.ndim == 2 else 0
    return array if len(array) == rows else padded(array, rows, fill)


def touching(start: np.ndarray, end: np.ndarray, excluded: np.ndarray) -> np.ndarray:
    """Which of the spans from `start` to `end` overlap an excluded interval."""
    begun = np.searchsorted(np.sort(excluded[:, 0]), end, side="left")
    over = np.searchsorted(np.sort(excluded[:, 1]), start, side="right")
    return begun > over


def sample_lengths(times: np.ndarray, alone: int) -> tuple[np.ndarray, np.ndarray]:
    """How long each sample lasts, and whether it follows the last without a gap.

    A sample lasts until the next. Before a gap it lasts the usual interval of its neighbours, so
    experiments with different integration times can share a record. A lone sample lasts `alone`.
    """
    if len(times) == 1:
        return np.array([alone]), np.array([False])
    steps = np.diff(times)
    if steps.min() == steps.max():
        usual = steps
    else:
        usual = median_filter(np.pad(steps, 5, mode="symmetric"), 11)[5:-5]
    joined = steps <= GAP * usual
    lengths = np.where(joined, steps, usual)
    # Across a gap the median may belong to the next experiment.
    after_sample = ~joined[1:] & joined[:-1]
    lengths[1:][after_sample] = usual[:-1][after_sample]
    return np.append(lengths, usual[-1]), np.append(False, joined)

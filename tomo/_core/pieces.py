"""Working through a long record in pieces, so that memory does not grow with its length."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from tomo._core.console import progress

T = TypeVar("T")

PIECE = 2**18
"""About how many values of one variable are in memory at a time."""


def cuts(length: int, width: int, least: int = 1) -> list[slice]:
    """Runs of at least `least` rows that hold about `PIECE` values, at `width` values a row."""
    rows = max(PIECE // max(width, 1), least)
    return [slice(first, min(first + rows, length)) for first in range(0, length, rows)]


def time_cuts(array: xr.DataArray | xr.Variable, least: int = 1) -> list[slice]:
    """The same along an array's time axis."""
    steps = array.sizes["time"]
    return cuts(steps, array.size // max(steps, 1), least)


def blocks(sizes: Mapping[Any, int], width: int = 1) -> list[dict[Any, slice]]:
    """Selections that tile these axes, at `width` values a cell. The first axes are cut first."""
    runs = {}
    for dim in reversed(list(sizes)):
        runs[dim] = cuts(sizes[dim], width)
        width *= sizes[dim]
    return [dict(zip(sizes, own, strict=True)) for own in product(*(runs[dim] for dim in sizes))]


@contextmanager
def shown(label: str, pieces: Sequence[T]) -> Iterator[Iterator[T]]:
    """The pieces, to be taken under a progress bar if there are several."""

    def counted(advance: Callable[[], None]) -> Iterator[T]:
        for piece in pieces:
            yield piece
            advance()

    if len(pieces) < 2:
        yield iter(pieces)
    else:
        with progress(label, len(pieces)) as advance:
            yield counted(advance)


def in_memory(array: xr.DataArray | xr.Variable) -> bool:
    """False for values that are still in their file, or that dask has yet to compute."""
    return array._in_memory


def values_of(array: xr.DataArray) -> Iterator[np.ndarray]:
    """All of an array's values, flat, a piece at a time."""
    for block in blocks(time_first(array)):
        yield array.variable.isel(block).values.ravel()


def time_first(array: xr.DataArray | xr.Variable) -> dict[Any, int]:
    """An array's sizes, in the order in which files are quickest to read."""
    return dict(sorted(array.sizes.items(), key=lambda item: item[0] != "time"))


def quantile(pieces: Callable[[], Iterable[np.ndarray]], share: float) -> float:
    """`np.quantile` of the finite values of all pieces, or NaN if there are none.

    The first pass counts the values by their leading bits, and the second sorts only those that
    share their bits with the answer.
    """

    def binned() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece in pieces():
            values = np.asarray(piece, float).ravel()
            values = values[np.isfinite(values)]
            leading = values.view(np.int64) >> 44
            yield values, np.where(leading < 0, leading ^ 0x7FFFF, leading) + 2**19

    counts = np.zeros(2**20, int)
    for _, bins in binned():
        counts += np.bincount(bins, minlength=counts.size)
    if not (totals := np.cumsum(counts))[-1]:
        return math.nan
    rank = share * (totals[-1] - 1)
    low, high = np.searchsorted(totals, [math.floor(rank), math.ceil(rank)], side="right")
    tally = Counter[float]()
    for values, bins in binned():
        near, repeats = np.unique(values[(bins >= low) & (bins <= high)], return_counts=True)
        tally.update(dict(zip(near.tolist(), repeats.tolist(), strict=True)))
    near, repeats = np.array(sorted(tally.items())).T
    ends = totals[low] - counts[low] + np.cumsum(repeats)
    below, above = near[np.searchsorted(ends, [math.floor(rank), math.ceil(rank)], side="right")]
    return float(below + (above - below) * (rank % 1))

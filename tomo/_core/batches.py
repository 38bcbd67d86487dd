"""Padding arrays to a few sizes, so that JAX compiles few programs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tomo._core.runtime import double_precision

_BATCH = 8192


def padded(values: ArrayLike, shape: int | tuple[int, ...], fill: float = np.nan) -> np.ndarray:
    """The array in the corner of a larger one. Axes beyond those in `shape` keep their size."""
    values, leading = np.asarray(values), shape if isinstance(shape, tuple) else (shape,)
    larger = np.full((*leading, *values.shape[len(leading) :]), fill, values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger


def bucket(size: int, smallest: int = 64) -> int:
    """The first of smallest, twice that, and so on, that holds `size`."""
    while smallest < size:
        smallest *= 2
    return smallest


def rounded_up(size: int, unit: int | None = None) -> int:
    """The next multiple of `unit`, at least one. By default, of an eighth of an octave or 8."""
    unit = unit or 2 ** max(int(size).bit_length() - 4, 3)
    return unit * max(-(-size // unit), 1)


@double_precision()
def in_batches(function: Callable[..., Any], *columns: np.ndarray, axis: int = 0) -> np.ndarray:
    """Apply a row-wise function in batches of one size, so that it compiles once."""
    size = len(columns[0])
    batches = (np.arange(start, start + _BATCH) % size for start in range(0, size, _BATCH))
    results = [np.asarray(function(*(column[rows] for column in columns))) for rows in batches]
    return np.split(np.concatenate(results, axis), [size], axis)[0]

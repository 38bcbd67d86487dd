"""Applying a compiled function to any number of rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tomo._core.runtime import double_precision

_BATCH = 8192


@double_precision()
def in_batches(function: Callable[..., Any], *columns: np.ndarray, axis: int = 0) -> np.ndarray:
    """Apply a row-wise function in batches of one size, so that it compiles once."""
    size = len(columns[0])
    batches = (np.arange(start, start + _BATCH) % size for start in range(0, size, _BATCH))
    results = [np.asarray(function(*(column[rows] for column in columns))) for rows in batches]
    return np.split(np.concatenate(results, axis), [size], axis)[0]

"""Running JAX programs over arrays of any size while compiling few shapes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tomo._core.batches import bucket, padded
from tomo.diagnostics._windows import group_moments, window_means

SEASONS = ("DJF", "MAM", "JJA", "SON")

_LANES = 32


def padded_rows(size: int) -> int:
    """The number of rows that `over_series` pads to."""
    return bucket(size, 1024)


def over_series(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """Apply a function of (row, series) arrays to arrays shaped (row, ...), padded with NaN.

    The last axis of each result runs over the series, and gets the inputs' trailing shape back.
    """
    rows, *trailing = arrays[0].shape
    flat = [np.asarray(array, float).reshape(rows, -1) for array in arrays]
    series, shape = flat[0].shape[1], (padded_rows(rows), _LANES)
    blocks = [
        jax.device_get(function(*(padded(a[:, first : first + _LANES], shape) for a in flat)))
        for first in range(0, series, _LANES)
    ]

    def join(*parts: np.ndarray) -> np.ndarray:
        whole = np.concatenate(parts, axis=-1)[..., :series]
        return whole.reshape((*whole.shape[:-1], *trailing))

    return jax.tree.map(join, *blocks)


def means_between(
    values: np.ndarray, weight: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means and counts of rows start to stop − 1."""
    edges = [padded(edge, (bucket(start.size),), 0) for edge in (start, stop)]
    mean, count = over_series(lambda *arrays: window_means(*arrays, *edges), values, weight)
    return mean[: start.size], count[: start.size]


def moments_by(
    values: np.ndarray, weight: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted mean, standard deviation and count of each group of rows."""
    group = padded(group.astype(int), (padded_rows(group.size),), 0)
    return over_series(lambda *arrays: group_moments(*arrays, group, groups), values, weight)


def angles_by(
    angle: np.ndarray, weight: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """The circular mean and circular standard deviation, √(−2 ln R), of each group, in radians."""
    cosine, sine = (moments_by(f(angle), weight, group, groups)[0] for f in (np.cos, np.sin))
    return np.arctan2(sine, cosine), np.sqrt(-2 * np.log(np.clip(np.hypot(cosine, sine), 1e-9, 1)))


def season_of(time: np.ndarray) -> np.ndarray:
    """Each time's place in `SEASONS`."""
    return (time.astype("datetime64[M]").astype(int) + 1) % 12 // 3

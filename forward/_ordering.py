"""Sorting the rows of a step or a file, which is much of the host's work."""

from collections.abc import Sequence

import numpy as np


def stable_order(values: np.ndarray, ties: Sequence[np.ndarray] = ()) -> np.ndarray:
    """`np.lexsort([*ties, values])` for finite values, in a fraction of the time."""
    values = values.view(np.int64) if values.dtype.kind == "M" else values
    ascending = (values[1:] >= values[:-1]).all()
    order = np.arange(values.size) if ascending else np.argsort(values)
    ranked = values[order]
    if not (same := ranked[1:] == ranked[:-1]).any():
        return order
    if not len(ties):
        ranks = np.concatenate([[0], np.cumsum(~same)]) * values.size
        return np.sort(ranks + order) - ranks
    tied = np.zeros(values.size, bool)
    tied[1:] = same
    tied[:-1] |= same
    rows = order[tied]
    order[tied] = rows[np.lexsort([rows, *(key[rows] for key in (*ties, values))])]
    return order


def quick_median(values: np.ndarray) -> float:
    """On a few hundred values, `np.median` spends most of its time preparing."""
    ranked = np.sort(values)
    return float(ranked[(ranked.size - 1) // 2] + ranked[ranked.size // 2]) / 2

"""Sorting the rows of a step or a file, which is much of the host's work."""

from collections.abc import Sequence

import numpy as np


def stable_order(values: np.ndarray, ties: Sequence[np.ndarray] = ()) -> np.ndarray:
    """`np.lexsort([*ties, values])` for finite values, in a fraction of the time."""
    values = values.view(np.int64) if values.dtype.kind == "M" else values
    ascending = (values[1:] >= values[:-1]).all()
    if not (ascending or len(ties)) and (order := _by_leading_digits(values)) is not None:
        return order
    order = np.arange(values.size) if ascending else np.argsort(values)
    ranked = values[order]
    if not (same := ranked[1:] == ranked[:-1]).any():
        return order
    tied = np.zeros(values.size, bool)
    tied[1:] = same
    tied[:-1] |= same
    rows = order[tied]
    order[tied] = rows[np.lexsort([rows, *(key[rows] for key in (*ties, values))])]
    return order


def _by_leading_digits(values: np.ndarray) -> np.ndarray | None:
    """Sorting numbers is quicker than finding their order, so each takes its row as last digits.

    None if the digits that this replaces would have mattered.
    """
    last_digits = (1 << values.size.bit_length()) - 1
    keys = np.asarray(values - values.min(), float).view(np.int64) & ~last_digits
    order = np.sort(keys | np.arange(values.size)) & last_digits
    ranked = values.take(order)
    return order if (ranked[1:] >= ranked[:-1]).all() else None


def quick_median(values: np.ndarray) -> float:
    """On a few hundred values, `np.median` spends most of its time preparing."""
    ranked = np.sort(values)
    return float(ranked[(ranked.size - 1) // 2] + ranked[ranked.size // 2]) / 2

"""Sorting the rows of a step or a file, which is much of the host's work."""

from collections.abc import Sequence

import numpy as np


def stable_order(values: np.ndarray, ties: Sequence[np.ndarray] = ()) -> np.ndarray:
    """`np.lexsort([*ties, values])` for finite values, in a tenth of the time if ties are few."""
    values = values.view(np.int64) if values.dtype.kind == "M" else values
    ascending = (values[1:] >= values[:-1]).all()
    order = np.arange(values.size) if ascending else np.argsort(values)
    ranked = values[order]
    if (same := ranked[1:] == ranked[:-1]).any():
        tied = np.zeros(values.size, bool)
        tied[1:] = same
        tied[:-1] |= same
        rows = order[tied]
        order[tied] = rows[np.lexsort([rows, *(key[rows] for key in (*ties, values))])]
    return order

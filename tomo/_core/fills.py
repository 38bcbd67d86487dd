"""Numbers that stand for "missing"."""

import numpy as np

FASTEST_WIND = 900.0
"""In m/s. Anything faster is a fill value."""

_USUAL = (-999, -999.9, -9999, -9999.9, -32767, -99999, -99.9, 999.9, 9999, 9999.9, 99999)


def is_usual_fill(values: np.ndarray) -> np.ndarray:
    """Which values are among those that archives use as fills."""
    return np.isin(values, np.array(_USUAL, values.dtype)) | (np.abs(values) > 1e30)

"""Numbers that stand for "missing"."""

import numpy as np

FASTEST_WIND = 900.0
"""In m/s. Anything faster is a fill value."""

# 9.9, 99, 99.99, 999.9 and so on, and the ends of the integer types.
_NINES = [float(f"{'9' * n}.{'9' * decimals}") for n in range(1, 7) for decimals in range(7 - n)]
_SHORT = [*_NINES[1:], 32_767, 32_768, 65_535, 1e20, 1e30]
# In float32 longer runs cannot be told from a power of ten that was computed.
_NAMED = np.array([*_SHORT, *np.array(_SHORT, "f4"), 9_999.999, 99_999.99, 999_999.9, 999_999.99])
_NEIGHBOURS = 10


def is_usual_fill(values: np.ndarray) -> np.ndarray:
    """Which values are fills in any column that cannot come near them, such as ±999 or -99.9."""
    size = np.abs(values)
    large = (size > 900) & (size < 1e7) | (np.abs(values + 99.9) < 1e-4)
    return large & _is_named(values) | (size > 1e30)


def find_fills(values: np.ndarray, *, heavy_tails: bool = False) -> np.ndarray:
    """Which values of a column are fills, judged by its other values.

    A run of nines is a fill if it is far more frequent than its neighbours, has more decimals
    than the rest, or stands apart from them. Any other number but zero is one if it recurs far
    outside the rest, unless `heavy_tails` says that far values are natural.

    >>> find_fills(np.array([21.3, 19.0, 999.9])).tolist()
    [False, False, True]
    >>> find_fills(np.array([1002.5, 998.1, 999.9])).tolist()
    [False, False, False]
    """
    distinct, counts = np.unique(values[np.abs(values) <= 1.1e30], return_counts=True)
    distinct, named = distinct.astype(float), _is_named(distinct)
    rest, repeats = distinct[~named], counts[~named]
    fills = [
        value
        for value, count in zip(distinct[named], counts[named], strict=True)
        if _is_apart(value, count, rest, heavy_tails) or _is_piled(value, count, rest, repeats)
    ]
    if not heavy_tails and rest.size > _NEIGHBOURS + 2:
        inner, usual = rest[2:-2], repeats[2:-2]  # Each end may hold two kinds of fill.
        for end in (0, 1, -2, -1):
            value = rest[end]
            far = np.abs(inner - value).min() > 2 * np.ptp(inner)
            if value and far and _is_piled(value, repeats[end], inner, usual):
                fills.append(value)
    return np.isin(values, fills) | (np.abs(values) > 1.1e30)


def _is_named(values: np.ndarray) -> np.ndarray:
    return np.isin(np.abs(values), _NAMED) | (values == -9_999_999)


def _is_apart(value: float, count: int, rest: np.ndarray, heavy_tails: bool) -> bool:
    if not rest.size:
        return bool(is_usual_fill(np.array(value))) or abs(value) > 1e19
    gap = np.abs(rest - value).min()
    if abs(value) > 1e19:
        return bool(abs(value) > 1e3 * np.abs(rest).max())
    if is_usual_fill(np.array(value)) and abs(value) > 900 and gap > abs(value) / 4:
        return True
    places = next(n for n in range(6) if n == 5 or np.isclose(value, round(value, n), 1e-7))
    if places > 1 and rest.size > 3 * _NEIGHBOURS:
        coarse = rest.round(places - 1)
        if np.abs(rest).max() < 1e3 and np.allclose(rest, coarse, 1e-7, 0):
            return True
    if rest.size < 4 or rest[0] < value < rest[-1] or gap < abs(value) / 4:
        return False
    # One 99.9 may be chance, and a 99 or a 9.99 more so.
    widths = 2 if abs(value) < 99.5 else 1 if count == 1 else 0
    return bool(gap > widths * np.ptp(rest)) and (value < 0 or not heavy_tails)


def _is_piled(value: float, count: int, rest: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether chance would give this count less than once in 100,000 columns."""
    from scipy.special import pdtrc

    near = np.argsort(np.abs(rest - value))[:_NEIGHBOURS]
    if near.size < 4 or count <= 2 * repeats[near].max():
        return False
    step = np.diff(rest).min()
    expected = repeats[near].sum() * step / (np.ptp(np.append(rest[near], value)) + step)
    return bool(pdtrc(count - 1, expected) < 1e-5)

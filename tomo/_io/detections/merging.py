"""One row for each trail. The result depends on the rows' values, and never on their order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tomo._io.detections.records import ECHO, ERROR, LOCATED, SIGHT, VELOCITY, Columns
from tomo._io.detections.repeats import fineness
from tomo._io.detections.trails import Gaps, Repeats, around, find_repeats, gaps, has_strength
from tomo.forward._links import METEOR_PEAK

DUPLICATE = "duplicate of a row in another file"
OWN_DUPLICATE = "duplicate of another row in its file"
WEAKER = "weaker echo of the same trail"
MERGED = "merged with another echo of the same trail"
REASONS = ("kept", DUPLICATE, OWN_DUPLICATE, WEAKER, MERGED)

_ROUNDED = Gaps(1.0, 0.8, 0.6, 0.6)
"""As far as whole seconds, degrees, km and m/s move a row."""
_NEIGHBOURS_KM = 4.6
_NOT_AVERAGED = ("time", "link", "file", "row", ERROR, "stored_error")


class Merged(NamedTuple):
    """What becomes of the rows."""

    fate: np.ndarray
    """For each row, an index into `REASONS`."""
    averaged: np.ndarray
    """The kept rows that take new values."""
    values: Columns


def merge_trails(columns: Columns, setting: bool | str) -> Merged:
    """Keep each trail's strongest row or, where strengths are unknown, the mean of its main rows.

    `setting` is the run file's `merge_trails`, and `columns` include each row's `file` number.
    """
    found, file = find_repeats(columns, trails=setting is True), columns["file"]
    fate = np.zeros(len(file), np.int8)
    copy, original = found.copies
    own = REASONS.index(OWN_DUPLICATE) if setting is True else 0
    fate[copy] = np.where(file[copy] != file[original], REASONS.index(DUPLICATE), own)
    if not found.echoes.size:
        return Merged(fate, found.echoes, {})

    copy, original = _rounded(columns, found)
    fate[copy] = REASONS.index(MERGED)
    fate[copy[file[copy] != file[original]]] = REASONS.index(DUPLICATE)
    left = fate[found.echoes] == 0
    rows, trail = _best_first(columns, found.echoes[left], found.trail[left])
    first = np.r_[True, trail[1:] != trail[:-1]]
    best = rows[first][np.cumsum(first) - 1]
    strongest = has_strength(columns, best)
    fate[rows[~first]] = np.where(strongest, REASONS.index(WEAKER), REASONS.index(MERGED))[~first]
    apart = gaps(columns, best, rows)
    fate[rows[apart.within(_ROUNDED) & (file[rows] != file[best])]] = REASONS.index(DUPLICATE)
    main = ~strongest & (apart.range_km <= _NEIGHBOURS_KM)
    main &= np.isin(best, best[main & ~first])
    return Merged(fate, *_means(columns, rows[main], best[main]))


def _rounded(columns: Columns, found: Repeats) -> tuple[np.ndarray, np.ndarray]:
    """The echoes that are only a finer row over again, and those rows."""
    one, other = found.pairs
    same = gaps(columns, one, other).within(_ROUNDED)
    one, other = one[same], other[same]
    finer = fineness(columns, one, (VELOCITY,)) - fineness(columns, other, (VELOCITY,))
    copy, original = np.where(finer > 0, (other, one), (one, other))
    same = (finer != 0) & (has_strength(columns, original) | ~has_strength(columns, copy))
    if "amplitude" in columns:
        same &= ~(columns["amplitude"][copy] > 1.05 * columns["amplitude"][original])
    if "snr_db" in columns:
        same &= ~(columns["snr_db"][copy] > 0.5 + columns["snr_db"][original])
    return copy[same], original[same]


def _best_first(
    columns: Columns, rows: np.ndarray, trail: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By trail, then strength, then stated error, then nearness to the trail's middle.

    The middle is the median of the rows' heights and the meteor layer's peak, which so decides
    between an echo and its one sidelobe.
    """
    height, numbers = columns["altitude_km"][rows], np.unique(trail)
    heights = pd.Series(np.r_[height, np.full(len(numbers), METEOR_PEAK / 1e3)])
    middle = heights.groupby(np.r_[trail, numbers]).transform("median").to_numpy()[: len(rows)]
    keys = (
        trail,
        *(-columns[name][rows] for name in ("amplitude", "snr_db") if name in columns),
        _errors(columns, rows).round(1),
        np.abs(height - middle),
        *(columns[name][rows] for name in ("time", VELOCITY, *LOCATED)),
    )
    order = np.lexsort(keys[::-1])
    return rows[order], trail[order]


def _errors(columns: Columns, rows: np.ndarray) -> np.ndarray:
    return np.where(columns[ERROR][rows] > 0, columns[ERROR][rows], np.nan)


def _means(columns: Columns, rows: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, Columns]:
    """Weighted by the stated errors. The error itself stays, since the rows share their noise."""
    kept, trail = np.unique(best, return_inverse=True)
    weight = np.nan_to_num((_errors(columns, best) / _errors(columns, rows)) ** 2, nan=1.0)
    values = {}
    for name in columns.keys() - _NOT_AVERAGED:
        step = columns[name][rows] - columns[name][best]
        step = around(step) if name in ("longitude", "azimuth_deg") else step
        step = np.nan_to_num(step) if name in ECHO else step
        shift = np.bincount(trail, weight * step) / np.bincount(trail, weight)
        values[name] = columns[name][kept] + shift
    length = np.linalg.norm([values[name] for name in SIGHT], axis=0)
    return kept, values | {name: values[name] / length for name in SIGHT}

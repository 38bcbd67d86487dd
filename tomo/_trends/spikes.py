"""Wild values, which would rule a least-squares trend."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tomo._core.errors import warn

_DEVIATIONS = 6.0
_FALSE_ALARMS = 1e-4
"""For each series of Gaussian noise."""
_REWEIGHTINGS = 12


def wild_samples(frame: pd.DataFrame) -> np.ndarray:
    """Before averaging: values five times as far from the median as nearly all the others.

    The bar is high because daily values, such as those of a storm index, may have long tails.
    """
    distance = np.nan_to_num(np.abs(frame - frame.median()).to_numpy())
    count = frame.count().to_numpy()
    rank = np.minimum(np.maximum(3, count // 100) + 1, len(frame))
    usual = np.sort(distance, axis=0)[-rank, np.arange(frame.shape[1])]
    return np.asarray((distance > 5 * usual) & (usual > 0) & (count >= 30))


def wild_values(
    values: np.ndarray, design: np.ndarray, periods: np.ndarray, per_year: int
) -> np.ndarray:
    """The values of one series that the fit to the others cannot account for.

    Suspects come from a least-absolute-deviations fit, which they cannot pull towards themselves.
    Each must then stand out of the rest, of its calendar month and of its year, since winters are
    stormier than summers and whole years differ.
    """
    wild, known = np.zeros(len(values), bool), np.flatnonzero(np.isfinite(values))
    if not known.size:
        return wild
    y, (year, month) = values[known] - np.median(values[known]), np.divmod(periods[known], per_year)
    if not (spread := np.median(np.abs(y))):
        return wild  # Mostly one value, as in counts of a rare event: there is no scale.
    basis, singular, _ = np.linalg.svd(design[known], full_matrices=False)
    basis, y = basis[:, singular > 1e-9 * singular[0]], y / spread
    residual = np.maximum(np.abs(y), 1)
    for _ in range(_REWEIGHTINGS):
        weighted = basis.T / np.maximum(residual, 1e-4)
        residual = np.abs(
            y
            - basis
            @ np.linalg.solve(weighted @ basis + 1e-40 * np.eye(len(weighted)), weighted @ y)
        )
    # As many residuals as there are terms are zero by construction.
    typical = 1.4826 * np.median(np.sort(residual)[basis.shape[1] - 1 :])
    suspect = residual > max(4 * typical, 1e-3)
    freedom = (~suspect).sum() - basis.shape[1]
    if not suspect.any() or freedom < 2:
        return wild
    inverse = np.linalg.inv(basis[~suspect].T @ basis[~suspect] + 1e-12 * np.eye(basis.shape[1]))
    residual = np.abs(y - basis @ (inverse @ basis[~suspect].T @ y[~suspect]))
    scatter = np.sqrt(np.sum(residual[~suspect] ** 2) / freedom)

    def limit(scatter: float, freedom: int) -> float:
        return scatter * max(_DEVIATIONS, -stdtrit(max(freedom, 2), _FALSE_ALARMS / 2 / len(y)))

    for row in np.flatnonzero(suspect):
        bar = limit(max(scatter, 1e-3), freedom)
        for group in (month, year) if per_year > 1 else ():
            fellows = residual[(group == group[row]) & (np.arange(len(y)) != row)]
            if fellows.size:
                # The median of so few is often far too small; the second largest is 1.4 σ or so.
                second = np.sort(fellows)[-2] / 1.4 if fellows.size > 3 else 0
                own = limit(max(1.4826 * np.median(fellows), second), 2 * fellows.size)
                bar = max(bar, min(own, 30 * scatter))
        wild[known[row]] = residual[row] > bar * np.sqrt(1 + basis[row] @ inverse @ basis[row])
    return wild


def without_spikes(
    frame: pd.DataFrame, wild: np.ndarray, names: list[str], labels: list[str] | pd.Index
) -> pd.DataFrame:
    """The frame with NaN for its wild values, and a warning that names the first."""
    if not wild.any():
        return frame
    row, column = np.argwhere(wild)[0]
    count = int(wild.sum())
    warn(
        f"Left out of the trend as {'a spike' if count == 1 else f'{count:,} spikes, the first'}: "
        f"{frame.iat[row, column]:g} in {names[column]} at {labels[row]}. For a change of level, "
        "give steps. To fit such values all the same, give keep_spikes (--keep-spikes)."
    )
    return frame.mask(wild)

"""Single wild values in a series of winds, which would rule a least-squares fit."""

import numpy as np

_DEVIATIONS = 6.0
_LEAST_JUMP = 50.0
"""In m/s. Real winds change by less than this from step to step, however smooth the rest is."""
_OFFSETS = np.array([-2, -1, 1, 2])
_SAMPLED_ROWS = 1000


def find_spikes(
    hours: np.ndarray, step: float, values: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """Which of these (time, series) values stand far out of their series.

    A value is judged against the median of its four neighbours, which follows the tides, and
    against the median of the series, which also catches a run of wild values. Each distance is in
    units of its own robust spread and the value's stated error together.
    """
    spikes = np.zeros(values.shape, bool)
    for lag in (1, 2):
        jumps = np.abs(values[lag:] - values[:-lag]) > _LEAST_JUMP
        spikes[lag:] |= jumps
        spikes[:-lag] |= jumps
    if not (series := np.flatnonzero(spikes.any(axis=0))).size:
        return spikes
    values, error = values[:, series], error[:, series]

    def neighbours(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        others = rows[..., None] + _OFFSETS
        inside = np.clip(others, 0, hours.size - 1)
        near = (others == inside) & (np.abs(hours[inside] - hours[rows, None]) < 3.5 * step)
        return np.where(near, values[inside, columns[..., None]], np.nan)

    def far(distance: np.ndarray, spread: np.ndarray, own_error: np.ndarray) -> np.ndarray:
        variance = (1.4826 * spread) ** 2 + own_error**2
        return distance**2 > np.maximum(_DEVIATIONS**2 * variance, _LEAST_JUMP**2)

    # Drawn at random, since evenly spaced rows could all meet a tide at one phase.
    sample = np.random.default_rng(0).permutation(hours.size)[:_SAMPLED_ROWS]
    anomaly = values - (centre := _median(values[sample], 0))
    wild = far(anomaly, _median(np.abs(anomaly[sample]), 0), error)
    usual = values[sample] - _median(neighbours(sample[:, None], np.arange(series.size)[None]), -1)
    rows, columns = np.nonzero(spikes[:, series])
    own, others = values[rows, columns], neighbours(rows, columns)
    expected, spread = _median(others, -1), _median(np.abs(usual), 0)[columns]
    lone = far(own - expected, spread, error[rows, columns])
    lone &= np.sum(np.abs(others - own[:, None]) < _LEAST_JUMP, 1) < np.isfinite(others).sum(1) // 2
    # A sound value between two spikes is as far from them as they are from it.
    wild[rows, columns] |= lone & (abs(anomaly[rows, columns]) > abs(expected - centre[columns]))
    spikes[:, series] = wild
    return spikes


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """`np.nanmedian`, which is slow along short axes."""
    ranked, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ranked, n // 2, axis) for n in (count - 1, count))
    return ((low + high) / 2).squeeze(axis)

"""Feeding a record of any size to the tidal filter, in blocks that fit the processor's cache."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from tomo._core.batches import bucket, padded
from tomo._core.console import progress
from tomo._core.runtime import double_precision
from tomo.diagnostics._tides import (
    Noise,
    ResidualSums,
    TideFit,
    adaptive_filter,
    noise_model,
    residual_sums,
)

_LANES = 32
_SHORT_RECORD, _ROWS = 64, 256
_MOST_THREADS = 8
_TRIAL_WINDOWS = 8


def filter_record(
    hours: np.ndarray,
    step: float,
    values: np.ndarray,
    variance: np.ndarray,
    periods: np.ndarray,
    fitted: np.ndarray,
    cycles: float,
    wide: bool,
) -> dict[str, np.ndarray]:
    """The fields of `TideFit` for (time, series) values. Periods not `fitted` stay NaN.

    `wide` says that thousands of series will follow, which repays a program of their own size.
    """
    result = {
        name: np.full(
            values.shape
            if name.startswith(("mean", "residual"))
            else (periods.size, *values.shape),
            np.nan,
        )
        for name in TideFit._fields
    }
    places, periods = np.flatnonzero(fitted), periods[fitted]
    start, stop = _windows(hours, step, periods * cycles)
    full = float(periods[0] * cycles / step)
    longest = int((stop[0] - start[0]).max())
    rows = _SHORT_RECORD if wide and hours.size <= _SHORT_RECORD else bucket(4 * longest, _ROWS)
    pieces = list(_pieces(start[0], stop[0], rows))

    @double_precision()
    def fit_piece(lanes: slice, noise: Noise, piece: tuple[slice, slice]) -> None:
        used, kept = piece
        edges = (
            padded(np.clip(edge[:, used] - used.start, 0, rows), (periods.size, rows), 0)
            for edge in (start, stop)
        )
        blocks = (padded(array[used, lanes], (rows, _LANES)) for array in (values, variance))
        fit = adaptive_filter(
            padded(hours[used], (rows,), 0), *blocks, *edges, periods, noise, full
        )
        inner = slice(kept.start - used.start, kept.stop - used.start)
        for name, block in zip(fit._fields, fit, strict=True):
            part = np.asarray(block)[..., inner, : lanes.stop - lanes.start]
            result[name][places if part.ndim == 3 else ..., kept, lanes] = part

    groups = range(0, values.shape[1], _LANES)
    # The filter's tiles are too small for JAX to spread over cores, so the pieces are.
    with progress("Fitting tides", len(groups) * len(pieces)) as advance:
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        try:
            for first in groups:
                lanes = slice(first, min(first + _LANES, values.shape[1]))
                if np.isnan(values[:, lanes]).all():
                    advance(len(pieces))
                    continue
                own = (padded(a[:, lanes], (hours.size, _LANES)) for a in (values, variance))
                noise = _noise(hours, step, *own, periods=periods, length=periods[0] * cycles)
                for _ in pool.map(partial(fit_piece, lanes, noise), pieces):
                    advance()
        finally:
            pool.shutdown(cancel_futures=True)
    return result


def _windows(hours: np.ndarray, step: float, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each period's window at each time. At the record's ends it slides inwards."""
    half, slack = lengths[:, None] / 2, 1e-3 * step
    centre = np.minimum(np.maximum(hours, hours[0] + half), hours[-1] - half)
    start, stop = (np.searchsorted(hours, centre + way * (half + slack)) for way in (-1, 1))
    return start, stop


def _pieces(start: np.ndarray, stop: np.ndarray, rows: int) -> Iterator[tuple[slice, slice]]:
    """Cut the record into runs of at most `rows`: the rows used, and those whose windows fit."""
    first = 0
    while first < start.size:
        last = int(np.searchsorted(stop, start[first] + rows, side="right"))
        yield slice(start[first], stop[last - 1]), slice(first, last)
        first = last


def _noise(
    hours: np.ndarray,
    step: float,
    values: np.ndarray,
    variance: np.ndarray,
    *,
    periods: np.ndarray,
    length: float,
) -> Noise:
    """Each series' noise, from trial fits in windows laid end to end."""
    jumps = np.diff(values, axis=0) ** 2
    floor = np.nansum(jumps, 0) / np.maximum(4 * np.isfinite(jumps).sum(0), 1) + 1e-6
    span = hours[-1] - hours[0] + step
    number = (hours - hours[0] + step / 2) // (span / max(span // length, 1))
    edges = np.r_[0, np.flatnonzero(np.diff(number)) + 1, hours.size]
    rows, blocks = bucket(int(np.diff(edges).max())), _TRIAL_WINDOWS
    sums = []
    for first in range(0, edges.size - 1, blocks):
        own = padded(edges[first : first + blocks + 1], (blocks + 1,), hours.size)
        index = own[:-1, None] + np.arange(rows)
        inside = (index < own[1:, None])[..., None]
        index = np.minimum(index, hours.size - 1)
        adjacent = np.diff(hours[index], axis=1) < 1.5 * step
        block = np.where(inside, values[index], np.nan)
        sums.append(residual_sums(hours[index], block, variance[index], floor, adjacent, periods))
    return noise_model(ResidualSums(*np.sum(sums, axis=0)), periods, step)

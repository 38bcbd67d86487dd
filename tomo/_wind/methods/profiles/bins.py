"""The time-height bins of a profile, and the fit of any linear wind model in them."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from tomo._config import Config
from tomo._config.domain import axis_size, axis_values
from tomo._core import pieces
from tomo._core.batches import rounded_up
from tomo._core.errors import TomoError
from tomo._core.memory import available_bytes
from tomo._core.runtime import double_precision
from tomo._domain.grid import Axis, altitude_coordinate, covering_axis
from tomo._domain.steps import Observations, Steps
from tomo._wind.methods.profiles.rows import Record
from tomo._wind.methods.profiles.tiles import gather, tile
from tomo.retrieval._binned_fit import BinnedFit, Rows, fit_bins

MAX_OVERLAP = 1000
"""The most bins that one detection may enter."""
_MESOSPHERE_KM = (50, 130)
_MESOSPHERE_STEP_KM = 2.0
_OUTSIDE = -1e9
_MOST_STEPS_AT_ONCE = 1024


@dataclass(frozen=True)
class Bins:
    """Overlapping bins, one for each time step and level."""

    steps: Steps
    numbers: range
    """The step numbers."""
    lead: float
    """The fraction of a step by which each bin is centred before the middle of its step."""
    levels: Axis
    window_km: float
    config: Config

    @classmethod
    def of(cls, config: Config, observations: Observations) -> Self:
        """The bins of a run file, with whatever it leaves open chosen from the detections."""
        section, step = config.profile, config.time.step
        steps = Steps(step.total_seconds(), (section.window or 2 * step).total_seconds())
        lead = 0.5 if section.on_the_hour else 0.0
        first, last = observations.time[[0, -1]] + lead * steps.step
        levels = section.altitude_km or config.grid.altitude_km or _levels(observations.altitude_km)
        window_km = section.window_km or 1.5 * levels[2]
        bins = cls(steps, steps.spanning(first, last), lead, levels, window_km, config)
        if math.prod(map(math.ceil, bins.window)) > MAX_OVERLAP:
            raise TomoError(
                f"With these windows each detection would enter over {MAX_OVERLAP:,} bins. Shorten "
                "window or window_km in [profile], or use larger steps in time and altitude."
            )
        return bins

    @property
    def window(self) -> tuple[float, float]:
        """The widths of the windows, in bin spacings."""
        return self.steps.window / self.steps.step, self.window_km / self.levels[2]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.numbers), axis_size(self.levels)

    def position(self, time: np.ndarray, altitude_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times and altitudes in bin spacings from the centre of the first bin."""
        origin = self.steps.centre(self.numbers[0]) - self.lead * self.steps.step
        return (time - origin) / self.steps.step, (altitude_km - self.levels[0]) / self.levels[2]

    def coordinates(self) -> dict[str, xr.Variable]:
        return {
            **self.steps.coordinates(np.asarray(self.numbers) - self.lead),
            "altitude": altitude_coordinate(axis_values(self.levels)),
        }

    def fit_record(
        self,
        record: Record,
        design: Callable[[Observations], Sequence[np.ndarray]],
        min_count: int = 0,
    ) -> BinnedFit:
        """`fit` for a record of any length, given the design of any of its rows."""
        columns = design(record.rows if record.between is None else record.rows.take(slice(1)))
        if record.between is None:
            return self.fit(record.rows, columns, min_count)
        self._check_size(48 * len(columns) + 48)
        state, error = np.full((2, len(columns), *self.shape), np.nan)
        whole = BinnedFit._make((state, error, np.zeros(self.shape), np.zeros(self.shape)))
        # Each pass carries a bin's influence two steps, so with this margin no seam shows.
        margin, times = 2 * self.config.profile.iterations, len(self.numbers)
        at_once = min(int(record.seconds_at_once / self.steps.step), _MOST_STEPS_AT_ONCE)
        length = min(max(at_once, 4 * margin), times)
        kept = length - 2 * margin if length < times else times
        with pieces.shown("Fitting", range(0, times, kept)) as starts:
            for start in starts:
                first = min(max(start - margin, 0), times - length)
                part = replace(self, numbers=self.numbers[first : first + length])
                ends = [self.steps.window_of(part.numbers[n] - self.lead) for n in (0, -1)]  # type: ignore[arg-type]
                if (rows := record.between(ends[0][0] - 1, ends[1][1] + 1)).size:
                    fit = part.fit(rows, design(rows), min_count)
                    for total, own in zip(map(np.asarray, whole), fit, strict=True):
                        total[..., start : start + kept, :] = own[..., start - first :, :][
                            ..., :kept, :
                        ]
        return whole

    @double_precision()
    def fit(
        self, observations: Observations, design: Sequence[np.ndarray], min_count: int = 0
    ) -> BinnedFit:
        """Fit velocity = Σ design[k] × unknown[k] in every bin. The result holds NumPy arrays."""
        self._check_size(100 * len(design) ** 2 + 300)
        times, levels = self.shape
        time, height = self.position(observations.time, observations.altitude_km)
        members, padding = tile(time, height, self.window, levels)
        unsorted = time, height, observations.velocity, observations.error, *design
        with ThreadPoolExecutor(min(len(unsorted), os.cpu_count() or 1)) as pool:
            time, height, velocity, error, *columns = pool.map(
                lambda c: gather(c, members), unsorted
            )
        height[padding] = _OUTSIDE
        rows = Rows._make((time, height, tuple(columns), velocity, error))
        section = self.config.profile
        fit = fit_bins(
            rows,
            int(np.sum(~padding[:, 0, 0])),
            self.shape,
            (rounded_up(max(times, 32)), rounded_up(max(levels, 24))),
            self.window,
            max(section.min_detections, min_count),
            section.smoothing,
            section.iterations,
        )
        return BinnedFit._make(np.array(np.asarray(part)[..., :times, :levels]) for part in fit)

    def _check_size(self, bytes_per_bin: int) -> None:
        times, levels = self.shape
        if times * max(levels, 24) * bytes_per_bin > available_bytes():
            ends = np.array([self.numbers[0], self.numbers[-1]]) * self.steps.step
            first, last = ends.astype("datetime64[s]").astype("datetime64[D]")
            raise TomoError(
                f"{times:,} time steps ({first} to {last}) by {levels:,} levels are too many bins "
                "for memory. Check the dates, or use fewer files or larger steps."
            )


def _levels(altitude_km: np.ndarray) -> Axis:
    """Every 2 km for mesospheric radars, as published; about 20 levels for anything else."""
    low, high = np.percentile(altitude_km[:: 1 + altitude_km.size // 200_000], [0.5, 99.5])
    if not _MESOSPHERE_KM[0] <= (low + high) / 2 <= _MESOSPHERE_KM[1]:
        return covering_axis(altitude_km)
    step = _MESOSPHERE_STEP_KM
    return step * math.floor(low / step + 0.25), step * math.ceil(high / step - 0.25), step

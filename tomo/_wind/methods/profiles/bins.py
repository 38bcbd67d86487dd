"""The time-height bins of a profile, and the fit of any linear wind model in them."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np
import psutil
import xarray as xr

from tomo._config import Config
from tomo._config.domain import axis_size, axis_values
from tomo._core.batches import rounded_up
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo._domain.grid import Axis, altitude_coordinate, covering_axis
from tomo._domain.steps import Observations, Steps
from tomo._wind.methods.profiles.tiles import gather, tile
from tomo.retrieval._binned_fit import BinnedFit, Rows, fit_bins

MAX_OVERLAP = 1000
"""The most bins that one detection may enter."""
_MESOSPHERE_KM = (50, 130)
_MESOSPHERE_STEP_KM = 2.0
_OUTSIDE = -1e9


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

    @double_precision()
    def fit(
        self, observations: Observations, design: Sequence[np.ndarray], min_count: int = 0
    ) -> BinnedFit:
        """Fit velocity = Σ design[k] × unknown[k] in every bin. The result holds NumPy arrays."""
        self._check_size(len(design))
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

    def _check_size(self, unknowns: int) -> None:
        times, levels = self.shape
        bytes_per_bin = 100 * unknowns**2 + 300
        if times * max(levels, 24) * bytes_per_bin > psutil.virtual_memory().available:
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

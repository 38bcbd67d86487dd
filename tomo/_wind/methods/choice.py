"""Which of a window's detections a step is solved from, and which steps are solved together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tomo._domain.steps import Observations, Steps
from tomo.retrieval._wind.noise import rough_noise
from tomo.retrieval._wind.parameters import Prior

LEAST_MARGIN_S = 1800.0
_LONGEST_BATCH_S = 1800.0
_MOST_IN_A_BATCH = 6
_OWN_SHARE = 0.7
"""A batch whose own detections would take more of the limit leaves too little for its edges."""
_NOISE_POWER = 3.0


def batch_size(step: float) -> int:
    """How many steps of this length can share one fit. No batch crosses midnight."""
    sizes = range(2, _MOST_IN_A_BATCH + 1)
    return max(
        (n for n in sizes if n * step <= _LONGEST_BATCH_S and not 86400 % (n * step)), default=1
    )


@dataclass(frozen=True)
class Choice:
    """It depends on the step's window alone, so a step is the same in any run that holds it."""

    steps: Steps
    most: int | None
    least: int

    def batch_of(self, number: int) -> range:
        """The steps that are solved with this one, unless they have too many detections."""
        return range(first := number - number % self._batch_size, first + self._batch_size)

    @cached_property
    def _batch_size(self) -> int:
        size = batch_size(self.steps.step) if self.most else 1
        needed = (2 * size - 1) * self.steps.step + 2 * LEAST_MARGIN_S
        return size if self.steps.window >= needed else 1

    def chosen(self, prior: Prior, number: int, window: Observations) -> tuple[Observations, range]:
        """The detections, and the steps that they serve.

        They are the steps' own, and the nearest and least noisy others up to the limit. Neighbours
        inform a step but do not bridge a gap. So a step with no detection of its own, or too few in
        the hour about it, keeps only its own.
        """
        steps, alone = self.steps, range(number, number + 1)
        if self.most is None:
            return window, alone
        own, centre = window.count_between(*steps.period_of(number)), steps.centre(number)
        near = max(own, window.count_between(centre - 1800, centre + 1800))
        if not 0 < own < self.most or near < self.least:
            return window.between(*steps.period_of(number)), alone
        batch = self.batch_of(number)
        if window.count_between(*steps.period_of(batch)) > _OWN_SHARE * self.most:
            batch = alone
        shared = window.between(steps.window_of(batch[-1])[0], steps.window_of(batch[0])[1])
        return self._most_telling(prior, batch, shared, self.most), batch

    def _most_telling(
        self, prior: Prior, batch: range, rows: Observations, count: int
    ) -> Observations:
        if rows.size <= count:
            return rows
        start, end = self.steps.period_of(batch)
        # A ranking needs few digits, and in single precision a window stays in the cache.
        columns = rows.time - start, rows.error, rows.altitude_km, rows.line_of_sight
        time, *echoes = (column.astype(np.float32, order="F") for column in columns)
        lag = np.maximum(-time, time - (end - start)) + self.steps.step / 2
        noise = rough_noise(prior, *echoes)
        # Old detections tell of slow, faint waves, which only precise ones can see.
        power = _NOISE_POWER * min(self.steps.step / 3600, 1) ** 0.5
        rank = lag * (noise * noise * noise if power == 3 else noise**power)
        rank[rows.during(start, end)] = 0
        chosen = np.flatnonzero(rank <= (limit := np.partition(rank, count - 1)[count - 1]))
        if chosen.size > count:
            tied = np.flatnonzero(rank[chosen] == limit)
            chosen = np.delete(chosen, tied[count - chosen.size :])
        return rows.take(chosen)

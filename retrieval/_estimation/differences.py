"""Finite differences whose steps suit the model: its scales, and the digits that it gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_FIRST_STEP = 1e-3
_GOOD_ENOUGH = 2e-3
"""Secants that differ by this share from curvature give a slope that is wrong by about 1e-6."""
_FAINTEST = 1e-7
"""In units of the noise. A step that changes the output less may be lost in rounding."""
_MOST_DECADES = 30


class _Probe(NamedTuple):
    step: float
    slope: np.ndarray
    doubt: float
    """How much two neighbouring secants differ, as a share of the slope."""
    flat: bool


@dataclass
class Differences:
    """Second-order differences of a function, which is never run outside the bounds.

    Curvature parts two neighbouring secants if the step is too long, and rounding if it is too
    short. So each step changes tenfold at a time while that brings them together, and is then kept
    for as long as it serves. No step is longer than the prior's standard deviation, `spread`.
    """

    function: Callable[[np.ndarray], np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    spread: np.ndarray
    log: np.ndarray
    weights: np.ndarray
    """One over the noise of each output, and zero for those that are not used."""
    _tuned: dict[int, _Probe] = field(default_factory=dict)

    def slope(self, point: np.ndarray, value: np.ndarray, column: int) -> np.ndarray:
        """The derivative by one element, at a point where the function has this value."""
        size = 1.0 if self.log[column] else abs(point[column])
        longest = min(self.spread[column], (self.upper[column] - self.lower[column]) / 3)

        def probe(step: float) -> _Probe:
            step = min(max(step, 1e-13 * size), longest)
            return self._probe(point, value, column, step)

        if tuned := self._tuned.get(column):
            best = probe(tuned.step)
            bearable = max(_GOOD_ENOUGH, 3 * tuned.doubt if np.isfinite(tuned.doubt) else 0)
            if best.doubt <= bearable or (best.flat and tuned.flat):
                return best.slope
        else:
            best = probe(_FIRST_STEP * min(size or np.inf, self.spread[column]))
        start = best
        for factor in (10,) if best.flat else (0.1, 10):
            for _ in range(_MOST_DECADES):
                if best.doubt <= _GOOD_ENOUGH or (factor > 1 and best.step >= longest):
                    break
                trial = probe(factor * best.step)
                lost = best.flat if factor > 1 else best.doubt > 0.1 and not trial.flat
                if not (lost or trial.doubt < best.doubt):
                    break
                best = trial
            if best.doubt < start.doubt / 2:
                break
            best = best if start.flat else start
        self._tuned[column] = best
        return best.slope

    def _probe(self, point: np.ndarray, value: np.ndarray, column: int, step: float) -> _Probe:
        here, lower, upper = point[column], self.lower[column], self.upper[column]
        sides = (1, 2) if here - step < lower else (-1, -2) if here + step > upper else (1, -1)
        offsets, values = [], []
        for side in sides:
            moved = point.copy()
            moved[column] = np.clip(here + side * step, lower, upper)
            offsets.append(moved[column] - here)
            values.append(self.function(moved))
        with np.errstate(all="ignore"):
            (a, b), used = offsets, self.weights > 0
            first, second = (values[0] - value) / a, (values[1] - value) / b
            slope = (b * first - a * second) / (b - a)
            gap, size = (np.linalg.norm((v * self.weights)[used]) for v in (first - second, slope))
            doubt = float(gap / size)
        faint = step * size < _FAINTEST and step < _FIRST_STEP * self.spread[column]
        flat = bool(faint or gap == size == 0)
        return _Probe(step, slope, np.inf if flat or np.isnan(doubt) else doubt, flat)

"""A run's detections, wherever they are kept."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

from tomo._domain.steps import Observations, Steps


class Timeline(NamedTuple):
    """Detections that are fetched by time, so that they need not fit in memory."""

    counts: Mapping[int, int]
    """`Steps.counts` of them all."""
    between: Callable[[float, float], Observations]
    """The rows with start ≤ time < end, in seconds since 1970."""

    @classmethod
    def of(cls, rows: Observations, steps: Steps) -> Self:
        """The timeline of rows in memory."""
        return cls(steps.counts(rows.time), rows.between)

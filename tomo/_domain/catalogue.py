"""The detections of a run, wherever they are kept."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

from tomo._domain.steps import Observations, Steps


class Catalogue(NamedTuple):
    """What there is, and a way to fetch any period of it, from memory or from disk."""

    counts: Mapping[int, int]
    """The number of detections within each step that has any, by step number."""
    between: Callable[[float, float], Observations]
    """The detections with start ≤ time < end, in seconds since 1970."""
    links: tuple[str, ...]
    """The names of the links, sorted."""

    def to_keep(self, start: float, end: float) -> Observations:
        """A copy of those detections, which does not hold others about them in memory."""
        return Observations._make(column.copy() for column in self.between(start, end))

    @classmethod
    def of(cls, rows: Observations, steps: Steps) -> Self:
        """Of detections in memory."""
        return cls(steps.counts(rows.time), rows.between, tuple(sorted(rows.link_names().values())))

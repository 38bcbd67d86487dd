"""Which periods of which links a store has seen, to tell changed data from data left out."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

_INSTANT = 1e-5


class Source(NamedTuple):
    """One link's rows in one file. They have start ≤ time < end, in seconds since 1970."""

    file: str
    link: str
    start: float
    end: float
    fingerprint: int

    @classmethod
    def of(cls, file: str, link: str, seconds: np.ndarray, fingerprint: int) -> Self:
        return cls(file, link, float(seconds.min()), float(seconds.max()) + _INSTANT, fingerprint)

    def joined(self, other: Self | None) -> Self:
        """With more rows of the same link and file."""
        if other is None:
            return self
        return self._replace(
            start=min(self.start, other.start),
            end=max(self.end, other.end),
            fingerprint=(self.fingerprint + other.fingerprint) % 2**64,
        )


class Periods:
    """The times that any of some sources cover."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []
        for start, end in sorted((source.start, source.end) for source in sources):
            if self._ends and start <= self._ends[-1]:
                self._ends[-1] = max(self._ends[-1], end)
            else:
                self._starts.append(start)
                self._ends.append(end)

    def touch(self, start: float, end: float) -> bool:
        index = bisect_right(self._ends, start)
        return index < len(self._starts) and self._starts[index] < end

    def gaps(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """The parts of a period that are not covered."""
        for index in range(bisect_right(self._ends, start), len(self._ends)):
            if self._starts[index] >= end:
                break
            if self._starts[index] > start:
                yield start, self._starts[index]
            start = self._ends[index]
        if start < end:
            yield start, end


def left_out(seen: list[Source], given: list[Source]) -> list[Source]:
    """What a store has seen that the files given now do not stand for."""
    by_link = defaultdict(list)
    for source in given:
        by_link[source.link].append(source)
    covered = defaultdict(lambda: Periods(()), {k: Periods(v) for k, v in by_link.items()})
    edited = _edited_files(seen, given)
    reused = {source.file: f"an earlier {source.file}" for source in given}
    return [
        source._replace(file=reused.get(source.file, source.file), start=start, end=end)
        for source in seen
        if source.file not in edited
        for start, end in covered[source.link].gaps(source.start, source.end)
    ]


def _edited_files(seen: list[Source], given: list[Source]) -> set[str]:
    """Files that have grown or shrunk in place, and so stand for all that they held before.

    One whose period has moved on, such as a daily latest.csv, does not.
    """
    before, now = _spans(seen), _spans(given)
    return {
        file
        for file in before.keys() & now.keys()
        if (now[file][0] - before[file][0]) * (now[file][1] - before[file][1]) <= 0
    }


def _spans(sources: list[Source]) -> dict[str, tuple[float, float]]:
    spans: dict[str, tuple[float, float]] = {}
    for source in sources:
        start, end = spans.get(source.file, (source.start, source.end))
        spans[source.file] = min(start, source.start), max(end, source.end)
    return spans

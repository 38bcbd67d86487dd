"""What a step was solved from, and which of those rows the files given now leave out.

A store holds no detections. For each file and link in a step's window, it keeps a count and a
sample of the rows. A row is known again by its link and time, or by its place and speed, so that
files may be renamed, split, joined, or have their signs and clocks corrected.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from tomo._domain.steps import Observations, Steps
from tomo._wind.field.run import Run
from tomo._wind.pipeline.spool import Held, Spool, Stretch
from tomo.forward._turns import in_turn

_SAMPLE = 16
_SPARE = 8
"""One sampled row in this many may go missing, as when another file has its trail's best echo."""
_SLACK_S = 5.0
_MIXERS = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD6E8FEB86659FD93], np.uint64
)


class Part(NamedTuple):
    """One link's rows from one file, within a step's window."""

    file: str
    link: str
    span: Sequence[float]
    """The times of the whole file's first and last rows."""
    size: int
    fingerprint: int
    times: list[int]
    """Of evenly spaced rows, from the first to the last, in ms after the step's centre."""
    marks: list[int]
    """Hashes of those rows' places and speeds. The first stores kept no rows, and have none."""


class Basis(NamedTuple):
    """The rows in a step's window."""

    fingerprint: int
    size: int
    own_fingerprint: int | None
    """Of the rows within the step itself, or None if that is not known."""
    own_size: int
    parts: list[Part]
    unused: int = 0
    """The rows of links that the others contradict."""

    @classmethod
    @in_turn()
    def of(cls, spool: Spool, run: Run, number: int) -> "Basis":
        steps = run.steps
        near = spool.by_part(*(window := steps.window_of(number)))
        (starts, ends), held = near.during(*window), near.held
        if not starts.size:
            return NO_ROWS
        last = (ends - starts - 1)[:, None]
        ranks = np.arange(_SAMPLE) * last // np.minimum(np.maximum(last, 1), _SAMPLE - 1)
        sample = near.order[starts[:, None] + np.minimum(ranks, last)]
        times = _milliseconds(held.rows.time[sample], steps.centre(number)).tolist()
        marks = _marks(held.rows, sample.ravel()).reshape(sample.shape).tolist()
        sums, parts = near.sums[ends] - near.sums[starts], []
        sizes, fingerprints = (ends - starts).tolist(), sums.tolist()
        for index, (row, count) in enumerate(zip(sample[:, 0].tolist(), sizes, strict=True)):
            file, link = spool.files[held.file[row]], held.rows.link_name[row]
            sampled = times[index][:count], marks[index][:count]
            parts.append(
                Part(file, link, spool.span_of(file), count, fingerprints[index], *sampled)
            )
        start, end = steps.period_of(number)
        own = held.hash[held.rows.during(max(start, window[0]), min(end, window[1]))]
        unused = sum(sizes) - run.usable(held.rows.between(*window)).size
        return cls(int(sums.sum()), sum(sizes), int(own.sum()), own.size, parts, unused)

    @classmethod
    def of_periods(
        cls,
        periods: Iterable[tuple[str, Stretch]],
        steps: Steps,
        number: int,
        fingerprint: int,
        size: int,
    ) -> Self:
        """From what the first stores kept, which was each link's period in each file."""
        (start, end), parts = steps.window_of(number), []
        for link, (file, first, last) in periods:
            times = np.linspace(max(first, start), min(last, end - 1e-3), _SAMPLE)
            sampled = _milliseconds(times, steps.centre(number)).tolist()
            parts.append(Part(file, link, (first, last), 0, 0, sampled, []))
        return cls(fingerprint, size, None, size, parts)

    @classmethod
    def from_json(cls, saved: list[Any]) -> Self:
        basis = cls(*saved)
        return basis._replace(parts=[Part(*part) for part in basis.parts])

    def revises(self, earlier: Self) -> bool:
        """Whether a file gives other rows than it did for the same link and time."""
        return any(
            (old.file, old.link) == (new.file, new.link)
            and old.fingerprint != new.fingerprint
            and max(old.times[0], new.times[0]) < min(old.times[-1], new.times[-1])
            for old in earlier.parts
            for new in self.parts
        )

    def has_news_for(self, earlier: Self) -> bool:
        """Whether it may have rows that the earlier one had not."""
        if earlier.own_fingerprint is None:
            files = {part.file for part in earlier.parts}
            return any(part.file not in files for part in self.parts) or self.size >= earlier.size
        known = {part.fingerprint for part in earlier.parts}
        return any(part.fingerprint not in known for part in self.parts)


NO_ROWS = Basis(0, 0, 0, 0, [])


def left_out(basis: Basis, spool: Spool, steps: Steps, number: int) -> list[Stretch]:
    """The rows of a basis that are not given now, unless their file was corrected in place."""
    (start, end), centre = steps.window_of(number), steps.centre(number)
    near = _Near(spool, spool.held(start - steps.reach, end + steps.reach), centre)
    given = near.held.between(start, end)
    absent, needed, doubtful = [], 0, []
    for part in basis.parts:
        if near.corrects(part, [p.link for p in basis.parts if p.file == part.file]):
            own = (given.file == spool.code_of(part.file)) & (given.rows.link_name == part.link)
            needed += min(part.size, int(own.sum()))
            continue
        on_time, moved = near.finds(part)
        if (lost := np.flatnonzero(~(on_time | moved))).size > len(part.times) // _SPARE:
            absent.append(_stretch(part, centre, max(lost[0] - 1, 0), lost[-1] + 1))
        elif on_time.sum() >= moved.sum():  # A corrected clock takes rows out of the window.
            needed += part.size
            doubtful.append(_stretch(part, centre))
    if basis.own_fingerprint is None and (doubtful or not basis.parts):
        needed, doubtful = basis.size, doubtful or [Stretch("an earlier file", start, end)]
    return absent or (doubtful if given.rows.size < needed else [])


class _Near:
    """The rows given in and around a step's window."""

    def __init__(self, spool: Spool, held: Held, centre: float) -> None:
        self._spool, self.held = spool, held
        self._times, self._marks = _milliseconds(held.rows.time, centre), _marks(held.rows)

    def corrects(self, part: Part, links: list[str]) -> bool:
        """Whether the part's file is given again, with rows of these links on both sides of it."""
        if (code := self._spool.code_of(part.file)) < 0:
            return False
        own = (self.held.file == code) & self._of_links(links)
        spare = max(len(part.times) // _SPARE, 1) if self._in_place(part) else 0
        return np.sum(~self._amid(part, own)) <= spare

    def finds(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """Which of the sampled rows are given at their time, and which at another."""
        own = self._of_links([part.link])
        if not part.marks:
            return self._amid(part, own) | self._in_place(part), np.zeros(len(part.times), bool)
        marked = np.isin(self._marks, part.marks)
        on_time = np.isin(part.times, self._times[own | marked])
        return on_time, ~on_time & np.isin(part.marks, self._marks[marked])

    def _in_place(self, part: Part) -> bool:
        """Whether its file is given, and has not moved on in time as a latest.csv does."""
        if part.file not in self._spool.stretches:
            return False
        moves = np.subtract(self._spool.span_of(part.file), part.span)
        return bool(moves.min() <= _SLACK_S and moves.max() >= -_SLACK_S)

    def _of_links(self, links: list[str]) -> np.ndarray:
        return np.isin(self._spool.links, links)[self.held.rows.link]

    def _amid(self, part: Part, rows: np.ndarray) -> np.ndarray:
        times, sampled, slack = self._times[rows], np.array(part.times), 1e3 * _SLACK_S
        first, last = (times[0], times[-1]) if times.size else (np.inf, -np.inf)
        return (sampled >= first - slack) & (sampled <= last + slack)


def _stretch(part: Part, centre: float, first: int = 0, last: int = _SAMPLE) -> Stretch:
    times = part.times[first : last + 1]
    return Stretch(part.file, centre + times[0] / 1e3, centre + times[-1] / 1e3)


def _milliseconds(time: np.ndarray, centre: float) -> np.ndarray:
    return np.floor((time - centre) * 1e3 + 1e-3).astype(np.int64)


def _marks(rows: Observations, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    place = rows.latitude, rows.longitude, rows.altitude_km
    columns = *(column[chosen] for column in place), np.abs(rows.velocity[chosen])
    return (_MIXERS @ np.array(columns, np.float32).view(np.uint32)).view(np.int64) >> 32

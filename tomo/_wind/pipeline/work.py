"""Which of a store's steps to solve.

A finished step is replaced only by a solve from data that are at least as complete, or that the
user corrected. The rows within the step itself come first, and then the rest of its window.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from tomo._domain.steps import Steps
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status
from tomo._wind.pipeline.basis import Basis, left_out
from tomo._wind.pipeline.spool import Spool, Stretch
from tomo._wind.pipeline.store import Store

_STRAY_ROWS = 4
"""So few rows at the edge of a step may all leave it when a clock is corrected."""


class Why(Enum):
    """Why a step that had been finished is solved again, or is not."""

    CHANGED = "replaced: the detections of {:,} had changed"
    LINKS = "replaced: the links that agree had changed in {:,}"
    DAMAGED = "replaced: the files of {:,} were damaged"
    SAME = "kept: the detections of {:,} are the same"
    NOT_GIVEN = "kept: the detections of {:,} were not given"
    PART = "kept: the detections of {:,} were given only in part"
    NO_WINDS = "kept: the detections given for {:,} would leave them without winds"


@dataclass
class Work:
    """What to do with a store's steps, by their numbers."""

    due: list[int] = field(default_factory=list)
    why: dict[int, Why] = field(default_factory=dict)
    """For finished steps, unless their detections were not given."""
    incomplete: dict[int, Stretch] = field(default_factory=dict)
    """Steps that have new detections, and the others that were not given."""
    edges: set[int] = field(default_factory=set)
    """Those of them that have all their own detections, and lack only some from around them."""
    unfinished: dict[int, Stretch] = field(default_factory=dict)
    """Steps that cannot be solved, and the detections that they wait for."""
    awaited: list[Stretch] = field(default_factory=list)
    """The detections that earlier runs had read for steps that they did not finish."""

    def reasons(self, finished: int) -> Counter[Why]:
        """The fate of the steps that were finished and undamaged, and of those that are mended."""
        counts = Counter(self.why.values())
        counts[Why.NOT_GIVEN] = finished - counts.total() + counts[Why.DAMAGED]
        return counts


def find_work(store: Store, spool: Spool, run: Run, numbers: range) -> Work:
    """`numbers` are the steps that the store will have."""
    work = Work(awaited=[stretch for stretch in store.awaited if not _given(stretch, spool)])
    steps, absent, open_steps = run.steps, list(work.awaited), {}
    for number, status in _steps_to_review(store, spool, steps, numbers):
        record = store.record(number)
        if record is None:
            if status != Status.TOO_FEW_DETECTIONS or spool.between(*steps.window_of(number)).size:
                open_steps[number] = False
            continue
        before, held = record.basis, spool.held(*steps.window_of(number))
        if held.fingerprint == before.fingerprint and status <= Status.TOO_FEW_DETECTIONS:
            unused = before.size - run.usable(held.rows).size
            # The first stores did not check links, and their steps stay as they are.
            again = unused != before.unused and before.own_fingerprint is not None
            work.due += [number] * again
            work.why |= {number: Why.LINKS if again else Why.SAME} if status == Status.OK else {}
            continue
        lacking = left_out(before, spool, steps, number)
        absent += lacking
        if status == Status.OK:
            _review_finished(work, number, before, Basis.of(spool, run, number), lacking, steps)
        elif status == Status.UNFINISHED:
            open_steps[number] = True
        elif not lacking or Basis.of(spool, run, number).has_news_for(before):
            open_steps[number] = False
    _review_open(work, open_steps, _Stretches(absent), spool, steps)
    work.due.sort()
    return work


def _review_finished(
    work: Work, number: int, before: Basis, now: Basis, lacking: list[Stretch], steps: Steps
) -> None:
    within = _Stretches(lacking).during(*steps.period_of(number))
    emptied = not now.own_size and before.own_size > _STRAY_ROWS
    if not lacking:
        why = Why.NO_WINDS if emptied else Why.CHANGED
    elif not now.size:
        return
    else:
        altered = before.own_fingerprint not in (None, now.own_fingerprint)
        why = Why.CHANGED if altered and not (within or emptied) else Why.PART
        if why == Why.CHANGED or now.has_news_for(before):
            work.incomplete[number] = within or lacking[0]
            if not within or not (now.own_size or now.revises(before)):
                work.edges.add(number)
    work.why[number] = why
    if why == Why.CHANGED:
        work.due.append(number)


def _review_open(
    work: Work, damaged: dict[int, bool], absent: "_Stretches", spool: Spool, steps: Steps
) -> None:
    """Steps without winds use what is given, unless their own detections are elsewhere."""
    for number, is_damaged in damaged.items():
        lacking = absent.during(*steps.window_of(number))
        within = lacking and absent.during(*steps.period_of(number))
        if within and (is_damaged or number not in spool.counts):
            work.unfinished[number] = within
        elif lacking and not spool.between(*steps.window_of(number)).size:
            work.unfinished[number] = lacking
        else:
            work.due.append(number)
            work.why |= {number: Why.DAMAGED} if is_damaged else {}
            work.incomplete |= {number: within or lacking} if lacking else {}
            work.edges |= {number} if lacking and not within else set()


def _steps_to_review(
    store: Store, spool: Spool, steps: Steps, numbers: range
) -> Iterator[tuple[int, int]]:
    """The steps near the rows given and those that are unfinished, each with its status."""
    status = np.full(len(numbers), Status.UNFINISHED, np.int8)
    status[store.numbers.start - numbers.start :][: len(store.numbers)] = store.status
    chosen, reach = status == Status.UNFINISHED, int(1.5 * steps.reach / steps.step) + 1
    for number in spool.counts:
        chosen[max(number - numbers.start - reach, 0) : number - numbers.start + reach + 1] = True
    for index in np.flatnonzero(chosen).tolist():
        yield numbers[index], int(status[index])


def _given(stretch: Stretch, spool: Spool) -> bool:
    """Whether its file is given again for that time, or its first and last rows under any name."""
    same_name = _Stretches(spool.stretches.get(stretch.file, ()))
    return bool(same_name.during(stretch.first, stretch.last + 1e-3)) or all(
        spool.between(time - 1e-3, time + 1e-3).size for time in stretch[1:]
    )


class _Stretches:
    def __init__(self, stretches: Iterable[Stretch]) -> None:
        self._sorted = sorted(stretches, key=lambda stretch: stretch.first)
        self._reached = np.maximum.accumulate([stretch.last for stretch in self._sorted])

    def during(self, start: float, end: float) -> Stretch | None:
        """The first that has rows with start ≤ time < end."""
        if self._sorted and (index := self._reached.searchsorted(start)) < len(self._sorted):
            return self._sorted[index] if self._sorted[index].first < end else None
        return None

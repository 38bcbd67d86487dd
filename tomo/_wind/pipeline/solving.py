"""Solving many steps at once, with each step's failure kept from the others."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._domain.steps import Observations
from tomo._wind.field.run import Apriori, Run
from tomo._wind.methods.method import Status, StepResult, WindFunction
from tomo.retrieval._wind.tiles import MOST_IN_TILES

_MOST_IN_HAND = 1024
_PATIENCE_S = 2.0
_NETCDF_LOCK = threading.Lock()


class Outcome(NamedTuple):
    result: StepResult
    reason: str | None = None
    """What was raised, if anything."""


Windows = Mapping[int, Observations]
Outcomes = dict[int, Outcome]
"""Both by the number of the step."""


class Pool(Protocol):
    """Where steps are solved."""

    def size(self) -> int:
        """How many batches it can work on at once, just now."""

    def submit(self, run: Run, windows: Windows) -> Future[Outcomes]:
        """Start `solve_batch`."""

    def outcome(self, future: Future[Outcomes], counts: Mapping[int, int]) -> Outcomes:
        """What became of a batch that has ended, whose windows held so many detections."""


@dataclass
class Tally:
    """How the steps of one call ended."""

    solved: int = 0
    failed: int = 0
    thinned: int = 0
    left_out: int = 0
    reasons: dict[int, str] = field(default_factory=dict)

    def add(self, number: int, outcome: Outcome) -> None:
        self.solved += outcome.result.status == Status.OK
        self.failed += outcome.result.status == Status.FAILED
        self.thinned += outcome.result.left_out > 0
        self.left_out += outcome.result.left_out
        if outcome.reason and not self.reasons:
            self.reasons[number] = outcome.reason

    def report(self, run: Run, has_winds: bool) -> None:
        """Warn of failures, or raise if their cause has left no winds at all."""
        cause = "".join(
            f" At {np.datetime64(round(run.steps.centre(number)), 's')}: {reason}"
            for number, reason in self.reasons.items()
        )
        if cause and not has_winds:
            raise TomoError(f"No step could be solved.{cause}")
        if self.failed:
            warn(f"Steps that could not be solved, and are NaN: {self.failed:,}.{cause}")
        if self.thinned:
            warn(
                f"Steps with more than {MOST_IN_TILES:,} detections: {self.thinned:,}. Each used a "
                f"random sample of that size, which left out {self.left_out:,} detections and "
                "raised the errors. To use them all, set a shorter step or window in [time]."
            )


def solve_batch(run: Run, windows: Windows) -> Outcomes:
    """Steps that may share their work. Whatever goes wrong with one becomes its status."""
    if run.apriori and run.config.apriori.file:
        run = replace(run, apriori=_OneReader(run.apriori))
    run = run.remembering()
    return {number: _solve_step(run, number, rows) for number, rows in windows.items()}


def _solve_step(run: Run, number: int, observations: Observations) -> Outcome:
    try:
        return Outcome(run.solve(number, observations))
    except Exception as error:
        reason = str(error) if isinstance(error, TomoError) else f"{type(error).__name__}: {error}"
        return Outcome(StepResult(Status.FAILED, observations.size), reason[:1000])


def solve_steps(
    run: Run,
    numbers: range | list[int],
    between: Callable[[float, float], Observations],
    pool: Pool,
    tally: Tally,
) -> Iterator[dict[int, StepResult]]:
    """Results by step number, a few at a time and in no fixed order.

    The pool always has steps in hand, so it works on while we fetch detections and the caller
    saves results.
    """
    with progress("Retrieving", len(numbers)) as advance:
        for ended in _outcomes(run, numbers, between, pool):
            for number, outcome in ended.items():
                tally.add(number, outcome)
            yield {number: outcome.result for number, outcome in ended.items()}
            advance(len(ended))


def _outcomes(
    run: Run, numbers: Iterable[int], between: Callable[[float, float], Observations], pool: Pool
) -> Iterator[Outcomes]:
    waiting = (together for _, together in groupby(numbers, run.choice.batch_of))
    running: dict[Future[Outcomes], dict[int, int]] = {}
    ended: Outcomes = {}
    while True:
        room = 2 * max(pool.size(), 1)
        while len(running) < room and len(ended) < _MOST_IN_HAND:
            if (together := next(waiting, None)) is None:
                break
            windows = {number: between(*run.steps.window_of(number)) for number in together}
            counts = {number: rows.size for number, rows in windows.items()}
            if max(counts.values()) < run.config.retrieval.min_detections:
                ended |= solve_batch(run, windows)
            else:
                running[pool.submit(run, windows)] = counts
        if not (running or ended):
            return
        patience = 0.0 if ended else _PATIENCE_S
        if ended:
            yield ended
        ended = {}
        for future in wait(running, patience, FIRST_COMPLETED).done:
            ended |= pool.outcome(future, running.pop(future))


@dataclass(frozen=True)
class _OneReader:
    """The netCDF library crashes if two threads are in it at once."""

    apriori: Apriori

    def for_step(self, observations: Observations, centre: float) -> WindFunction:
        with _NETCDF_LOCK:
            return self.apriori.for_step(observations, centre)

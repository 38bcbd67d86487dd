"""Solving many steps at once, with each step's failure kept from the others."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._domain.steps import Observations
from tomo._wind.field.run import Apriori, Run
from tomo._wind.methods.method import Status, StepResult, WindFunction

_LARGEST_BATCH = 1024
_PATIENCE_S = 2.0
_NETCDF_LOCK = threading.Lock()


class Outcome(NamedTuple):
    result: StepResult
    reason: str | None = None
    """What was raised, if anything."""


class Pool(Protocol):
    """Where steps are solved."""

    def size(self) -> int:
        """How many steps it can work on at once, just now."""

    def submit(self, run: Run, number: int, observations: Observations) -> Future[Outcome]:
        """Start `solve_step`."""

    def outcome(self, future: Future[Outcome], detection_count: int) -> Outcome:
        """What became of a step that has ended."""


@dataclass
class Tally:
    """How the steps of one call ended."""

    solved: int = 0
    failed: int = 0
    reasons: dict[int, str] = field(default_factory=dict)

    def add(self, number: int, outcome: Outcome) -> None:
        self.solved += outcome.result.status == Status.OK
        self.failed += outcome.result.status == Status.FAILED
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


def solve_step(run: Run, number: int, observations: Observations) -> Outcome:
    """One step. Whatever goes wrong with it becomes its status."""
    if run.apriori and run.config.apriori.file:
        run = replace(run, apriori=_OneReader(run.apriori))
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
        for batch in _batches(run, numbers, between, pool):
            for number, outcome in batch.items():
                tally.add(number, outcome)
            yield {number: outcome.result for number, outcome in batch.items()}
            advance(len(batch))


def _batches(
    run: Run, numbers: Iterable[int], between: Callable[[float, float], Observations], pool: Pool
) -> Iterator[dict[int, Outcome]]:
    waiting = iter(numbers)
    running: dict[Future[Outcome], tuple[int, int]] = {}
    ended: dict[int, Outcome] = {}
    while True:
        room = 2 * max(pool.size(), 1)
        while len(running) < room and len(ended) < _LARGEST_BATCH:
            if (number := next(waiting, None)) is None:
                break
            rows = between(*run.steps.window_of(number))
            if rows.size < run.config.retrieval.min_detections:
                ended[number] = solve_step(run, number, rows)
            else:
                running[pool.submit(run, number, rows)] = number, rows.size
        if not (running or ended):
            return
        patience = 0.0 if ended else _PATIENCE_S
        if ended:
            yield ended
        ended = {}
        for future in wait(running, patience, FIRST_COMPLETED).done:
            number, count = running.pop(future)
            ended[number] = pool.outcome(future, count)


@dataclass(frozen=True)
class _OneReader:
    """The netCDF library crashes if two threads are in it at once."""

    apriori: Apriori

    def for_step(self, observations: Observations, centre: float) -> WindFunction:
        with _NETCDF_LOCK:
            return self.apriori.for_step(observations, centre)

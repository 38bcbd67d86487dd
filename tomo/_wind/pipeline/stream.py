"""Bringing a Zarr store up to date with the detections given."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tomo._config import Config
from tomo._core.errors import warn
from tomo._wind.field.run import extend_run, plan_run, restore_run
from tomo._wind.methods.method import Status
from tomo._wind.pipeline.coverage import Periods, Source, left_out
from tomo._wind.pipeline.retrieve import span_of_steps
from tomo._wind.pipeline.settings import check_place, joint_settings
from tomo._wind.pipeline.solving import Pool, Tally, solve_steps
from tomo._wind.pipeline.spool import Spool
from tomo._wind.pipeline.store import Store


class Work(NamedTuple):
    """What to do with a store's steps."""

    due: dict[int, int]
    """The steps to solve, with the fingerprints of their detections."""
    incomplete: list[int]
    """Steps that have new detections, and others in files that were not given."""


def update_store(
    path: Path, store: Store | None, spool: Spool, requested: Config, config: Config, pool: Pool
) -> list[str]:
    """Solve the steps that are new, unfinished, failed or changed. Returns lines for the summary.

    `config` is `requested` with the network that the files' headers supplied.
    """
    steps = spool.steps
    # With too few detections in every step, there was nothing to learn a prior from.
    fresh = store is None or bool(np.all(store.status == Status.TOO_FEW_DETECTIONS))
    if store is None or fresh:
        numbers = span_of_steps(steps, spool.counts)
        run = plan_run(config, spool.catalogue)
        store = Store.create(path, run, requested, numbers, spool.catalogue.links)
    else:
        config = joint_settings(store, config, {source.link for source in spool.sources})
        numbers = span_of_steps(steps, [*spool.counts, store.numbers[0], store.numbers[-1]])
        run = restore_run(store.attributes)
        if not (store.requested.grid.latitude or store.requested.grid.centre):
            check_place(store, run.grid, spool)
        run = extend_run(replace(run, config=config), spool.catalogue)

    spool.steps = run.steps
    seen = store.sources
    absent = left_out(seen, spool.sources)
    store.extend(numbers, run, absent + spool.sources)
    work = _find_work(store, spool, seen, absent)
    finished = np.flatnonzero(store.status == Status.OK) + numbers.start
    redone = sum(number in work.due for number in finished.tolist())

    tally = Tally()
    for results in solve_steps(run, list(work.due), spool.between, pool, tally):
        store.write(results, work.due)
    tally.report(run, has_winds=bool(np.any(store.status == Status.OK)))
    _warn_of_absent_files(store, spool, work, absent)
    if fresh:
        return []
    return [
        f"Continued the store with its grid and prior: kept {finished.size - redone:,} finished "
        f"steps, and solved {tally.solved:,} now."
        + f" The detections of {redone:,} had changed."
        * bool(redone)
    ]


def _find_work(store: Store, spool: Spool, seen: list[Source], absent: list[Source]) -> Work:
    """A step that has winds is never solved again from only a part of its data."""
    known = {source[1:] for source in seen}
    news = Periods(source for source in spool.sources if source[1:] not in known)
    given, missing = Periods(spool.sources), Periods(absent)
    work = Work({}, [])
    for number, status, before in zip(
        store.numbers, store.status.tolist(), store.fingerprints.tolist(), strict=True
    ):
        window = spool.steps.window_of(number)
        if status != Status.UNFINISHED and not given.touch(*window):
            continue
        now = spool.fingerprint(number)
        if now == before and status in (Status.OK, Status.TOO_FEW_DETECTIONS):
            continue
        if missing.touch(*window):
            if not now or (status != Status.UNFINISHED and not news.touch(*window)):
                continue
            work.incomplete.append(number)
            if status == Status.OK:
                continue
        work.due[number] = now
    return work


def _warn_of_absent_files(store: Store, spool: Spool, work: Work, absent: list[Source]) -> None:
    def example(numbers: list[int]) -> str:
        start, end = spool.steps.window_of(numbers[0])
        file = next(source.file for source in absent if source.start < end and start < source.end)
        moment = np.datetime64(round(spool.steps.centre(numbers[0])), "s")
        return f"{len(numbers):,}. The first, at {moment}, needs the rows that {file} held"

    if work.incomplete:
        warn(
            f"Steps whose detections lie partly in files not given: {example(work.incomplete)}. "
            "Those that had winds keep them, and the others use what was given. Run again with "
            "the old and the new files together."
        )
    if unfinished := (
        np.flatnonzero(store.status == Status.UNFINISHED) + store.numbers[0]
    ).tolist():
        warn(f"Steps still unfinished: {example(unfinished)}. Run again with those files too.")

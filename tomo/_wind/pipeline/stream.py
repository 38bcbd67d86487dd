"""Bringing a Zarr store up to date with the detections given."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from tomo._config import Config
from tomo._core.errors import warn
from tomo._domain.steps import Steps
from tomo._wind.field.run import Run, extend_run, plan_run, restore_run
from tomo._wind.links.health import warn_of_link_health
from tomo._wind.methods.method import Status, StepResult
from tomo._wind.pipeline.basis import Basis
from tomo._wind.pipeline.retrieve import solve_run, span_of_steps
from tomo._wind.pipeline.saving import Saver
from tomo._wind.pipeline.settings import check_place, joint_settings
from tomo._wind.pipeline.solving import Pool
from tomo._wind.pipeline.spool import Spool, Stretch
from tomo._wind.pipeline.store import Store
from tomo._wind.pipeline.work import Why, Work, find_work


def update_store(
    path: Path, store: Store | None, spool: Spool, requested: Config, config: Config, pool: Pool
) -> list[str]:
    """Solve the steps that `find_work` chooses. Returns lines for the summary.

    `config` is `requested` with the network that the files' headers supplied.
    """
    given = list(chain.from_iterable(spool.stretches.values()))
    # With too few detections in every step, there was nothing to learn a prior from.
    fresh = store is None or bool(np.all(store.status == Status.TOO_FEW_DETECTIONS))
    if store is None or fresh:
        numbers = span_of_steps(Steps.of(config.time), spool.counts)
        run = plan_run(config, spool.catalogue)
        store = Store.create(path, run, requested, numbers, spool.links, given)
        work = Work(list(numbers))
    else:
        numbers = span_of_steps(store.steps, [*spool.counts, store.numbers[0], store.numbers[-1]])
        run = _continued_run(store, config, spool)
        work = find_work(store, spool, run, numbers)
        _warn_of_damage(store, work)
        store.extend(numbers, run, spool.links, work.awaited + given)
    finished = set((np.flatnonzero(store.status == Status.OK) + numbers.start).tolist())

    with Saver(store) as saver:

        def write(results: Mapping[int, StepResult]) -> None:
            for number, result in results.items():
                if result.status != Status.OK and number in finished:
                    work.why[number] = Why.NO_WINDS
                    continue
                if result.status != Status.OK:
                    work.why.pop(number, None)
                saver.save(number, result, Basis.of(spool, run, number))

        tally = solve_run(run, work.due, spool.catalogue, pool, write)
    store.close()
    tally.report(run, has_winds=bool(np.any(store.status == Status.OK)))
    if tally.solved:
        warn_of_link_health(store.series.dataset(run))
    notes = _report_gaps(store, work, spool)
    if fresh:
        return [f"Started the store: added {tally.solved:,} steps, with none to keep or replace."]
    reasons = work.reasons(len(finished))
    changed = reasons[Why.CHANGED] + reasons[Why.LINKS]
    replaced = changed + reasons[Why.DAMAGED]
    kept, added = len(finished) - changed, tally.solved - replaced
    return [
        f"Continued the store with its grid and prior: kept {kept:,} finished steps, and solved "
        f"{tally.solved:,} now: added {added:,}, replaced {replaced:,}.",
        *("  " + why.value.format(reasons[why]) for why in Why if reasons[why]),
        *notes,
    ]


def _continued_run(store: Store, config: Config, spool: Spool) -> Run:
    config = joint_settings(store, config, set(spool.links))
    run = restore_run(store.attributes)
    if not (store.requested.grid.latitude or store.requested.grid.centre):
        check_place(store, run.grid, spool.catalogue)
    return extend_run(replace(run, config=config), spool.catalogue)


def _warn_of_damage(store: Store, work: Work) -> None:
    if store.damaged:
        again = sum(work.why.get(number) == Why.DAMAGED for number in store.damaged)
        warn(
            f"{store.path}: {store.spell_damage()}. Solving {again:,} again, and marking "
            f"{len(store.damaged) - again:,} as unfinished."
        )
    if store.broken:
        warn(f"{store.path}: {store.spell_broken()}, now written again.")


def _report_gaps(store: Store, work: Work, spool: Spool) -> list[str]:
    """Warn of steps that need other files. Returns the lines for what is only routine."""
    steps = store.steps

    def example(needs: dict[int, Stretch]) -> str:
        file = needs[first := min(needs)].file
        held = f"{'an earlier ' * (file in spool.stretches)}{file} held"
        return f"{len(needs):,}. The first, at {steps.moment(first)}, needs the rows that {held}"

    # A window that tomo chose reaches into the neighbouring files of every nightly job.
    edges = work.edges if store.requested.time.window is None else set()
    if incomplete := {n: rows for n, rows in work.incomplete.items() if n not in edges}:
        warn(
            f"Steps whose detections lie partly in files not given: {example(incomplete)}. None "
            "has lost its winds. Run again with the old and the new files together."
        )
    waiting = work.unfinished.items()
    if unfinished := {n: rows for n, rows in waiting if store.status_of(n) == Status.UNFINISHED}:
        warn(f"Steps still unfinished: {example(unfinished)}. Run again with those files too.")
    if emptied := [number for number, why in work.why.items() if why == Why.NO_WINDS]:
        warn(
            f"Steps that keep their earlier winds, since the detections given now yield none: "
            f"{len(emptied):,}. The first is at {steps.moment(min(emptied))}. To take a period out "
            "of the results, start a new store."
        )
    note = "Steps at the ends of these files that would gain from the old and new files together"
    return [f"{note}: {len(edges):,}."] if edges else []

"""A run: everything that is settled once, before the steps are solved one by one."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import jax
import numpy as np

from tomo._config import Config
from tomo._config.solver import PriorSection
from tomo._core.console import progress
from tomo._core.runtime import usable_devices
from tomo._domain.catalogue import Catalogue
from tomo._domain.grid import Grid, build_grid
from tomo._domain.overlap import check_overlap
from tomo._domain.steps import Observations, Steps
from tomo._wind.field.seasons import Windows, learning_windows, sampled_steps, with_seasons
from tomo._wind.links.check import checked_links
from tomo._wind.links.faults import NO_FAULTS, Faults
from tomo._wind.links.results import covering, with_left_out
from tomo._wind.methods.apriori import build_apriori
from tomo._wind.methods.choice import Choice
from tomo._wind.methods.learning import (
    LEARNING_SPAN_S,
    choose_prior,
    learning_span,
    with_default_window,
)
from tomo._wind.methods.method import Method, Status, StepResult, WindFunction
from tomo._wind.methods.optimal import OptimalMethod, Seasons
from tomo._wind.methods.prior import prior_of
from tomo._wind.methods.voxel import VoxelMethod
from tomo.forward._turns import in_turn


class Apriori(Protocol):
    """An a priori state other than zero."""

    def for_step(self, observations: Observations, centre: float) -> WindFunction:
        """The wind at (latitude, longitude, altitude_km, time_s), with components last."""


@dataclass(frozen=True)
class Run:
    """It can be pickled to another process."""

    config: Config
    """With the grid filled in."""
    grid: Grid
    steps: Steps
    method: Method
    apriori: Apriori | None
    faults: Faults = NO_FAULTS
    """The links that the others contradict."""
    solved: dict[tuple[range, bytes], list[StepResult]] | None = None

    def usable(self, observations: Observations) -> Observations:
        """The detections less those of links that the others contradict."""
        return self.faults.usable(observations)

    @cached_property
    def choice(self) -> Choice:
        most = self.config.time.most_detections if isinstance(self.method, OptimalMethod) else None
        return Choice(self.steps, most, self.config.retrieval.min_detections)

    def used(self, number: int, window: Observations) -> Observations:
        """Those of a window's detections that its step is solved from."""
        return self._chosen(number, self.usable(window))[0]

    def _chosen(self, number: int, window: Observations) -> tuple[Observations, range]:
        if not isinstance(self.method, OptimalMethod):
            return window, range(number, number + 1)
        return self.choice.chosen(self.method.prior, number, window)

    def departures(
        self, number: int, rows: Observations
    ) -> tuple[Observations, WindFunction | None]:
        """From the a priori state, which a batch of steps has in common; and that state."""
        start, end = self.steps.period_of(self.choice.batch_of(number))
        return subtract_apriori(self.apriori, rows, (start + end) / 2)

    def remembering(self) -> "Run":
        """The run for one batch of steps, which keeps what it solves for the next of them."""
        return replace(self, solved={})

    def solve(self, number: int, observations: Observations) -> StepResult:
        """One step, from all the detections of its window. It leaves out those not `usable`."""
        with in_turn(isinstance(self.method, OptimalMethod)):
            usable = self.usable(observations)
            result = self._solve(number, usable)
        if usable.size == observations.size:
            return result
        if (other := self.faults.other_side(observations)) is not None:
            result = covering(result, self._solve(number, other))
        step = self.steps.period_of(number)
        return with_left_out(result, observations.between(*step), usable.between(*step))

    def _solve(self, number: int, observations: Observations) -> StepResult:
        rows, batch = self._chosen(number, observations)
        if rows.size < self.config.retrieval.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, rows.size)
        if self.solved is None or len(batch) == 1:
            return self._solve_batch(batch, rows)[batch.index(number)]
        key = batch, rows.time.tobytes() + rows.velocity.tobytes()
        if key not in self.solved:
            self.solved[key] = self._solve_batch(batch, rows)
        return self.solved[key][batch.index(number)]

    def _solve_batch(self, batch: range, rows: Observations) -> list[StepResult]:
        departures, state = self.departures(batch[0], rows)
        centres = np.array([self.steps.centre(number) for number in batch])
        if isinstance(self.method, OptimalMethod):
            results = self.method.solve_together(departures, centres)
        else:
            results = [self.method.solve(departures, centre) for centre in centres]
        return [
            result
            if state is None or result.wind is None
            else replace(result, wind=result.wind + self.mean_on_grid(state, centre))
            for result, centre in zip(results, centres, strict=True)
        ]

    def compile_for(self, number: int, catalogue: Catalogue) -> None:
        """Compile a step's solver if its window is full, and so as large with any other prior."""
        rows, batch = self._chosen(number, catalogue.between(*self.steps.window_of(number)))
        if isinstance(self.method, OptimalMethod) and rows.size == self.choice.most:
            self.method.compile_for(rows, np.array([self.steps.centre(n) for n in batch]))

    def mean_on_grid(self, wind: WindFunction, centre: float) -> np.ndarray:
        """A wind's mean over the step, as (component, altitude, row, column)."""
        latitude, longitude, altitude = np.broadcast_arrays(
            *self.grid.columns, self.grid.altitude_km[:, None, None]
        )
        offsets, weights = np.polynomial.legendre.leggauss(5)
        times = (np.full(altitude.shape, centre + x * self.steps.step / 2) for x in offsets)
        values = (np.asarray(wind(latitude, longitude, altitude, time)) for time in times)
        return np.moveaxis(np.tensordot(weights / 2, list(values), 1), -1, 0)

    def attributes(self) -> dict[str, Any]:
        """What the output records, from which `restore_run` makes the run again."""
        settings = self.config.model_dump_json(exclude_none=True)
        chosen = {"method": self.config.retrieval.method, "settings": settings}
        return chosen | self.method.attributes() | self.faults.attributes()


def along_sight(wind: WindFunction, rows: Observations) -> np.ndarray:
    """The velocities that a wind would give at these detections."""
    values = wind(rows.latitude, rows.longitude, rows.altitude_km, rows.time)
    return np.sum(np.asarray(values) * rows.line_of_sight, axis=-1)


def subtract_apriori(
    apriori: Apriori | None, observations: Observations, centre: float
) -> tuple[Observations, WindFunction | None]:
    """The detections' departures from the a priori state, and that state."""
    if apriori is None:
        return observations, None
    state = apriori.for_step(observations, centre)
    velocity = observations.velocity - along_sight(state, observations)
    return observations._replace(velocity=velocity), state


def plan_run(config: Config, catalogue: Catalogue) -> Run:
    """Check the links, choose the grid, and learn the prior from the links that agree."""
    faults = checked_links(config, catalogue)
    usable = _usable(catalogue, faults)
    steps = Steps.of(config.time)
    numbers = sampled_steps(catalogue.counts)
    whole = [catalogue.to_keep(*steps.period_of(n)) for n in numbers]
    points = [np.concatenate([w[k] for w in whole]) for k in (1, 2, 3)]
    check_overlap(grid := build_grid(config.grid, *points), *points)
    config = config.model_copy(update={"grid": grid.section})
    apriori = build_apriori(config, grid, steps)
    if config.retrieval.method == "voxel":
        return Run(config, grid, steps, VoxelMethod(config, grid, steps), apriori, faults)

    table, span = config.prior, learning_span(config.prior, whole, steps)
    windows = learning_windows(usable, steps, span)
    if not (departures := _departures(config, grid, span, windows)):
        # There is nothing to learn from, and no step will need the prior.
        table, departures = table.model_copy(update={"learn": False}), dict(enumerate(whole))

    device = usable_devices()[0]

    def run_with(prior: PriorSection) -> Run:
        settled = config.model_copy(update={"time": with_default_window(config.time, prior)})
        clock = Steps.of(settled.time)
        seasons: Seasons | None = {} if table.learn and prior_of(prior).has_waves else None
        method = OptimalMethod(config.retrieval, prior, grid, clock.step, seasons)
        return Run(settled, grid, clock, method, None, faults)

    def compile_solver(guess: PriorSection) -> None:
        with jax.default_device(device):
            run_with(guess).compile_for(numbers[len(numbers) // 2], usable)

    with progress("Learning the prior" if table.learn else "Setting the prior", 1) as advance:
        threshold = config.retrieval.outlier_threshold
        run = run_with(choose_prior(table, departures, span, threshold, compile_solver))
        advance()
    run = replace(run, apriori=build_apriori(run.config, grid, run.steps))
    return _with_seasons(run, catalogue)


def extend_run(run: Run, catalogue: Catalogue) -> Run:
    """The run with the links of further detections checked, and a prior for any new month."""
    faults = checked_links(run.config, catalogue, run.faults)
    return _with_seasons(replace(run, faults=faults), catalogue)


def _usable(catalogue: Catalogue, faults: Faults) -> Catalogue:
    return catalogue._replace(between=lambda *ends: faults.usable(catalogue.between(*ends)))


def _departures(config: Config, grid: Grid, span: float, windows: Windows) -> Windows:
    """From the a priori state, in those windows that have enough detections."""
    apriori = build_apriori(config, grid, replace(Steps.of(config.time), window=span))
    return {
        centre: subtract_apriori(apriori, rows, centre)[0]
        for centre, rows in windows.items()
        if rows.size >= config.retrieval.min_detections
    }


def _with_seasons(run: Run, catalogue: Catalogue) -> Run:
    if not isinstance(run.method, OptimalMethod) or not catalogue.counts:
        return run
    departures = partial(_departures, run.config, run.grid, max(LEARNING_SPAN_S, run.steps.step))
    held, usable = run.config.prior.model_dump(exclude_none=True), _usable(catalogue, run.faults)
    return replace(run, method=with_seasons(run.method, held, usable, departures))


def restore_run(attributes: Mapping[str, Any]) -> Run:
    """The run that wrote these attributes."""
    config = Config.model_validate_json(attributes["settings"])
    grid, steps = Grid(config.grid), Steps.of(config.time)
    method: Method
    if config.retrieval.method == "voxel":
        method = VoxelMethod(config, grid, steps)
    else:
        table = type(config.prior).model_validate_json(attributes["prior"])
        seasons = json.loads(attributes.get("seasonal_priors", "null"))
        method = OptimalMethod(config.retrieval, table, grid, steps.step, seasons)
    return Run(
        config, grid, steps, method, build_apriori(config, grid, steps), Faults.of(attributes)
    )

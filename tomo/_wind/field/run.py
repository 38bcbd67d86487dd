"""A run: everything that is settled once, before the steps are solved one by one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from tomo._config import Config
from tomo._core.console import progress
from tomo._domain.catalogue import Catalogue
from tomo._domain.grid import Grid, build_grid
from tomo._domain.overlap import check_overlap
from tomo._domain.steps import Observations, Steps
from tomo._wind.links.check import checked_links
from tomo._wind.links.faults import NO_FAULTS, Faults
from tomo._wind.links.results import covering, with_left_out
from tomo._wind.methods.apriori import build_apriori
from tomo._wind.methods.method import Method, Status, StepResult, WindFunction
from tomo._wind.methods.optimal import OptimalMethod
from tomo._wind.methods.prior import choose_prior, sample_of
from tomo._wind.methods.voxel import VoxelMethod

_SAMPLED_STEPS = (24, 240)
_SAMPLED_DETECTIONS = 24_000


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

    def usable(self, observations: Observations) -> Observations:
        """The detections less those of links that the others contradict."""
        return self.faults.usable(observations)

    def solve(self, number: int, observations: Observations) -> StepResult:
        """One step, from all the detections of its window. It leaves out those not `usable`."""
        usable = self.usable(observations)
        result = self._solve(number, usable)
        if usable.size == observations.size:
            return result
        if (other := self.faults.other_side(observations)) is not None:
            result = covering(result, self._solve(number, other))
        step = number * self.steps.step, (number + 1) * self.steps.step
        return with_left_out(result, observations.between(*step), usable.between(*step))

    def _solve(self, number: int, observations: Observations) -> StepResult:
        if observations.size < self.config.retrieval.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, observations.size)
        centre = self.steps.centre(number)
        departures, state = subtract_apriori(self.apriori, observations, centre)
        result = self.method.solve(departures, centre)
        if state is None or result.wind is None:
            return result
        return replace(result, wind=result.wind + self.mean_on_grid(state, centre))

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


def sampled_steps(counts: Mapping[int, int]) -> list[int]:
    """The steps that a run is planned on, given each step's number of detections.

    They are spread evenly over the detections, and are few however long the run.
    """
    numbers = np.array(sorted(counts))
    cumulative = np.cumsum([counts[number] for number in numbers])
    wanted = int(np.clip(_SAMPLED_DETECTIONS * numbers.size / cumulative[-1], *_SAMPLED_STEPS))
    if numbers.size <= wanted:
        return numbers.tolist()
    # Irregular strides, so that the sample does not fall on one hour of the day.
    shares = (np.arange(wanted) + (np.arange(wanted) * 0.618034) % 1) / wanted
    return np.unique(numbers[np.searchsorted(cumulative, shares * cumulative[-1])]).tolist()


def plan_run(config: Config, catalogue: Catalogue) -> Run:
    """Check the links, choose the grid, and learn the prior from the links that agree."""
    faults = checked_links(config, catalogue)

    def between(start: float, end: float) -> Observations:
        return faults.usable(catalogue.between(start, end))

    steps = Steps.of(config.time)
    numbers = sampled_steps(catalogue.counts)
    whole = [catalogue.between(n * steps.step, (n + 1) * steps.step) for n in numbers]
    points = [np.concatenate([w[k] for w in whole]) for k in (1, 2, 3)]
    check_overlap(grid := build_grid(config.grid, *points), *points)
    config = config.model_copy(update={"grid": grid.section})
    apriori = build_apriori(config, grid, steps)
    if config.retrieval.method == "voxel":
        return Run(config, grid, steps, VoxelMethod(config, grid, steps), apriori, faults)

    windows = {steps.centre(n): between(*steps.window_of(n)) for n in numbers}
    least = config.retrieval.min_detections
    samples = [
        sample_of(subtract_apriori(apriori, rows, centre)[0], centre)
        for centre, rows in windows.items()
        if rows.size >= least
    ]
    table = config.prior
    if not samples:  # There is nothing to learn from, and no step will need the prior.
        table = table.model_copy(update={"learn": False})
        samples = [sample_of(rows, 0.0) for rows in whole]
    with progress("Learning the prior" if table.learn else "Setting the prior", 1) as advance:
        table = choose_prior(table, samples, steps.window, config.retrieval.outlier_threshold)
        advance()
    method = OptimalMethod(config.retrieval, table, grid, steps.step)
    return Run(config, grid, steps, method, apriori, faults)


def extend_run(run: Run, catalogue: Catalogue) -> Run:
    """The run with the links of these further detections checked. Its grid and prior stay."""
    return replace(run, faults=checked_links(run.config, catalogue, run.faults))


def restore_run(attributes: Mapping[str, Any]) -> Run:
    """The run that wrote these attributes."""
    config = Config.model_validate_json(attributes["settings"])
    grid, steps = Grid(config.grid), Steps.of(config.time)
    method: Method
    if config.retrieval.method == "voxel":
        method = VoxelMethod(config, grid, steps)
    else:
        table = type(config.prior).model_validate_json(attributes["prior"])
        method = OptimalMethod(config.retrieval, table, grid, steps.step)
    return Run(
        config, grid, steps, method, build_apriori(config, grid, steps), Faults.of(attributes)
    )

"""The default method: optimal estimation with a prior that is a covariance function."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tomo._config.solver import PriorSection, RetrievalSection
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision, free_bytes, small_factorisations
from tomo._domain.grid import Grid
from tomo._domain.steps import Observations
from tomo._wind.methods.method import LinkHealth, SolverPath, Status, StepResult
from tomo._wind.methods.prior import prior_of, sample_of
from tomo.forward._ordering import quick_median
from tomo.retrieval._wind.blocks import Sample
from tomo.retrieval._wind.fit import Rows
from tomo.retrieval._wind.parameters import Prior
from tomo.retrieval._wind.readout import Nodes, Periods
from tomo.retrieval._wind.solve import Solution, Task, compile_for, solve_exactly
from tomo.retrieval._wind.tiles import MOST_IN_TILES, least_bytes, solve_in_tiles
from tomo.retrieval._wind.window import padded_size

_BYTES_PER_PAIR = 48
_NEVER_TILED = 2048
_ALWAYS_FITS = 3072
_MOST_AT_ONCE = 4096
_MEDIAN_OF_NORMAL = 0.6745

Seasons = Mapping[str, Mapping[str, Any]]
"""For each month of a run, the keys of [prior] in which it differs from the whole."""


def month_of(time: float) -> str:
    """Such as 2020-01, from seconds since 1970."""
    return str(np.datetime64(int(time // 1), "s").astype("datetime64[M]"))


def _too_large(kind: str, count: int, needed: int, free: int, remedy: str) -> TomoError:
    return TomoError(
        f"{kind} solve of {count:,} detections needs {needed / 1e9:.1f} GB, and "
        f"{free / 1e9:.1f} GB are free. {remedy}"
    )


@dataclass(frozen=True)
class OptimalMethod:
    settings: RetrievalSection
    prior_table: PriorSection
    """With nothing left open."""
    grid: Grid
    step: float
    seasons: Seasons | None = None
    """None if the prior is the same at all times."""

    def at(self, centre: float) -> "OptimalMethod":
        """The method with the prior of the month that holds this moment."""
        if not (changes := self.seasons and self.seasons.get(month := month_of(centre))):
            return self
        if month not in self._months:
            table = PriorSection.model_validate(self.prior_table.model_dump() | dict(changes))
            self._months[month] = replace(self, prior_table=table, seasons=None)
        return self._months[month]

    @cached_property
    def _months(self) -> dict[str, "OptimalMethod"]:
        return {}

    @cached_property
    def prior(self) -> Prior:
        return prior_of(self.prior_table)

    @cached_property
    def nodes(self) -> Nodes:
        latitude, longitude = (np.radians(part).ravel() for part in self.grid.columns)
        return Nodes(latitude, longitude, self.grid.altitude_km)

    def attributes(self) -> dict[str, Any]:
        table = self.prior_table.model_dump(exclude={"learn"}, exclude_none=True)
        seasons = {} if self.seasons is None else {"seasonal_priors": json.dumps(self.seasons)}
        return {"prior": json.dumps(table), **seasons}

    def sample_of(
        self, observations: Observations, centre: float, like: Observations | None = None
    ) -> Sample:
        """With the traits of echoes, if the prior uses them."""
        links = None if self.prior.is_plain else tuple(self.prior_table.link_noise or ())
        return sample_of(observations, centre, links, like)

    def solve(self, observations: Observations, centre: float) -> StepResult:
        return self.solve_together(observations, np.array([centre]))[0]

    def solve_together(self, observations: Observations, centres: np.ndarray) -> list[StepResult]:
        """Several steps from one fit to these detections."""
        if (seasonal := self.at(middle := float(centres.mean()))) is not self:
            return seasonal.solve_together(observations, centres)
        if observations.size < self.settings.min_detections:
            return [StepResult(Status.TOO_FEW_DETECTIONS, observations.size)] * centres.size
        task, left_out = self._task(centres - middle), max(observations.size - MOST_IN_TILES, 0)
        if left_out:
            sample = np.random.default_rng(0).choice(
                observations.size, MOST_IN_TILES, replace=False
            )
            observations = observations.take(np.sort(sample))
        with double_precision(), small_factorisations():
            solution, path = self._solution(task, self.sample_of(observations, middle))
        return [
            replace(
                self._result(solution, index, path),
                links=self._link_health(observations, centre, solution.rows),
                left_out=left_out,
                device_seconds=solution.device_seconds / centres.size,
            )
            for index, centre in enumerate(centres.tolist())
        ]

    def compile_for(self, observations: Observations, centres: np.ndarray) -> None:
        """Compile what `solve_together` would run."""
        if self._at_once(observations.size):
            with double_precision():
                compile_for(self._task(centres), self.sample_of(observations, centres[0]))

    def _task(self, centres: np.ndarray) -> Task:
        threshold, precise = self.settings.outlier_threshold, self.settings.precision == "double"
        return Task(self.prior, self.nodes, Periods(self.step, centres), threshold, precise)

    def _solution(self, task: Task, sample: Sample) -> tuple[Solution, SolverPath]:
        if self._at_once(count := sample.velocity.size):
            path = SolverPath.SLABS if self.prior.has_waves else SolverPath.EXACT
            return solve_exactly(task, sample), path
        if (needed := least_bytes(count, task.precise)) > (free := free_bytes()):
            raise _too_large("A tiled", count, needed, free, "In [time], set a shorter step.")
        # Another step may be about to ask for as much memory.
        return solve_in_tiles(task, sample, free / 2), SolverPath.TILED

    def _at_once(self, count: int) -> bool:
        choice, size = self.settings.solver, padded_size(self.prior, count)
        if count <= _NEVER_TILED:
            return True
        if choice == "tiled" or (choice == "auto" and count > _MOST_AT_ONCE):
            return False
        if size <= _ALWAYS_FITS:
            return True
        needed, free = _BYTES_PER_PAIR * size**2, free_bytes()
        if needed > free and choice == "exact":
            raise _too_large(
                "An exact", count, needed, free, 'In [retrieval], set solver = "auto".'
            )
        return needed <= free

    def _result(self, solution: Solution, index: int, path: SolverPath) -> StepResult:
        count, outliers = solution.rows.rejected.size, int(solution.rows.rejected.sum())
        if count - outliers < self.settings.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, count, outlier_count=outliers)
        if not math.isfinite(solution.chi_square):
            return StepResult(Status.FAILED, count, solver_path=path)
        fields = (part[index].reshape(3, *self.grid.shape) for part in solution.field)
        wind, error, response, total, resolved = fields
        return StepResult(
            Status.OK,
            count,
            wind,
            error,
            response,
            total,
            solution.degrees_of_freedom,
            solution.information_content,
            solution.chi_square,
            outliers,
            path,
            resolved,
        )

    def _link_health(self, rows: Observations, centre: float, fit: Rows) -> dict[str, LinkHealth]:
        own = rows.during(centre - self.step / 2, centre + self.step / 2)
        rows, fit, health = rows.take(own), Rows._make([column[own] for column in fit]), {}
        scores = np.abs(fit.residual / fit.deviation)
        for code, name in rows.link_names().items():
            mine = (rows.link == code).nonzero()[0]
            health[name] = LinkHealth(
                mine.size,
                quick_median(fit.residual[mine]),
                quick_median(scores[mine]) / _MEDIAN_OF_NORMAL,
                int(np.count_nonzero(fit.rejected[mine])),
                float(fit.artefact[mine].sum()) / mine.size if self.prior.has_artefact else np.nan,
            )
        return health

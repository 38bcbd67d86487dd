"""The default method: optimal estimation with a prior that is a covariance function."""

import json
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from tomo._config.solver import PriorSection, RetrievalSection
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision, free_bytes, small_factorisations
from tomo._domain.grid import Grid
from tomo._domain.steps import Observations
from tomo._wind.methods.method import SolverPath, Status, StepResult
from tomo._wind.methods.prior import given_values, sample_of
from tomo.retrieval._wind.prior import Prior, amplitude, time_factors_of_mean
from tomo.retrieval._wind.readout import Nodes
from tomo.retrieval._wind.solve import Solution, Task, solve_exactly
from tomo.retrieval._wind.tiles import TILE_SIZE, solve_in_tiles
from tomo.retrieval._wind.window import BUCKETS, bucket

_BYTES_PER_PAIR = 48


@dataclass(frozen=True)
class OptimalMethod:
    settings: RetrievalSection
    prior_table: PriorSection
    """With nothing left open."""
    grid: Grid
    step: float

    @property
    def prior(self) -> Prior:
        return Prior(**given_values(self.prior_table))

    @property
    def nodes(self) -> Nodes:
        latitude, longitude = (np.radians(part).ravel() for part in self.grid.columns)
        return Nodes(latitude, longitude, self.grid.altitude_km)

    def attributes(self) -> dict[str, Any]:
        return {"prior": json.dumps(self.prior_table.model_dump(exclude={"learn"}))}

    def solve(self, observations: Observations, centre: float) -> StepResult:
        if observations.size < self.settings.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, observations.size)
        precise = self.settings.precision == "double"
        task = Task(self.prior, self.nodes, self.step, self.settings.outlier_threshold, precise)
        path = self._path(observations.size)
        solver = solve_in_tiles if path == SolverPath.TILED else solve_exactly
        with double_precision(), small_factorisations():
            return self._result(solver(task, sample_of(observations, centre)), path)

    def _path(self, count: int) -> SolverPath:
        choice = self.settings.solver
        if count <= TILE_SIZE:
            return SolverPath.EXACT
        if choice == "tiled" or (choice == "auto" and count > BUCKETS[-1]):
            return SolverPath.TILED
        needed, free = _BYTES_PER_PAIR * bucket(count) ** 2, free_bytes()
        if needed <= free:
            return SolverPath.EXACT
        if choice == "exact":
            raise TomoError(
                f"An exact solve of {count:,} detections needs {needed / 1e9:.1f} GB, and "
                f'{free / 1e9:.1f} GB are free. In [retrieval], set solver = "auto".'
            )
        return SolverPath.TILED

    def _result(self, solution: Solution, path: SolverPath) -> StepResult:
        count, outliers = solution.rejected.size, int(solution.rejected.sum())
        if count - outliers < self.settings.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, count, outlier_count=outliers)
        if not all(np.isfinite(part).all() for part in jax.tree.leaves(solution)):
            return StepResult(Status.FAILED, count, solver_path=path)
        wind, error, response, total = (p.reshape(3, *self.grid.shape) for p in solution.field)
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
            np.clip(1 - error**2 / self._wave_variance(), 0, 1),
        )

    def _wave_variance(self) -> np.ndarray:
        """The prior variance of the mesoscale's step mean, on the grid."""
        prior = self.prior
        variance = np.array([prior.u_std, prior.v_std, prior.w_std])[:, None] ** 2
        variance = (
            variance * np.asarray(amplitude(prior, jax.numpy.asarray(self.grid.altitude_km))) ** 2
        )
        return variance[..., None, None] * float(sum(time_factors_of_mean(prior, self.step)[0]))

"""One time step of the voxel method."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tomo._config import Config
from tomo._core.batches import padded
from tomo._core.errors import TomoError
from tomo._core.memory import available_bytes
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.grid import Grid
from tomo._domain.steps import Observations, Steps
from tomo._wind.methods.method import SolverPath, Status, StepResult
from tomo._wind.methods.voxel.cylinders import Cylinders
from tomo.retrieval._voxel import Detections, Members, Settings, VoxelFit, fit_voxels

MAX_BLOCK = 1000
"""The most unknowns that are eliminated together: 3 × order / 2 × the grid's shorter side."""
_LEAST_ROWS = 4096
_PAIRS_PER_ROW = 8


class VoxelMethod:
    """The 3D-Var of Stober et al. 2021, for one grid."""

    def __init__(self, config: Config, grid: Grid, steps: Steps) -> None:
        self.section, self.grid = config.voxel, grid
        self.min_detections = config.retrieval.min_detections
        self.cylinders = Cylinders.of(self.section, grid)
        self._check_size()

    def attributes(self) -> dict[str, Any]:
        sizes = {"radius_km": self.cylinders.radius_km, "height_km": self.cylinders.height_km}
        return {"prior": self.section.model_copy(update=sizes).model_dump_json()}

    def solve(self, observations: Observations, centre: float) -> StepResult:
        return self.solve_with_scatter(observations)[0]

    def solve_with_scatter(self, observations: Observations) -> tuple[StepResult, float]:
        """The step, and the spread of its velocities that their errors and the shear leave over."""
        row, level, column = self.cylinders.members(observations)
        counts = np.bincount(np.unique(level * observations.size + row) // observations.size)
        retrieved = counts[level] >= self.section.min_per_layer
        row, level, column = row[retrieved], level[retrieved], column[retrieved]
        used = np.unique(row).size
        if used < self.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, np.unique(row).size), np.nan
        fit = self._fit(observations, row, level, column)
        wind, error, response, total = fields = [np.moveaxis(np.asarray(f), -1, 0) for f in fit[:4]]
        if not all(np.isfinite(field[:, np.unique(level)]).all() for field in fields):
            return StepResult(Status.FAILED, used, solver_path=SolverPath.VOXEL), np.nan
        result = StepResult(
            Status.OK,
            used,
            wind,
            error,
            response,
            total,
            degrees_of_freedom=float(fit.degrees_of_freedom),
            information_content=float(fit.information),
            chi_square=float(fit.chi_square),
            outlier_count=int(fit.outlier.sum()),
            solver_path=SolverPath.VOXEL,
        )
        return result, float(fit.scatter)

    @double_precision()
    def _fit(
        self, observations: Observations, row: np.ndarray, level: np.ndarray, column: np.ndarray
    ) -> VoxelFit:
        levels, rows, columns = self.grid.shape
        turned = columns > rows  # The work grows with the cube of the last axis.
        if turned:
            column = column % columns * rows + column // columns
        shape = levels, max(rows, columns), min(rows, columns)
        height = observations.altitude_km[row] - self.grid.altitude_km[level]
        size = _LEAST_ROWS
        while size < observations.size or size * _PAIRS_PER_ROW < row.size:
            size *= 2
        pairs = size * _PAIRS_PER_ROW
        members = Members(
            _padded(row, pairs, size),
            _padded(level * rows * columns + column, pairs, levels * rows * columns),
            _padded(height / self.grid.axes[0][2], pairs),
        )
        measured = observations.line_of_sight, observations.velocity, observations.error
        detections = Detections(*(_padded(values, size) for values in measured))
        with small_factorisations():
            fit = fit_voxels(detections, members, self._settings(), shape, self.section.order // 2)
            parts = [np.array(part) for part in fit]
        return VoxelFit._make(p.swapaxes(1, 2) if turned and p.ndim == 4 else p for p in parts)

    def _settings(self) -> Settings:
        section = self.section
        error = jnp.array([section.horizontal_error] * 2 + [section.vertical_error])
        # The paper weights w four times as strongly, for its four times smaller a priori error.
        coupling = section.coupling * error[0] / error
        scatter = np.nan if section.scatter is None else section.scatter
        return Settings(error, coupling, section.vertical_coupling, scatter, section.iterations)

    def _check_size(self) -> None:
        levels, *sides = self.grid.shape
        block = 3 * self.section.order // 2 * min(sides)
        needed = sides[0] * sides[1] * (300 * block + 700 * levels)
        if block > MAX_BLOCK or needed > available_bytes():
            raise TomoError(
                f"Layers of {sides[0]:,} × {sides[1]:,} nodes are too large for the voxel method "
                f"at order {self.section.order}. Use larger steps in [grid], or the optimal method."
            )


def _padded(values: np.ndarray, size: int, fill: int = 0) -> Array:
    return jnp.asarray(padded(values, size, fill))

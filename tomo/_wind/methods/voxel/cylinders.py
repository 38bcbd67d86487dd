"""The cylindrical voxels about a grid's nodes (Stober et al. 2021, Sect. 3.5)."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import pyproj
from scipy.spatial import KDTree

from tomo._config.voxel import VoxelSection
from tomo._core.errors import TomoError
from tomo._domain.grid import KM_PER_DEGREE, Grid
from tomo._domain.steps import Observations

MAX_PAIRS = 20_000_000
"""The most pairs of a detection and a voxel in one step."""


@dataclass(frozen=True)
class Cylinders:
    """Voxels that keep their latitude and longitude with height: the radius is at the ground."""

    grid: Grid
    radius_km: float
    height_km: float

    @classmethod
    def of(cls, section: VoxelSection, grid: Grid) -> Self:
        levels, rows, columns = grid.axes
        spacing = max(rows[2], columns[2])
        if not grid.cartesian:
            narrowing = math.cos(math.radians((rows[0] + rows[1]) / 2))
            spacing = KM_PER_DEGREE * max(rows[2], narrowing * columns[2])
        radius = section.radius_km or math.sqrt(2) * spacing
        return cls(grid, radius, section.height_km or levels[2])

    def members(self, observations: Observations) -> tuple[np.ndarray, ...]:
        """For each detection in each voxel: its row, the level and the flat column."""
        nodes = KDTree(_on_the_ground(*self.grid.columns))
        places = KDTree(_on_the_ground(observations.latitude, observations.longitude))
        depth = math.ceil(self.height_km / self.grid.axes[0][2])
        depth = min(depth + 1, self.grid.shape[0])
        if places.count_neighbors(nodes, self.radius_km) * depth > MAX_PAIRS:
            raise TomoError(
                f"The voxels of one step would hold over {MAX_PAIRS:,} detections, counting each "
                "once per voxel. Reduce radius_km or height_km in [voxel], or the window in [time]."
            )
        pairs = places.sparse_distance_matrix(nodes, self.radius_km, output_type="ndarray")
        row, column = pairs["i"], pairs["j"]
        # A voxel holds its floor and not its ceiling, so that touching layers share nothing.
        edges = observations.altitude_km[row] + np.array([[-0.5], [0.5]]) * self.height_km
        first, stop = np.searchsorted(self.grid.altitude_km, np.round(edges, 9), side="right")
        pair, above_first = np.nonzero(np.arange(depth) < (stop - first)[:, None])
        return row[pair], first[pair] + above_first, column[pair]


def _on_the_ground(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Earth-fixed positions in km."""
    position = _to_earth_fixed().transform(latitude, longitude, np.zeros_like(latitude))
    return np.reshape(position, (3, -1)).T / 1e3


@cache
def _to_earth_fixed() -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(4979, 4978)

"""An a priori wind from a gridded file, such as a model's. Each step reads only what it needs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt, map_coordinates

from tomo._config.apriori import AprioriSection
from tomo._core.errors import TomoError
from tomo._core.fills import FASTEST_WIND
from tomo._domain.grid import Grid
from tomo._domain.steps import Observations, Steps, to_seconds
from tomo._io.binary import reading
from tomo._io.product import open_product
from tomo._wind.methods.apriori.indices import fractional_index, horizontal_indices
from tomo._wind.methods.apriori.layout import plain_field
from tomo._wind.methods.method import WindFunction
from tomo.forward._geodesy import MEAN_RADIUS

_DIMS = ("time", "level", "row", "column")
"""m/s. Anything faster is a fill value that the file does not declare."""
_FINER = 4


class GriddedWind:
    """Linear between the file's nodes, and constant beyond its edges and into its gaps."""

    def __init__(self, section: AprioriSection, grid: Grid, steps: Steps) -> None:
        self.section, self.grid, self.window = section, grid, max(steps.window, steps.step)
        with self._opened() as field:
            self._check_overlap(field)

    def for_step(self, observations: Observations, centre: float) -> WindFunction:
        """The file's wind over this step's window."""
        with self._opened() as field:
            part = self._around(field, observations, centre).load()
        levels, values = self._on_levels(part)
        times = np.atleast_1d(to_seconds(part["time"].values)) if "time" in part.dims else [centre]

        def wind(
            latitude: np.ndarray, longitude: np.ndarray, altitude_km: np.ndarray, time: np.ndarray
        ) -> np.ndarray:
            indices = np.broadcast_arrays(
                fractional_index(time, np.asarray(times)),
                fractional_index(altitude_km, levels),
                *horizontal_indices(part, latitude, longitude)[:2],
            )
            flat = np.reshape(indices, (4, -1))
            # Indices never pass the last node except across the seam of a global field.
            parts = [map_coordinates(one, flat, order=1, mode="grid-wrap") for one in values]
            return np.stack(parts, axis=-1).reshape(*indices[0].shape, 3)

        return wind

    @contextmanager
    def _opened(self) -> Iterator[xr.Dataset]:
        file = str(self.section.file)
        with open_product(file, lazy=True) as dataset, reading(file, "a gridded wind field"):
            yield plain_field(dataset, self.section)

    def _check_overlap(self, field: xr.Dataset) -> None:
        if not np.any(horizontal_indices(field, *self.grid.columns)[2]):
            raise TomoError(
                f"{self.section.file} lies wholly outside the grid. Check its latitudes and "
                "longitudes, and [grid]."
            )
        heights = _heights(field["altitude"].isel(time=0, missing_dims="ignore"))
        low, high = np.nanmin(heights), np.nanmax(heights)
        first, last, step = self.grid.axes[0]
        if not (low <= last + step and high >= first - step):
            raise TomoError(
                f"{self.section.file} covers {low:g}–{high:g} km, and the grid {first:g}–{last:g} "
                "km. Check the units of its altitude."
            )

    def _around(self, field: xr.Dataset, observations: Observations, centre: float) -> xr.Dataset:
        """The times and rows that bracket this step."""
        if "time" in field.dims:
            times = to_seconds(field["time"].values)
            if np.nanmin(np.abs(times - centre)) > np.median(np.diff(np.sort(times))) + self.window:
                first, last, wanted = np.array([min(times), max(times), centre], "datetime64[s]")
                raise TomoError(
                    f"{self.section.file} runs from {first} to {last} and has no wind near "
                    f"{wanted}. Give an a priori file that covers the detections."
                )
            ends = centre + np.array([-0.5, 0.5]) * self.window
            field = field.isel(time=_bracket(fractional_index(ends, times)))
        if "row" in field.dims and field["latitude"].ndim == 1:
            latitude = np.append(self.grid.columns[0], observations.latitude)
            field = field.isel(row=_bracket(horizontal_indices(field, latitude, 0 * latitude)[0]))
        return field

    def _on_levels(self, part: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Fixed altitudes, and the wind on them as (component, time, level, row, column)."""
        sizes = {dim: part.sizes.get(dim, 1) for dim in _DIMS}
        values = np.zeros((3, *sizes.values()))
        for component, name in enumerate("uvw"):
            if name in part:
                values[component] = part[name].variable.set_dims(sizes) * part[name].factor
        values[~(np.abs(values) <= FASTEST_WIND)] = np.nan
        heights = xr.Variable(part["altitude"].dims, _heights(part["altitude"]))
        heights = heights.set_dims(sizes).values
        levels = heights[0, :, 0, 0]
        if set(part["altitude"].dims) - {"level"}:
            typical = np.nanmedian(heights, axis=(0, 2, 3))
            typical = np.sort(np.r_[np.nanmin(heights), typical, np.nanmax(heights)])
            finer = np.arange(_FINER * typical.size) / _FINER
            levels = np.unique(np.interp(finer, np.arange(typical.size), typical))
        if (
            levels.size != sizes["level"]
            or np.isnan(values).any()
            or np.ptp(heights, (0, 2, 3)).any()
        ):
            values = _by_column(values, heights, levels)
        missing = np.isnan(values)
        if missing[:2].all(axis=(1, 2, 3, 4)).any():
            raise TomoError(f"{self.section.file} holds only missing winds around this step.")
        for one, gaps in zip(values, missing, strict=True):
            if gaps.any():
                nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
                one[...] = np.nan_to_num(one[tuple(nearest)])
        return levels, values


def _heights(altitude: xr.DataArray) -> np.ndarray:
    """Geometric km. Geopotential heights are 1.3 km lower at 90 km."""
    height = np.asarray(altitude, float) * altitude.factor
    return height / (1 - height * 1e3 / MEAN_RADIUS) if altitude.geopotential else height


def _bracket(indices: np.ndarray) -> slice:
    return slice(int(np.floor(indices.min())), int(np.ceil(indices.max())) + 1)


def _by_column(values: np.ndarray, heights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each column's valid values, interpolated to `levels`."""
    values, heights = np.moveaxis(values, 2, -1), np.moveaxis(heights, 1, -1)
    result = np.full((*values.shape[:-1], levels.size), np.nan)
    for index in np.ndindex(values.shape[:-1]):
        column, height = values[index], heights[index[1:]]
        valid = np.flatnonzero(np.isfinite(column + height))
        if valid.size:
            valid = valid[np.argsort(height[valid])]
            result[index] = np.interp(levels, height[valid], column[valid])
    return np.moveaxis(result, -1, 2)

"""Finding the step and the nodes that a user names, and putting values on the grid."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tomo._config.simulation import parse_moment
from tomo._core.errors import TomoError
from tomo._domain.grid import Grid
from tomo._domain.steps import Observations
from tomo._wind.field.product import COMPONENTS


def step_position(winds: xr.Dataset, time: Any) -> int:
    """Where along `time` the step lies that holds a moment. An integer is that position itself."""
    count = winds.sizes["time"]
    if isinstance(time, int | np.integer):
        if not -count <= time < count:
            raise TomoError(f"There is no step {time}: the wind field has {count}, counted from 0.")
        return int(time) % count
    try:
        moment = np.datetime64(parse_moment(time.values[()] if hasattr(time, "dims") else time))
    except ValueError as error:
        raise TomoError(f"time: {error}.") from None
    start, end = winds["time_bounds"].values.reshape(-1, 2).T
    if not (found := np.flatnonzero((start <= moment) & (moment < end))).size:
        first, last = pd.Timestamp(start.min()), pd.Timestamp(end.max())
        raise TomoError(f"No step holds {pd.Timestamp(moment)}. They run from {first} to {last}.")
    return int(found[0])


def nearest_nodes(grid: Grid, places: Mapping[str, ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    """The level and the flat column of the node nearest each place."""
    geographic = set(places) == {"altitude", "latitude", "longitude"}
    if not geographic and set(places) != set(grid.dims):
        raise TomoError(f"Name a node by {', '.join(grid.dims)}, not by {', '.join(places)}.")
    names = ("altitude", "latitude", "longitude") if geographic else grid.dims
    values = [
        v.ravel() for v in np.broadcast_arrays(*(np.asarray(places[n], float) for n in names))
    ]
    if geographic:
        values[1:] = grid.place(*values[1:])
    index = []
    for name, value, (first, last, step), size in zip(
        grid.dims, values, grid.axes, grid.shape, strict=True
    ):
        position = np.round((value - first) / step)
        if (outside := ~((position >= 0) & (position < size))).any():
            raise TomoError(
                f"{name} {value[outside][0]:g} lies outside the grid's {first:g} to {last:g}."
            )
        index.append(position.astype(int))
    return index[0], index[1] * grid.shape[2] + index[2]


def spread_on_grid(grid: Grid, rows: Observations, values: np.ndarray) -> np.ndarray:
    """Share each detection's three values among the nodes about it, by linear weights."""
    places = (rows.altitude_km, *grid.place(rows.latitude, rows.longitude))
    positions = [
        np.clip((place - first) / step, 0, size - 1)
        for place, (first, _, step), size in zip(places, grid.axes, grid.shape, strict=True)
    ]
    total = np.zeros((*grid.shape, 3))
    for corner in itertools.product((0, 1), repeat=3):
        sides = list(zip(positions, corner, grid.shape, strict=True))
        index = tuple(np.minimum(p.astype(int) + side, size - 1) for p, side, size in sides)
        weight = np.prod([p % 1 if side else 1 - p % 1 for p, side, _ in sides], axis=0)
        np.add.at(total, index, weight[:, None] * values)
    return np.moveaxis(total, -1, 0)


def grid_dataset(
    grid: Grid, values: np.ndarray, long_name: str, units: str, levels: np.ndarray | None = None
) -> xr.Dataset:
    """u, v and w from an array of ([sample,] component, altitude, row, column)."""
    dims = ("sample", *grid.dims)[5 - values.ndim :]
    variables = {
        name: (dims, part, {"long_name": long_name.format(name), "units": units})
        for name, part in zip(COMPONENTS, np.moveaxis(values, -4, 0), strict=True)
    }
    coordinates = grid.coordinates()
    if levels is not None:
        coordinates["altitude"] = coordinates["altitude"][levels]
    return xr.Dataset(variables, coordinates)

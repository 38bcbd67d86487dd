"""The true wind at points and on grids, in users' units."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core import cf
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._core.times import parse_times
from tomo._domain.steps import to_seconds
from tomo._wind.simulation.echoes import BATCH
from tomo._wind.simulation.sky import Sky, true_wind

MAX_VALUES = 100_000_000
"""Nodes × steps of true wind held at once: 1.2 GB."""

_COLUMNS_TO_A_CALL = 512


def seconds_of(time: ArrayLike) -> np.ndarray:
    """Seconds since 1970 from times, ISO text, or numbers that already are."""
    values = np.asarray(time)
    if values.dtype.kind in "fiu":
        return values.astype(float)
    return to_seconds(values if values.dtype.kind == "M" else parse_times(values, "time"))


@double_precision()
def wind_at(sky: Sky, points: tuple[ArrayLike, ...], span: float) -> np.ndarray:
    """The wind at latitude, longitude, altitude and seconds, which broadcast."""
    latitude, longitude, altitude, time = np.broadcast_arrays(*points)
    rows = np.stack([np.radians(latitude), np.radians(longitude), altitude, time]).reshape(4, -1)
    wind = np.empty((rows.shape[1], 3))
    for first in range(0, len(wind), BATCH):
        batch = np.take(rows, np.arange(first, first + BATCH), axis=1, mode="clip")
        wind[first : first + BATCH] = np.asarray(true_wind(sky, *batch, span))[: len(wind) - first]
    return wind.reshape(*latitude.shape, 3)


@double_precision()
def truth_on(sky: Sky, layout: xr.Dataset, step: float) -> xr.Dataset:
    """Step means at the nodes and times of a wind field."""
    if missing := [n for n in ("time", "altitude", "latitude", "longitude") if n not in layout]:
        raise TomoError(f"The wind field has no {missing[0]}. Pass what tomo.retrieve returns.")
    if "time_bounds" in layout and layout["time"].size:
        step = float(np.diff(to_seconds(layout["time_bounds"].values)).flat[0])
    latitude, longitude = xr.broadcast(layout["latitude"], layout["longitude"])
    times, levels = to_seconds(layout["time"].values), layout["altitude"].values.astype(float)
    shape = (*times.shape, *levels.shape, *latitude.shape)
    if math.prod(shape) > MAX_VALUES:
        raise TomoError(
            f"The truth would have {math.prod(shape):,} nodes × steps, and the limit is "
            f"{MAX_VALUES:,}. Use a coarser [grid], or go a day at a time (--daily, or .days())."
        )
    columns = np.radians([latitude.values.ravel(), longitude.values.ravel()])
    wind = np.empty((3, times.size, levels.size, latitude.size), np.float32)
    for first in range(0, latitude.size, _COLUMNS_TO_A_CALL):
        chosen = np.arange(first, first + _COLUMNS_TO_A_CALL)
        place = np.take(columns, chosen, axis=1, mode="clip")[:, None]
        for number, time in enumerate(times.reshape(-1, 1, 1)):
            values = np.asarray(true_wind(sky, *place, levels.reshape(-1, 1), time, step))
            values = np.moveaxis(values, -1, 0)[..., : latitude.size - first]
            wind[:, number, :, first : first + _COLUMNS_TO_A_CALL] = values

    dims = (*layout["time"].dims, *layout["altitude"].dims, *latitude.dims)
    names = ("time", "time_bounds", "altitude", "latitude", "longitude", "y", "x", "crs")
    truth = xr.Dataset(coords={name: layout.variables[name] for name in names if name in layout})
    truth = truth.reset_coords([name for name in ("time_bounds", "crs") if name in truth])
    mapping = {"grid_mapping": "crs"} if "crs" in truth else {}
    for values, name in zip(wind, "uvw", strict=True):
        words = f"true {cf.attributes(name)['long_name']}"
        attributes = cf.attributes(name, words, cell_methods="time: mean", **mapping)
        truth[name] = (dims, values.reshape(shape), attributes)
    return stamp(truth, "true winds", "The true wind of a simulated sky")

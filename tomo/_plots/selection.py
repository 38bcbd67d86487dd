"""Choosing the step and the level of a wind field to draw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._config.simulation import parse_moment
from tomo._core.errors import TomoError
from tomo._core.pieces import blocks, time_first


def select_time(winds: xr.Dataset, time: Any = None) -> xr.Dataset:
    """The step that holds a time; by default the good one with the most detections."""
    if "time" not in winds.dims:
        return winds
    centres = winds["time"].values
    if not centres.size or centres.dtype.kind != "M":
        raise TomoError("The wind field has no time steps with dates.")
    if time is None:
        merit = np.ones(centres.size) + np.nan_to_num(winds.get("detection_count", 0))
        return winds.isel(time=int(np.argmax(merit * (np.asarray(winds.get("status", 0)) == 0))))
    try:
        moment = np.datetime64(parse_moment(np.asarray(time).ravel()[0]), "ns")
    except ValueError as error:
        raise TomoError(f"time: {error}.") from None
    if "time_bounds" in winds:
        starts, ends = winds["time_bounds"].values.T
    else:
        half = np.abs(np.diff(centres)).min() / 2 if centres.size > 1 else np.timedelta64(30, "m")
        starts, ends = centres - half, centres + half
    holding = np.flatnonzero((starts <= moment) & (moment <= ends))
    if not holding.size:
        raise TomoError(
            f"No step holds {pd.Timestamp(moment)}. The steps run from "
            f"{pd.Timestamp(starts.min())} to {pd.Timestamp(ends.max())} UTC."
        )
    return winds.isel(time=holding[-1])


def select_altitude(step: xr.Dataset, altitude: float | None = None) -> xr.Dataset:
    """The level nearest a height in km; by default the best measured, or else the middle one."""
    if "altitude" not in step.dims:
        return step
    levels = step["altitude"].values
    if altitude is None:
        total = np.zeros(levels.size)
        if (response := step.get("u_response")) is not None:
            others = {dim: size for dim, size in time_first(response).items() if dim != "altitude"}
            for block in blocks(others, levels.size):
                total += response.isel(block).sum(list(others), dtype=float).values
        return step.isel(altitude=int(total.argmax()) if total.any() else levels.size // 2)
    nearest = int(np.argmin(np.abs(levels - altitude)))
    reach = np.abs(np.diff(levels)).max() / 2 if levels.size > 1 else 1.0
    if not abs(levels[nearest] - altitude) <= reach * 1.001:
        raise TomoError(
            f"There is no level near {altitude:g} km. "
            f"The levels run from {levels.min():g} to {levels.max():g} km."
        )
    return step.isel(altitude=nearest)


def describe(level: xr.Dataset) -> str:
    """Such as "90 km, 2020-01-15 03:00–04:00 UTC"."""
    parts = [f"{float(level['altitude']):g} km"] if "altitude" in level else []
    if "time_bounds" in level:
        start, end = pd.to_datetime(level["time_bounds"].values)
        day = "" if end - start < pd.Timedelta("1D") else f"{end:%Y-%m-%d} "
        parts.append(f"{start:%Y-%m-%d %H:%M}–{day}{end:%H:%M} UTC")
    elif "time" in level:
        parts.append(f"{pd.Timestamp(level['time'].values[()]):%Y-%m-%d %H:%M} UTC")
    return ", ".join(parts)

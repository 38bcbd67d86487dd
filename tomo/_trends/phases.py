"""Tidal phases, which must be moved off the point where they wrap before a line is fitted."""

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError

_TURNS = {"degree": 360.0, "degrees": 360.0, "deg": 360.0, "rad": 2 * np.pi, "radian": 2 * np.pi}


def is_phase(series: xr.DataArray) -> bool:
    """Whether its name says that a variable wraps around."""
    return str(series.name).split("_")[-1] == "phase"


def unwrapped(series: xr.DataArray, along: str) -> xr.DataArray:
    """A variable called ``*_phase`` within half a turn of its mean in each calendar month."""
    if not is_phase(series) or not series.size:
        return series
    units = series.attrs.get("units", "h")
    if units not in _TURNS and "period" not in series.coords:
        raise TomoError(
            f"{series.name} wraps around, and it is not known where. Keep its period coordinate, "
            "or give it the units 'degree' or 'radian'."
        )
    turn = _TURNS.get(units) or series.period
    pointer = xr.apply_ufunc(np.exp, 2j * np.pi * series / turn).fillna(0)
    if series[along].dtype.kind == "M":
        month = series[along].dt.month
        mean = pointer.groupby(month).sum().sel(month=month).drop_vars("month")
    else:
        mean = pointer.sum(along)
    centre = xr.apply_ufunc(np.angle, mean) / (2 * np.pi) % 1 * turn
    moved = centre + (series - centre + turn / 2) % turn - turn / 2
    return series.copy(data=moved.transpose(*series.dims).values)

"""Electron density as a Dataset, on gates or on fixed altitudes."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core import cf
from tomo._core.errors import TomoError, warn
from tomo._domain.grid import altitude_coordinate
from tomo._io.electron_density.profiles import FAILED, GOOD, NO_FIT, NO_GATE, STATUSES, Profiles
from tomo._io.screening import stray_rows
from tomo._io.streams import check_size

_VALUES = ("electron_density", "electron_density_error")
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    **{n: cf.attributes(n) for n in (*_VALUES, "altitude", "range", "azimuth", "elevation")},
    "status": {
        "long_name": "status of the fit",
        "flag_values": np.arange(NO_GATE, FAILED + 1, dtype=np.int8),
        "flag_meanings": " ".join(STATUSES),
    },
    "gate": cf.attributes("gate", axis="Z"),
    "time": cf.attributes("time", "centre of the record", bounds="time_bounds"),
}


def density_dataset(parts: dict[Path, Profiles], keep_failed: bool) -> xr.Dataset:
    """The records of all files in order of time, each once, with gates in order of altitude."""
    start, end, azimuth, elevation = (
        np.concatenate([getattr(part, name) for part in parts.values()])
        for name in ("start", "end", "azimuth", "elevation")
    )
    time, azimuth = start + (end - start) / 2, azimuth % 360
    sizes = [len(part.start) for part in parts.values()]
    source = np.repeat(np.array(list(parts), dtype=object), sizes)
    if (undated := np.isnat(time)).all():
        raise TomoError(f"{source[0]} has no record with a possible time.")
    if undated.any():
        warn(
            f"{undated.sum():,} records, the first in {source[undated][0]}, have an impossible "
            "time, and are left out."
        )
    for first, last in pairwise(np.cumsum([0, *sizes])):
        undated[first:last] |= stray_rows(time[first:last], lambda _, file=source[first]: file)  # type: ignore[misc]
    gates = _padded(parts, np.cumsum([0, *sizes]))
    status = np.where(np.isin(gates["status"], range(NO_GATE, FAILED)), gates["status"], FAILED)
    gates["status"] = np.where(np.isnan(gates["altitude"]), NO_GATE, status).astype(np.int8)
    for name in _VALUES:
        gates[name][(gates["status"] == NO_GATE) | (status >= NO_FIT) & (not keep_failed)] = np.nan

    def variable(name: str, values: np.ndarray) -> xr.Variable:
        return xr.Variable(("time", "gate")[: values.ndim], values, _ATTRIBUTES[name])

    beam = {"azimuth": azimuth, "elevation": elevation}
    density = xr.Dataset({name: variable(name, values) for name, values in (gates | beam).items()})
    density["time_bounds"] = (("time", "bounds"), np.stack([start, end], axis=-1))
    density = density.assign_coords(time=variable("time", time)).set_coords(["altitude", "range"])
    density["gate"] = (
        "gate",
        np.arange(density.sizes["gate"], dtype=np.int32),
        _ATTRIBUTES["gate"],
    )
    density["time"].encoding = {"units": "seconds since 1970-01-01", "dtype": "float64"}
    # Madrigal cuts times to whole seconds, so a record's two forms differ by less than one.
    whole = {"start": start.astype("datetime64[s]"), "end": end.astype("datetime64[s]")}
    keys = pd.DataFrame(whole | {name: angle.round() for name, angle in beam.items()})
    earliest = pd.Series(source).groupby([keys[n] for n in keys], dropna=False).transform("first")
    if (again := earliest.to_numpy() != source).any():
        warn(
            f"{again.sum():,} records, the first in {source[again][0]}, have the time and beam of "
            "one in an earlier file, and are left out."
        )
    kept = np.flatnonzero(~again & ~undated)
    return density.isel(time=kept[np.argsort(time[kept], kind="stable")])


def _padded(parts: dict[Path, Profiles], offsets: np.ndarray) -> dict[str, np.ndarray]:
    """Each quantity as (record, gate)."""
    width = max(np.bincount(part.record).max() for part in parts.values())
    defaults = dict.fromkeys((*_VALUES, "altitude", "range"), np.nan) | {"status": GOOD}
    check_size(f"{next(iter(parts))} with the other files", 8.0 * 5 * offsets[-1] * width)
    padded = {name: np.full((offsets[-1], width), float(value)) for name, value in defaults.items()}
    for (path, part), offset in zip(parts.items(), offsets, strict=False):
        altitude = part.altitude()
        if np.isnan(altitude).all():
            raise TomoError(f"{path} has no altitudes, nor ranges with an elevation.")
        if lost := (np.isnan(altitude) & np.isfinite(part.gates["electron_density"])).sum():
            warn(f"{path}: {lost:,} gates without an altitude are left out.")
        order = np.lexsort((altitude, part.record))
        gate = np.arange(len(order)) - np.searchsorted(part.record, part.record)
        for name, values in (part.gates | {"altitude": altitude}).items():
            padded[name][offset + part.record, gate] = values[order]
    return padded


def regrid(density: xr.Dataset, altitude_km: ArrayLike) -> xr.Dataset:
    """Linear interpolation to fixed altitudes. Each level has the worse status of its two gates.

    Errors are interpolated too, which is right for fully correlated gates and else an upper bound.
    """
    try:
        levels = np.atleast_1d(np.asarray(altitude_km, float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not levels.size or not (np.diff(levels, prepend=-1) > 0).all():
        raise TomoError("altitude_km must be ascending altitudes, such as numpy.arange(80, 91).")
    if levels[0] > 5_000:
        raise TomoError("altitude_km looks like metres. Give it in km.")
    check_size("The regridded density", 8.0 * 8 * density.sizes["time"] * len(levels))
    altitude = density["altitude"].values
    above = np.array([np.searchsorted(row, levels) for row in altitude]).clip(
        max=altitude.shape[1] - 1
    )
    upper = np.take_along_axis(altitude, above, 1)
    below = np.where(upper == levels, above, (above - 1).clip(0))
    lower = np.take_along_axis(altitude, below, 1)
    inside = (lower <= levels) & (levels <= upper)
    weight = (levels - lower) / np.where(upper > lower, upper - lower, 1)
    result = density.drop_dims("gate").assign_coords(altitude=altitude_coordinate(levels))
    for name in (*_VALUES, "status"):
        low, high = (np.take_along_axis(density[name].values, gate, 1) for gate in (below, above))
        if name == "status":
            values = np.where(inside, np.maximum(low, high), np.int8(NO_GATE))
        else:
            values = np.where(inside, low + weight * (high - low), np.nan)
        result[name] = xr.Variable(("time", "altitude"), values, _ATTRIBUTES[name])
    return result

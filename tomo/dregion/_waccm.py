"""WACCM-style global output: pressure levels to height, and mixing ratio to density."""

import re
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import constants

from tomo._core.errors import TomoError
from tomo._core.units import factor_to
from tomo._io.streams import check_size

LEVELS_KM = np.arange(50.0, 110.1, 0.5)
_EARTH_RADIUS = 6_371e3
_DRY_AIR = 287.04
_PRESSURE_UNITS = {"pa": 1.0, "hpa": 100.0, "mb": 100.0, "mbar": 100.0, "millibar": 100.0}
_PRESSURE_UNITS |= {"level": 100.0, "millibars": 100.0}
_MIXING_RATIOS = {"mol/mol": 1.0, "molmol-1": 1.0, "vmr": 1.0, "1": 1.0, "ppmv": 1e-6, "ppbv": 1e-9}
_NAMES = {
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "longitude"),
    "pressure level": ("lev", "plev", "level", "pressure"),
    "electrons": ("e", "EDens", "electron_density", "ne", "Ne"),
    "temperature": ("T", "temperature", "ta"),
    "height": ("Z3", "zg", "geopotential_height"),
}


def is_global(dataset: xr.Dataset) -> bool:
    """Whether the file has an axis of latitude or of pressure."""
    return any(name in dataset.dims for name in (*_NAMES["latitude"], "lev", "plev"))


def read_circle(dataset: xr.Dataset, path: Path, latitude: float) -> xr.Dataset:
    """Every time and longitude on the nearest circle of latitude, as samples on `LEVELS_KM`."""

    def named(role: str) -> str:
        if name := next((n for n in _NAMES[role] if n in dataset.variables), None):
            return name
        raise TomoError(f"{path} has no {role}. It should be called {' or '.join(_NAMES[role])}.")

    north, east, level, electrons = map(named, list(_NAMES)[:4])
    circles = np.atleast_1d(dataset[north].values)
    if abs(circles - latitude).min() > 5:
        raise TomoError(f"{path} has no latitude within 5° of {latitude:g}°.")
    if north in dataset.dims:
        dataset = dataset.isel({north: abs(circles - latitude).argmin()})
    if "time" not in dataset.variables or set(dataset[electrons].dims) - {"time", east, level}:
        raise TomoError(f"{path}: {electrons} must be on time, {level}, {north} and {east}.")
    sizes = {axis: dataset.sizes.get(axis, 1) for axis in ("time", east, level)}
    check_size(path, 64.0 * sizes["time"] * sizes[east] * max(sizes[level], LEVELS_KM.size))
    time = _times(dataset, electrons, path)

    def field(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims(sizes).values.astype(float).reshape(-1, sizes[level])

    pressure = field(_pressure(dataset, level, path))
    upward = np.argsort(-pressure[0])
    unit = str(dataset[electrons].attrs.get("units", "mol/mol" if electrons == "e" else ""))
    density = field(dataset[electrons])
    if ratio := _MIXING_RATIOS.get(re.sub(r"[\s^]", "", unit.lower())):
        density *= ratio * pressure / (constants.k * field(dataset[named("temperature")]))
    else:
        density *= factor_to("m-3", unit, f"{path}: {electrons}")
    if any(name in dataset for name in _NAMES["height"]) or pressure.max() < 5e4:
        heights = dataset[named("height")]
        stated = str(heights.attrs.get("units", "m")).replace("gpm", "m")
        height = (
            1e3 * factor_to("km", stated, f"{path}: {heights.name}") * field(heights)[:, upward]
        )
    else:
        height = _hypsometric(pressure[:, upward], field(dataset[named("temperature")])[:, upward])
    altitude = _EARTH_RADIUS * height / (_EARTH_RADIUS - height) / 1e3
    logarithm = np.log(np.maximum(density[:, upward], 1e-6))
    rows = [_on_levels(*column) for column in zip(altitude, logarithm, strict=True)]
    return xr.Dataset(
        {"electron_density": (("sample", "altitude"), np.exp(rows))},
        {
            "altitude": LEVELS_KM,
            "time": ("sample", np.repeat(time, sizes[east])),
            "sample_longitude": (
                "sample",
                np.tile(dataset[east].values, sizes["time"]).astype(float),
            ),
            "latitude": float(dataset[north]),
        },
    )


def _on_levels(altitude: np.ndarray, values: np.ndarray) -> np.ndarray:
    if not (known := np.isfinite(altitude)).any():
        return LEVELS_KM * np.nan
    return np.interp(LEVELS_KM, altitude[known], values[known], np.nan, np.nan)


def _pressure(dataset: xr.Dataset, level: str, path: Path) -> xr.DataArray:
    """In Pa. Hybrid levels are pure pressure in the mesosphere, so their nominal value will do."""
    if {"hyam", "hybm", "PS"} <= set(dataset.variables):
        return dataset["hyam"] * dataset.get("P0", 1e5) + dataset["hybm"] * dataset["PS"]
    unit = str(dataset[level].attrs.get("units", "hPa" if level == "lev" else ""))
    if unit.lower() not in _PRESSURE_UNITS:
        raise TomoError(f"{path}: {level} is in {unit[:40]!r}. Give it the units Pa or hPa.")
    return dataset[level] * _PRESSURE_UNITS[unit.lower()]


def _hypsometric(pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """Geopotential height in m, upward from the standard pressure at sea level."""
    thickness = -np.diff(np.log(pressure), prepend=np.log(101_325.0))
    layer = (temperature + np.c_[temperature[:, :1], temperature[:, :-1]]) / 2
    return _DRY_AIR / constants.g * np.cumsum(layer * thickness, axis=1)


def _times(dataset: xr.Dataset, electrons: str, path: Path) -> np.ndarray:
    """In UTC. A mean is stamped at the end of its interval, but belongs to the middle."""
    bounds = dataset["time"].attrs.get("bounds") or dataset["time"].encoding.get("bounds")
    averaged = "time: mean" in dataset[electrons].attrs.get("cell_methods", "")
    if not (averaged and bounds in dataset.variables):
        return _calendar_times(np.atleast_1d(dataset["time"].values), path)
    first, last = (_calendar_times(e, path) for e in dataset[bounds].values.reshape(-1, 2).T)
    if np.median(last - first) > np.timedelta64(1, "h"):
        raise TomoError(
            f"{path}: {electrons} is a mean over more than an hour, which blurs twilight. "
            "Use instantaneous output."
        )
    return first + (last - first) / 2


def _calendar_times(values: np.ndarray, path: Path) -> np.ndarray:
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]")
    try:
        # A free run may count its years from 1. Only the season matters to the Sun.
        dated = [t if 1900 <= t.year <= 2100 else t.replace(year=2000) for t in values]
        return np.array([t.isoformat() for t in dated], "datetime64[ns]")
    except (AttributeError, ValueError):
        raise TomoError(
            f"{path}: its times are not real dates. Give time units such as 'days since "
            "2005-01-01', in the standard or the noleap calendar."
        ) from None

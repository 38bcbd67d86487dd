"""Wind profiles: the Collm layout, our own output, other netCDF, and plain tables."""

from pathlib import Path

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.fills import FASTEST_WIND
from tomo._core.measured import MIN_RESPONSE
from tomo._core.output import stamp
from tomo._core.units import ALTITUDE_NAMES
from tomo._domain.grid import altitude_coordinate
from tomo._io.arrays import ArrayTable
from tomo._io.binary import open_hdf5, read_array, reading
from tomo._io.epochs import numbers_to_times
from tomo._io.grid import to_grid
from tomo._io.identify import WIND_NAMES, WINDS, Format, files_holding
from tomo._io.paths import Paths
from tomo._io.product import open_product
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, normalise, read_table
from tomo._io.units import altitudes_km, numbers_in

_DIMS = ("time", "altitude")
_STANDARD_NAMES = {"u": "eastward_wind", "v": "northward_wind", "w": "upward_air_velocity"}
_ERROR_SPELLINGS = ("{}_error", "{}_err", "d{}", "sigma_{}", "{}_sigma", "{}_uncertainty")
_NAMES = WIND_NAMES | {
    f"{part}_error": tuple(spelling.format(name) for name in names for spelling in _ERROR_SPELLINGS)
    for part, names in WIND_NAMES.items()
}


def read_winds(paths: Paths) -> xr.Dataset:
    """Read wind profiles.

    Parameters
    ----------
    paths
        Files, folders or patterns: Collm HDF5, netCDF or Zarr on time and altitude, or text tables
        with one row for each time and altitude. A 3-D wind field is averaged over the nodes of each
        level whose response is at least 0.4, and its error is then an upper bound.

    Returns
    -------
    xarray.Dataset
        ``u``, ``v``, ``u_error`` and ``v_error`` in m/s on ``(time, altitude)``, and ``w`` and
        ``w_error`` if the files have them. Altitude is in km, and whatever is missing is NaN.
    """
    readers = {Format.COLLM: _collm, Format.NETCDF: _netcdf}
    files = files_holding(paths, WINDS)
    parts = {path: _checked(readers.get(kind, _table)(path), path) for path, kind in files.items()}
    winds = _joined(parts)
    for part, standard_name in _STANDARD_NAMES.items():
        if part not in winds:
            continue
        if f"{part}_error" not in winds:
            winds[f"{part}_error"] = xr.full_like(winds[part], np.nan)
        words, error = standard_name.replace("_", " "), f"{standard_name} standard_error"
        winds[part].attrs = {"standard_name": standard_name, "long_name": words, "units": "m s-1"}
        winds[f"{part}_error"].attrs = {
            "standard_name": error,
            "long_name": f"standard error of {words}",
            "units": "m s-1",
        }
    winds["altitude"] = altitude_coordinate(winds["altitude"].values)
    winds["time"].attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
    if "time_bounds" in winds:
        winds["time"].attrs["bounds"] = "time_bounds"
    return stamp(winds, "wind_profile", "Wind profiles")


def _collm(path: Path) -> xr.Dataset:
    with open_hdf5(path, "a Collm wind file") as file:
        time = numbers_to_times(read_array(file, "info/time", path).ravel(), "matlab", decimals=0)
        altitude = read_array(file, "info/alt", path).ravel().astype(float)
        stored = {name: f"wind/{name.replace('_error', '_err')}" for name in _NAMES}
        variables = {
            name: (_DIMS, read_array(file, place, path).astype(float))
            for name, place in stored.items()
            if name in ("u", "v") or place in file
        }
        return xr.Dataset(variables, {"time": time, "altitude": altitude})


def _netcdf(path: Path) -> xr.Dataset:
    with open_product(path, lazy=True) as stored, reading(path, "wind profiles"):
        own = {normalise(str(name)): name for name in stored.variables}
        wanted = _NAMES | {"altitude": ALTITUDE_NAMES, "time": ("time",)}
        found = {new: next((own[n] for n in old if n in own), None) for new, old in wanted.items()}
        if missing := [name for name in ("u", "v", *_DIMS) if found[name] is None]:
            raise TomoError(f"{path} has no {', '.join(missing)}. It holds {', '.join(own)}.")
        dims = tuple(dim for name in _DIMS for dim in stored[found[name]].dims)
        if "u_response" in stored and stored["u"].ndim == 4:
            warn(f"{path} is a 3-D wind field, and is averaged over its well-covered nodes.")
            stored = _level_means(stored)
        check_size(path, stored.nbytes)
        stored = stored.squeeze([d for d, n in stored.sizes.items() if n == 1 and d not in dims])
        if len(dims) != 2 or set(stored[found["u"]].dims) != set(dims):
            raise TomoError(f"{path}: wind profiles must lie on time and altitude alone.")
        stored = stored.transpose(*dims, ...)
        table = ArrayTable(path, stored.variables)
        winds = xr.Dataset(
            {
                name: (_DIMS, numbers_in("m/s", table, str(found[name])))
                for name in _NAMES
                if found[name] is not None
            },
            {"time": table.times(), "altitude": altitudes_km(table, str(found["altitude"]))},
        )
        if stored.attrs.get("format_name") != "wind_profile":
            return winds
        return winds.merge(
            stored.drop_vars(list(winds.data_vars), errors="ignore").load()
        ).assign_attrs(stored.attrs)


def _level_means(field: xr.Dataset) -> xr.Dataset:
    across, means = field["u"].dims[2:], []
    for start in range(0, field.sizes["time"], 24):
        day = field.isel(time=slice(start, start + 24))
        covered = {part: day[f"{part}_response"] >= MIN_RESPONSE for part in WIND_NAMES}
        means.append(xr.Dataset({n: day[n].where(covered[n[0]]).mean(across) for n in _NAMES}))
    return xr.concat(means, "time")


def _table(path: Path) -> xr.Dataset:
    table = read_table(path, ("time", "altitude_km", *sum(_NAMES.values(), ()), *TIME_NAMES))
    columns = {name: table.find(*names) for name, names in _NAMES.items()}
    height = table.find(*ALTITUDE_NAMES) or "altitude_km"
    table.require(height, columns["u"] or "u", columns["v"] or "v")
    values = {name: numbers_in("m/s", table, column) for name, column in columns.items() if column}
    return to_grid(table, {"time": table.times(), "altitude": altitudes_km(table, height)}, values)


def _checked(winds: xr.Dataset, path: Path) -> xr.Dataset:
    """With fill values as NaN, and axes that are complete and unique."""
    if not winds["u"].size:
        raise TomoError(f"{path} holds no winds.")
    for axis in _DIMS:
        if winds.indexes[axis].hasnans or not winds.indexes[axis].is_unique:
            raise TomoError(f"{path}: its {axis} has missing or repeated values. Mend the file.")
    count = 0
    for name in _NAMES.keys() & winds.keys():
        fill = (abs(winds[name]) > FASTEST_WIND) | (winds[name] < 0) & name.endswith("_error")
        count += int(fill.sum()) if name in WIND_NAMES else 0
        winds[name] = winds[name].where(~fill)
    if count:
        warn(f"{path}: {count:,} winds over {FASTEST_WIND:g} m/s are fill values, and become NaN.")
    return winds.assign_coords(altitude=winds["altitude"].values.round(5))


def _joined(parts: dict[Path, xr.Dataset]) -> xr.Dataset:
    """All parts on the union of their axes. Where two give a value, the first counts."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        return first.sortby(list(_DIMS))
    axes = {a: np.unique(np.concatenate([p[a].values for p in parts.values()])) for a in _DIMS}
    names = [name for name in _NAMES if any(name in part for part in parts.values())]
    shape = (len(names), *map(len, axes.values()))
    check_size("The table of all these winds", 8 * np.prod(shape, dtype=float))
    values, overlaps = np.full(shape, np.nan), []
    for path, part in parts.items():
        time, level = (np.searchsorted(axes[axis], part[axis].values) for axis in _DIMS)
        place = np.ix_(np.arange(len(names)), time, level)
        absent = np.full(part["u"].shape, np.nan)
        old, new = values[place], np.array([part.get(name, absent) for name in names])
        taken = np.isfinite(old[:2]).any(axis=0)
        overlaps += [path] * bool((taken & np.isfinite(new[:2]).any(axis=0)).any())
        values[place] = np.where(taken, old, new)
    if overlaps:
        more = f" and {len(overlaps) - 1:,} more" if len(overlaps) > 1 else ""
        warn(f"Times in {overlaps[0]}{more} overlap with an earlier file's, whose winds are used.")
    same = {
        key: value
        for key, value in first.attrs.items()
        if all(np.array_equal(part.attrs.get(key, ()), value) for part in parts.values())
    }
    return xr.Dataset({n: (_DIMS, v) for n, v in zip(names, values, strict=True)}, axes, same)

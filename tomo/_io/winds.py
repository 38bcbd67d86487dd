"""Wind profiles: Collm, IAP, Madrigal and RISH files, other netCDF, and plain tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import cf
from tomo._core.errors import TomoError, warn
from tomo._core.fills import FASTEST_WIND
from tomo._core.measured import MIN_RESPONSE
from tomo._core.output import stamp
from tomo._core.times import strays
from tomo._core.units import ALTITUDE_NAMES
from tomo._domain.grid import altitude_coordinate
from tomo._io.arrays import ArrayTable
from tomo._io.binary import open_hdf5, read_array, reading
from tomo._io.epochs import numbers_to_times
from tomo._io.grid import to_grid
from tomo._io.identify import WIND_NAMES, WINDS, Format, files_holding
from tomo._io.madrigal import KNOWN_BAD, centres, marks_as_numbers, read_madrigal
from tomo._io.paths import Paths
from tomo._io.product import open_product
from tomo._io.screening import (
    check_columns,
    check_one_site,
    read_each,
    stated_errors,
    without_fills,
)
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, Table, normalise, read_table
from tomo._io.units import altitudes_km, unit_factor

_DIMS = ("time", "altitude")
_ERROR_SPELLINGS = ("{}_error", "{}_err", "d{}", "sigma_{}", "sig_{}", "{}_sigma", "{}_uncertainty")
_NAMES = WIND_NAMES | {
    f"{part}_error": tuple(spelling.format(name) for name in names for spelling in _ERROR_SPELLINGS)
    for part, names in WIND_NAMES.items()
}


def read_winds(paths: Paths) -> xr.Dataset:
    """Read wind profiles.

    Parameters
    ----------
    paths
        Files, folders or patterns: Collm, IAP or Madrigal HDF5, netCDF (RISH's too) or Zarr on time
        and altitude, or text tables with one row for each time and altitude. A 3-D wind field is
        averaged over the nodes of each level whose response is at least 0.4, and its error is then
        an upper bound.

    Returns
    -------
    xarray.Dataset
        ``u``, ``v``, ``u_error`` and ``v_error`` in m/s on ``(time, altitude)``, and ``w`` and
        ``w_error`` if the files have them. Altitude is in km, and whatever is missing is NaN.
        Fill values become NaN, with a warning unless the file's attributes name them.

    Examples
    --------
    >>> winds = tomo.read_winds("collm/*.h5")  # doctest: +SKIP
    >>> winds.u.sel(altitude=90).mean()  # doctest: +SKIP
    """
    readers = {Format.NETCDF: _netcdf, Format.MADRIGAL: _madrigal}
    readers |= {Format.COLLM: _collm_or_iap, Format.IAP: _collm_or_iap}
    files = files_holding(paths, WINDS)
    parts = dict(read_each(files, lambda p: _checked(readers.get(files[p], _text)(p), p), paths))
    winds = _joined(parts)
    for part in (part for part in WIND_NAMES if part in winds):
        if f"{part}_error" not in winds:
            winds[f"{part}_error"] = xr.full_like(winds[part], np.nan)
        for name in (part, f"{part}_error"):
            winds[name].attrs = cf.attributes(name)
    winds["altitude"] = altitude_coordinate(winds["altitude"].values)
    winds["time"].attrs = cf.attributes("time", axis="T")
    if "time_bounds" in winds:
        winds["time"].attrs["bounds"] = "time_bounds"
    return stamp(winds, "wind_profile", "Wind profiles")


def _collm_or_iap(path: Path) -> xr.Dataset:
    with open_hdf5(path, "a Collm or IAP wind file") as file:
        iap = "info/datenums" in file
        days = read_array(file, "info/datenums" if iap else "info/time", path).ravel()
        height = "info/altitude" if "info/altitude" in file else "info/alt"
        levels = read_array(file, height, path).ravel()
        columns: dict[str, object] = {"altitude": levels}
        # IAP's u0 is the hourly wind, and Collm's the day's mean.
        zero = "0" if iap and "wind/u0" in file else ""
        for name in _NAMES:
            place = f"wind/{name[0]}{zero}{name[1:].replace('error', 'err')}"
            if name in ("u", "v") or place in file:
                values = read_array(file, place, path)
                values = values if values.shape == (days.size, levels.size) else values.T
                values = values.reshape(-1, 1) if values.ndim == 1 else values
                columns[name] = xr.Variable(_DIMS, values, dict(file[place].attrs))
        table = ArrayTable(path, columns)
        altitude = altitudes_km(table, "altitude", "m" if np.nanmax(levels) > 5_000 else None)
        time = numbers_to_times(days, "matlab", decimals=0)
        return _on_axes(table, time, altitude, _winds_of(table))


def _netcdf(path: Path) -> xr.Dataset:
    with open_product(path, lazy=True) as stored, reading(path, "wind profiles"):
        own = {str(v.attrs.get("standard_name")): n for n, v in stored.variables.items()}
        own = {key: name for key, name in own.items() if key in sum(WIND_NAMES.values(), ())}
        own |= {normalise(str(name)): name for name in stored.variables}
        rish = "uwind" in own  # Whose range is the height, in metres.
        wanted = _NAMES | {"altitude": (*ALTITUDE_NAMES, *["range"] * rish), "time": ("time",)}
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
        columns = {new: stored.variables[old] for new, old in found.items() if old is not None}
        for name in columns.keys() & _NAMES.keys() if rish else ():
            columns[name].attrs.setdefault("missing_value", -9999)
        table, height = ArrayTable(path, columns), normalise(str(found["altitude"]))
        in_metres = height == "range" or height.endswith("_m")
        axes = table.times(), altitudes_km(table, "altitude", "m" if in_metres else None)
        if stored.attrs.get("format_name") != "wind_profile":
            return _on_axes(table, *axes, _winds_of(table))
        values = {n: table.numbers(n) * unit_factor("m/s", table, n) for n in _NAMES if n in table}
        winds = xr.Dataset(
            {n: (_DIMS, v) for n, v in values.items()}, dict(zip(_DIMS, axes, strict=True))
        )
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


def _madrigal(path: Path) -> xr.Dataset:
    table, site = read_madrigal(path)
    place = zip(("station_latitude", "station_longitude"), site or (), strict=False)
    return _from_rows(table).assign_attrs(dict(place))


def _text(path: Path) -> xr.Dataset:
    expect = ("time", "altitude_km", *sum(_NAMES.values(), ()), *TIME_NAMES)
    table = read_table(path, expect, repair=marks_as_numbers)
    table.require(*(table.find(*_NAMES[part]) or part for part in "uv"))
    table.require(table.find(*ALTITUDE_NAMES) or "altitude_km")
    return _from_rows(table)


def _from_rows(table: Table | ArrayTable) -> xr.Dataset:
    values, time = _winds_of(table), centres(table)
    check_columns(table, time)
    altitude = altitudes_km(table, table.find(*ALTITUDE_NAMES) or "gdalt")
    if "gdalt" in table:
        altitude = _steady(table, time, altitude)
        for part in values.keys() & WIND_NAMES.keys():
            if error := table.find(*_NAMES[f"{part}_error"]):
                values[part][table.numbers(error) == KNOWN_BAD] = np.nan
    return to_grid(table, {"time": time, "altitude": altitude}, values)


def _winds_of(table: Table | ArrayTable) -> dict[str, np.ndarray]:
    """The components and their errors in m/s. Fills are found before any change of unit."""
    values = {}
    for name, spellings in _NAMES.items():
        if column := table.find(*spellings) or (name if name in ("u", "v") else None):
            stored = (without_fills if name in WIND_NAMES else stated_errors)(table, column)
            values[name] = stored * unit_factor("m/s", table, column)
    return values


def _steady(table: Table | ArrayTable, time: np.ndarray, altitude: np.ndarray) -> np.ndarray:
    """Each gate at its median height, if heights jitter by much less than the gates' spacing."""
    rows = pd.DataFrame({"time": time, "height": altitude}).dropna().drop_duplicates()
    spacing = rows.sort_values("height").groupby("time")["height"].diff().min()
    heights = np.unique(rows["height"])
    if not (np.diff(heights) < spacing / 4).any():
        return altitude
    gate = np.searchsorted(heights[1:][np.diff(heights) > spacing / 4], altitude, side="right")
    steady = pd.Series(altitude).groupby(gate).transform("median").to_numpy()
    if (moved := np.nanmax(np.abs(steady - altitude))) > spacing / 4:
        return altitude
    warn(f"{table.path}: heights vary by up to {moved:.2g} km, and are set to each gate's median.")
    return np.where(np.isnan(altitude), np.nan, steady)


def _on_axes(
    table: ArrayTable, time: np.ndarray, altitude: np.ndarray, values: dict[str, np.ndarray]
) -> xr.Dataset:
    """Arrays on (time, altitude). A missing, repeated or stray coordinate costs only its row."""
    axes = {"time": time, "altitude": altitude}
    winds = xr.Dataset({name: (_DIMS, array) for name, array in values.items()}, axes)
    if (
        all(i.is_unique and not i.hasnans for i in winds.indexes.values())
        and not strays(time).any()
    ):
        return winds
    rows = dict(zip(axes, np.meshgrid(time, altitude, indexing="ij"), strict=True))
    return to_grid(table, *({n: a.ravel() for n, a in part.items()} for part in (rows, values)))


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
    winds = winds.assign_coords(altitude=winds["altitude"].values.round(5)).sortby(list(_DIMS))
    return _without_zero_fills(winds, path)


def _without_zero_fills(winds: xr.Dataset, path: Path) -> xr.Dataset:
    """Some programs write u = v = 0 for a gap. Real winds do not stay at exactly zero."""
    u, v = winds["u"].values == 0, winds["v"].values == 0
    both, moving = u & v, winds["u"].values[~u]
    if not (both[1:] & both[:-1]).any() or both.sum() <= max(2, (u ^ v).sum()):
        return winds
    if np.unique(moving[np.isfinite(moving)]).size <= 10:
        return winds
    warn(f"{path}: u = v = 0 is taken for a fill value, and missing ({both.sum():,} in all).")
    return winds.assign({n: winds[n].where(~both) for n in _NAMES if n in winds})


def _site(winds: xr.Dataset) -> tuple[float, ...] | None:
    place = tuple(winds.attrs.get(f"station_{axis}", np.nan) for axis in ("latitude", "longitude"))
    return None if np.isnan(place).any() else place


def _joined(parts: dict[Path, xr.Dataset]) -> xr.Dataset:
    """All parts on the union of their axes. Where two give a value, the first counts."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        return first
    check_one_site({path: _site(part) for path, part in parts.items()})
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

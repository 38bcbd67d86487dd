"""The series and proxies of `tomo trend`, from tables, netCDF files and wind profile files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.fills import is_usual_fill
from tomo._core.units import ALTITUDE_NAMES
from tomo._io.binary import container_of, reading
from tomo._io.grid import to_grid
from tomo._io.paths import expand_paths
from tomo._io.product import open_product
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import altitudes_km
from tomo._trends.calendar import time_index
from tomo._trends.indices import STANDARD
from tomo._trends.phases import is_phase

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".nc", ".zarr", ".h5", ".hdf5")
_YEARS = ("year", "season", "yr", "yyyy")
_KNOWN_PROXIES = (*STANDARD, "f10_7", "kp", "lya", "ly_alpha")


def read_series(
    files: Sequence[str], variables: Sequence[str], proxies: Sequence[str], own_proxies: bool
) -> tuple[xr.DataArray, pd.DataFrame | None]:
    """The series to fit and, if `own_proxies`, the proxies that stand beside it in a table."""
    paths = expand_paths(files, _SUFFIXES)
    binary = [container_of(path) != "other" for path in paths]
    if not any(binary):
        return _from_tables(paths, variables, proxies, own_proxies)
    if not all(binary):
        raise TomoError("Give either text tables or netCDF files, not both.")
    if len(variables) > 1:
        raise TomoError("Give one variable of a netCDF file at a time.")
    parts = []
    with progress("Reading", len(paths)) as advance:
        for path in paths:
            parts.append(_from_array_file(path, variables[0] if variables else None))
            advance()
    along = next(name for name in ("time", "year", "season") if name in parts[0].dims)
    if any(part.dims != parts[0].dims or part.name != parts[0].name for part in parts):
        raise TomoError("The files hold different variables or dimensions. Fit each by itself.")
    return xr.concat(parts, along, coords="minimal", compat="override", join="outer"), None


def _from_array_file(path: Path, variable: str | None) -> xr.DataArray:
    dataset = open_product(path, lazy=True) if path.suffix not in (".h5", ".hdf5") else None
    if dataset is None:
        from tomo._io.winds import read_winds

        dataset = read_winds(path)
    with dataset, reading(path, "netCDF"):
        names = [
            str(name)
            for name, values in dataset.data_vars.items()
            if {"time", "year", "season"} & {*values.indexes} and values.dtype.kind in "fiu"
        ]
        if variable is None and (len(names) == 1 or "occurrence" in names):
            variable = "occurrence" if "occurrence" in names else names[0]
        if variable not in names:
            raise TomoError(
                f"{path}: choose a series with --variable. Along time or year it has "
                f"{', '.join(names[:40]) or 'none'}."
            )
        check_size(f"{path}: {variable}", dataset[variable].nbytes)
        inherited = {
            key: dataset.attrs[key] for key in ("months", "simulated") if key in dataset.attrs
        }
        series = dataset[variable].load().assign_attrs(inherited)
    if "time" in series.dims and series.time.dtype.kind == "M" and not is_phase(series):
        days = series.time.values.astype("datetime64[D]")
        if np.unique(days).size < days.size:  # Years of hourly fields would not fit in memory.
            middle = series.time.to_series().groupby(days).mean().to_numpy()
            series = series.assign_coords(time=days).groupby("time").mean(keep_attrs=True)
            series = series.assign_coords(time=middle)
    return series


def _from_tables(
    paths: list[Path], variables: Sequence[str], proxies: Sequence[str], own_proxies: bool
) -> tuple[xr.DataArray, pd.DataFrame | None]:
    tables = [read_table(path, (*TIME_NAMES, *_YEARS, *variables, *proxies)) for path in paths]
    first = tables[0]
    height = first.find(*ALTITUDE_NAMES)
    beside = [*(proxies or (name for name in first.names if name in _KNOWN_PROXIES))]
    beside = beside if own_proxies else []
    if not variables:
        taken = {*TIME_NAMES, *_YEARS, *_KNOWN_PROXIES, height, "simulated"}
        taken |= {first.find(name) for name in proxies}
        # One number is enough, so that a mistyped cell is reported rather than its column skipped.
        numeric = (name for name in first.names if name not in taken)
        variables = [
            name for name in numeric if np.isfinite(first.numbers(name, lenient=True)).any()
        ]
        if not variables:
            raise TomoError(
                f"{first.path} has no column of numbers to fit. Choose one with --variable; it "
                f"has {', '.join(first.names)}."
            )
    names = list(dict.fromkeys([*variables, *beside]))
    parts = [_gridded(table, names, height) for table in tables]
    along = "time" if "time" in parts[0].dims else "year"
    if any(along not in part.dims for part in parts):
        raise TomoError("Some tables give years and others times. Give the same in all.")
    try:
        joined = xr.merge(parts, join="outer", compat="no_conflicts")
    except xr.MergeError:
        raise TomoError(f"A {along} appears more than once in these tables. Keep one.") from None
    series = joined[list(dict.fromkeys(variables))].to_dataarray("series", "the table")
    if len(variables) == 1:
        unit = first.unit(variables[0])
        series = series.isel(series=0, drop=True).rename(variables[0])
        series.attrs = {"units": "percent" if unit == "%" else unit} if unit else {}
    if height:
        series["altitude"].attrs = {"standard_name": "altitude", "units": "km", "positive": "up"}
    if "simulated" in first:
        series.attrs["simulated"] = "true"
    return series, joined[beside].to_dataframe().groupby(along).mean() if beside else None


def _gridded(table: Table, names: list[str], height: str | None) -> xr.Dataset:
    table.require(*names)
    if not len(table):
        raise TomoError(f"{table.path} has a header but no rows.")
    year = table.find(*_YEARS)
    if year and not set(table.names) & (set(TIME_NAMES) - set(_YEARS)):
        when = pd.Index(table.numbers(year))
    elif not set(table.names) & set(TIME_NAMES):
        raise TomoError(
            f"{table.path} has no column year, date or time. It has {', '.join(table.names)}."
        )
    else:
        when = pd.Index(table.times())
    values = {name: table.numbers(name) for name in names}
    for column in values.values():
        if (fill := np.flatnonzero(is_usual_fill(column))).size:
            warn(
                f"{table.where(fill[0])}: {column[fill[0]]:g} is taken for a fill value, and "
                f"counts as missing ({fill.size} in all)."
            )
            column[fill] = np.nan
    axes = {"time": when.to_numpy()}
    if height:
        axes["altitude"] = altitudes_km(table, height).round(5)
    grid = to_grid(table, axes, values)
    index = time_index(grid.indexes["time"], str(table.path))
    grid = grid.assign_coords(time=index.rename("time"))
    return grid if isinstance(index, pd.DatetimeIndex) else grid.rename(time="year")


def select(
    series: xr.DataArray, altitude: float | None, start: int | None, end: int | None
) -> xr.DataArray:
    """The part of a series at one altitude, and within some years."""
    if altitude is not None:
        if "altitude" not in series.dims:
            raise TomoError("The series has no altitudes to choose from. Leave --altitude out.")
        levels = series.altitude.values
        if not levels.min() - 1 <= altitude <= levels.max() + 1:
            raise TomoError(
                f"{altitude:g} km is outside the series, {levels.min():g} to {levels.max():g} km."
            )
        series = series.isel(altitude=[np.abs(levels - altitude).argmin()]).squeeze("altitude")
    along = next(name for name in ("time", "year", "season") if name in series.dims)
    index = time_index(series.indexes[along], "The series")
    years = np.asarray(getattr(index, "year", index))
    kept = (years >= (start or -np.inf)) & (years <= (end or np.inf))
    if not kept.any():
        raise TomoError(
            f"Nothing lies between start and end: the series has {years.min()} to {years.max()}."
        )
    return series.isel({along: kept})

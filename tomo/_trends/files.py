"""The series and proxies of `tomo trend`, from tables, netCDF files and wind profile files."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import cf
from tomo._core.errors import TomoError
from tomo._core.units import ALTITUDE_NAMES
from tomo._domain.grid import altitude_coordinate
from tomo._io.arrays import ArrayTable
from tomo._io.binary import container_of, reading
from tomo._io.grid import to_grid
from tomo._io.paths import expand_paths
from tomo._io.product import open_product
from tomo._io.screening import SOURCE_NAMES, check_columns, read_each, stray_rows, without_fills
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import altitudes_km
from tomo._trends.calendar import Months, time_index
from tomo._trends.indices import STANDARD
from tomo._trends.reduction import joined

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".nc", ".zarr", ".h5", ".hdf5")
_YEARS = ("year", "season", "yr", "yyyy")
_KNOWN_PROXIES = (*STANDARD, "f10_7", "kp", "lya", "ly_alpha")


class Selection(NamedTuple):
    """The part of a record to fit."""

    altitude: float | None = None
    start: int | None = None
    end: int | None = None
    months: Months = None


def read_series(
    files: Sequence[str],
    variables: Sequence[str],
    proxies: Sequence[str],
    own_proxies: bool,
    selection: Selection = Selection(),  # noqa: B008 (it is immutable)
) -> tuple[xr.DataArray, pd.DataFrame | None]:
    """The series to fit and, if `own_proxies`, the proxies that stand beside it in a table."""
    paths = expand_paths(files, _SUFFIXES)
    binary = [path for path in paths if container_of(path) != "other"]
    if not binary:
        expect = (*TIME_NAMES, *_YEARS, *variables, *proxies)
        tables = read_each(paths, lambda path: _dated(read_table(path, expect)), files)
        series, beside = _from_tables([t for _, t in tables], variables, proxies, own_proxies)
        return _selected([series], selection)[0], beside
    if len(variables) > 1:
        raise TomoError("Give one variable of a netCDF file at a time.")
    with ExitStack() as opened:
        variable = variables[0] if variables else None
        read = read_each(paths, lambda path: _from_array_file(path, variable, opened), files)
        parts = [part for _, part in read]
        if any(part.dims != parts[0].dims or part.name != parts[0].name for part in parts):
            raise TomoError("The files hold different variables or dimensions. Fit each by itself.")
        with reading(binary[0] if len(binary) == 1 else f"{binary[0]}, or a later file,", "netCDF"):
            return joined(_selected(parts, selection), selection.months), None


def _from_array_file(path: Path, variable: str | None, opened: ExitStack) -> xr.DataArray:
    """One variable, still unread."""
    if container_of(path) == "other":
        raise TomoError(f"{path}: give either text tables or netCDF files, not both.")
    if path.suffix in (".h5", ".hdf5"):
        from tomo._io.winds import read_winds

        dataset = read_winds(path)
    else:
        dataset = opened.enter_context(open_product(path, lazy=True))
    with reading(path, "netCDF"):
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
        kept = ("months", "simulated", "format_name")
        series = dataset[variable].assign_attrs(
            {k: v for k, v in dataset.attrs.items() if k in kept}
        )
        series.encoding["source"] = str(path)
        dated = "time" in series.dims and series["time"].dtype.kind == "M"
        if dated and (stray := stray_rows(series["time"].values, lambda _: path)).any():
            series = series.isel(time=~stray)
        height = next(
            (name for name in ALTITUDE_NAMES if name != "z" and name in series.indexes), None
        )
        if height is None:
            return series
        km = altitudes_km(ArrayTable(path, {height: series[height]}), height)
        if height == "altitude" and np.array_equal(km, series[height]):
            return series
        series = series.rename({height: "altitude"} if height != "altitude" else {})
        return series.assign_coords(altitude=altitude_coordinate(km.round(5)))


def _dated(table: Table) -> Table:
    if not set(table.names) & {*TIME_NAMES, *_YEARS}:
        raise TomoError(
            f"{table.path} has no column year, date or time. It has {', '.join(table.names)}."
        )
    return table


def _from_tables(
    tables: list[Table], variables: Sequence[str], proxies: Sequence[str], own_proxies: bool
) -> tuple[xr.DataArray, pd.DataFrame | None]:
    first = tables[0]
    height = first.find(*ALTITUDE_NAMES)
    beside = [*(proxies or (name for name in first.names if name in _KNOWN_PROXIES))]
    beside = beside if own_proxies else []
    if not variables:
        taken = {*TIME_NAMES, *_YEARS, *_KNOWN_PROXIES, *SOURCE_NAMES, height, "simulated"}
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
    else:
        units = [first.unit(name) or "" for name in series["series"].values]
        series.coords["series_units"] = ("series", units, {"long_name": "unit of the series"})
    if height:
        series["altitude"].attrs = cf.attributes("altitude")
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
    else:
        when = pd.Index(table.times())
    check_columns(table, when.to_numpy(), used=names)
    values = {
        name: without_fills(table, name, heavy_tails=name in _KNOWN_PROXIES) for name in names
    }
    axes = {"time": when.to_numpy()}
    if height:
        axes["altitude"] = altitudes_km(table, height).round(5)
    grid = to_grid(table, axes, values)
    index = time_index(grid.indexes["time"], str(table.path))
    grid = grid.assign_coords(time=index.rename("time"))
    return grid if isinstance(index, pd.DatetimeIndex) else grid.rename(time="year")


def _selected(parts: list[xr.DataArray], selection: Selection) -> list[xr.DataArray]:
    """The parts of a series at one altitude, and within some years."""
    altitude, start, end = selection.altitude, selection.start, selection.end
    if altitude is not None:
        if "altitude" not in parts[0].dims:
            raise TomoError("The series has no altitudes to choose from. Leave --altitude out.")
        levels = np.unique(np.concatenate([part["altitude"].values for part in parts]))
        if not levels.min() - 1 <= altitude <= levels.max() + 1:
            raise TomoError(
                f"{altitude:g} km is outside the series, {levels.min():g} to {levels.max():g} km."
            )
        level = levels[np.abs(levels - altitude).argmin()]
        parts = [part.sel(altitude=level) for part in parts if level in part["altitude"]]
    along = next(name for name in ("time", "year", "season") if name in parts[0].dims)
    indexes = (time_index(part.indexes[along], "The series") for part in parts)
    years = [np.asarray(getattr(index, "year", index)) for index in indexes]
    kept = [(own >= (start or -np.inf)) & (own <= (end or np.inf)) for own in years]
    if not any(rows.any() for rows in kept):
        held = np.concatenate(years)
        raise TomoError(
            f"Nothing lies between start and end: the series has {held.min()} to {held.max()}."
        )
    return [part.isel({along: rows}) for part, rows in zip(parts, kept, strict=True) if rows.any()]

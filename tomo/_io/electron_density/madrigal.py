"""Tables with a row for each record and gate: Madrigal's HDF5 and ASCII, and plain ones."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.units import ALTITUDE_NAMES, factor_to
from tomo._io.arrays import ArrayTable
from tomo._io.binary import reading
from tomo._io.electron_density.profiles import FAILED, FITTED, POWER, Profiles
from tomo._io.identify import DENSITY_NAMES
from tomo._io.madrigal import KNOWN_BAD, Site, marks_as_numbers, read_madrigal, start_and_end
from tomo._io.product import open_product
from tomo._io.screening import check_columns, stated_errors, without_fills
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import altitudes_km, unit_factor

_DENSITIES = {FITTED: DENSITY_NAMES[:3], POWER: DENSITY_NAMES[3:]}
_POWER_KINDAT = 6801


def madrigal_hdf5(path: Path) -> dict[str, Profiles]:
    """A Madrigal HDF5 file, old or new."""
    return _kinds(*read_madrigal(path))


def text_table(path: Path) -> dict[str, Profiles]:
    """Madrigal's ASCII export, or a table of time, altitude and electron density."""
    expect = ("time", *DENSITY_NAMES, *ALTITUDE_NAMES, *TIME_NAMES, "range", "ut1_unix")
    return _kinds(read_table(path, expect, repair=marks_as_numbers), None)


def netcdf(path: Path) -> dict[str, Profiles]:
    """What `read_electron_density` returned, or any density on time and altitude."""
    stored = open_product(path, variables=("electron_density", "time", "altitude"))
    density, about = stored["electron_density"], stored.attrs
    if density.ndim != 2 or "time" not in density.dims:
        raise TomoError(f"{path}: electron_density must lie on time and altitude alone.")
    with reading(path, "electron density"):
        if "time_bounds" in stored:
            seconds = (stored["time_bounds"] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            start, end = seconds.values.T
            stored = stored.assign(ut1_unix=("time", start), ut2_unix=("time", end))
        sizes, columns = density.transpose("time", ...).sizes, {}
        for name, variable in stored.variables.items():
            if set(variable.dims) <= set(sizes):
                flat = variable.set_dims(sizes).values.ravel()
                columns[name] = xr.Variable("row", flat, variable.attrs)
        present = np.isfinite(columns["altitude"].values)
        place = [about.get(f"station_{axis}") for axis in ("latitude", "longitude", "altitude_km")]
        site = None if None in place[:2] else tuple(float(value or 0) for value in place)
        kinds = _kinds(ArrayTable(path, {n: v[present] for n, v in columns.items()}), site)  # type: ignore[arg-type]
    return {POWER: kinds[FITTED]} if about.get("kind") == POWER else kinds


def _kinds(table: Table | ArrayTable, site: Site) -> dict[str, Profiles]:
    densities = {kind: name for kind, names in _DENSITIES.items() if (name := table.find(*names))}
    axes = {"altitude": table.find(*ALTITUDE_NAMES), "range": table.find("range", "range_km")}
    if not densities or not any(axes.values()):
        raise TomoError(
            f"{table.path} needs a column of density ({', '.join(DENSITY_NAMES)}) and one of "
            f"altitude or range. Its columns are {', '.join(table.names[:40])}."
        )
    rows = pd.DataFrame(dict(zip(("start", "end"), start_and_end(table), strict=True)))
    check_columns(table, rows["start"].to_numpy(), used=["kinst"])
    for angle, names in (("azimuth", ("azm", "az1")), ("elevation", ("elm", "el1"))):
        rows[angle] = table.numbers(name) if (name := table.find(*names, angle)) else np.nan
    dated = rows[["start", "end"]].notna().all(axis=1)
    if not dated.all():
        warn(f"{table.path}: {(~dated).sum():,} rows without a time are left out.")
    heights = {axis: altitudes_km(table, column) for axis, column in axes.items() if column}
    # GUISDAP may write both kinds to one file, each with blanks in the other's columns.
    power = (
        table.numbers("kindat") == _POWER_KINDAT if "kindat" in table else np.zeros(len(rows), bool)
    )
    if power.any():
        densities = {POWER: next(iter(densities.values()))} | densities
    kinds = {}
    for kind, name in densities.items():
        own = rows[dated & ((power == (kind == POWER)) | ~power.any())]
        if own.empty:
            continue
        record = own.groupby(list(own), dropna=False).ngroup().sort_values(kind="stable")
        start, end, azimuth, elevation = (
            column.to_numpy() for _, column in own.loc[record.drop_duplicates().index].items()
        )
        gates = heights | _density(table, name, _status(table) if kind == FITTED else 0)
        gates = {quantity: values[record.index] for quantity, values in gates.items()}
        kinds[kind] = Profiles(start, end, azimuth, elevation, record.to_numpy(), gates, site)
    return kinds


def _status(table: Table | ArrayTable) -> np.ndarray | int:
    """Madrigal's gfit is 1000 times the RMS misfit. Only GUISDAP puts its status, 0 to 3, there."""
    if "gfit" in table:
        fit = table.numbers("gfit")
        if np.isin(fit, range(FAILED + 1)).sum() > np.isfinite(fit).sum() / 2:
            return fit
    return table.numbers("status") if "status" in table else 0


def _density(
    table: Table | ArrayTable, name: str, status: np.ndarray | int
) -> dict[str, np.ndarray]:
    """Density, error and status, from linear or logarithmic columns."""
    logarithmic = name in ("nel", "popl")
    density = without_fills(table, name, heavy_tails=True)
    error = marks = np.full(len(density), np.nan)
    if own := next((n for n in (f"d{name}", f"{name}_error", f"{name}_err") if n in table), None):
        marks = table.numbers(own)
        error = stated_errors(table, own) * (1 if logarithmic else unit_factor("m-3", table, own))
    if not logarithmic:
        density *= unit_factor("m-3", table, name)
    else:
        unit = re.sub(r"(?i)^\s*(log|lg)\s*(10)?", "", table.unit(name) or "").strip()
        factor = factor_to("m-3", unit, f"{table.path}: the column {name}")
        density = factor * 10 ** np.where(abs(density) < 30, density, np.nan)
        # Archives hold either the logarithm of the error or the error of the logarithm.
        of_error = (error > 3).sum() > (error <= 3).sum()
        error = factor * 10 ** np.minimum(error, 30) if of_error else density * np.log(10) * error
    status = np.where(marks == KNOWN_BAD, FAILED, status)
    return {"electron_density": density, "electron_density_error": error, "status": status}

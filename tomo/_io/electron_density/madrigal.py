"""Tables with a row for each record and gate: Madrigal's HDF5 and ASCII, and plain ones."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.fills import is_usual_fill
from tomo._core.units import ALTITUDE_NAMES
from tomo._io.arrays import ArrayTable
from tomo._io.binary import open_hdf5, read_array, reading
from tomo._io.electron_density.profiles import FAILED, FITTED, POWER, Profiles
from tomo._io.epochs import compose_times, unix_times
from tomo._io.identify import DENSITY_NAMES
from tomo._io.product import open_product
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import altitudes_km, numbers_in

Site = tuple[float, float, float] | None

_DENSITIES = {FITTED: DENSITY_NAMES[:3], POWER: DENSITY_NAMES[3:]}
_CALENDAR = ("year", "month", "day", "hour", "min", "sec")
_ASSUMED, _KNOWN_BAD = -1, -2


def madrigal_hdf5(path: Path) -> dict[str, Profiles]:
    """A Madrigal HDF5 file, old or new."""
    with open_hdf5(path, "a Madrigal file") as file:
        old = isinstance(file["Data"], h5py.Dataset)
        rows = read_array(file, "Data" if old else "Data/Table Layout", path).ravel()
        listed = "Metadata/Experiment Parameters"
        pairs = read_array(file, listed, path).tolist() if listed in file else []
        about = {name.strip().lower(): value for name, value in pairs}
        try:
            axes = (b"latitude", b"longitude", b"altitude")
            latitude, longitude, altitude = (float(about[b"instrument " + axis]) for axis in axes)
            site: Site = (latitude, longitude, altitude)
        except (KeyError, ValueError):
            site = None
        return _kinds(ArrayTable(path, {name: rows[name] for name in rows.dtype.names or ()}), site)


def text_table(path: Path) -> dict[str, Profiles]:
    """Madrigal's ASCII export, or a table of time, altitude and electron density."""

    def as_numbers(text: bytes) -> bytes:
        return text.replace(b"assumed", b"%d" % _ASSUMED).replace(b"knownbad", b"%d" % _KNOWN_BAD)

    expect = ("time", *DENSITY_NAMES, *ALTITUDE_NAMES, *TIME_NAMES, "range", "ut1_unix")
    return _kinds(read_table(path, expect, repair=as_numbers), None)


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
    rows = pd.DataFrame(_start_and_end(table))
    for angle, names in (("azimuth", ("azm", "az1")), ("elevation", ("elm", "el1"))):
        rows[angle] = table.numbers(name) if (name := table.find(*names, angle)) else np.nan
    dated = rows[["start", "end"]].notna().all(axis=1)
    if not dated.all():
        warn(f"{table.path}: {(~dated).sum():,} rows without a time are left out.")
    rows = rows[dated]
    record = rows.groupby(list(rows), dropna=False).ngroup().sort_values(kind="stable")
    order = record.index.to_numpy()
    start, end, azimuth, elevation = (
        column.to_numpy() for _, column in rows.loc[record.drop_duplicates().index].items()
    )
    kinds = {}
    for kind, name in densities.items():
        gates = {axis: altitudes_km(table, column) for axis, column in axes.items() if column}
        gates |= _density(table, name, table.find("gfit", "status") if kind == FITTED else None)
        gates = {quantity: values[order] for quantity, values in gates.items()}
        kinds[kind] = Profiles(start, end, azimuth, elevation, record.to_numpy(), gates, site)
    return kinds


def _start_and_end(table: Table | ArrayTable) -> dict[str, np.ndarray]:
    if "ut1_unix" in table and "ut2_unix" in table:
        start, end = (unix_times(table.numbers(name)) for name in ("ut1_unix", "ut2_unix"))
    elif all(field in table for field in _CALENDAR):
        start = end = compose_times(*map(table.numbers, _CALENDAR))
    else:
        start = end = table.times()
    return {"start": start, "end": end}


def _density(table: Table | ArrayTable, name: str, fit: str | None) -> dict[str, np.ndarray]:
    """Density, error and status, from linear or logarithmic columns."""
    logarithmic = name in ("nel", "popl")
    density = table.numbers(name) if logarithmic else numbers_in("m-3", table, name)
    error = marks = np.full(len(density), np.nan)
    if own := next((n for n in (f"d{name}", f"{name}_error", f"{name}_err") if n in table), None):
        marks = table.numbers(own)
        error = np.where(
            marks >= 0, marks if logarithmic else numbers_in("m-3", table, own), np.nan
        )
    if logarithmic:
        density = 10 ** np.where(abs(density) < 30, density, np.nan)
        # Archives hold either the logarithm of the error or the error of the logarithm.
        of_error = (error > 3).sum() > (error <= 3).sum()
        error = 10 ** np.minimum(error, 30) if of_error else density * np.log(10) * error
    status = table.numbers(fit) if fit else np.zeros(len(density))
    status = np.where(marks == _KNOWN_BAD, FAILED, status)
    density = np.where(is_usual_fill(density) & (density < 0), np.nan, density)
    return {"electron_density": density, "electron_density_error": error, "status": status}

"""Columns with units, from a text table, a netCDF file or memory."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import PathLike
from tomo._io.arrays import ArrayTable
from tomo._io.binary import container_of
from tomo._io.product import open_product
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, Table, normalise, read_table
from tomo._io.units import altitudes_km, factor_to

Source: TypeAlias = PathLike | xr.Dataset | pd.DataFrame | Mapping[str, Any]
Columns = Table | ArrayTable

ALTITUDE = ("altitude_km", "altitude", "alt", "height_km", "height", "z")
RANGE = ("range_km", "range")
_FACTORS = {
    "K": {"k": 1.0, "kelvin": 1.0},
    "MHz": {"mhz": 1.0, "khz": 1e-3, "hz": 1e-6},
    "1": {"1": 1.0, "-": 1.0},
}


def open_columns(source: Source, role: str, expect: Collection[str]) -> Columns:
    """The source as rows. A Dataset's `expect`ed variables are spread over each other's axes."""
    label: object = f"The {role}"
    if isinstance(source, str | Path):
        label, path = source, Path(source).expanduser()
        if container_of(path) == "other":
            if not len(table := read_table(path, expect)):
                raise TomoError(f"{path} has a header but no rows.")
            return table
        source = open_product(path)
    if isinstance(source, xr.Dataset):
        wanted = [source[n] for n in source.variables if normalise(str(n)) in expect]
        if not any(variable.ndim for variable in wanted):
            held = ", ".join(map(str, list(source.variables)[:20]))
            raise TomoError(f"{label} has none of {', '.join(expect)}. It holds {held}.")
        sizes = {axis: size for variable in wanted for axis, size in variable.sizes.items()}
        check_size(f"{label}", 8.0 * len(wanted) * np.prod(list(sizes.values()), dtype=float))
        source = {
            str(v.name): xr.Variable("row", v.variable.set_dims(sizes).values.ravel(), v.attrs)
            for v in wanted
        }
    if not isinstance(source, pd.DataFrame | Mapping):
        raise TomoError(f"{label} must be a path, a Dataset or a DataFrame.")
    if len({np.shape(column) for _, column in source.items()}) != 1:
        raise TomoError(f"{label} needs columns of one length.")
    return ArrayTable(label, source)  # type: ignore[arg-type]


def find(table: Columns, *names: str) -> str | None:
    """The first of these columns that the table has."""
    return next((name for name in names if name in table), None)


def require(table: Columns, *names: str) -> str:
    """The first of these columns that the table has, which must have one."""
    if name := find(table, *names):
        return name
    raise TomoError(f"{table.path} has no {names[0]}. It holds {', '.join(table.names[:40])}.")


def numbers(table: Columns, name: str, unit: str, assumed: str | None = None) -> np.ndarray:
    """A column in `unit`. One that states none is in `assumed`, or else in `unit` already."""
    place, stated = f"{table.path}: the column {name}", table.unit(name) or assumed or unit
    if unit in _FACTORS:
        if (factor := _FACTORS[unit].get(stated.strip().lower())) is None:
            raise TomoError(f"{place} is in {stated[:40]!r}. Give it in {unit}.")
        return factor * table.numbers(name)
    if unit.endswith("s-1"):
        stated = re.sub(r"[\s*.·]*(/\s*s|s\^?\{?[-−]1\}?)\s*$", "", stated.lower())
    return factor_to("m-3", stated, place) * table.numbers(name)


def gridded(
    table: Columns, vertical: tuple[str, ...], values: dict[str, np.ndarray], timed: bool = True
) -> xr.Dataset:
    """Rows put on (time, level), with NaN in the gaps. Unless `timed`, time may be absent."""
    keys = {"level": altitudes_km(table, require(table, *vertical))}
    if timed or find(table, *TIME_NAMES):
        keys = {"time": table.times()} | keys
    rows = pd.DataFrame(keys | values)
    if (unplaced := rows[list(keys)].isna().any(axis=1)).all():
        raise TomoError(f"{table.path} has no row with its {' and '.join(keys)} given.")
    if lost := (unplaced & rows[list(values)].notna().any(axis=1)).sum():
        warn(f"{table.path}: {lost:,} rows have no time or no {vertical[1]}, and are left out.")
    placed = rows[~unplaced]
    rows = placed.drop_duplicates()
    if repeats := len(placed) - len(rows):
        warn(f"{table.path}: {repeats:,} rows repeat earlier ones, and are left out.")
    if (clash := rows.duplicated(list(keys))).any():
        first = ", ".join(str(rows[key][clash].iloc[0]) for key in keys)
        raise TomoError(f"{table.path} has rows that disagree, the first at {first} km. Keep one.")
    cells = np.prod([rows[key].nunique() for key in keys], dtype=float)
    if cells > max(20 * len(rows), 10_000):
        raise TomoError(f"{table.path}: the {vertical[1]}s change with time. Use one fixed set.")
    return rows.set_index(list(keys)).to_xarray().sortby(list(keys))

"""Columns with units, from a text table, a netCDF file or memory."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.output import PathLike
from tomo._io.arrays import ArrayTable
from tomo._io.binary import container_of
from tomo._io.grid import to_grid
from tomo._io.product import open_product
from tomo._io.screening import check_columns
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, Table, normalise, read_table
from tomo._io.units import altitudes_km

Source: TypeAlias = PathLike | xr.Dataset | pd.DataFrame | Mapping[str, Any]
Columns = Table | ArrayTable

RANGE = ("range_km", "range")


def open_columns(source: Source, role: str, expect: Collection[str]) -> Columns:
    """The source as rows. A Dataset's `expect`ed variables are spread over each other's axes."""
    label: object = f"The {role}"
    if isinstance(source, str | Path):
        label, path = source, Path(os.path.expanduser(source))  # noqa: PTH111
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


def require(table: Columns, *names: str) -> str:
    """The first of these columns that the table has, which must have one."""
    if name := table.find(*names):
        return name
    raise TomoError(f"{table.path} has no {names[0]}. It holds {', '.join(table.names[:40])}.")


def gridded(
    table: Columns, vertical: tuple[str, ...], values: dict[str, np.ndarray], timed: bool = True
) -> xr.Dataset:
    """Rows put on (time, level), with NaN in the gaps. Unless `timed`, time may be absent."""
    keys = {"level": altitudes_km(table, require(table, *vertical))}
    if timed or table.find(*TIME_NAMES):
        keys = {"time": table.times()} | keys
    check_columns(table, keys.get("time"))
    cells = np.prod([pd.Index(axis).nunique() for axis in keys.values()], dtype=float)
    if cells > max(20 * len(keys["level"]), 10_000):
        raise TomoError(f"{table.path}: the {vertical[1]}s change with time. Use one fixed set.")
    return to_grid(table, keys, values)

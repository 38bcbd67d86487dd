"""Time-height records in text tables: one row for each sample, or one column for each altitude."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._io.text import Table, read_table
from tomo.pmse._quantities import ALTITUDE_NAMES, NAMES

MAX_CELLS = 200_000_000

_VALUE_NAMES = tuple(name for names in NAMES.values() for name in names)
_ALTITUDE_HEADING = re.compile(r"(\d+(?:[.,]\d+)?)\s*(?:km|m)?")


def read_record_table(path: Path, variable: str | None) -> xr.Dataset | None:
    """The table on time and altitude, or None if it is a Madrigal export."""
    table = read_table(path, expect=("time", *ALTITUDE_NAMES, *_VALUE_NAMES, "gdalt"))
    if "gdalt" in table or "ut1_unix" in table:
        return None
    times = table.times()
    height = table.find(*ALTITUDE_NAMES)
    altitude = table.numbers(height) if height else np.zeros(len(table))
    rows = np.flatnonzero(~np.isnat(times) & np.isfinite(altitude))
    if not rows.size:
        raise TomoError(f"{path} has no rows with a time and an altitude.")
    if rows.size < len(table):
        warn(f"{path}: left out {len(table) - rows.size} rows with no time or no altitude.")
    if height is None:
        dataset = _wide(path, table, variable, times, rows)
    else:
        dataset = _long(path, table, variable, times, altitude, rows)
        if table.unit(height):
            dataset.altitude.attrs["units"] = table.unit(height)
    if "radar" in table:
        at = rows if height is None else rows[np.unique(times[rows], return_index=True)[1]]
        dataset.coords["radar"] = ("time", table.texts("radar")[at])
    return dataset


def _long(
    path: Path,
    table: Table,
    variable: str | None,
    times: np.ndarray,
    altitude: np.ndarray,
    rows: np.ndarray,
) -> xr.Dataset:
    related = [name for name in table.names if {*name.split("_")} & {*_VALUE_NAMES}]
    name = variable or table.find(*_VALUE_NAMES) or (related[0] if len(related) == 1 else None)
    if name is None:
        raise TomoError(
            f"{path} has no column reflectivity, power or electron_density. Name the column to "
            f"use; it has: {', '.join(table.names)}."
        )
    table.require(name)
    values = table.numbers(name)[rows]
    time_axis, row = np.unique(times[rows], return_inverse=True)
    altitude_axis, gate = np.unique(altitude[rows], return_inverse=True)
    if time_axis.size * altitude_axis.size > MAX_CELLS:
        raise TomoError(
            f"{path}: {time_axis.size} times by {altitude_axis.size} altitudes is more than "
            f"{MAX_CELLS} cells. Split the table, or round altitudes that jitter."
        )
    grid = np.full((time_axis.size, altitude_axis.size), np.nan)
    grid[row, gate] = values
    clash = np.flatnonzero((grid[row, gate] != values) & ~np.isnan(values))
    if clash.size:
        raise TomoError(
            f"{table.where(rows[clash[0]])}: this time and altitude come again with another value. "
            "Keep one beam or one radar in a table."
        )
    attrs = {"units": table.unit(name)} if table.unit(name) else {}
    return xr.Dataset(
        {name: (("time", "altitude"), grid, attrs)}, {"time": time_axis, "altitude": altitude_axis}
    )


def _wide(
    path: Path, table: Table, variable: str | None, times: np.ndarray, rows: np.ndarray
) -> xr.Dataset:
    headings = {name: _ALTITUDE_HEADING.fullmatch(table.heading(name)) for name in table.names}
    gates = {name: float(match[1].replace(",", ".")) for name, match in headings.items() if match}
    if not gates:
        raise TomoError(
            f"{path} has no column altitude_km, and no columns headed by an altitude. "
            f"It has: {', '.join(table.names)}."
        )
    if variable is None:
        raise TomoError(
            f"{path} has a column for each altitude, but does not say what they hold. Give the "
            "variable: reflectivity, power or electron_density."
        )
    grid = np.column_stack([table.numbers(name)[rows] for name in gates])
    return xr.Dataset(
        {variable: (("time", "altitude"), grid)},
        {"time": times[rows], "altitude": list(gates.values())},
    )

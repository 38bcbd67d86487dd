"""Time-height records in text tables: one row for each sample, or one column for each altitude."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo._io.grid import to_grid
from tomo._io.screening import check_columns, stated_fills
from tomo._io.text import Table, read_table
from tomo.pmse._quantities import HEIGHT_NAMES, NAMES

_VALUE_NAMES = tuple(name for names in NAMES.values() for name in names)
_ALTITUDE_HEADING = re.compile(r"(\d+(?:[.,]\d+)?)\s*(?:km|m)?")


def read_record_table(path: Path, variable: str | None) -> xr.Dataset | None:
    """The table on time and altitude, or None if it is a Madrigal export."""
    table = read_table(path, expect=("time", *HEIGHT_NAMES, *_VALUE_NAMES))
    if "gdalt" in table or "ut1_unix" in table:
        return None
    times, height = table.times(), table.find(*HEIGHT_NAMES)
    check_columns(table, times, used=["radar"])
    dataset = _long(table, variable, times, height) if height else _wide(table, variable, times)
    for values in dataset.data_vars.values():
        values.attrs["missing_value"] = stated_fills(table)
    if "radar" in table:
        known, first = np.unique(times, return_index=True)
        at = first[np.searchsorted(known, dataset.time.values)]
        dataset.coords["radar"] = ("time", table.texts("radar")[at])
    return dataset


def _long(table: Table, variable: str | None, times: np.ndarray, height: str) -> xr.Dataset:
    related = [name for name in table.names if {*name.split("_")} & {*_VALUE_NAMES}]
    name = variable or table.find(*_VALUE_NAMES) or (related[0] if len(related) == 1 else None)
    if name is None:
        raise TomoError(
            f"{table.path} has no column reflectivity, power or electron_density. Name the "
            f"column to use; it has: {', '.join(table.names)}."
        )
    for angle, upright in (("elevation", 90), ("zenith", 0), ("zenith_angle", 0)):
        if "range" in height and angle in table and (abs(table.numbers(angle) - upright) > 2).any():
            raise TomoError(
                f"{table.path}: by the column {angle} the beam is tilted, so {height} is not the "
                "altitude. Add a column altitude_km."
            )
    levels = table.numbers(height)
    axes = {"time": times, "altitude": np.where(levels < 0, np.nan, levels)}
    dataset = to_grid(table, axes, {name: table.numbers(name)})
    units = {name: table.unit(name), "altitude": table.unit(height)}
    if not units[name] and (column := table.find("unit", "units")):
        if len(given := {*table.texts(column)} - {""}) > 1:
            raise TomoError(f"{table.path}: the column {column} varies. Give {name} in one unit.")
        units[name] = next(iter(given), None)
    for key, unit in units.items():
        dataset[key].attrs = {"units": unit} if unit else {}
    return dataset


def _wide(table: Table, variable: str | None, times: np.ndarray) -> xr.Dataset:
    headings = {name: _ALTITUDE_HEADING.fullmatch(table.heading(name)) for name in table.names}
    gates = {name: float(match[1].replace(",", ".")) for name, match in headings.items() if match}
    if not gates:
        raise TomoError(
            f"{table.path} has no column altitude_km, and no columns headed by an altitude. "
            f"It has: {', '.join(table.names)}."
        )
    if variable is None:
        raise TomoError(
            f"{table.path} has a column for each altitude, but does not say what they hold. "
            "Give the variable: reflectivity, power or electron_density."
        )
    grid = np.column_stack([table.numbers(name) for name in gates])
    return xr.Dataset(
        {variable: (("time", "altitude"), grid)},
        {"time": times, "altitude": list(gates.values())},
    )

"""A table's columns in our units."""

import numpy as np

from tomo._core.errors import TomoError
from tomo._core.fills import find_fills, is_usual_fill
from tomo._core.units import factor_to
from tomo._io.arrays import ArrayTable
from tomo._io.screening import without_fills
from tomo._io.text import Table


def numbers_in(
    target: str, table: Table | ArrayTable, name: str, assumed: str | None = None
) -> np.ndarray:
    """A column in our unit, without its fills. One that states no unit is in `assumed`, or ours."""
    factor = factor_to(target, table.unit(name) or assumed, f"{table.path}: the column {name}")
    return factor * without_fills(table, name, heavy_tails=True)


def unit_factor(target: str, table: Table | ArrayTable, name: str) -> float | np.ndarray:
    """What turns a column into our unit, by its heading or else by a column of units."""
    if table.unit(name) or not (column := table.find("unit", "units")):
        return factor_to(target, table.unit(name), f"{table.path}: the column {name}")
    units, place = table.labels(column), f"{table.path}: by the column {column}, {name}"
    return np.array([factor_to(target, unit, place) for unit in units.categories])[units.codes]


def altitudes_km(table: Table | ArrayTable, name: str, assumed: str | None = None) -> np.ndarray:
    """A column of altitudes or ranges, which is refused if it looks like unlabelled metres."""
    unit = table.unit(name) or ("m" if name.lower().endswith("_m") else assumed)
    values = table.numbers(name)
    if (usual := is_usual_fill(values)).any():
        values[usual & ((values < 0) | find_fills(values, heavy_tails=True))] = np.nan
    values *= factor_to("km", unit, f"{table.path}: the column {name}")
    known = values[np.isfinite(values)]
    if not table.unit(name) and known.size and np.median(known) > 5_000:
        raise TomoError(
            f"{table.path}: {name} is typically {np.median(known):,.0f}, which looks like metres. "
            "If so, give the unit, as in the heading altitude (m)."
        )
    return values

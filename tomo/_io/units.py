"""A table's columns in our units."""

import numpy as np

from tomo._core.errors import TomoError
from tomo._core.units import factor_to
from tomo._io.arrays import ArrayTable
from tomo._io.text import Table


def numbers_in(
    target: str, table: Table | ArrayTable, name: str, assumed: str | None = None
) -> np.ndarray:
    """A column in our unit. One that states none is in `assumed`, or else in ours already."""
    place = f"{table.path}: the column {name}"
    return factor_to(target, table.unit(name) or assumed, place) * table.numbers(name)


def altitudes_km(table: Table | ArrayTable, name: str) -> np.ndarray:
    """A column of altitudes or ranges, which is refused if it looks like unlabelled metres."""
    values = numbers_in("km", table, name, "m" if name.lower().endswith("_m") else None)
    known = values[np.isfinite(values)]
    if not table.unit(name) and known.size and np.median(known) > 5_000:
        raise TomoError(
            f"{table.path}: {name} is typically {np.median(known):,.0f}, which looks like metres. "
            "If so, give the unit, as in the heading altitude (m)."
        )
    return values

"""Units as people spell them."""

import math
import re

import numpy as np

from tomo._core.errors import TomoError
from tomo._io.arrays import ArrayTable
from tomo._io.text import Table

# For each of our units, what a value in another must be multiplied by.
_FACTORS: dict[str, dict[str, float]] = {
    "km": {"km|kilomet(er|re)s?": 1.0, "m|met(er|re)s?": 1e-3},
    "deg": {"°[ne]?|deg(rees?)?(_?(n|e|north|east))?": 1.0, "rad(ians?)?": 180 / math.pi},
    "m/s": {
        "m/s(ec)?|ms-1|mps|met(er|re)s?(/|per)second": 1.0,
        "cm/s|cms-1": 1e-2,
        "km/s|kms-1": 1e3,
        "km/h|kmh-1": 1 / 3.6,
    },
    "m-3": {"m-3|1?/m3": 1.0, "cm-3|1?/cm3": 1e6},
    "W m-2": {"w/m2|wm-2": 1.0, "mw/m2|mwm-2": 1e-3},
}


def factor_to(target: str, unit: str, place: str) -> float:
    """What turns a value in `unit` into one in `target`. `place` opens the error's message."""
    plain = re.sub(r"[\s^*.·{}]", "", unit.lower()).replace("−", "-")
    for spellings, factor in _FACTORS[target].items():
        if re.fullmatch(spellings, plain):
            return factor
    raise TomoError(f"{place} is in {unit[:40]!r}, which tomo cannot convert. Give it in {target}.")


def numbers_in(target: str, table: Table | ArrayTable, name: str) -> np.ndarray:
    """A column in our unit. One that states no unit is taken to be in ours."""
    unit = table.unit(name)
    factor = factor_to(target, unit, f"{table.path}: the column {name}") if unit else 1.0
    return table.numbers(name) * factor


def altitudes_km(table: Table | ArrayTable, name: str) -> np.ndarray:
    """A column of altitudes or ranges, which is refused if it looks like unlabelled metres."""
    values = numbers_in("km", table, name)
    known = values[np.isfinite(values)]
    if not table.unit(name) and known.size and np.median(known) > 5_000:
        raise TomoError(
            f"{table.path}: {name} is typically {np.median(known):,.0f}, which looks like metres. "
            "If so, give the unit, as in the heading altitude (m)."
        )
    return values

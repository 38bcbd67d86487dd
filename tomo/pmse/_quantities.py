"""What a record holds, in which units, and whether its values can be what they claim to be."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tomo._core.errors import TomoError
from tomo._core.fills import is_usual_fill
from tomo._core.units import ALTITUDE_NAMES, conversion

Scale = Literal["linear", "log10", "db"]

REFLECTIVITY, POWER, DENSITY = "reflectivity", "power", "electron_density"
NAMES = {
    REFLECTIVITY: ("reflectivity", "volume_reflectivity", "radar_reflectivity", "eta"),
    POWER: ("power", "signal_power", "received_power"),
    DENSITY: ("electron_density", "ne", "density"),
}
HEIGHT_NAMES = (*ALTITUDE_NAMES, "range", "range_km")
MAX_REFLECTIVITY = 1e-4
"""m⁻¹. The strongest echoes ever seen are ten thousand times weaker."""

_UNITS = {REFLECTIVITY: "m-1", POWER: "W", DENSITY: "m-3"}
_ADVICE = "If it is, give the scale as 'db' or 'log10' (--scale; in Python, tomo.pmse.read)."


@dataclass(frozen=True)
class Meaning:
    """A quantity, and the way from stored numbers to linear SI values."""

    quantity: str
    scale: Scale = "linear"
    factor: float = 1.0
    fills: tuple[float, ...] = ()
    """Stored numbers that stand for "not observed". They become infinite, and so are counted."""

    def linear(self, stored: np.ndarray) -> np.ndarray:
        if self.fills:
            stored = np.where(np.isin(stored, self.fills), np.inf, stored)
        if self.scale != "linear":
            blank = np.isfinite(stored) & (np.abs(stored) > 900)
            stored = np.where(blank, np.nan, stored.astype(float))
            with np.errstate(over="ignore"):
                stored = 10 ** (stored / (10 if self.scale == "db" else 1))
        elif stored.dtype.kind != "f":
            stored = stored.astype(float)
        return stored if self.factor == 1 else stored * self.factor


def meaning(
    source: str,
    name: str,
    units: str | None,
    sample: np.ndarray,
    scale: Scale | None,
    fallback: str | None = None,
) -> Meaning:
    """Work out the quantity from a variable's name and units, and a sample of its numbers."""
    if scale not in (None, "linear", "log10", "db"):
        raise TomoError(f"The scale must be 'linear', 'log10' or 'db', not {scale!r}.")
    words = re.split(r"[^a-z0-9]+", name.lower())
    unit = (units or "").strip().lower()
    labelled = {"db", "dbm", "dbw", "log", "log10"} & {*words} or re.search("db|log", unit)
    # xarray keeps the labels through 10 ** array, so they alone prove nothing.
    sizes = np.abs(_measured(Meaning("").linear(sample)))
    if scale is None and labelled and (not sizes.size or 1e-3 < np.median(sizes) < 400):
        raise TomoError(
            f"{source}: {name}{f' ({units})' if units else ''} is labelled as dB or log10, where "
            f"linear values are expected. {_ADVICE}"
        )
    unit = re.sub(r"^log[\s(]*(10)?", "", unit)
    linear = [{"dbw": "w", "dbm": "mw"}.get(given, given) for given in (unit, words[-1])]
    fits = (
        (q, f) for given in linear for q, own in _UNITS.items() if (f := conversion(own, given))
    )
    by_unit, factor = next(fits, (None, 1.0))
    by_name = next((quantity for quantity in NAMES if {*NAMES[quantity]} & {*words}), None)
    if by_unit and by_name and by_unit != by_name:
        raise TomoError(f"{source}: {name} cannot be in {units}. Correct its name or its units.")
    if unit not in ("", "1", "db") and by_unit is None:
        raise TomoError(f"{source}: {name} is in {units!r}. Give it in m-1, W or m-3.")
    quantity = by_unit or by_name or fallback
    if quantity is None:
        raise TomoError(
            f"{source}: cannot tell what {name} is. Name it reflectivity, power or "
            "electron_density, or give it the units m-1, W or m-3."
        )
    return Meaning(quantity, scale or "linear", factor)


def check_linear(source: str, quantity: str, values: np.ndarray, scale: str = "linear") -> None:
    """Refuse a sample of values, in SI units, that is far from anything a radar measures."""
    values = _measured(values)
    if not values.size:
        return
    typical = float(np.median(values))
    if quantity == DENSITY:
        wrong, expected = 2 < values.max() < 200, "1e8 to 1e13 m⁻³"
    elif quantity == POWER:
        wrong, expected = np.mean(values < -1) > 0.9, "positive values in W"
    else:
        wrong, expected = np.median(np.abs(values)) > MAX_REFLECTIVITY, "1e-18 to 1e-9 m⁻¹"
    if scale != "linear" and (wrong or (quantity == DENSITY and typical > 1e16)):
        raise TomoError(
            f"{source}: read as {scale}, the {quantity} is typically {typical:.3g}, where "
            f"{expected} is expected. Check the scale."
        )
    if wrong:
        raise TomoError(
            f"{source}: the {quantity.replace('_', ' ')} is typically {typical:.3g}, which looks "
            f"like dB or log10; linear values are expected ({expected}). {_ADVICE}"
        )


def check_calibrated(
    source: str, what: Meaning, values: np.ndarray, impossible: np.ndarray
) -> None:
    """Refuse linear `values` if most, fill values aside, give an impossible reflectivity."""
    if _measured(values[impossible]).size <= _measured(values).size / 2:
        return
    check_linear(source, what.quantity, values, what.scale)
    raise TomoError(
        f"{source}: the {what.quantity} is typically {np.median(_measured(values)):.3g}, which "
        "looks like dB, log10 or uncalibrated counts; linear received power in W is expected. "
        "Calibrate it, or if it is in dBW or dBm, give those units and the scale 'db'."
    )


def _measured(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values) & (values != 0) & ~is_usual_fill(values)]

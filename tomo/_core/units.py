"""Units, and the names of an altitude, as people spell them."""

import math
import re
import unicodedata

from tomo._core.errors import TomoError

ALTITUDE_NAMES = (
    *("altitude_km", "altitude", "gdalt", "alt_km", "alt", "height_km", "height"),
    *("altitude_m", "alt_m", "height_m", "z"),
)

_PER_SECOND = "(/s(ec(ond)?)?|s(ec(ond)?)?-1)"
# Units that convert into each other, each with its size.
_FAMILIES: tuple[dict[str, float], ...] = (
    {"m(a?m?sl)?": 1, "km(a?m?sl)?": 1e3},
    {"°[ne]?|deg(rees?)?(n|e|north|east)?": 1, "rad(ians?)?": 180 / math.pi},
    {f"m{_PER_SECOND}|mps": 1, f"cm{_PER_SECOND}": 1e-2, f"km{_PER_SECOND}": 1e3}
    | {"km/h(r|our)?|kmh-1": 1 / 3.6},
    {"m-1|1?/m": 1, "cm-1|1?/cm": 1e2},
    {"m-3|1?/m3": 1, "cm-3|1?/cm3": 1e6},
    {f"(m-3|1?/m3){_PER_SECOND}?": 1, f"(cm-3|1?/cm3){_PER_SECOND}?": 1e6},
    {"w/m2|wm-2": 1, "mw/m2|mwm-2": 1e-3},
    {"sfu|solarfluxunits?(sfu)?|(1e|10)-22w(/m2/hz|/m2hz|m-2hz-1)": 1, "w(/m2/hz|m-2hz-1)": 1e22},
    {"w(atts?)?": 1, "mw": 1e-3},
    {"hz|hertz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    {"k|kelvins?": 1},
    {"1|-": 1},
)
_WORDS = {"kilo(?=m)": "k", "centi": "c", "met(er|re)s?": "m", "per": "/", "−": "-"}


def conversion(target: str, unit: str) -> float | None:
    """What turns a value in `unit` into one in `target`, or None if nothing does."""
    for family in _FAMILIES:
        if wanted := _size(target, family):
            return (size := _size(unit, family)) and size / wanted
    raise KeyError(target)


def factor_to(target: str, unit: object, place: str) -> float:
    """As `conversion`, but no unit means `target`, and an unknown one is refused at `place`."""
    if factor := conversion(target, str(unit or target)):
        return factor
    raise TomoError(
        f"{place} is in {str(unit)[:40]!r}, which tomo cannot convert. Give it in {target}."
    )


def _size(unit: str, family: dict[str, float]) -> float | None:
    plain = re.sub(r"[\s^*.·⋅{}()_]", "", unicodedata.normalize("NFKC", unit).lower())
    for word, symbol in _WORDS.items():
        plain = re.sub(word, symbol, plain)
    return next((size for known, size in family.items() if re.fullmatch(known, plain)), None)

"""Which of a foreign table's columns are likely to be ours."""

import re
from collections.abc import Sequence

from tomo._io.detections.records import ERROR, LOCATED, MEASURED, VELOCITY

_SPEED = (
    "(radial|rad|los|doppler|drift)_?(velocity|vel|speed|wind|v|shift)|v_?r(ad|adial)?|rv|v_?los"
    "|vel(ocity)?(_radial|_los)?|doppler|dop|speed|v"
)
_ERROR = "err(or)?|sigma|sig|std|stddev|sd|unc(ertainty)?"
_UNIT = "(_(km|m|deg|degrees|rad|m_?s(_?1)?|mps|hz|db|utc?))?"
# For each of ours, the usual headings from the likeliest down.
_PATTERNS = {
    "time": ("time|date_?time|time_?stamp|utc?", "t|clock|epoch|zeit"),
    "link": ("link|(station|site|radar|receiver|rx|stn)_?(name|id|code)?",),
    "range_km": ("range|slant_?range|rge|rng", "dist(ance)?|r"),
    "azimuth_deg": ("az(i|im|imuth|m)?(_angle)?|bearing", "phi0?"),
    "zenith_deg": ("ze(n|nith)?(_angle|_distance)?|za|off_zenith", "theta"),
    "elevation_deg": ("el(ev|evation|m)?(_angle)?",),
    "latitude": ("(g|gd)?lat(itude|s)?",),
    "longitude": ("g?lon(g|gitude|s)?",),
    "altitude_km": ("(gd)?alt(itude)?|heights?|ht", "h|z"),
    **{f"los_{way}": (f"(los|k|bragg)_?({way}|{way[0]})",) for way in ("east", "north", "up")},
    VELOCITY: (_SPEED.removesuffix("|speed|v"), _SPEED),
    ERROR: (f"({_SPEED})_?({_ERROR})|({_ERROR}|d|del|delta|e)_?({_SPEED})", _ERROR),
}


def guess_columns(names: Sequence[str]) -> dict[str, list[str]]:
    """The best candidates for each column that the table's kind needs. None serves twice."""
    found = {}
    for ours, patterns in _PATTERNS.items():
        ranks = ([n for n in names if re.fullmatch(f"({p}){_UNIT}", n)] for p in (ours, *patterns))
        found[ours] = next(filter(None, ranks), [])
    if found["elevation_deg"] and not found["zenith_deg"]:
        measured = (*MEASURED[:2], "elevation_deg")
    else:
        measured = MEASURED
    located = all(found[name] for name in LOCATED[3:]) or (
        found["latitude"] and not any(found[name] for name in measured)
    )
    return {
        name: found[name]
        for name in ("time", "link", *(LOCATED if located else measured), VELOCITY, ERROR)
    }

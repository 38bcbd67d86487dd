"""Time zones, as headings, columns and settings name them."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

_ABBREVIATIONS = (
    "s?lt|lst|mlt|lmt|[cemw]es?t|me[sz]z?|msk|[cemp][sd]t|[abhijkns]st|a[cew][sd]t|nz[sd]t|ak[sd]t"
    "|adt|bjt|hkt|sgt|wib|wita|brt|clt|clst|sast"
)
_ZONE_WORD = rf"local|solar|beijing|{_ABBREVIATIONS}"
_REGIONS = "africa|america|antarctica|arctic|asia|australia|europe"
_OFFSET = r"([-+]) ?(\d\d?)(?::?(\d\d)(?::00)?|([.,]\d\d?))? ?(?:h|hrs?|hours?)?"
_IN_UNIT = re.compile(
    rf"(?:(?<![a-z])(?:utc|ut|gmt) ?|^|(?<=[ ,;=(])){_OFFSET}(?![\w:.-]| ?(?:min|s|d))"
)
_IN_NAME = re.compile(rf"(?i)(?:(?<![a-z])(?:utc|ut|gmt)[ _]?{_OFFSET}|[-+]\d\d:\d\d)$")
_UNIVERSAL = re.compile(r"(?<![a-z])(utc?|ut1|gmt|z|zulu|universal|greenwich)(?![a-z])")


def zone_in(text: str | None) -> str | None:
    """The zone that a unit or a setting names, if any: as "+08:00", as "Asia/Tokyo" or as it is.

    >>> zone_in("hh:mm, GMT-3"), zone_in("yyyy-mm-dd"), zone_in("JST")
    ('-03:00', None, 'JST')
    """
    text = (text or "").strip().replace("−", "-").replace("–", "-")
    plain = text.lower()
    if not plain or "since" in plain:
        return None
    if "/" in plain and (named := _named_zones().get(plain.replace(" ", "_"))):
        return named
    if match := _IN_UNIT.search(plain):
        minutes = int(match[3] or 0) + round(60 * float((match[4] or "0").replace(",", ".")))
        possible = int(match[2]) <= 14 and minutes < 60
        return f"{match[1]}{int(match[2]):02}:{minutes:02}" if possible else text
    if _UNIVERSAL.search(plain):
        return text if re.search(r"(utc?|gmt) \d\d?$", plain) else "+00:00"
    regional = "standard|summer|winter|[a-z]+(an|ese|ish|ern)(?<!mean|dian|lian)"
    words = f"{_ZONE_WORD}|zone|daylight|({regional}) time"
    if re.search(rf"(?<![a-z])({words})(?![a-z])|^[a-z]{{1,2}}[sd]t$|^({_REGIONS})/", plain):
        return text
    place = plain.removesuffix(" time").replace(" ", "_")
    city = any(f"{region}/{place}" in _named_zones() for region in _REGIONS.split("|"))
    return text if city or place in _named_zones() or re.fullmatch(r"[A-Z]{1,3}T", text) else None


def split_zone(name: str) -> tuple[str, str | None]:
    """A heading such as "Time UTC+8" or "hour_lt" without its zone, and that zone."""
    if match := _IN_NAME.search(name := name.replace("−", "-")):
        return name[: match.start()], zone_in(match[0].replace("_", ""))
    if match := re.search(rf"(?i)(?<![a-z])(?:(utc?|gmt)|{_ZONE_WORD})(?![a-z])", name):
        rest = name[: match.start()] + name[match.end() :]
        # As in time_utc8, where the offset has lost its sign.
        return rest, "+00:00" if match[1] and not re.search(r"[1-9]", rest) else name
    return name, None


def is_settled(zone: str | None) -> bool:
    """Whether a result of `zone_in` says how far its times are from UTC."""
    return not zone or bool(re.fullmatch(r"[-+]\d\d:\d\d", zone)) or _is_named(zone)


def to_utc(times: np.ndarray, zone: str | None) -> np.ndarray:
    """From the clock times of a zone. The ValueError is worded to follow the value."""
    if zone is None or zone == "+00:00":
        return times
    if not is_settled(zone):
        raise ValueError(
            f"is in the zone {zone[:40]}, which could mean several. Give its offset or its full "
            "name in the heading, as in time (UTC+1) or time (Europe/Oslo)"
        )
    if not _is_named(zone):
        return times - np.timedelta64(int(zone[:3]) * 60 + int(zone[0] + zone[4:]), "m")
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (unclear := local.isna() & ~np.isnat(times)).any():
        raise ValueError(
            f"is in the zone {zone}, where {pd.Timestamp(times[unclear][0])} came twice or never "
            "as the clocks changed. Save the times in UTC or with their offsets"
        )
    return local.tz_convert(None).to_numpy(copy=True)


def _is_named(zone: str) -> bool:
    return "/" in zone and zone.lower() in _named_zones()


@cache
def _named_zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}

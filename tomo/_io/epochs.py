"""Times from numbers: calendar fields, and counts from an epoch."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tomo._io.remarks import note, warn_once

_SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_SECONDS |= {"d": 86400.0, "h": 3600.0, "hr": 3600.0, "min": 60.0, "s": 1.0, "sec": 1.0, "ms": 1e-3}


class _Count(NamedTuple):
    title: str
    at_1970: float
    seconds: float


_COUNTS = {
    "unix": _Count("Unix seconds", 0.0, 1.0),
    "gps": _Count("GPS seconds", -315_964_800.0, 1.0),
    "matlab": _Count("MATLAB's datenum", 719_529.0, 86400.0),
    "ordinal": _Count("Python's ordinal days", 719_163.0, 86400.0),
    "excel": _Count("spreadsheet days", 25_569.0, 86400.0),
    "mjd": _Count("modified Julian dates", 40_587.0, 86400.0),
    "jd": _Count("Julian dates", 2_440_587.5, 86400.0),
}
_ALIASES = {"datenum": "matlab", "julian date": "jd", "modified julian date": "mjd"}
_ALIASES |= {"posix": "unix", "python": "ordinal", "toordinal": "ordinal"}
_FILLERS = r"\b(time|timestamp|s|sec|seconds?|days?|utc?|epoch)\b"
COUNT_NAMES = {name: name for name in ("mjd", "jd", "datenum", "ordinal")} | {
    f"{count}_{word}": count for count in ("unix", "gps") for word in ("time", "seconds")
}
"""Columns whose name alone says what they count."""
# Counts that their size gives away, and their rivals. Spreadsheet days and modified Julian dates
# overlap too, but a century apart.
_BY_SIZE: tuple[tuple[float, float, str, float, str | None], ...] = (
    (6.9e5, 7.7e5, "matlab", 1.0, "ordinal"),
    (2.41e6, 2.49e6, "jd", 1.0, None),
    (3e8, 4.2e9, "unix", 1.0, "gps"),
    *((3e8 / unit, 4.2e9 / unit, "unix", unit, None) for unit in (1e-3, 1e-6, 1e-9)),
)
# The months that began after a leap second, since GPS time started (IERS Bulletin C).
_LEAPS = np.array(
    [
        *(f"{year}-07" for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
        *(f"{year}-01" for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
    ],
    "datetime64[ns]",
)


def compose_times(
    year: ArrayLike,
    month: ArrayLike | None = 1,
    day: ArrayLike = 1,
    hour: ArrayLike = 0,
    minute: ArrayLike = 0,
    second: ArrayLike = 0,
) -> np.ndarray:
    """Times from calendar fields, or NaT. With no month, `day` is the day of the year."""
    fields = (year, 1 if month is None else month, day, hour, minute, second)
    table = np.array(np.broadcast_arrays(*map(np.atleast_1d, fields)), dtype=float).T
    lowest, highest = np.array([1700, 1, 1, 0, 0, 0]), np.array([2200, 12, 366, 24, 60, 61])
    valid = np.asarray(((table >= lowest) & (table <= highest)).all(axis=-1))
    table = np.where(valid[:, None], table, lowest)
    valid &= (table[:, :3] % 1 == 0).all(axis=-1)
    years, months, days = table[:, :3].astype(np.int64).T
    start = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    valid &= date < start + np.timedelta64(12 if month is None else 1, "M")
    clock = np.round(table[:, 3:] @ np.array([3600e9, 60e9, 1e9])).astype("timedelta64[ns]")
    return np.where(valid, date + clock, np.datetime64("NaT", "ns"))


def unix_times(seconds: ArrayLike, decimals: int = 6) -> np.ndarray:
    """Unix seconds as times, rounded to hide float64's own error. NaT outside 1700–2200."""
    seconds = np.asarray(seconds, dtype=float)
    valid = (seconds > -8.5e9) & (seconds < 7.3e9)
    ticks = np.round(np.where(valid, seconds, 0) * 10**decimals).astype(np.int64)
    times = (ticks * 10 ** (9 - decimals)).astype("datetime64[ns]")
    return np.where(valid, times, np.datetime64("NaT", "ns"))


def numbers_to_times(
    values: np.ndarray, unit: str | None = None, decimals: int = 3, place: str = "The time"
) -> np.ndarray:
    """Times from a count that `unit` names, or that its size gives away.

    Counts of days are rounded to `decimals` of a second. The ValueError for an unknown count is
    worded to follow the value. `place` opens what is said about an assumed count.
    """
    known = values[np.isfinite(values)]
    if not known.size:
        return unix_times(values)
    count, typical = _named_count(unit), np.median(known)
    if count is None and "since" in (unit or "").lower():
        raise ValueError("counts from no known date. Write it as in hours since 2020-01-01 00:00")
    if count is None and (known % 1 == 0).all():
        if 1700 <= known.min() <= known.max() <= 2200:
            return compose_times(values)
        if 1_700_001 <= known.min() <= known.max() <= 2_200_366:
            return compose_times(values // 1000, None, values % 1000)
    sized = next((row[2:] for row in _BY_SIZE if row[0] < typical < row[1]), None)
    if count is None and sized is None:
        raise ValueError(
            "is a number that could count from any date. Write times as in 2020-04-03T12:30:00Z, "
            "or name the count in the heading: time (excel), time (mjd) or "
            "time (hours since 2020-01-01)"
        )
    if sized and count is _COUNTS["unix"] and sized[0] == "unix":
        count = count._replace(seconds=sized[1])
    if count is not None:
        return _counted(values, count, decimals)
    assert sized is not None
    name, scale, rival = sized
    count = _COUNTS[name]._replace(seconds=_COUNTS[name].seconds * scale)
    usual = known[np.abs(known - typical) < 0.5 * typical][:1]
    title = count.title if scale == 1 else f"Unix time in units of {scale:g} s"
    said = f"{place} is taken for {title}, which starts it at {_spell(usual, count)}"
    # Nothing was measured in the future.
    if rival and _counted(np.array([typical]), _COUNTS[rival], 0)[0] < np.datetime64("now"):
        warn_once(
            name,
            f"{said}. As {_COUNTS[rival].title} it would start at {_spell(usual, _COUNTS[rival])}. "
            f"Say which in the heading or unit: time ({name}) or time ({rival}).",
        )
    else:
        note(name, f"{said}.")
    return _counted(values, count, decimals)


def is_count(unit: str) -> bool:
    """Whether `numbers_to_times` knows this unit."""
    return _named_count(unit) is not None


def _counted(values: np.ndarray, count: _Count, decimals: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        seconds = (values - count.at_1970) * count.seconds
    times = unix_times(seconds, decimals if count.seconds > 1 else 6)
    if count is _COUNTS["gps"]:
        on_gps_clock = np.sort(_LEAPS) + np.arange(1, len(_LEAPS) + 1).astype("timedelta64[s]")
        times -= np.searchsorted(on_gps_clock, times, "right").astype("timedelta64[s]")
    return times


def _spell(values: np.ndarray, count: _Count) -> str:
    return "".join(np.datetime_as_string(_counted(values, count, 0), "m"))


def _named_count(unit: str | None) -> _Count | None:
    name = (unit or "").strip().lower()
    match = re.fullmatch(r"([a-z]+) since (\d{4}-.+)", name)
    size = match and (_SECONDS.get(match[1]) or _SECONDS.get(match[1].removesuffix("s")))
    if not (match and size):
        words = [name, *re.sub(_FILLERS, "", re.sub(r"[\W_]", " ", name)).split()[:1]]
        return next(filter(None, (_COUNTS.get(_ALIASES.get(word, word)) for word in words)), None)
    try:
        # Pandas would read UTC+1 as POSIX does, an hour behind.
        start = re.sub(r"\s*(UTC?|GMT)\s*(?=[-+])", " ", match[2].upper())
        epoch = pd.Timestamp(start).timestamp()
    except ValueError:
        return None
    return _Count(name, -epoch / size, size)

"""Times and durations as users give them, in options, arguments and the run file."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError

_SECONDS: dict[str, float] = {"w|weeks?": 604800, "ds?|days?": 86400, "hs?|hrs?|hours?": 3600}
_SECONDS |= {"m|mins?|minutes?": 60, "s|secs?|seconds?": 1, "ms|milli(second)?s?": 1e-3}
_SECONDS |= {"[uµ]s|micro(second)?s?": 1e-6, "ns|nano(second)?s?": 1e-9}
_TERM = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-zµ]+)[\s,]*"
_RESETS = np.array(["1899-12-30", "1970-01-01", "1980-01-01", "2000-01-01"], "datetime64[s]")
"""Where clocks start again."""


def parse_time(value: Any, what: str = "", *, year_end: bool = False) -> pd.Timestamp:
    """A time in UTC, without a zone. Only ISO text is read, since 03/04/2020 is ambiguous.

    A bare year is its start, or with `year_end` its end. `what` opens the error's message.
    """
    text = re.sub(r"(?i)\s*(UTC?|GMT)$", "", str(value).strip().removesuffix(".0"))
    with suppress(ValueError, TypeError):
        if re.fullmatch(r"\d{4}", text):
            value = datetime(int(text) + year_end, 1, 1)
        elif not isinstance(value, date | np.datetime64):
            iso = pd.to_datetime(text, format="ISO8601", errors="coerce")
            value = datetime.fromisoformat(text) if pd.isna(iso) else iso
        if not pd.isna(moment := pd.Timestamp(value).as_unit("ns")):
            return moment.tz_convert(None) if moment.tz else moment
    raise TomoError(f"{what} {text!r} is not a time such as 2020-01-15T06:00.".lstrip())


def parse_period(start: str | None, end: str | None) -> list[np.datetime64 | None]:
    """A command's --start and --end, each None if it was not given."""
    options = (("--start", start), ("--end", end))
    return [None if text is None else parse_time(text, o).to_datetime64() for o, text in options]


def parse_times(values: Any, what: str) -> np.ndarray:
    """As `parse_time` for an array of any shape: datetime64[ns], with NaT where one is missing."""
    given = np.asarray(values)
    if given.dtype.kind in "iuf":
        raise TomoError(f"{what} must hold dates and times, as in 2020-01-15T06:00, not numbers.")
    flat = given.ravel()
    times = pd.to_datetime(flat, utc=True, format="ISO8601", errors="coerce")
    times = times.tz_localize(None).as_unit("ns").to_numpy(copy=True)
    for row in np.flatnonzero(np.isnat(times) & pd.notna(flat)):
        if str(flat[row]).lower() not in ("", "nat", "nan"):
            times[row] = parse_time(flat[row], what)
    return times.reshape(given.shape)


def parse_duration(value: object, what: str = "") -> pd.Timedelta:
    """A length of time such as "30 min", "1h30min", "00:30:00" or "PT30M". Only 0 needs no unit."""
    text = re.sub(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)$", r"\1h\2m\3s", str(value).strip().lower())
    text = re.sub(r"^p((?:[\d.]+[wd])*)(?:t|$)", r"\1", re.sub(r"^0+\.?0*$", "0s", text))
    with suppress(ValueError, OverflowError, StopIteration):
        if isinstance(value, timedelta | np.timedelta64):
            if pd.Timedelta(value) >= timedelta(0):
                return pd.Timedelta(value).as_unit("ns")
        elif re.fullmatch(f"(?:{_TERM})+", text):
            sizes, seconds = _SECONDS.items(), 0.0
            for number, unit in re.findall(_TERM, text):
                seconds += float(number) * next(s for name, s in sizes if re.fullmatch(name, unit))
            return pd.Timedelta(round(seconds * 1e9), "ns")
    raise TomoError(f"{what} {value!r} is not a duration: a length of time such as 30min.".lstrip())


def strays(times: np.ndarray) -> np.ndarray:
    """Which times lie far from the rest, as after a slip of the hand or a clock's reset.

    They are beyond a gap of a month, of 100 usual steps, and of three times the span of the rest,
    and are at most 1% of the distinct times. The week after a reset needs only the first two.
    """
    seconds = times.astype("datetime64[s]")
    days = np.unique(seconds[~np.isnat(seconds)]).astype(float) / 86400
    if days.size < 4:
        return np.zeros(times.shape, bool)
    gaps = np.diff(days)
    runs = np.split(days, np.flatnonzero(gaps > max(30, 100 * np.median(gaps))) + 1)
    main, resets = max(runs, key=len), _RESETS.astype(float) / 86400
    few = [run is not main and run.size <= max(1, days.size / 100) for run in runs]
    reset = [
        run is not main and ((resets <= run[0]) & (run[-1] < resets + 7)).any() for run in runs
    ]
    rest = np.concatenate([run for run, *odd in zip(runs, few, reset, strict=True) if not any(odd)])
    found = [
        run
        for run, small, restarted in zip(runs, few, reset, strict=True)
        if restarted or (small and np.abs(rest - run[0]).min() > 3 * np.ptp(rest))
    ]
    if sum(map(len, found)) > days.size / 2 or not found:
        return np.zeros(times.shape, bool)
    return np.isin(seconds.astype(float) / 86400, np.concatenate(found))

"""Which of a table's columns say when a row was measured, and what they say together."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tomo._core.errors import TomoError
from tomo._io.epochs import COUNT_NAMES, compose_times, is_count
from tomo._io.remarks import warn_once
from tomo._io.text.layout import name_and_unit, normalise
from tomo._io.text.numbers import CellError, matches, parse_numbers, refuse, tidy
from tomo._io.text.times import parse_times
from tomo._io.zones import is_settled, split_zone, to_utc, zone_in

if TYPE_CHECKING:
    from tomo._io.text.table import Table

_STAMPS = ("time", "datetime", "date_time", "timestamp", "time_utc", "datetime_utc", "utc", "ut")
_DATES = ("date", "date_utc", "datum", "yyyymmdd")
_YEARS, _MONTHS = ("year", "yyyy", "yr"), ("month", "mon", "mm", "mo")
_DAYS = ("day", "dd", "day_of_month", "dom")
_YEAR_DAYS = (
    "doy",
    "day_of_year",
    "dayofyear",
    "yday",
    "dayno",
    "day_no",
    "day_number",
    "ddd",
    "jday",
    "daynum",
    "yearday",
    "year_day",
)
_HOURS = (
    *("hour", "hh", "hr", "uth", "ut_hour", "utc_hour", "hour_of_day"),
    *("decimal_hour", "decimal_hours", "dec_hour", "hour_decimal", "fractional_hour"),
)
_DURATIONS = ("hours", "hrs")
"""A clock only beside a column of minutes."""
_CLOCKS = ("clock", "time_of_day", "tod", "hms", "hhmmss", "hhmm", "hh_mm", "hh_mm_ss", "uhrzeit")
_MINUTES = ("minute", "min", "minutes", "mi", "mn")
_SECONDS = ("second", "sec", "ss", "seconds", "secs")
_MILLISECONDS = ("millisecond", "milliseconds", "msec", "ms")
_DAY_SECONDS = ("second_of_day", "seconds_of_day", "sec_of_day", "seconds_since_midnight")
_ZONES = ("time_zone", "timezone", "tz", "utc_offset")
TIME_NAMES = (
    *(*_STAMPS, *_DATES, *_YEARS, *_MONTHS, *_DAYS, *_YEAR_DAYS, *_HOURS, *_CLOCKS),
    *(*_MINUTES[:2], *_SECONDS[:3], *_DAY_SECONDS, *_ZONES),
)
"""The usual columns from which `Table.times` takes the time."""

_CLOCK_UNITS = {"h|hh|hrs?|hours?": 3600, "min|minutes?": 60, "s|secs?|seconds?": 1}
_TIME_WORD = re.compile(
    r"(^|_)(.*time|.*hours?|hrs?|ut[ch]?|gmt|s?lt|lst|clock|zeit|heure|hora|seconds?|secs?|sod"
    r"|minutes?)(_|$)"
)
_NOT_A_MOMENT = re.compile(r"decay|durat|integrat|life|rise|dwell|resol|delay|period|phase|err")
_STATED_ZONE = re.compile(r"(?i)\b(?:time[ _]?zone|times? (?:are|is) in)\b[\s:=,;]*([^,;]+)")
_MIDNIGHT = np.datetime64("2000-01-01", "ns")


class TimeColumns:
    """One reading of a table's times. `unit` replaces the units in the headings."""

    def __init__(
        self, table: "Table", date_order: str | None, unit: str | None, lenient: bool
    ) -> None:
        self._lenient, self.has_clock = lenient, True
        self._table, self._order, self._unit = table, date_order, unit
        self._taken: list[str] = []
        self._bare: dict[str, str] = {}
        for name in table.names:
            bare, zone = split_zone(name_and_unit(table.heading(name))[0])
            if zone and is_settled(zone):
                self._bare.setdefault(normalise(bare) or "ut", name)

    def read(self, name: str | None, date: str | None) -> np.ndarray:
        """UTC as datetime64[ns], NaT where missing."""
        table, year = self._table, self._find(*_YEARS)
        stamp = normalise(name) if name else self._find(*_STAMPS)
        date = normalise(date) if date else self._find(*_DATES, *(() if year else ("day",)))
        if stamp and (date or year) and self._is_clock(stamp):
            clock: str | None = stamp
        else:
            counted = None if year else table.find(*COUNT_NAMES)
            date, clock = stamp or date or counted or (None if year else "time"), None
        if date:
            times, zoned = self._parse(date)
        else:
            times, zoned = self._from_fields(), np.zeros(len(table), bool)
        if self._lenient and clock and np.mean(off := times != times.astype("datetime64[D]")) < 0.5:
            times = np.where(off, np.datetime64("NaT", "ns"), times)
        if _whole_days(times) and (clock or not zoned.any()):
            clock = clock or self._clock_beside(date, date == stamp)
            if clock:
                since_midnight, zoned = self._time_of_day(clock)
                times = times + since_midnight
            else:
                if date or self._find(*_DAYS, *_YEAR_DAYS):
                    self._refuse_other_clocks(times)
                self.has_clock = bool(date and matches(table.peek(date)[:9], r":|\d{9}").any())
        if not zoned.all():
            rows = np.flatnonzero(~zoned) if zoned.any() else slice(None)
            times = np.require(times, requirements="W")
            times[rows] = self._in_utc(times[rows], rows)
        return times

    def _find(self, *names: str) -> str | None:
        """The first of these columns, or else one that adds a zone to the name."""
        return self._table.find(*names) or next(filter(None, map(self._bare.get, names)), None)

    def _clock_beside(self, date: str | None, is_stamp: bool) -> str | None:
        """The column that gives the time of day of these dates, if one is named so."""
        table = self._table
        found = [self._find(*_HOURS, *_CLOCKS, *_DAY_SECONDS)]
        found += [name for name in (table.find("ut", "utc"),) if name and self._is_clock(name)]
        found += [self._bare.get(name) for name in (*_DURATIONS, *_SECONDS)]
        found += [self._find(*_DURATIONS)] if self._find(*_MINUTES) else []
        clock = next((name for name in found if name and name != date), None)
        # A stamp that spells out its midnight is whole, unless the clock tells its rows apart.
        if clock and date and is_stamp and matches(table.peek(date)[:9], ":").any():
            return clock if len(table.peek(clock).unique()) > 1 else None
        return clock

    def _is(self, name: str, kind: tuple[str, ...]) -> bool:
        bare = split_zone(name_and_unit(self._table.heading(name))[0])[0]
        return name in kind or (normalise(bare) or "ut") in kind

    def _parse(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        table = self._table
        self._taken.append(name)
        units = (self._unit, table.unit(name), COUNT_NAMES.get(name))
        count = next((u for u in units if u and (is_count(u) or "since" in u.lower())), None)
        place = f"{table.path}: the column {table.heading(name)}"
        with table.converting(name) as cells:
            return parse_times(cells, count, self._order, table.decimal_marks, place, self._lenient)

    def _from_fields(self) -> np.ndarray:
        table = self._table
        year, month = self._find(*_YEARS), self._find(*_MONTHS[:2])
        day = self._find(*_DAYS, *_YEAR_DAYS, *["dy"] * bool(self._find(*_MONTHS)))
        in_year = bool(day and self._is(day, _YEAR_DAYS))
        month = None if in_year else month or self._find(*_MONTHS)
        others = [name for name in table.names if re.search("day|doy", name)]
        if not day and others and self._find(*_HOURS, *_STAMPS):
            raise TomoError(
                f"{table.path} has years and hours, but no column day or doy. If "
                f"{table.heading(others[0])} is the day of the month or year, call it so."
            )
        self._taken += filter(None, (year, month, day))
        years, months, days = (table.numbers(c) if c else 1.0 for c in (year, month, day))
        times = compose_times(years, None if day and not month else months, np.floor(days))
        impossible = np.isnat(times) & np.isfinite(years + months + days)
        if impossible.any() and not self._lenient:
            raise TomoError(
                f"{table.where(int(impossible.argmax()))}: {', '.join(self._taken)} do "
                "not make a date. Mend the line; years need four digits."
            )
        return times + np.round(np.nan_to_num(days % 1) * 86_400e3).astype("timedelta64[ms]")

    def _is_clock(self, name: str) -> bool:
        """Whether a column holds times of day, as 13:30 or as a number."""
        sample, unit = tidy(self._table.peek(name)[:100]).drop_null(), self._clock_unit(name)
        digits = 6 if "hhmm" in f"{name} {unit}" else 2 + 3 * bool(self._seconds_in(name))
        clocks = matches(sample, rf"^(\d\d?:\d\d|\d{{1,{digits}}}([.,]\d+)?$)")
        return bool(clocks.size and clocks.mean() > 0.5) and not is_count(unit)

    def _clock_unit(self, name: str) -> str:
        setting = self._unit and not (zone_in(self._unit) or is_count(self._unit))
        return ((self._unit if setting else self._table.unit(name)) or "").lower()

    def _seconds_in(self, name: str) -> int | None:
        """The unit of a clock that is a number."""
        unit = re.split(r"[ ,;]", self._clock_unit(name))[0]
        stated = next((size for u, size in _CLOCK_UNITS.items() if re.fullmatch(u, unit)), None)
        if stated or self._is(name, (*_HOURS, *_DURATIONS, "ut")):
            return stated or 3600
        return 1 if self._is(name, (*_DAY_SECONDS, *_SECONDS)) else None

    def _time_of_day(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The time since the row's midnight, and which of the clocks carry their own zone."""
        table, size = self._table, self._seconds_in(name)
        self._taken.append(name)
        with table.converting(name) as cells:
            cells = tidy(cells)
            if matches(cells[:100], ":").any():
                stamps = pc.binary_join_element_wise("2000-01-01", cells, "T").fill_null("")
                times, zoned = parse_times(stamps, None, None, set(), lenient=self._lenient)
                smaller: list[tuple[str, ...]] = (
                    [] if matches(cells[:100], ":.*:").any() else [_SECONDS]
                )
                return self._with_smaller(times, smaller) - _MIDNIGHT, zoned
            values = table.numbers(name)
            if packed := re.search("hhmm(ss)?", f"{name} {self._clock_unit(name)}"):
                hours, rest = np.divmod(values * (1 if packed[1] else 100), 10_000)
                times = compose_times(2000, 1, 1, hours, *np.divmod(rest, 100))
            else:
                refuse(np.isfinite(values) & (not size), "is no time of day. Write it as in 13:30")
                times = compose_times(2000, 1, 1, values / (3600 // (size or 1)))
            refuse(np.isnat(times) & np.isfinite(values), "is not an hour of the day")
        after = table.names[table.names.index(name) + 1 :][:1]
        minutes = (*_MINUTES, *({"mm"} & set(after) - set(self._taken)))
        whole_hours = size == 3600 and not (values % 1 > 0).any()
        smaller = [minutes, _SECONDS] if whole_hours else []
        return self._with_smaller(times, smaller) - _MIDNIGHT, np.zeros(len(table), bool)

    def _with_smaller(self, times: np.ndarray, fields: list[tuple[str, ...]]) -> np.ndarray:
        """With the minutes and seconds that have columns of their own."""
        if _SECONDS in fields and self._find(*_SECONDS):
            fields = [*fields, _MILLISECONDS]
        for field in fields:
            if name := self._find(*field):
                values = self._table.numbers(name) / (1e3 if field is _MILLISECONDS else 1)
                parts = (values, 0) if field[0] == "minute" else (0, values)
                times = times + (compose_times(2000, 1, 1, 0, *parts) - _MIDNIGHT)
        return times

    def _refuse_other_clocks(self, days: np.ndarray) -> None:
        """Stop at a column that looks like a clock, and tells the rows of one date apart."""
        table = self._table
        if len(np.unique(days)) == len(days):
            return
        for name in (n for n in table.names if n not in self._taken):
            cells = tidy(table.peek(name))
            if _NOT_A_MOMENT.search(name):
                continue
            if matches(cells[:100], r"(^|[ t])\d\d?:\d\d").any():
                looks_so = pd.Series(cells.to_pylist()).groupby(days).nunique().max() > 1
            elif _TIME_WORD.search(name):
                values = parse_numbers(cells.fill_null(""), table.decimal_marks, lenient=True)
                steps = np.diff(values)[days[1:] == days[:-1]]
                looks_so = (steps > 0).sum() > 2 * (steps < 0).sum()
            else:
                continue
            if looks_so:
                raise TomoError(
                    f"{table.path}: the column {table.heading(name)} looks like the time of day, "
                    "and without it every row would be at midnight. If it is, call it time (UTC), "
                    "hour (UTC) or seconds_of_day (UTC), with your zone's offset if it has one, "
                    "as in hour (UTC+1). If not, rename or remove it."
                )

    def _in_utc(self, times: np.ndarray, among: np.ndarray | slice) -> np.ndarray:
        """By the zone in the setting, a heading, or a column of zones."""
        table = self._table
        stated = [(self._taken[-1], zone_in(self._unit))]
        for name in reversed(self._taken):
            in_name = split_zone(name_and_unit(table.heading(name))[0])[1]
            stated += [(name, zone_in(table.unit(name)) or in_name)]
        name, zone = next(((name, zone) for name, zone in stated if zone), stated[0])
        column = table.find(*_ZONES)
        if column and not (zone and is_settled(zone)):
            labels = table.labels(column)
            for code, label in enumerate(labels.categories):
                rows, signed = labels.codes[among] == code, re.sub(r"^(?=\d)", "+", label)
                times[rows] = self._shifted(times[rows], zone_in(signed) or label or zone, column)
            return times
        if zone is None:
            self._warn_of_a_stated_zone()
        return self._shifted(times, zone, name)

    def _shifted(self, times: np.ndarray, zone: str | None, name: str) -> np.ndarray:
        with self._table.converting(name):
            try:
                return to_utc(times, zone)
            except ValueError as error:
                raise CellError(0, str(error)) from None

    def _warn_of_a_stated_zone(self) -> None:
        for match in filter(None, map(_STATED_ZONE.search, self._table.preamble)):
            if zone_in(re.sub(r"^(?=\d)", "+", match[1])) not in (None, "+00:00"):
                warn_once(
                    "stated zone",
                    f"{self._table.path} says {match[0].strip()[:60]!r} above its header, but its "
                    "times are read as UTC. Put the zone in the heading, as in time (UTC+1).",
                )


def _whole_days(times: np.ndarray) -> bool:
    """Whether all the times are midnights. The first few usually settle it."""
    return not any(
        (part != part.astype("datetime64[D]"))[~np.isnat(part)].any() for part in (times[:9], times)
    )

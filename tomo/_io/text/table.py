"""A text table whose columns are converted on request, with errors that name the line."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tomo._core.errors import TomoError, warn
from tomo._io.epochs import compose_times, is_count
from tomo._io.text.layout import Layout, normalise
from tomo._io.text.numbers import CellError, decimal_marks, matches, parse_numbers, refuse, tidy
from tomo._io.text.rows import Rows
from tomo._io.text.times import parse_times, zone_shift

_STAMPS = ("time", "datetime", "date_time", "timestamp", "time_utc", "datetime_utc", "utc", "ut")
_DATES = ("date", "date_utc", "day")
_FIELDS = (
    ("year", "yyyy", "yr"),
    ("month", "mon", "mm"),
    ("day", "dd", "doy", "day_of_year"),
    ("hour", "hh", "hr"),
    ("minute", "min"),
    ("second", "sec", "ss"),
)
TIME_NAMES = tuple(dict.fromkeys((*_STAMPS, *_DATES, *(n for field in _FIELDS for n in field))))
"""The columns from which `Table.times` takes the time."""


class Table:
    """Rows of a text file. Every column name that a method takes is normalised first."""

    def __init__(self, path: Path, layout: Layout, rows: Rows, guessed_encoding: bool) -> None:
        self.path = path
        self.preamble = layout.preamble
        self.dropped = rows.dropped
        self._layout, self._rows, self._guessed_encoding = layout, rows, guessed_encoding
        self._all_names = [normalise(heading) for heading in layout.headings]
        self.names = tuple(dict.fromkeys(n for n in self._all_names if n and n != "format_version"))

    def __len__(self) -> int:
        return len(self._rows.lines)

    def __contains__(self, name: str) -> bool:
        return normalise(name) in self._all_names

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((normalise(name) for name in names if name in self), None)

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of these columns."""
        if missing := [name for name in names if name not in self]:
            spare = set(self.names).difference(map(normalise, names))
            near = get_close_matches(normalise(missing[0]), spare, 1, cutoff=0.8)
            raise TomoError(
                f"{self.path} has no column {', '.join(missing)}. "
                f"Its columns are {', '.join(self.names[:40])}."
                + "".join(f" Should {name} be {missing[0]}?" for name in near)
            )

    def heading(self, name: str) -> str:
        """The column's heading as the user wrote it."""
        return self._layout.headings[self._index(name)]

    def unit(self, name: str) -> str | None:
        """The unit in brackets after the column's name, or in a row below it."""
        return self._layout.units[self._index(name)]

    def where(self, row: int) -> str:
        """The file and line of a row, to open a message."""
        return f"{self.path}, line {self._rows.lines[row]}"

    def numbers(self, name: str, *, lenient: bool = False) -> np.ndarray:
        """Float64, NaN where missing. Other text is an error, or NaN too if `lenient`."""
        with self._converting(name) as cells:
            return parse_numbers(cells, self._decimal_marks, lenient)

    def labels(self, name: str) -> pd.Categorical:
        """Trimmed text, for a column with few distinct values."""
        coded = self._cells(name).dictionary_encode()
        texts = [_plain(text) for text in coded.dictionary.to_pylist()]
        if self._guessed_encoding and (odd := [text for text in texts if not text.isascii()]):
            warn(
                f"{self.path} is not UTF-8, so Windows-1252 is assumed, giving {odd[0][:40]!r} in "
                f"the column {name}. If that is wrong, save the file as UTF-8."
            )
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        return pd.Categorical.from_codes(
            codes.take(coded.indices.to_numpy()), pd.Index(distinct, dtype=object), validate=False
        )

    def texts(self, name: str) -> np.ndarray:
        """Trimmed text as an object array, with "" for an empty cell."""
        return np.asarray(self.labels(name), dtype=object)

    def times(
        self,
        name: str | None = None,
        *,
        date: str | None = None,
        date_order: str | None = None,
        unit: str | None = None,
    ) -> np.ndarray:
        """UTC as datetime64[ns], NaT where missing.

        With no `name`: from a time or date column, from both, or from year, month, day and so on.
        `date_order` is "dmy" or "mdy", and `unit` replaces the one in the heading.
        """
        stamp = normalise(name) if name else self.find(*_STAMPS)
        date = date or self.find(*_DATES[: -1 if self.find(*_FIELDS[0]) else None])
        if (stamp and not self._is_clock(stamp)) or not (date or self.find(*_FIELDS[0])):
            return self._parse_times(stamp or "time", date_order, unit)
        clock = stamp or self.find(*_FIELDS[3])
        if date and not clock:
            return self._parse_times(date, date_order, unit)
        if date:
            count = next((u for u in (unit, self.unit(date)) if u and is_count(u)), "UTC")
            days = self._parse_times(date, date_order, count)
            if (days != days.astype("datetime64[D]"))[~np.isnat(days)].any():
                return self._parse_times(date, date_order, unit)  # It has the time of day too.
        else:
            days = self._from_fields()
        zone = unit or (self.unit(date) if date else None)
        return days + self._time_of_day(clock, zone) if clock else days

    def _is_clock(self, name: str) -> bool:
        """Whether a column holds times of day, as 13:30 or as hours."""
        sample = tidy(self._cells(name)[:100]).drop_null()
        clocks = matches(sample, r"^\d\d?(:\d\d|([.,]\d+)?$)")
        return bool(clocks.size and clocks.mean() > 0.5) and "since" not in (self.unit(name) or "")

    def _time_of_day(self, name: str, zone: str | None) -> np.ndarray:
        """The time since 00:00 UTC of the row's date."""
        midnight = np.datetime64("2000-01-01", "ns")
        with self._converting(name) as cells:
            cells, unit = tidy(cells), self.unit(name) or ""
            zone = zone if zone_shift(zone) else unit
            if matches(cells[:100], ":").any():
                stamps = pc.binary_join_element_wise("2000-01-01", cells, "T").fill_null("")
                return parse_times(stamps, zone, None, set()) - midnight
            hours = parse_numbers(cells.fill_null(""), self._decimal_marks)
            in_hours = name in (*_FIELDS[3], "ut", "utc") or unit.lower() in ("h", "hour", "hours")
            refuse(np.isfinite(hours) & (not in_hours), "is no time of day. Write it as in 13:30")
            refuse((hours < 0) | (hours > 24), "is not an hour of the day")
            smaller = [self.find(*field) if name in _FIELDS[3] else None for field in _FIELDS[4:]]
            rest = [self.numbers(column) if column else 0 for column in smaller]
            shift = np.timedelta64(zone_shift(zone), "s")
            return compose_times(2000, 1, 1, hours, *rest) - midnight - shift

    def _parse_times(self, name: str, date_order: str | None, unit: str | None) -> np.ndarray:
        with self._converting(name) as cells:
            return parse_times(cells, unit or self.unit(name), date_order, self._decimal_marks)

    def _from_fields(self) -> np.ndarray:
        columns = [self.find(*field) for field in _FIELDS[:3]]
        fields = [self.numbers(c) if c else 1 for c in columns]
        by_day_of_year = columns[2] in _FIELDS[2][2:] or (columns[2] and not columns[1])
        times = compose_times(fields[0], None if by_day_of_year else fields[1], fields[2])
        if (impossible := np.isnat(times) & np.isfinite(sum(fields))).any():
            raise TomoError(
                f"{self.where(int(impossible.argmax()))}: {', '.join(filter(None, columns))} do "
                "not make a date. Mend the line; years need four digits."
            )
        return times

    def _index(self, name: str) -> int:
        self.require(name)
        places = [index for index, own in enumerate(self._all_names) if own == normalise(name)]
        if len(places) > 1:
            raise TomoError(f"{self.path} has {len(places)} columns called {name}. Keep one.")
        return places[0]

    def _cells(self, name: str) -> pa.Array:
        return self._rows.columns[self._index(name)]

    @contextmanager
    def _converting(self, name: str) -> Iterator[pa.Array]:
        cells = self._cells(name)
        try:
            yield cells
        except CellError as error:
            if not len(self):
                raise TomoError(f"{self.path} has a header but no rows.") from None
            value = cells[error.row].as_py().strip()[:60]
            raise TomoError(
                f"{self.where(error.row)}: {value!r} in the column {self.heading(name)} {error}."
            ) from None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = decimal_marks(c for column in self._rows.columns for c in column[:20].to_pylist())
        return marks or ({","} if self._layout.separator == ";" and self._has_commas() else set())

    def _has_commas(self) -> bool:
        return any(matches(column[:1000], r"\d,\d").any() for column in self._rows.columns)


def _plain(text: str) -> str:
    """Without padding, or the apostrophe that keeps a spreadsheet from running it as a formula."""
    text = unicodedata.normalize("NFC", text).replace("\x00", "").strip()
    return re.sub(r"^'(?=[-=+@\t\r])", "", text)

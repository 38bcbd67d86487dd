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

from tomo._core.errors import TomoError, warn
from tomo._io.remarks import offer_columns, use_column
from tomo._io.text.layout import Layout, normalise
from tomo._io.text.numbers import CellError, decimal_marks, matches, parse_numbers
from tomo._io.text.rows import Rows
from tomo._io.text.time_columns import TimeColumns


class Table:
    """Rows of a text file. Every column name that a method takes is normalised first."""

    def __init__(self, path: Path, layout: Layout, rows: Rows, guessed_encoding: bool) -> None:
        self.path = path
        self.preamble = layout.preamble
        self.has_clock = True
        """Whether the latest `times` found more than dates."""
        self.dropped, self.lines = rows.dropped, rows.lines
        self._layout, self._rows, self._guessed_encoding = layout, rows, guessed_encoding
        self._all_names = [normalise(heading) for heading in layout.headings]
        self.names = tuple(dict.fromkeys(n for n in self._all_names if n and n != "format_version"))
        offer_columns((name, self.heading(name)) for name in self.names)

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
        self.require(name)
        return self._layout.headings[self._all_names.index(normalise(name))]

    def unit(self, name: str) -> str | None:
        """The unit in brackets after the column's name, or in a row below it."""
        return self._layout.units[self._index(name)]

    def where(self, row: int) -> str:
        """The file and line of a row, to open a message."""
        return f"{self.path}, line {self._rows.lines[row]}"

    def numbers(self, name: str, *, lenient: bool = False) -> np.ndarray:
        """Float64, NaN where missing. Other text is an error, or NaN too if `lenient`."""
        with self.converting(name) as cells:
            return parse_numbers(cells, self.decimal_marks, lenient)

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
        lenient: bool = False,
    ) -> np.ndarray:
        """UTC as datetime64[ns], NaT where missing, or where unreadable if `lenient`.

        With no `name`: from a time or date column, from both, or from year, month, day and so on.
        `date_order` is "dmy" or "mdy", and `unit` replaces the one in the heading.
        """
        columns = TimeColumns(self, date_order, unit, lenient)
        times, self.has_clock = columns.read(name, date), columns.has_clock
        return times

    def peek(self, name: str) -> pa.Array:
        """A column's cells, for a look that does not count as using it."""
        self.require(name)
        return self._rows.columns[self._all_names.index(normalise(name))]

    def _index(self, name: str) -> int:
        self.require(name)
        places = [index for index, own in enumerate(self._all_names) if own == normalise(name)]
        if len(places) > 1:
            raise TomoError(f"{self.path} has {len(places)} columns called {name}. Keep one.")
        return places[0]

    def _cells(self, name: str) -> pa.Array:
        use_column(normalise(name))
        return self._rows.columns[self._index(name)]

    @contextmanager
    def converting(self, name: str) -> Iterator[pa.Array]:
        """A column's cells. A `CellError` gains the file, line, column and value."""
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
    def decimal_marks(self) -> set[str]:
        """The marks that the first rows show to be decimal."""
        marks = decimal_marks(c for column in self._rows.columns for c in column[:20].to_pylist())
        return marks or ({","} if self._layout.separator == ";" and self._has_commas() else set())

    def _has_commas(self) -> bool:
        return any(matches(column[:1000], r"\d,\d").any() for column in self._rows.columns)


def _plain(text: str) -> str:
    """Without padding, or the apostrophe that keeps a spreadsheet from running it as a formula."""
    text = unicodedata.normalize("NFC", text).replace("\x00", "").strip()
    return re.sub(r"^'(?=[-=+@\t\r])", "", text)

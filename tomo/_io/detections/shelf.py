"""Located rows set aside on disk, so that trails are merged across files in bounded memory."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from tomo._core.temporary import nameless_file, needing_room
from tomo._io.detections.gathered import Gathered
from tomo._io.detections.merging import merge_trails
from tomo._io.detections.records import ECHO, Columns
from tomo._io.detections.repeats import nanoseconds
from tomo._io.detections.trails import LONGEST_TRAIL
from tomo.forward._ordering import stable_order

LeftOut = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From times and file numbers, the rows that take no part in merging."""

_MARK_ROWS = 1024
_MARKS_AT_ONCE = 128
_MARGIN = 2 * LONGEST_TRAIL

Kinds = tuple[tuple[str, np.dtype], ...]


class _Saved(NamedTuple):
    """Columns that lie one after the other in the file."""

    offset: int
    size: int
    kinds: Kinds


@dataclass
class _Chunk:
    """Rows in order of time."""

    columns: _Saved
    marks: np.ndarray
    """The time of every `_MARK_ROWS`-th row, and of the last."""
    changes: list[_Saved] = field(default_factory=list)
    """The `place`, `fate` and new values of the rows that merging has touched."""


class Shelf:
    """Takes chunks in any order of time, and gives them back in turn, each sorted by time."""

    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file, self._folder = file, folder
        self._chunks: list[_Chunk] = []
        self._kinds: dict[Kinds, Kinds] = {}

    def add(self, columns: Columns) -> None:
        """Set aside a chunk of at least one row."""
        order = stable_order(columns["time"])
        marks = nanoseconds(columns)[np.r_[order[::_MARK_ROWS], order[-1]]]
        self._chunks.append(_Chunk(self._write(columns, order), marks))

    def merged(
        self, setting: bool | str, left_out: LeftOut
    ) -> Iterator[tuple[Columns, np.ndarray]]:
        """Each chunk with its averaged values, and each row's fate, as from `merge_trails`."""
        if not self._chunks:
            return
        spans = np.array([chunk.marks[[0, -1]] for chunk in self._chunks])
        marks = np.sort(np.concatenate([chunk.marks for chunk in self._chunks]))
        edges = np.unique(np.r_[marks[::_MARKS_AT_ONCE], marks[-1] + 1]).tolist()
        for start, end in pairwise(edges):
            near = (spans[:, 0] < end + _MARGIN) & (spans[:, 1] >= start - _MARGIN)
            self._merge(
                [self._chunks[n] for n in np.flatnonzero(near)], start, end, setting, left_out
            )
        anywhere = [name for name in ECHO if any(name in dict(kinds) for kinds in self._kinds)]
        for chunk in self._chunks:
            columns, size = self._read(chunk.columns), chunk.columns.size
            columns["fate"] = np.zeros(size, np.int8)
            for change in map(self._read, chunk.changes):
                for name in change.keys() & columns.keys():
                    columns[name][change["place"]] = change[name]
            columns |= {n: np.full(size, np.nan) for n in anywhere if n not in columns}
            yield columns, columns.pop("fate")

    def _merge(
        self, chunks: list[_Chunk], start: int, end: int, setting: bool | str, left_out: LeftOut
    ) -> None:
        """Settle the rows from `start` to `end`. No trail of theirs reaches beyond the margin."""
        parts = [self._between(chunk, start - _MARGIN, end + _MARGIN, left_out) for chunk in chunks]
        ends = np.cumsum([0, *(places.size for _, places in parts)]).tolist()
        gathered = Gathered(ends[-1])
        for part, _ in parts:
            gathered.add(part)
        columns = gathered.finish()
        merged, time = merge_trails(columns, setting), nanoseconds(columns)
        for name, values in merged.values.items():
            columns[name][merged.averaged] = values
        changed = merged.fate > 0
        changed[merged.averaged] = True
        changed &= (time >= start) & (time < end)
        new = {name: columns[name] for name in sorted(merged.values)} | {"fate": merged.fate}
        for chunk, (_, places), own in zip(chunks, parts, map(slice, ends, ends[1:]), strict=True):
            if changed[own].any():
                change = {name: column[own] for name, column in new.items()} | {"place": places}
                chunk.changes.append(self._write(change, np.flatnonzero(changed[own])))

    def _between(
        self, chunk: _Chunk, start: int, end: int, left_out: LeftOut
    ) -> tuple[Columns, np.ndarray]:
        """The rows that take part, and their places."""
        after, before = np.searchsorted(chunk.marks, [start, end]).tolist()
        near = range(chunk.columns.size)[max(after - 1, 0) * _MARK_ROWS : before * _MARK_ROWS]
        columns = self._read(chunk.columns, near)
        rows: slice | np.ndarray = slice(*np.searchsorted(nanoseconds(columns), [start, end]))
        if (stray := left_out(columns["time"][rows], columns["file"][rows])).any():
            rows = np.arange(len(near))[rows][~stray]
        places = np.arange(near.start, near.stop)[rows]
        return {name: column[rows] for name, column in columns.items()}, places

    def _write(self, columns: Columns, rows: np.ndarray) -> _Saved:
        kinds = tuple((name, column.dtype) for name, column in columns.items())
        with needing_room(self._folder):
            offset = self._file.seek(0, os.SEEK_END)
            for column in columns.values():
                self._file.write(column.take(rows).view(np.uint8).data)
            self._file.flush()
        return _Saved(offset, rows.size, self._kinds.setdefault(kinds, kinds))

    def _read(self, saved: _Saved, rows: range | None = None) -> Columns:
        rows = range(saved.size) if rows is None else rows
        columns, offset = {name: np.empty(len(rows), k) for name, k in saved.kinds}, saved.offset
        for column in columns.values():
            self._file.seek(offset + rows.start * column.itemsize)
            self._file.readinto(column.view(np.uint8))  # type: ignore[attr-defined]
            offset += saved.size * column.itemsize
        return columns


@contextmanager
def shelf_in(folder: Path | None) -> Iterator[Shelf]:
    """An empty shelf in this folder or the system's."""
    folder = folder or Path(tempfile.gettempdir())
    with nameless_file(folder) as file:
        yield Shelf(file, folder)

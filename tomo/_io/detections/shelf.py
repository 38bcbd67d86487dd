"""Located rows set aside on disk, so that trails are merged across files in bounded memory."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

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


@dataclass
class _Chunk:
    """Rows in order of time, with their `row` in the chunk and their `fate`."""

    offset: int
    count: int
    kind: np.dtype
    marks: np.ndarray
    """The time of every `_MARK_ROWS`-th row, and of the last."""
    changes: list[tuple[int, int]] = field(default_factory=list)
    """The offset and count of each run of rows that replace some of these."""


class Shelf:
    """Takes chunks in any order of time, and gives them back in the order in which they came."""

    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file, self._folder = file, folder
        self._chunks: list[_Chunk] = []
        self._kinds: dict[np.dtype, np.dtype] = {}

    def add(self, columns: Columns) -> None:
        """Set aside a chunk of at least one row."""
        order = stable_order(columns["time"])
        fields = [(name, column.dtype) for name, column in columns.items()]
        kind = np.dtype([*fields, ("row", np.int32), ("fate", np.int8)])
        rows = np.zeros(len(order), self._kinds.setdefault(kind, kind))
        for name, column in columns.items():
            rows[name] = column[order]
        rows["row"], time = order, nanoseconds(columns)[order]
        marks = np.r_[time[::_MARK_ROWS], time[-1]]
        self._chunks.append(_Chunk(self._write(rows), len(rows), rows.dtype, marks))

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
        anywhere = [name for name in ECHO if any(name in (k.names or ()) for k in self._kinds)]
        for chunk in self._chunks:
            rows = self._read(chunk.offset, chunk.count, chunk.kind)
            places = np.empty(len(rows), int)
            places[rows["row"]] = np.arange(len(rows))
            for offset, count in chunk.changes:
                changed = self._read(offset, count, chunk.kind)
                rows[places[changed["row"]]] = changed
            rows = rows.take(places)
            columns = {name: rows[name].copy() for name in chunk.kind.names or ()}
            columns |= {
                name: np.full(len(rows), np.nan) for name in anywhere if name not in columns
            }
            del columns["row"]
            yield columns, columns.pop("fate")

    def _merge(
        self, chunks: list[_Chunk], start: int, end: int, setting: bool | str, left_out: LeftOut
    ) -> None:
        """Settle the rows from `start` to `end`. No trail of theirs reaches beyond the margin."""
        parts = [self._between(chunk, start - _MARGIN, end + _MARGIN) for chunk in chunks]
        parts = [part.compress(~left_out(part["time"], part["file"])) for part in parts]
        gathered = Gathered(sum(map(len, parts)))
        for part in parts:
            gathered.add({name: part[name] for name in part.dtype.names or () if name != "fate"})
        columns = gathered.finish()
        merged, time = merge_trails(columns, setting), nanoseconds(columns)
        for name, values in merged.values.items():
            columns[name][merged.averaged] = values
        columns["fate"], changed = merged.fate, merged.fate > 0
        changed[merged.averaged] = True
        changed &= (time >= start) & (time < end)
        first = 0
        for chunk, part in zip(chunks, parts, strict=True):
            if (own := np.flatnonzero(changed[first : first + len(part)])).size:
                rows = part[own]
                for name in part.dtype.names or ():
                    rows[name] = columns[name][first + own]
                chunk.changes.append((self._write(rows), len(rows)))
            first += len(part)

    def _between(self, chunk: _Chunk, start: int, end: int) -> np.ndarray:
        after, before = np.searchsorted(chunk.marks, [start, end]).tolist()
        first, last = max(after - 1, 0) * _MARK_ROWS, min(before * _MARK_ROWS, chunk.count)
        offset = chunk.offset + first * chunk.kind.itemsize
        rows = self._read(offset, max(last - first, 0), chunk.kind)
        return rows[slice(*np.searchsorted(nanoseconds({"time": rows["time"]}), [start, end]))]

    def _write(self, rows: np.ndarray) -> int:
        with needing_room(self._folder):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(rows.view(np.uint8).data)
            self._file.flush()
        return offset

    def _read(self, offset: int, count: int, kind: np.dtype) -> np.ndarray:
        self._file.seek(offset)
        self._file.readinto(content := np.empty(count * kind.itemsize, np.uint8))  # type: ignore[attr-defined]
        return content.view(kind)


@contextmanager
def shelf_in(folder: Path | None) -> Iterator[Shelf]:
    """An empty shelf in this folder or the system's."""
    folder = folder or Path(tempfile.gettempdir())
    with nameless_file(folder) as file:
        yield Shelf(file, folder)

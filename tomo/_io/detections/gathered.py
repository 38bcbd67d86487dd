"""Joining chunks of columns as they arrive, in half the memory of joining them at the end."""

import numpy as np

from tomo._io.detections.records import Columns


class Gathered:
    """Columns that grow. `room` is a guess of their length; room never filled takes no memory."""

    def __init__(self, room: int) -> None:
        self._columns: Columns = {}
        self._room, self._count = room, 0

    def add(self, chunk: Columns) -> None:
        """Append the chunk's rows. Where a chunk lacks a column, that is NaN."""
        start, self._count = self._count, self._count + len(chunk["time"])
        if self._count > self._room:
            self._room = 2 * self._count
        absent = np.broadcast_to(np.nan, self._count - start)
        for name, rows in (dict.fromkeys(self._columns, absent) | chunk).items():
            column = self._columns.get(name, np.broadcast_to(np.nan, start) if start else rows[:0])
            kind = np.result_type(column, rows)  # A longer link name widens its column.
            if name not in self._columns or len(column) < self._room or kind != column.dtype:
                filled, column = column[:start], np.empty(self._room, kind)
                column[:start] = filled
            column[start : self._count] = rows
            self._columns[name] = column

    def finish(self) -> Columns:
        """The columns, with the spare room given back."""
        for column in self._columns.values():
            column.resize(self._count, refcheck=False)
        return self._columns

"""A store's variables that are not on the grid, held in memory and saved in long chunks."""

from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np
import xarray as xr

from tomo._wind.field.product import FIELDS, SERIES, blank_field
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status
from tomo._wind.pipeline.basis import Basis
from tomo._wind.pipeline.folder import Change
from tomo._wind.pipeline.layout import SERIES_CHUNK, chunk_count, raw, series_file
from tomo._wind.pipeline.record import Record

_BLANKS = {name: np.array(variable.blank, variable.dtype) for name, variable in SERIES.items()}
_PER_LINK = {name for name, variable in SERIES.items() if variable.per == "link"}
_STATUS_LAST = sorted(SERIES, key="status".__eq__)


class Series:
    """Every step starts as unfinished."""

    def __init__(self, numbers: range, links: Sequence[str]) -> None:
        self.numbers, self._links = numbers, {link: index for index, link in enumerate(links)}
        length = chunk_count(numbers) * SERIES_CHUNK
        self._values = {
            name: np.full((length, len(links)) if name in _PER_LINK else length, blank)
            for name, blank in _BLANKS.items()
        }
        self.status = self._values["status"][: len(numbers)]
        self.counts = self._values["detection_count"][: len(numbers)]

    def grown(self, numbers: range, links: Sequence[str]) -> Self:
        """A copy with room for more steps and links."""
        other, length = type(self)(numbers, links), len(self.numbers)
        columns = [other._links[link] for link in self._links]
        for name, values in self._values.items():
            part = other._values[name][self.numbers.start - numbers.start :][:length]
            part[(slice(None), columns) if name in _PER_LINK else ...] = values[:length]
        return other

    def take(self, number: int, record: Record | None) -> None:
        """Set a step's values, or with no record make it unfinished."""
        index = self.numbers.index(number)
        columns = [self._links[link] for link in record.links] if record else []
        for name, values in self._values.items():
            values[index] = _BLANKS[name]
            if record and name in record.values:
                values[(index, columns) if name in _PER_LINK else index] = record.values[name]

    def record(self, number: int, checksums: dict[str, int], basis: Basis) -> Record:
        index = self.numbers.index(number)
        values = {name: values[index].tolist() for name, values in self._values.items()}
        return Record(values, list(self._links), checksums, basis)

    def dataset(self, run: Run) -> xr.Dataset:
        """The wind field without its values on the grid."""
        winds = blank_field(run, self.numbers, list(self._links))
        for name, values in self._values.items():
            winds.variables[name].data = values[: len(self.numbers)].T
        return winds.drop_vars(FIELDS)

    def forget_all_but_gaps(self) -> None:
        """Keep only what no record says: which steps have no detections at all."""
        gaps = (self.status == Status.TOO_FEW_DETECTIONS) & (self.counts == 0)
        for name, values in self._values.items():
            values[:] = _BLANKS[name]
        self.status[gaps] = Status.TOO_FEW_DETECTIONS

    def read(self, content_of: Callable[[str], bytes | None]) -> set[str]:
        """Fill in the values from their files. Returns the names of those of the wrong size."""
        unreadable = set()
        for name, values in self._values.items():
            for chunk, part in enumerate(np.split(values, chunk_count(self.numbers))):
                content = content_of(file := series_file(name, chunk))
                if content is not None and len(content) != part.nbytes:
                    unreadable.add(file)
                elif content:
                    stored = np.frombuffer(content, values.dtype.newbyteorder("<"))
                    part.T[:] = stored.reshape(part.T.shape)
        return unreadable

    def files(
        self, chunks: Iterable[int] | None = None, names: Sequence[str] = _STATUS_LAST
    ) -> list[Change]:
        """These chunks, or all. One that is blank has no file."""
        changes: list[Change] = []
        chunks = list(range(chunk_count(self.numbers)) if chunks is None else chunks)
        for name in names:
            for chunk in chunks:
                part = self._values[name][chunk * SERIES_CHUNK :][:SERIES_CHUNK]
                blank = part.tobytes() == _BLANKS[name].tobytes() * part.size
                content = None if blank else bytes(raw(part.T, part.dtype))
                changes.append((series_file(name, chunk), content))
        return changes

    def differences(self, other: Self, steps: np.ndarray) -> set[str]:
        """The files in which the two differ at the steps that a mask chooses."""
        found = set[str]()
        for name, values in self._values.items():
            mine, theirs = values[: steps.size], other._values[name][: steps.size]
            differ = (mine != theirs) & ~(np.isnan(mine) & np.isnan(theirs))
            differ = steps & (differ.any(axis=1) if name in _PER_LINK else differ)
            chunks = np.unique(np.flatnonzero(differ) // SERIES_CHUNK).tolist()
            found.update(series_file(name, chunk) for chunk in chunks)
        return found

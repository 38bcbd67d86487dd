"""Detections sorted by time on disk, so that a run's memory does not grow with its length."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from tomo._config import Config
from tomo._core.console import progress
from tomo._core.output import folder_beside
from tomo._core.temporary import nameless_file, needing_room
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps, observations_from
from tomo._io.ahead import map_ahead
from tomo._io.detections import Account, Identified, iter_detections
from tomo.forward._turns import in_turn

_NUMBERS = ("time", "latitude", "longitude", "altitude_km", "velocity", "error", "decay_time")
_KINDS = {"strength": "f8", "line_of_sight": "3f8", "hash": "u8", "link": "i4", "file": "i4"}
_STORED = {name: np.dtype(kind) for name, kind in (dict.fromkeys(_NUMBERS, "f8") | _KINDS).items()}
"""The columns of a piece, which lie one after the other."""
_ROW_BYTES = sum(kind.itemsize for kind in _STORED.values())
_STEPS_PER_BLOCK = 8
_END = (0, 0)


class Held(NamedTuple):
    """Rows, with where each came from."""

    rows: Observations
    file: np.ndarray
    """An index into `Spool.files`."""
    hash: np.ndarray  # type: ignore[assignment]

    @property
    def fingerprint(self) -> int:
        """A number that changes with the rows, but not with their order. Zero if there are none."""
        return int(self.hash.sum())

    def between(self, start: float, end: float) -> Self:
        return self.take(self.rows.during(start, end))

    def take(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(self.rows.take(chosen), self.file[chosen], self.hash[chosen])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        rows, files, hashes = zip(*parts, strict=True)
        return cls(Observations.joined(rows), np.concatenate(files), np.concatenate(hashes))


class ByPart(NamedTuple):
    """Rows grouped by file and link, so that a window's share of each group is found by search."""

    held: Held
    order: np.ndarray
    keys: np.ndarray
    """Ascending: each group's entry of `offsets`, plus `order`."""
    offsets: np.ndarray
    sums: np.ndarray
    """Of the hashes before each place in `order`."""

    @classmethod
    def of(cls, held: Held) -> Self:
        group = held.file.astype(np.int64) * (held.rows.link.max(initial=0) + 1) + held.rows.link
        group -= group.min(initial=group.max(initial=0))
        order = np.argsort(group.astype(np.min_scalar_type(group.max(initial=0))), kind="stable")
        offsets = np.flatnonzero(np.bincount(group)) * group.size
        sums = np.concatenate([np.zeros(1, np.uint64), held.hash.take(order).cumsum()])
        return cls(held, order, group.take(order) * group.size + order, offsets, sums)

    def during(self, start: float, end: float) -> np.ndarray:
        """Where those groups that have rows then begin and end in `order`, as (2, group)."""
        rows = self.held.rows.during(start, end)
        ends = self.keys.searchsorted(self.offsets + np.array([[rows.start], [rows.stop]]))
        return ends[:, ends[1] > ends[0]]


class Stretch(NamedTuple):
    """A period in which a file has rows, from the first to the last, in seconds since 1970."""

    file: str
    first: float
    last: float


_NOTHING = Held(
    Observations(
        *(np.empty((0, 3) if name == "line_of_sight" else 0) for name in Observations._fields)
    )._replace(link=np.empty(0, np.int32), index=np.empty(0, int), link_name=np.empty(0, object)),
    np.empty(0, np.int32),
    np.empty(0, np.uint64),
)


class Spool:
    """One file of pieces, each with rows from one block of time. Not for use by two threads.

    A piece starts with the offset and rows of its block's previous piece, so only the latest
    needs remembering, however the rows were ordered.
    """

    def __init__(self, file: BinaryIO, steps: Steps) -> None:
        self.counts = Counter[int]()
        """The rows in each step that has any."""
        self.files: list[str] = []
        self.links: list[str] = []
        """Sorted. `Observations.link` is an index into them."""
        self.stretches: dict[str, list[Stretch]] = {}
        """By file, in order of time. More than a step lies between one and the next."""
        self._file, self.steps = file, steps
        self._block_seconds = max(_STEPS_PER_BLOCK * steps.step, steps.window)
        self._latest: dict[int, tuple[int, int]] = {}
        self._link_codes: dict[str, int] = {}
        self._file_codes: dict[str, int] = {}
        self._block, self._blocks = lru_cache(8)(self._read_block), lru_cache(3)(self._read_blocks)
        self._by_part = lru_cache(2)(lambda blocks: ByPart.of(self._blocks(blocks)))

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.counts, self.between, tuple(self.links))

    def add(self, chunk: Held, file: str) -> None:
        """Take in some of a file's detections, from `held_of`."""
        rows = chunk.rows
        if file not in self._file_codes:
            self._file_codes[file] = len(self.files)
            self.files.append(file)
        self.counts.update(self.steps.counts(rows.time))
        self._note_stretches(file, rows.time)
        codes = np.zeros(rows.link.max() + 1, np.int32)
        for code, name in rows.link_names().items():
            codes[code] = self._link_codes.setdefault(name, len(self._link_codes))
        self.links = sorted(self._link_codes)
        columns = rows._asdict() | {"hash": chunk.hash, "link": codes.take(rows.link)}
        columns["file"] = np.full(rows.size, self._file_codes[file], np.int32)
        start, blocks = 0, Steps(self._block_seconds, self._block_seconds)
        for block, count in blocks.counts(rows.time).items():
            offset, end = self._file.seek(0, os.SEEK_END), start + count
            self._file.write(np.array(self._latest.get(block, _END), np.int64).data)
            for name, kind in _STORED.items():
                self._file.write(np.ascontiguousarray(columns[name][start:end], kind.base).data)
            self._latest[block], start = (offset, count), end
        self._file.flush()
        for cache in (self._block, self._blocks, self._by_part):
            cache.cache_clear()

    def between(self, start: float, end: float) -> Observations:
        """The rows with start ≤ time < end, in the order that `observations_of` gives."""
        return self.held(start, end).rows

    @in_turn()
    def held(self, start: float, end: float) -> Held:
        """The same rows, with their files and hashes."""
        return self._blocks(self._blocks_of(start, end)).between(start, end)

    @in_turn()
    def by_part(self, start: float, end: float) -> ByPart:
        """The same rows, and others about them."""
        return self._by_part(self._blocks_of(start, end))

    def code_of(self, file: str) -> int:
        """The file's number in `Held.file`, or -1 if it was not given."""
        return self._file_codes.get(file, -1)

    def span_of(self, file: str) -> tuple[float, float]:
        """The times of a file's first and last rows."""
        return self.stretches[file][0].first, self.stretches[file][-1].last

    def _blocks_of(self, start: float, end: float) -> range:
        return range(int(start // self._block_seconds), -int(-end // self._block_seconds))

    def _note_stretches(self, file: str, seconds: np.ndarray) -> None:
        step = self.steps.step
        parts = np.split(seconds, np.flatnonzero(np.diff(seconds) > step) + 1)
        found = [Stretch(file, float(part[0]), float(part[-1])) for part in parts]
        first, *others = sorted(self.stretches.get(file, []) + found)
        joined = self.stretches[file] = [first]
        for stretch in others:
            if stretch.first - joined[-1].last > step:
                joined.append(stretch)
            else:
                joined[-1] = joined[-1]._replace(last=max(joined[-1].last, stretch.last))

    def _read_blocks(self, blocks: range) -> Held:
        """Joined, since the next steps' windows lie in the same blocks."""
        return Held.joined([self._block(n) for n in blocks if n in self._latest] or [_NOTHING])

    def _read_block(self, block: int) -> Held:
        pieces, (offset, count) = [], self._latest[block]
        while count:
            self._file.seek(offset)
            content = self._file.read(16 + count * _ROW_BYTES)
            pieces.append(self._piece(memoryview(content)[16:], count))
            offset, count = np.frombuffer(content, np.int64, 2).tolist()
        held = Held.joined(pieces[::-1])
        return held.take(held.rows.in_order()) if len(pieces) > 1 else held

    def _piece(self, content: memoryview, count: int) -> Held:
        columns, start = {}, 0
        for name, kind in _STORED.items():
            columns[name] = np.frombuffer(content, kind, count, start)
            start += count * kind.itemsize
        file, hashes, names = columns.pop("file"), columns.pop("hash"), np.array(self.links, object)
        ranks = np.searchsorted(names, np.array(list(self._link_codes), object))
        columns["link"] = link = ranks.astype(np.int32).take(columns["link"])
        rows = Observations(**columns, index=np.arange(count), link_name=names.take(link))
        return Held(rows, file, hashes)


def held_of(detections: xr.Dataset) -> Held:
    """Located detections in order, with their hashes, and as yet no file."""
    rows = observations_from({name: column.values for name, column in detections.variables.items()})
    present = rows.link_names()
    names = np.array([present.get(code, "") for code in range(max(present) + 1)], object)
    time = detections["time"].values.astype("M8[us]").view("u8").take(rows.index)
    place = rows.latitude, rows.longitude, rows.altitude_km, *rows.line_of_sight.T
    seed = pd.util.hash_array(names).take(rows.link) ^ time
    return Held(rows, _NOTHING.file, _hashes(seed, (*place, rows.velocity, rows.error)))


def _hashes(seed: np.ndarray, columns: Iterable[np.ndarray]) -> np.ndarray:
    """A 64-bit number for each row. Stores keep them, so they must never change."""
    for column in columns:
        # Single precision, since another machine may locate a row a last digit apart.
        seed = pd.util.hash_array(seed) ^ column.astype("f4").view("u4")
    return pd.util.hash_array(seed)


@contextmanager
def spooled(
    files: Sequence[Path] | Identified, config: Config, account: Account, out: Path
) -> Iterator[Spool]:
    """Read the files into a spool beside the output."""
    folder = folder_beside(out)
    with nameless_file(folder) as file:
        spool = Spool(file, Steps.of(config.time))
        with progress("Reading", len(files)) as advance:
            chunks = iter_detections(files, config, account, scratch=folder, advance=advance)
            for held, name in map_ahead(lambda c: (held_of(c), c.attrs["file"]), chunks):
                with needing_room(folder):
                    spool.add(held, str(Path(name).resolve()))
        yield spool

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
from tomo._domain.steps import Observations, Steps, observations_from, to_seconds
from tomo._io.detections import Account, iter_detections

_NUMBERS = (
    *("latitude", "longitude", "altitude_km", "los_east", "los_north", "los_up"),
    *("radial_velocity", "radial_velocity_error"),
)
_ECHO = ("decay_time_s", "amplitude", "snr_db")
_ROW = np.dtype(
    [
        *(("time", "M8[us]"), ("link", "i4"), ("file", "i4"), ("hash", "u8")),
        *((name, "f8") for name in _NUMBERS + _ECHO),
    ]
)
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
        chosen = slice(*np.searchsorted(self.rows.time, [start, end]))
        return type(self)(self.rows.take(chosen), self.file[chosen], self.hash[chosen])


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

    A piece starts with the offset and length of its block's previous piece, so only the latest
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
        self._block = lru_cache(6)(self._read_block)

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.counts, self.between, tuple(self.links))

    def add(self, detections: xr.Dataset, file: str) -> None:
        """Take in a chunk of a file's located detections."""
        rows = self._rows_of(detections)
        if file not in self._file_codes:
            self._file_codes[file] = len(self.files)
            self.files.append(file)
        rows["file"], seconds = self._file_codes[file], to_seconds(rows["time"])
        self.counts.update(self.steps.counts(seconds))
        self._note_stretches(file, seconds)
        blocks, starts = np.unique(seconds // self._block_seconds, return_index=True)
        for block, piece in zip(map(int, blocks), np.split(rows, starts[1:]), strict=True):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.array(self._latest.get(block, _END), np.int64).tobytes())
            self._file.write(piece.view(np.uint8).data)
            self._latest[block] = offset, piece.nbytes
        self._file.flush()
        self._block.cache_clear()

    def between(self, start: float, end: float) -> Observations:
        """The rows with start ≤ time < end, in the order that `observations_of` gives."""
        return self.held(start, end).rows

    def held(self, start: float, end: float) -> Held:
        """The same rows, with their files and hashes."""
        blocks = range(int(start // self._block_seconds), -int(-end // self._block_seconds))
        parts = [self._block(n).between(start, end) for n in blocks if n in self._latest]
        if len(parts) < 2:
            return parts[0] if parts else _NOTHING
        rows, files, hashes = zip(*parts, strict=True)
        joined = Observations(*map(np.concatenate, zip(*rows, strict=True)))
        return Held(joined, np.concatenate(files), np.concatenate(hashes))

    def code_of(self, file: str) -> int:
        """The file's number in `Held.file`, or -1 if it was not given."""
        return self._file_codes.get(file, -1)

    def span_of(self, file: str) -> tuple[float, float]:
        """The times of a file's first and last rows."""
        return self.stretches[file][0].first, self.stretches[file][-1].last

    def _rows_of(self, detections: xr.Dataset) -> np.ndarray:
        columns = {name: variable.values for name, variable in detections.variables.items()}
        order = np.argsort(columns["time"], kind="stable")
        rows = np.empty(order.size, _ROW)
        rows["time"] = columns["time"][order]
        codes, names = pd.factorize(columns["link"][order])
        known = [self._link_codes.setdefault(str(name), len(self._link_codes)) for name in names]
        rows["link"], self.links = np.array(known)[codes], sorted(self._link_codes)
        for name in _NUMBERS + _ECHO:
            rows[name] = columns[name][order] if name in columns else np.nan
        seed = pd.util.hash_array(np.asarray(names, object))[codes] ^ rows["time"].view("u8")
        rows["hash"] = _hashes(seed, (rows[name] for name in _NUMBERS))
        return rows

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

    def _read_block(self, block: int) -> Held:
        pieces, (offset, length) = [], self._latest[block]
        while length:
            self._file.seek(offset)
            previous = np.frombuffer(self._file.read(16), np.int64).tolist()
            pieces.append(self._file.read(length))
            offset, length = previous
        stored = np.frombuffer(b"".join(reversed(pieces)), _ROW)
        rows = observations_from({name: stored[name] for name in ("time", *_NUMBERS, *_ECHO)})
        names = np.array(self.links, object)
        ranks = np.searchsorted(names, np.array(list(self._link_codes), object))
        link = ranks.astype(np.int32)[stored["link"][rows.index]]
        rows = rows._replace(link=link, link_name=names[link])
        return Held(rows, stored["file"][rows.index], stored["hash"][rows.index])


def _hashes(seed: np.ndarray, columns: Iterable[np.ndarray]) -> np.ndarray:
    """A 64-bit number for each row. Stores keep them, so they must never change."""
    for column in columns:
        # Single precision, since another machine may locate a row a last digit apart.
        single = column.astype("f4")
        single[np.isnan(single)] = 0
        seed = pd.util.hash_array(seed) ^ single.view("u4")
    return pd.util.hash_array(seed)


@contextmanager
def spooled(files: Sequence[Path], config: Config, account: Account, out: Path) -> Iterator[Spool]:
    """Read the files into a spool beside the output."""
    folder = folder_beside(out)
    with nameless_file(folder) as file:
        spool = Spool(file, Steps.of(config.time))
        with progress("Reading", len(files)) as advance:
            for chunk in iter_detections(files, config, account, scratch=folder, advance=advance):
                with needing_room(folder):
                    spool.add(chunk, str(Path(chunk.attrs["file"]).resolve()))
        yield spool

"""Detections sorted by time on disk, so that a run's memory does not grow with its length."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from tomo._config import Config
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps, observations_of, to_seconds
from tomo._io.detections import Account, iter_detections
from tomo._wind.pipeline.coverage import Source

_NUMBERS = (
    *("latitude", "longitude", "altitude_km", "los_east", "los_north", "los_up"),
    *("radial_velocity", "radial_velocity_error"),
)
_ECHO = ("decay_time_s", "amplitude", "snr_db")
_ROW = np.dtype(
    [("time", "M8[us]"), ("link", "i4"), ("hash", "u8"), *((n, "f8") for n in _NUMBERS + _ECHO)]
)
_NO_ROWS = np.empty(0, _ROW)
_NOTHING = Observations(
    *(np.empty((0, 3) if name == "line_of_sight" else 0) for name in Observations._fields)
)
_STEPS_PER_BLOCK = 8
_END = (0, 0)


class Spool:
    """One file of pieces, each with rows from one block of time. Not for use by two threads.

    A piece starts with the offset and length of its block's previous piece, so only the latest
    needs remembering, however the rows were ordered.
    """

    def __init__(self, file: BinaryIO, steps: Steps) -> None:
        self.steps = steps
        self.counts = Counter[int]()
        """The rows in each step that has any."""
        self.sources: list[Source] = []
        self._file = file
        self._block_seconds = max(_STEPS_PER_BLOCK * steps.step, steps.window)
        self._latest: dict[int, tuple[int, int]] = {}
        self._links: dict[str, int] = {}
        self._block = lru_cache(4)(self._read_block)

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.counts, self.between, tuple(sorted(self._links)))

    def add(self, detections: xr.Dataset, file: str) -> None:
        """Take in a chunk of a file's located detections."""
        rows = self._rows_of(detections)
        seconds = to_seconds(rows["time"])
        self.counts.update(self.steps.counts(seconds))
        self._note_sources(rows, seconds, file)
        blocks, starts = np.unique(seconds // self._block_seconds, return_index=True)
        for block, piece in zip(map(int, blocks), np.split(rows, starts[1:]), strict=True):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.array(self._latest.get(block, _END), np.int64).tobytes())
            self._file.write(piece.tobytes())
            self._latest[block] = offset, piece.nbytes
        self._file.flush()
        self._block.cache_clear()

    def between(self, start: float, end: float) -> Observations:
        """The rows with start ≤ time < end, in the order that `observations_of` gives."""
        rows = self._rows_between(start, end)
        if not rows.size:
            return _NOTHING
        columns = {name: rows[name] for name in ("time", *_NUMBERS, *_ECHO)}
        columns["link"] = np.array(list(self._links), object)[rows["link"]]
        return observations_of(xr.Dataset({k: ("detection", v) for k, v in columns.items()}))

    def fingerprint(self, number: int) -> int:
        """A number that changes with the rows of a step's window, but not with their order.

        It is zero if there are none.
        """
        return int(self._rows_between(*self.steps.window_of(number))["hash"].sum())

    def _rows_of(self, detections: xr.Dataset) -> np.ndarray:
        rows = np.empty(detections.sizes["detection"], _ROW)
        rows["time"] = detections["time"].values
        codes, names = pd.factorize(detections["link"].values)
        known = [self._links.setdefault(str(name), len(self._links)) for name in names]
        rows["link"] = np.array(known)[codes]
        mixed = pd.util.hash_array(np.asarray(names, object))[codes] ^ rows["time"].view("u8")
        for name in _NUMBERS:
            rows[name] = detections[name].values
            # Single precision, since another machine may locate a row a last digit apart.
            bits = np.nan_to_num(rows[name]).astype("f4").view("u4")
            mixed = pd.util.hash_array(mixed) ^ bits
        for name in _ECHO:
            rows[name] = detections[name].values if name in detections else np.nan
        rows["hash"] = pd.util.hash_array(mixed)
        return rows[np.argsort(rows["time"])]

    def _note_sources(self, rows: np.ndarray, seconds: np.ndarray, file: str) -> None:
        names = list(self._links)
        earlier = {}
        while self.sources and self.sources[-1].file == file:
            source = self.sources.pop()
            earlier[source.link] = source
        for code in np.unique(rows["link"]):
            own = rows["link"] == code
            source = Source.of(file, names[code], seconds[own], int(rows["hash"][own].sum()))
            earlier[source.link] = source.joined(earlier.get(source.link))
        self.sources += earlier.values()

    def _rows_between(self, start: float, end: float) -> np.ndarray:
        parts = []
        for block in range(int(start // self._block_seconds), int(end // self._block_seconds) + 1):
            if block in self._latest:
                seconds, rows = self._block(block)
                parts.append(rows[slice(*np.searchsorted(seconds, [start, end]))])
        return np.concatenate(parts) if parts else _NO_ROWS

    def _read_block(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        pieces, (offset, length) = [], self._latest[block]
        while length:
            self._file.seek(offset)
            previous = np.frombuffer(self._file.read(16), np.int64).tolist()
            pieces.append(self._file.read(length))
            offset, length = previous
        rows = np.frombuffer(b"".join(reversed(pieces)), _ROW)
        rows = rows[np.argsort(rows["time"], kind="stable")]
        return to_seconds(rows["time"]), rows


@contextmanager
def spooled(files: Sequence[Path], config: Config, account: Account, out: Path) -> Iterator[Spool]:
    """Read the files into a spool beside the output, where there is likely to be room.

    The spool has no name, so not even a kill leaves it behind.
    """
    folder = next(parent for parent in out.resolve().parents if parent.exists())
    with _needing_room(folder):
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closing a full one fails too)
    try:
        spool = Spool(file, Steps.of(config.time))
        with progress("Reading", len(files)) as advance:
            for chunk in iter_detections(files, config, account, scratch=folder, advance=advance):
                with _needing_room(folder):
                    spool.add(chunk, str(Path(chunk.attrs["file"]).resolve()))
        yield spool
    finally:
        with suppress(OSError):
            file.close()


@contextmanager
def _needing_room(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TomoError(
            f"Cannot write a temporary file in {folder}: {error.strerror or error}. Sorting needs "
            f"{_ROW.itemsize} bytes of free space there for each detection. Nothing is lost."
        ) from error

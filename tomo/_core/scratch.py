"""Results too large to hold: arrays in temporary files, which xarray reads as they are needed."""

import math
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tomo._core import pieces
from tomo._core.errors import TomoError
from tomo._core.memory import available_bytes
from tomo._core.output import folder_beside

_LANES = 32
_SHARE_OF_MEMORY = 1 / 100
"""A result has dozens of arrays, and each may take this much of what is free."""
_folder = ContextVar[Path | None]("scratch_folder", default=None)


@contextmanager
def scratch_beside(path: Path | None) -> Iterator[None]:
    """Keep every large result made inside on disk, beside this output if there is one."""
    token = _folder.set(folder_beside(path) if path else Path(tempfile.gettempdir()))
    try:
        yield
    finally:
        _folder.reset(token)


def empty(shape: tuple[int, ...], time_axis: int, source: xr.DataArray) -> "np.ndarray | DiskArray":
    """Room for a result. A large one stays on disk if `source` does, or if memory is short."""
    size = math.prod(shape)
    if size > pieces.PIECE and (
        _folder.get()
        or not pieces.in_memory(source)
        or 8 * size > _SHARE_OF_MEMORY * available_bytes()
    ):
        return DiskArray(shape, time_axis)
    return np.empty(shape)


def as_data(array: Any) -> Any:
    """An array in the form that `xarray.Variable` takes, without reading it."""
    if not isinstance(array, _LazyArray):
        return array
    lazy: Any = indexing.LazilyIndexedArray(array)
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def lane_cuts(steps: int, series: int) -> list[slice]:
    """The runs of whole series that a `DiskArray` of this many steps is quickest to give."""
    width = min(max(pieces.PIECE // 2 // steps // _LANES, 1) * _LANES, series)
    return [slice(first, min(first + width, series)) for first in range(0, series, width)]


class _LazyArray(BackendArray):
    """Subclasses give `_read`, which takes an array of positions for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, indexing.ExplicitIndexer):
            outer = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, outer, self.__getitem__)
        places, shape = self._places(key)
        return (self._read(places) if math.prod(shape) else np.empty(0, self.dtype)).reshape(shape)

    def __deepcopy__(self, _: dict) -> Self:
        return self

    def __reduce__(self) -> tuple:
        return indexing.NumpyIndexingAdapter, (self[()],)

    def _places(self, key: Any) -> tuple[list[np.ndarray], tuple[int, ...]]:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (len(self.shape) - len(key))
        places = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        return [np.atleast_1d(p) for p in places], tuple(p.size for p in places if p.ndim)

    def _read(self, places: list[np.ndarray]) -> np.ndarray:
        raise NotImplementedError


class DiskArray(_LazyArray):
    """Floats in a file without a name, quick to read and write both by time and by series.

    The axes after time are flattened into series, and cut into panels. A panel holds all times of
    its few series, one time after another. Arrays of positions index each axis separately.
    """

    dtype = np.dtype(float)

    def __init__(self, shape: tuple[int, ...], time_axis: int) -> None:
        self.shape, self._axis, self._folder = shape, time_axis, _folder.get()
        self._series = math.prod(shape[time_axis + 1 :])
        self._width = lane_cuts(shape[time_axis], self._series)[0].stop
        self._lock = threading.Lock()
        with _needing_room(self._folder):
            self._file = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        weakref.finalize(self._lock, self._file.close)  # Reshaped copies share the lock.

    def reshape(self, shape: tuple[int, ...]) -> Self:
        """The same values with the series along other axes."""
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__ | {"shape": shape}
        return other

    def __setitem__(self, key: Any, values: Any) -> None:
        places, shape = self._places(key)
        leading, time, series = self._flat(places)
        values = np.broadcast_to(values, shape).reshape(leading.size, time.size, series.size)
        for lead, own in zip(leading, values, strict=True):
            for offset, rows, columns, chosen in self._panels(lead, time, series):
                whole = rows.size == rows.max() + 1 and columns.size == self._width
                panel = np.empty((rows.size, self._width)) if whole else self._panel(offset, rows)
                panel[np.ix_(rows, columns)] = own[:, chosen]
                with self._lock, _needing_room(self._folder):
                    self._file.seek(offset)
                    rest = panel.data.cast("B")
                    while rest:
                        rest = rest[self._file.write(rest) :]

    def _read(self, places: list[np.ndarray]) -> np.ndarray:
        leading, time, series = self._flat(places)
        result = np.empty((leading.size, time.size, series.size))
        for lead, own in zip(leading, result, strict=True):
            for offset, rows, columns, chosen in self._panels(lead, time, series):
                own[:, chosen] = self._panel(offset, rows)[np.ix_(rows, columns)]
        return result

    def _flat(self, places: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def numbers(axes: slice) -> np.ndarray:
            if not places[axes]:
                return np.zeros(1, int)
            return np.ravel(np.ravel_multi_index(np.ix_(*places[axes]), self.shape[axes]))

        return numbers(slice(self._axis)), places[self._axis], numbers(slice(self._axis + 1, None))

    def _panels(
        self, lead: int, time: np.ndarray, series: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Where in the file each wanted part starts, its rows and columns, and whose they are."""
        panel, column = np.divmod(series, self._width)
        order, first = np.argsort(panel, kind="stable"), int(time.min())
        panels, rows = -(-self._series // self._width), time - first
        for chosen in np.split(order, np.flatnonzero(np.diff(panel[order])) + 1):
            row = int(lead * panels + panel[chosen[0]]) * self.shape[self._axis] + first
            yield 8 * self._width * row, rows, column[chosen], chosen

    def _panel(self, offset: int, rows: np.ndarray) -> np.ndarray:
        panel = np.zeros((rows.max() + 1, self._width))
        with self._lock:
            self._file.seek(offset)
            rest = panel.data.cast("B")
            while rest and (count := self._file.readinto(rest)):
                rest = rest[count:]
        return panel


class StepsOnDisk(_LazyArray):
    """Floats in a file without a name, written a whole step at a time. Time is the first axis.

    A step that is not written, or is given one NaN, takes no room and reads as NaN.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, folder: Path) -> None:
        self.shape, self.dtype, self._folder = shape, dtype, folder
        self._offsets = np.full(shape[0], -1)
        self._lock = threading.Lock()
        with _needing_room(folder):
            self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __setitem__(self, step: int, values: Any) -> None:
        if np.ndim(values):
            rest = np.ascontiguousarray(values, self.dtype).data.cast("B")
            with self._lock, _needing_room(self._folder):
                self._offsets[step] = self._file.seek(0, os.SEEK_END)
                while rest:
                    rest = rest[self._file.write(rest) :]

    def _read(self, places: list[np.ndarray]) -> np.ndarray:
        result = np.full((places[0].size, *self.shape[1:]), np.nan, self.dtype)
        with self._lock:
            for step, offset in zip(result, self._offsets[places[0]].tolist(), strict=True):
                if offset >= 0:
                    self._file.seek(offset)
                    rest = step.data.cast("B")
                    while rest and (count := self._file.readinto(rest)):
                        rest = rest[count:]
        for axis, chosen in enumerate(places[1:], start=1):
            result = result[(slice(None),) * axis + (_as_slice(chosen),)]
        return result


@contextmanager
def _needing_room(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        place = folder or f"{tempfile.gettempdir()} (set by TMPDIR)"
        raise TomoError(
            f"Cannot write a temporary file in {place}: {error.strerror or error}. A long "
            "record is worked through on disk. Make room there, or choose a shorter period."
        ) from error


class Joined(_LazyArray):
    """Variables laid end to end along time, each read only when it is needed."""

    def __init__(self, parts: Sequence[xr.Variable]) -> None:
        self._parts, self._axis = parts, parts[0].dims.index("time")
        self._starts = np.cumsum([0, *(part.sizes["time"] for part in parts)])
        self.shape = tuple((dict(parts[0].sizes) | {"time": int(self._starts[-1])}).values())
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def _read(self, places: list[np.ndarray]) -> np.ndarray:
        result, time = np.empty([p.size for p in places], self.dtype), places[self._axis]
        owner = np.searchsorted(self._starts, time, side="right") - 1
        for number in np.unique(owner):
            own = dict(zip(self._parts[0].dims, places, strict=True))
            own["time"] = time[owner == number] - self._starts[number]
            values = self._parts[number].isel({dim: _as_slice(p) for dim, p in own.items()}).values
            result[(slice(None),) * self._axis + (owner == number,)] = values
        return result


def _as_slice(places: np.ndarray) -> np.ndarray | slice:
    return slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places


def map_blocks(
    work: Callable[[xr.Dataset], Mapping[str, xr.Variable]],
    dataset: xr.Dataset,
    like: str,
    whole: Sequence[Hashable],
    label: str,
) -> dict[str, xr.Variable]:
    """The variables that `work` makes of a Dataset, put together from blocks of it.

    Each block has all of the axes `whole`. The other axes of the variable `like` are cut, and must
    be in every result.
    """
    sizes = {dim: n for dim, n in pieces.time_first(dataset[like]).items() if dim not in whole}
    selections = pieces.blocks(sizes, 2 * dataset[like].size // math.prod(sizes.values()))
    if len(selections) <= 1:
        return dict(work(dataset.compute()))
    arrays: dict[str, Any] = {}
    with pieces.shown(label, selections) as chosen:
        for block in chosen:
            parts = work(dataset.isel(block).compute())
            for name, part in parts.items():
                if name not in arrays:
                    shape = tuple(sizes.get(dim, size) for dim, size in part.sizes.items())
                    arrays[name] = (
                        empty(shape, part.dims.index("time"), dataset[like])
                        if "time" in part.dims
                        else np.empty(shape)
                    )
                arrays[name][tuple(block.get(dim, slice(None)) for dim in part.dims)] = part.values
    return {n: xr.Variable(p.dims, as_data(arrays[n]), p.attrs) for n, p in parts.items()}

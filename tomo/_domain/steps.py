"""Time steps, and the detections in each one's window."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from tomo._config.domain import TimeSection
from tomo._core import cf
from tomo._core.errors import TomoError
from tomo.forward._ordering import stable_order

_NUMBERS = ("latitude", "longitude", "altitude_km", "los_east", "los_north", "los_up")


class Observations(NamedTuple):
    """Located detections as plain arrays, in an order that depends only on their values."""

    time: np.ndarray
    """Seconds since 1970, ascending."""
    latitude: np.ndarray
    longitude: np.ndarray
    altitude_km: np.ndarray
    line_of_sight: np.ndarray
    velocity: np.ndarray
    error: np.ndarray
    """One standard error, or 0 where the table gives none."""
    link: np.ndarray
    """A code for each link's name. Only codes from one Dataset can be compared."""
    index: np.ndarray  # type: ignore[assignment]
    """Each row's position in the Dataset that it came from."""
    link_name: np.ndarray
    """Python strings, which stay the same from one Dataset to the next."""
    decay_time: np.ndarray
    """In seconds, or NaN."""
    strength: np.ndarray
    """The echo's SNR or else its amplitude, in dB, or NaN."""

    @property
    def size(self) -> int:
        return self.time.size

    def take(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # Quicker for vectors.
            return type(self)(*[column.take(rows, axis=0) for column in self])
        return type(self)(*[column[rows] for column in self])

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def in_order(self) -> np.ndarray:
        """The order of `observations_of`, for rows that were joined."""
        place = self.latitude, self.longitude, self.altitude_km, *self.line_of_sight.T
        return stable_order(self.time, (self.error, *place, self.velocity))

    def link_names(self) -> dict[int, str]:
        """Those of the links that have rows here, by ascending code."""
        example = np.full(self.link.max(initial=-1) + 1, -1)
        example.put(self.link, np.arange(self.size))
        return {code: self.link_name[row] for code, row in enumerate(example.tolist()) if row >= 0}

    def between(self, start: float, end: float) -> Self:
        """The rows with start ≤ time < end."""
        return self.take(self.during(start, end))

    def during(self, start: float, end: float) -> slice:
        """Where those rows are."""
        return slice(*self.time.searchsorted((start, end)).tolist())

    def count_between(self, start: float, end: float) -> int:
        rows = self.during(start, end)
        return rows.stop - rows.start


def observations_of(detections: xr.Dataset) -> Observations:
    """The usable rows of located detections. Rows with a missing value are left out."""
    if not isinstance(detections, xr.Dataset):
        raise TomoError("detections must be the Dataset that tomo.read_detections returns.")
    if missing := [n for n in ("time", *_NUMBERS, "radial_velocity") if n not in detections]:
        raise TomoError(
            f"The detections lack {', '.join(missing)}. Read them with tomo.read_detections."
        )
    if detections["time"].dtype.kind != "M":
        raise TomoError("The detections' time must be datetime64 in UTC.")
    return observations_from(detections)


def observations_from(detections: Mapping[Any, Any]) -> Observations:
    """The same from columns by name, which are known to be all there."""
    time = to_seconds(np.asarray(detections["time"]))
    columns = [np.asarray(detections[name], float) for name in (*_NUMBERS, "radial_velocity")]
    error = np.asarray(detections.get("radial_velocity_error", np.zeros_like(time)), float)
    error = np.where(np.isnan(error), 0.0, error)
    usable = np.isfinite(time) & np.isfinite(error) & (error >= 0)
    for column in columns:
        usable &= np.isfinite(column)
    rows = np.flatnonzero(usable)
    if not rows.size:
        raise TomoError("There are no usable detections: every row has a missing value.")
    chosen = slice(None) if rows.size == time.size else rows
    rows = rows[stable_order(time[chosen], [key[chosen] for key in (error, *columns)])]
    latitude, longitude, altitude, east, north, up, velocity = (c[rows] for c in columns)
    sight = np.stack([east, north, up], axis=-1)
    place = time[rows], latitude, longitude, altitude, sight
    known = bare_observations(*place, velocity, error[rows])._replace(index=rows)
    if "link" in detections:
        codes, names = _link_codes(np.asarray(detections["link"]))
        link = codes.take(rows)
        known = known._replace(link=link, link_name=names.take(link))
    if "decay_time_s" in detections:
        known = known._replace(decay_time=np.asarray(detections["decay_time_s"], float)[rows])
    return known._replace(strength=_strength(detections, rows, known.strength))


def _link_codes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the sorted names, and those names."""
    rows: np.ndarray | slice = slice(None)
    if labels.dtype.kind == "U":  # pandas would make a Python string of every row.
        cells = [None, pa.py_buffer(np.ascontiguousarray(labels))]
        coded = pa.Array.from_buffers(pa.binary(labels.itemsize), labels.size, cells)
        coded = coded.dictionary_encode()
        rows = coded.indices.to_numpy()
        labels = np.frombuffer(b"".join(coded.dictionary.to_pylist()), labels.dtype)
    codes, names = pd.factorize(labels, sort=True, use_na_sentinel=False)
    return codes.astype(np.int32)[rows], np.array(list(map(str, names)), object)


def bare_observations(*columns: np.ndarray) -> Observations:
    """From the fields `time` to `error`: one unnamed link, and nothing known of the echoes."""
    size = columns[0].size
    name, unknown = np.broadcast_to(np.array("", object), size), np.broadcast_to(np.nan, size)
    return Observations._make(
        (*columns, np.zeros(size, np.int32), np.arange(size), name, unknown, unknown)
    )


def _strength(detections: Mapping[Any, Any], rows: np.ndarray, strength: np.ndarray) -> np.ndarray:
    if "amplitude" in detections:
        amplitude = np.asarray(detections["amplitude"], float)[rows]
        strength = 20 * np.log10(np.where(amplitude > 0, amplitude, np.nan))
    if "snr_db" in detections:
        snr = np.asarray(detections["snr_db"], float)[rows]
        strength = np.where(np.isfinite(snr), snr, strength)
    return strength


def to_seconds(time: np.ndarray) -> np.ndarray:
    """Seconds since 1970, with NaN for a missing time."""
    return (time.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


@dataclass(frozen=True)
class Steps:
    """The clock of a run. Step number n covers [n, n + 1) × `step` seconds since 1970."""

    step: float
    window: float

    @classmethod
    def of(cls, section: TimeSection) -> Self:
        return cls(section.step.total_seconds(), (section.window or section.step).total_seconds())

    def spanning(self, first: float, last: float) -> range:
        """The numbers of the steps from the one that holds `first` to the one that holds `last`."""
        return range(int(first // self.step), int(last // self.step) + 1)

    def counts(self, time: np.ndarray) -> dict[int, int]:
        """How many of these ascending times lie in each step that has any."""
        counts, start = dict[int, int](), 0
        while start < time.size:
            number = int(time[start] // self.step)
            end = max(int(time.searchsorted((number + 1) * self.step)), start + 1)
            counts[number], start = counts.get(number, 0) + end - start, end
        return counts

    def centre(self, number: int) -> float:
        return (number + 0.5) * self.step

    def moment(self, number: int) -> np.datetime64:
        """The centre, for messages."""
        return np.datetime64(round(self.centre(number)), "s")

    @property
    def reach(self) -> float:
        """The step or the window, whichever is longer."""
        return max(self.step, self.window)

    def period_of(self, numbers: int | range) -> tuple[float, float]:
        """The start and end of the step itself, or of several in a row."""
        first, last = (numbers[0], numbers[-1]) if isinstance(numbers, range) else (numbers,) * 2
        return first * self.step, (last + 1) * self.step

    def window_of(self, number: int) -> tuple[float, float]:
        """The start and end of the data that a step uses."""
        return self.centre(number) - self.window / 2, self.centre(number) + self.window / 2

    def coordinates(self, numbers: range | np.ndarray) -> dict[str, xr.Variable]:
        """CF `time`, at the centres, and `time_bounds`."""
        edges = (np.asarray(numbers)[:, None] + np.array([0, 0.5, 1])) * self.step
        times = np.round(edges * 1e3).astype("datetime64[ms]").astype("datetime64[ns]")
        attributes = cf.attributes(
            "time", "centre of the time step", axis="T", bounds="time_bounds"
        )
        return {
            "time": xr.Variable("time", times[:, 1], attributes),
            "time_bounds": xr.Variable(("time", "bounds"), times[:, ::2]),
        }

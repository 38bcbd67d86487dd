"""Streaming a record through the detector, one calendar month at a time."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo.diagnostics._occurrence import Counts, count_echoes, reflectivity_threshold
from tomo.pmse import _radars
from tomo.pmse._record import Record
from tomo.pmse._timing import DAY

_count = jax.jit(count_echoes, static_argnames=("slots_per_day", "min_slots"))


@dataclass(frozen=True)
class Months:
    """The months that have data. Every array has them as its first axis, and 31 days."""

    first_day: np.ndarray
    counts: Any
    """`Counts`, of NumPy arrays."""
    radars: list[str]
    profiles_by_radar: np.ndarray


def count_months(record: Record, threshold: np.ndarray, min_slots: int) -> Months:
    """Each month is read with enough of its neighbours to see echoes that cross its ends."""
    per_day, margin = DAY // record.step, min_slots - 1
    names = list(dict.fromkeys([*(period.name for period in record.radars), _radars.UNNAMED]))
    name_of = np.array([*(names.index(period.name) for period in record.radars), len(names) - 1])
    name_of = name_of.astype(np.int32)
    limits = np.tile(threshold, (len(names), 1))
    for number, period in zip(name_of, record.radars, strict=False):
        if period.detection_limit:
            limits[number] = reflectivity_threshold(record.altitude * 1e3, period.detection_limit)
    ends = (np.array([record.slots[0], record.slots[-1]]) * record.step).astype("datetime64[ns]")
    months = np.arange(ends[0].astype("datetime64[M]"), ends[1].astype("datetime64[M]") + 1)

    found: list[tuple[np.datetime64, Counts, np.ndarray]] = []
    with progress("Detecting echoes", len(months)) as advance, double_precision():
        for month in months:
            day, next_month = np.array([month, month + 1]).astype("datetime64[D]").astype(np.int64)
            days = int(next_month - day)
            values = record.window(
                day * per_day, days * per_day, margin, spare=(31 - days) * per_day
            )
            if values is not None:
                starts = (day * per_day - margin + np.arange(len(values))) * record.step
                radar = name_of[_radars.locate(record.radars, starts, record.step)]
                sizes = {"slots_per_day": per_day, "min_slots": min_slots}
                counts = _count(values, threshold, limits, radar, days, **sizes)
                # One month is counted while the next is read, and no more pile up in memory.
                if found:
                    found[-1] = jax.device_get(found[-1])
                found.append((month, counts, radar[margin : len(radar) - margin].astype(np.int16)))
            advance()
        found = jax.device_get(found)
    if not any(counts.profiles.any() for _, counts, _ in found):
        raise TomoError("Nothing was observed: every sample is missing or excluded.")
    by_radar = [np.bincount(radar, c.profiles.ravel(), len(names)) for _, c, radar in found]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *(counts for _, counts, _ in found))
    first_day = np.array([month for month, _, _ in found]).astype("datetime64[D]")
    return Months(first_day, stacked, names, np.array(by_radar))

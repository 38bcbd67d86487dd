"""The detections of all links together."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from tomo._core import pieces
from tomo._core.errors import warn
from tomo._domain.steps import Observations, bare_observations, observations_of, to_seconds

_LONG_RECORD = 100_000


class Record(NamedTuple):
    """The detections to fit: all in memory, or a sample of them and a way to fetch any period."""

    rows: Observations
    """All, or an even sample that includes the first and the last."""
    attrs: Mapping[Any, Any]
    between: Callable[[float, float], Observations] | None = None
    seconds_at_once: float = np.inf

    @classmethod
    def of(cls, detections: xr.Dataset) -> Self:
        return cls(pooled(detections), detections.attrs)

    @classmethod
    def sampled(
        cls,
        between: Callable[[float, float], Observations],
        counts: Mapping[int, int],
        step: float,
        attrs: Mapping[Any, Any],
    ) -> tuple[Self, int] | None:
        """The record and its number of rows, or None if it has none.

        `counts` bounds the rows in each step that has any.
        """
        most = pieces.PIECE // 2
        steps = max(most // max(counts.values(), default=1), 1)
        stride, parts, total = 1 + sum(counts.values()) // most, [], 0
        with pieces.shown("Sampling", sorted({number // steps for number in counts})) as runs:
            for run in runs:
                rows = between(run * steps * step, (run + 1) * steps * step)
                if rows.size:
                    parts.append(rows.take(np.unique(np.r_[: rows.size : stride, rows.size - 1])))
                    total += rows.size
        if not parts:
            return None
        sample = Observations.joined(parts)
        return cls(sample, attrs, between if stride > 1 else None, steps * step), total


def pooled(detections: xr.Dataset) -> Observations:
    """The usable rows in time order, without their links."""
    if isinstance(detections, xr.Dataset):
        detections = detections.drop_vars("link", errors="ignore")
        if detections.sizes.get("detection", 0) > _LONG_RECORD and (
            rows := _as_they_are(detections)
        ):
            return rows
    rows = observations_of(detections)
    if left_out := detections["time"].size - rows.size:
        warn(f"{left_out:,} detections have a missing value or a negative error, and are not used.")
    return rows


def _as_they_are(detections: xr.Dataset) -> Observations | None:
    """The columns themselves, if all are usable and in order. Copying a year takes a second."""
    observations_of(detections.isel(detection=slice(None, None, 1000)))  # For its checks.
    time = to_seconds(detections["time"].values)
    names = "latitude", "longitude", "altitude_km", "radial_velocity"
    *place, velocity = columns = [np.asarray(detections[name], float) for name in names]
    sight = np.array([detections[f"los_{way}"] for way in ("east", "north", "up")], float)
    error = np.broadcast_to(detections.get("radial_velocity_error", 0.0), time.shape).astype(float)
    error[np.isnan(error)] = 0
    finite = all(np.isfinite(column).all() for column in (time, sight, error, *columns))
    if not finite or error.min() < 0 or np.any(time[1:] < time[:-1]):
        return None
    return bare_observations(time, *place, sight.T, velocity, error)

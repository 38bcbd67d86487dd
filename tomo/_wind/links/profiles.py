"""Each link's own wind profile in each hour. No other link, and so no fault, enters it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np

from tomo._core.batches import padded
from tomo._core.runtime import double_precision, usable_devices
from tomo._domain.steps import Observations
from tomo._io.ahead import map_ahead
from tomo.forward._geodesy import MEAN_RADIUS
from tomo.retrieval._link_profiles import LEVELS, ProfileFit, fit_profiles

HOUR = 3600.0
_ROWS = 192
"""The most detections taken from a link in an hour. With more, the waves limit the comparison."""
_LEAST_ROWS = 3
_BATCH = 32
_HOURS_AT_ONCE = 8
_POOLING = 10.0
"""The degrees of freedom that a link's usual scatter counts for, beside an hour's own."""


class Profiles(NamedTuple):
    """One link's, along hours: `seen` = `kernel` @ profile + noise of unit variance."""

    kernel: np.ndarray
    """Zero in an hour without data."""
    seen: np.ndarray
    scatter: float
    """Of the velocities about the profiles: small waves and noise."""


def sample_links(
    between: Callable[[float, float], Observations], hours: np.ndarray
) -> dict[str, Observations]:
    """An even sample of each link's detections in each of these hours since 1970."""
    parts = defaultdict[str, list[Observations]](list)
    for _, together in groupby(hours.tolist(), lambda hour: hour // _HOURS_AT_ONCE):
        own = list(together)
        rows = between(own[0] * HOUR, (own[-1] + 1) * HOUR)
        starts = rows.time.searchsorted(np.arange(own[0], own[-1] + 2) * HOUR)
        hour = np.arange(span := starts.size - 1, dtype=np.int32).repeat(np.diff(starts))
        counts = np.bincount(cell := rows.link * span + hour)
        taken = np.where(counts < _LEAST_ROWS, 0, np.minimum(counts, _ROWS))[:, None]
        ranks = np.arange(_ROWS) * counts[:, None] // np.maximum(taken, 1)
        ranks = (ranks + (np.cumsum(counts) - counts)[:, None])[np.arange(_ROWS) < taken]
        by_cell = np.argsort(cell.astype(np.min_scalar_type(counts.size)), kind="stable")
        rows = rows.take(by_cell[ranks])
        for code, name in rows.link_names().items():
            parts[str(name)].append(rows.take(slice(*rows.link.searchsorted([code, code + 1]))))
    return {name: Observations.joined(parts[name]) for name in sorted(parts)}


def spread_of(values: np.ndarray) -> float:
    """A robust root mean square."""
    return float(1.48 * np.median(np.abs(values)))


def places_km(rows: Observations) -> np.ndarray:
    """Earth-fixed, on the ground below each echo."""
    north, east = np.radians(rows.latitude), np.radians(rows.longitude)
    up = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.stack(up, axis=1) * MEAN_RADIUS / 1e3


def hourly_profiles(
    links: Sequence[Observations], hours: np.ndarray, levels: np.ndarray
) -> list[Profiles]:
    """From each link's sample, at `levels` in km."""
    device = usable_devices()[0]

    def of_link(rows: Observations) -> Profiles:
        starts = rows.time.searchsorted(np.append(hours, hours[-1] + 1) * HOUR)
        filled, unit = np.flatnonzero(np.diff(starts)), spread_of(rows.velocity) or 1.0
        with double_precision(), jax.default_device(device):
            fits = _fitted(rows, starts[filled], levels, unit)
        return _profiles(fits, filled, unit, hours.size)

    return list(map_ahead(of_link, links))


def _profiles(fits: list[ProfileFit], filled: np.ndarray, unit: float, hours: int) -> Profiles:
    parts = (np.concatenate(part)[: filled.size] for part in zip(*fits, strict=True))
    normal, right, squares, freedom = parts
    usual = max(np.median(squares / np.maximum(freedom, 0.1)), 1e-4)
    variance = (squares + _POOLING * usual) / (freedom + _POOLING)
    values, vectors = np.linalg.eigh(normal / variance[:, None, None])
    root = np.sqrt(np.where(values > 1e-6 * values[:, -1:] + 1e-9, values, 0))
    pull = np.einsum("hpk,hp->hk", vectors, right / variance[:, None])
    kernel = np.zeros((hours, 2 * LEVELS, 2 * LEVELS))
    seen = np.zeros(kernel.shape[:-1])
    kernel[filled] = root[..., None] * vectors.mT / unit
    seen[filled] = pull / np.where(root > 0, root, np.inf)
    return Profiles(kernel, seen, unit * np.sqrt(usual))


def _fitted(
    rows: Observations, first: np.ndarray, levels: np.ndarray, unit: float
) -> list[ProfileFit]:
    """The fit of each hour that has rows, from its `first` row on, in batches."""
    position = np.interp(rows.altitude_km, levels, np.arange(LEVELS))
    # A link that sees only a part of the sky would take the wind's gradients for wind.
    east = (rows.longitude - rows.longitude[0] + 180) % 360 * np.cos(np.radians(rows.latitude[0]))
    place = np.stack([east - east.mean(), rows.latitude - rows.latitude.mean()], axis=1)
    place /= np.sqrt(np.sum(place**2) / rows.size) + 1e-9
    columns = rows.line_of_sight, position, place, rows.velocity / unit
    results, counts = [], np.diff(first, append=rows.size)
    for start in range(0, first.size, _BATCH):
        begin, count = (padded(a[start : start + _BATCH], _BATCH, 0) for a in (first, counts))
        real = np.arange(_ROWS) < count[:, None]
        chosen = (begin[:, None] + np.arange(_ROWS)) * real
        results.append(fit_profiles(*(x.take(chosen, axis=0) for x in columns), real))
    return results

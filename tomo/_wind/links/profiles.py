"""Each link's own wind profile in each hour. No other link, and so no fault, enters it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tomo._core.batches import padded
from tomo._core.runtime import double_precision
from tomo._domain.steps import Observations
from tomo.forward._geodesy import MEAN_RADIUS
from tomo.retrieval._link_profiles import ProfileFit, fit_profiles

HOUR = 3600.0
LEVELS = 7
"""A profile is u at these levels, then v, and is linear between them."""
_ROWS = 192
"""The most detections taken from a link in an hour. With more, the waves limit the comparison."""
_LEAST_ROWS = 3
_BATCH = 32
_POOLING = 10.0
"""The degrees of freedom that a link's usual scatter counts for, beside an hour's own."""
_VERTICAL_SHARE = 0.3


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
    parts = []
    for hour in hours:
        rows = between(hour * HOUR, (hour + 1) * HOUR)
        counts = np.bincount(rows.link)
        taken = np.where(counts < _LEAST_ROWS, 0, np.minimum(counts, _ROWS))[:, None]
        ranks = np.arange(_ROWS) * counts[:, None] // np.maximum(taken, 1)
        ranks = (ranks + (np.cumsum(counts) - counts)[:, None])[np.arange(_ROWS) < taken]
        by_link = np.argsort(rows.link.astype(np.min_scalar_type(counts.size)), kind="stable")
        parts.append(rows.take(by_link[ranks]))
    rows = Observations.joined(parts)
    codes = {str(name): code for code, name in rows.link_names().items()}
    return {name: rows.take(np.flatnonzero(rows.link == codes[name])) for name in sorted(codes)}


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
    """From each link's sample, at `levels` in km. One is fitted while the next is prepared."""
    started = []
    for rows in links:
        hour, unit = np.searchsorted(hours, rows.time // HOUR), spread_of(rows.velocity) or 1.0
        started.append((_fitted(rows, hour, levels, unit), np.unique(hour), unit))
    return [_profiles(*link, hours.size) for link in started]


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


@double_precision()
def _fitted(
    rows: Observations, hour: np.ndarray, levels: np.ndarray, unit: float
) -> list[ProfileFit]:
    """The fit of each hour that has rows, in batches."""
    position = np.interp(rows.altitude_km, levels, np.arange(LEVELS))
    shares = np.maximum(1 - np.abs(position[:, None] - np.arange(LEVELS)), 0)
    # A link that sees only a part of the sky would take the wind's gradients for wind.
    east = (rows.longitude - rows.longitude[0] + 180) % 360 * np.cos(np.radians(rows.latitude[0]))
    place = np.stack([east - east.mean(), rows.latitude - rows.latitude.mean()], axis=1)
    place /= np.sqrt(np.sum(place**2) / rows.size) + 1e-9
    profile, gradients = (
        (rows.line_of_sight[:, :2, None] * part[:, None]).reshape(rows.size, -1)
        for part in (shares, place)
    )
    other = np.column_stack([gradients, _VERTICAL_SHARE * rows.line_of_sight[:, 2]])
    _, first, counts = np.unique(hour, return_index=True, return_counts=True)
    results, velocity = [], rows.velocity / unit
    for start in range(0, first.size, _BATCH):
        begin, count = (padded(a[start : start + _BATCH], _BATCH, 0) for a in (first, counts))
        real = np.arange(_ROWS) < count[:, None]
        chosen = (begin[:, None] + np.arange(_ROWS)) * real
        results.append(
            fit_profiles(*(x.take(chosen, axis=0) for x in (profile, other, velocity)), real)
        )
    return results

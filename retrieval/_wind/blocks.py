"""What the prior is learned from: the spread of the data, and small blocks of detections."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy.spatial import KDTree

from tomo.forward._geodesy import MEAN_RADIUS
from tomo.retrieval._wind.noise import squared_lever
from tomo.retrieval._wind.parameters import Soundings

LARGEST_BLOCK = 256
_BLOCK_SIZES = (64, LARGEST_BLOCK)
_NEAR = ((3.0, 60.0), (20.0, 3.0))
"""In km and seconds: the same row rounded, and a copy at another range."""
_NEAR_DIRECTION = 0.05
_NEAR_VELOCITY = 10.0


class Sample(NamedTuple):
    """The detections of one window."""

    soundings: Soundings
    velocity: np.ndarray
    error: np.ndarray

    def take(self, rows: np.ndarray) -> "Sample":
        return jax.tree.map(lambda column: column[rows], self)


class Block(NamedTuple):
    """Detections of one window, padded as the solver's are."""

    soundings: Soundings
    velocity: Array
    error: Array
    real: Array


class Spread(NamedTuple):
    """Robust sizes of the data."""

    centre: tuple[float, float, float]
    wind: float
    width: float
    depth: float
    duration: float
    lever: float
    """The root mean of `squared_lever`."""


def unit_vectors(soundings: Any) -> np.ndarray:
    """The local verticals of anything with a latitude and a longitude, in Earth-fixed axes."""
    latitude, longitude = np.asarray(soundings.latitude), np.asarray(soundings.longitude)
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], -1)


def spread_of(samples: Sequence[Sample]) -> Spread:
    rows, velocity, _ = jax.tree.map(lambda *parts: np.concatenate(parts), *samples)
    up = unit_vectors(rows)
    x, y, z = middle = np.mean(up, axis=0)
    centre = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), np.median(rows.altitude)
    # 80% of a normal distribution lies within 1.28 standard deviations.
    reach = np.percentile(np.linalg.norm(rows.direction[:, :2], axis=1), 60)
    wind = np.percentile(np.abs(velocity), 80) / 1.28 / max(reach, 0.1)
    width = 2 * np.percentile(np.linalg.norm(up - middle, axis=1), 80) * MEAN_RADIUS / 1e3
    depth = np.ptp(np.percentile(rows.altitude, [5, 95]))
    width = max(width, depth, 0.01)
    return Spread(
        (float(centre[0]), float(centre[1]), float(centre[2])),
        float(max(wind, 0.01)),
        float(width),
        float(max(depth, width / 1000)),
        float(np.median([np.std(sample.soundings.time) for sample in samples]) * 12**0.5),
        float(max(np.sqrt(np.mean(squared_lever(rows.altitude, rows.direction))), 1e-3)),
    )


def draw_blocks(samples: Sequence[Sample], count: int, lasting: bool = False) -> Block:
    """Blocks stacked along a first axis, each the neighbours of a random detection.

    Neighbourhoods range from flat slabs to tall columns, so that both scales are seen at the
    data's full density. Every sixth block is spread over its whole window, for the background.
    In `lasting` windows, of hours, neighbours are also near in time, and some blocks are thinned
    out, so that they reach the widest and slowest waves.
    """
    spread, random = spread_of(samples), np.random.default_rng(0)
    counts = np.array([sample.velocity.size for sample in samples])
    size = next((n for n in _BLOCK_SIZES if n >= counts.max()), LARGEST_BLOCK)
    places = [unit_vectors(s.soundings) * MEAN_RADIUS / 1e3 / spread.width for s in samples]
    blocks = []
    for number, which in enumerate(random.choice(len(samples), count, p=counts / counts.sum())):
        sample, seed = samples[which], random.integers(counts[which])
        rise = (sample.soundings.altitude - sample.soundings.altitude[seed]) / spread.depth
        distance = np.sum((places[which] - places[which][seed]) ** 2, axis=1)
        distance += (rise * np.exp(random.uniform(-0.7, 1.4))) ** 2
        if lasting:
            lag = (sample.soundings.time - sample.soundings.time[seed]) / spread.duration
            distance += (lag * np.exp(random.uniform(-1.0, 1.2))) ** 2
            kept = min(size / distance.size, 1) ** max(random.uniform(-1.0, 0.8), 0)
            distance[random.random(distance.size) > kept] += 1e3
        if number % 6 == 0:
            distance = random.random(distance.size)
        rows = np.argpartition(distance, min(size, distance.size) - 1)[:size]
        rows = rows[np.argsort(distance[rows], kind="stable")]
        real = np.arange(size) < rows.size
        soundings, velocity, error = sample.take(np.resize(rows, size))
        soundings = soundings._replace(direction=soundings.direction * real[:, None])
        blocks.append(Block(soundings, velocity * real, error, real))  # type: ignore[arg-type]
    return jax.tree.map(lambda *parts: np.stack(parts), *blocks)


def repeats(sample: Sample) -> np.ndarray:
    """Which detections nearly repeat an earlier one in place, time, direction and velocity."""
    rows = sample.soundings
    place = np.c_[unit_vectors(rows) * (MEAN_RADIUS / 1e3), rows.altitude]
    found = np.zeros(len(place), bool)
    for km, seconds in _NEAR:
        points = np.c_[place / km, rows.time / seconds, rows.direction / _NEAR_DIRECTION]
        pairs = KDTree(points).query_pairs(1.0, output_type="ndarray")
        alike = np.abs(np.diff(sample.velocity[pairs])[:, 0]) < _NEAR_VELOCITY
        found[pairs[alike, 1]] = True
    return found

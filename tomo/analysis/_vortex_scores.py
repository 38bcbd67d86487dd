"""How strongly each place in a wind field looks like a vortex or a vortex pair."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import jax.numpy as jnp
import numpy as np
import xarray as xr

from tomo._core.batches import padded
from tomo._domain.grid import centre_of
from tomo.analysis._prior import prior_of
from tomo.analysis._sections import map_medians, node_positions
from tomo.analysis._winds import measured
from tomo.diagnostics._vortices import (
    horizontal_precision,
    horizontal_scores,
    patterns,
    vertical_filters,
)
from tomo.retrieval._wind.prior import Prior, amplitude

_TILE, _MARGIN = 36, 6
_MAPS_AT_ONCE = 128
_ROUGHNESS = 0.005
_ROUGHNESS_WITHOUT_PRIOR = 0.1
_CLIP, _KEPT = 2.5, 0.9776
"""Scores are clipped at this many deviations, which keeps that share of a normal variance."""


@dataclass(frozen=True)
class Field:
    """A wind field as the search needs it."""

    residual: np.ndarray
    """u and v less each map's median, on (time, level, 2, row, column), and zero at gaps."""
    response: np.ndarray
    error: np.ndarray
    """Zero where there is none."""
    places: np.ndarray
    """Latitude and longitude in radians, on (2, row, column)."""
    altitude: np.ndarray
    prior: Prior
    roughness: float

    @classmethod
    def of(cls, winds: xr.Dataset) -> "Field":
        # The filter needs the poorly measured nodes too: the retrieval spread information to them.
        wind, error = np.stack([np.array(measured(winds, c, 0)) for c in "uv"], axis=3)
        response = np.isfinite(wind).astype(float)
        for n, c in enumerate("uv"):
            if f"{c}_response" in winds:
                response[:, :, n] *= np.clip(np.nan_to_num(winds[f"{c}_response"].values), 0, 1)
        residual = np.nan_to_num(wind - map_medians(wind)[..., None, None])
        places, altitude = node_positions(winds), winds["altitude"].values.astype(float)
        prior = prior_of(winds)
        roughness = _ROUGHNESS_WITHOUT_PRIOR if prior is None else _ROUGHNESS
        latitude, longitude = np.radians(centre_of(*places))
        prior = prior or Prior(latitude, longitude, altitude.mean())
        return cls(
            residual, response, np.nan_to_num(error), np.radians(places), altitude, prior, roughness
        )


class Filters:
    """The matched filters for any steps of a field. A large grid is cut into overlapping tiles."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.tiles = [
            (
                tile,
                owned,
                np.asarray(horizontal_precision(field.prior, self._at(tile), field.roughness)),
            )
            for tile, owned in _tiles(field.places.shape[1:])
        ]

    def horizontal(self, field: Field, size: float) -> np.ndarray:
        """Each pattern's score and relative variance, on (2, pattern, time, level, row, column)."""
        times, levels, _, *grid = field.residual.shape
        result = np.empty((2, 3, times * levels, *grid))
        growth = np.asarray(amplitude(field.prior, jnp.asarray(field.altitude)))[
            :, None, None, None
        ]
        # A score's variance grows with the information at its place, as response / error does.
        error = field.error if field.error.any() else growth
        variance = field.response * growth**3 / np.where(error > 0, error, np.inf)
        for tile, owned, precision in self.tiles:
            nodes = self._at(tile)
            shapes = patterns(nodes, nodes, size, field.altitude.mean())
            filters = shapes.reshape(3, nodes.shape[1], -1) @ precision
            parts = field.residual[..., tile[0], tile[1]], variance[..., tile[0], tile[1]]
            maps = [part.reshape(times * levels, -1) for part in parts]
            inner = [
                slice(o.start - t.start, o.stop - t.start) for o, t in zip(owned, tile, strict=True)
            ]
            for first in range(0, times * levels, _MAPS_AT_ONCE):
                blocks = [part[first : first + _MAPS_AT_ONCE] for part in maps]
                full = (padded(block, (_MAPS_AT_ONCE, block.shape[1]), 0) for block in blocks)
                scores = np.asarray(horizontal_scores(filters, *full))[:, :, : len(blocks[0])]
                scores = scores.reshape(2, 3, -1, *parts[0].shape[-2:])
                result[:, :, first : first + _MAPS_AT_ONCE, *owned] = scores[
                    ..., inner[0], inner[1]
                ]
        return result.reshape(2, 3, times, levels, *grid)

    def vertical(self, scores: np.ndarray, depth: float) -> np.ndarray:
        """The same after filtering along the levels too."""
        field = self.field
        filters = np.asarray(
            vertical_filters(field.prior, field.altitude, depth, 10 * field.roughness)
        )
        flat = scores.reshape(*scores.shape[:4], -1)
        return np.stack([filters @ flat[0], filters**2 @ flat[1]]).reshape(scores.shape)

    def _at(self, tile: tuple[slice, ...]) -> np.ndarray:
        return self.field.places[:, *tile].reshape(2, -1)


def usual_scatter(values: np.ndarray) -> float:
    """A standard deviation about zero that a few events do not raise (Huber's)."""
    sizes = np.abs(values[:: 1 + values.size // 200_000])
    scatter = np.median(sizes) / 0.6745
    for _ in range(3):
        scatter = np.sqrt(np.mean(np.minimum(sizes, _CLIP * scatter) ** 2) / _KEPT)
    return max(float(scatter), 1e-9)


def _tiles(shape: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Tiles of one shape, and the part of each that is nearer its middle than any other's."""
    axes = []
    for size in shape:
        count = 1 + max(-((_TILE - size) // (_TILE - 2 * _MARGIN)), 0)
        starts = np.round(np.linspace(0, max(size - _TILE, 0), count)).astype(int)
        cuts = [0, *((starts[1:] + starts[:-1] + _TILE) // 2), size]
        axes.append(
            [
                (slice(s, min(s + _TILE, size)), slice(*cuts[n : n + 2]))
                for n, s in enumerate(starts)
            ]
        )
    for rows, columns in product(*axes):
        yield (rows[0], columns[0]), (rows[1], columns[1])

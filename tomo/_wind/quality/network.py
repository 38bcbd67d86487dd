"""A network's detections in blocks, and the evidence that they give about its links."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np

from tomo._core.batches import in_batches
from tomo._core.console import progress
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.steps import Observations
from tomo._wind.links.geometry import places_of
from tomo.forward._link_errors import corrected_echoes
from tomo.retrieval._link_likelihood import condition, score_and_information
from tomo.retrieval._wind.blocks import Block
from tomo.retrieval._wind.prior import Prior, Soundings

BLOCK = 512
CORRECTIONS = ("range_offset_km", "azimuth_offset_deg", "tilt_east_deg", "tilt_north_deg")
_TO_SI = np.array([1e3, *np.radians([1, 1, 1])])


class Evidence(NamedTuple):
    """Along a first axis of blocks."""

    velocity: np.ndarray
    residual: np.ndarray
    """Against the other links. NaN for outliers and padding."""
    coupling: np.ndarray
    score: np.ndarray | None = None
    information: np.ndarray | None = None


@dataclass(frozen=True)
class Network:
    """Blocks of consecutive detections. The arrays of `rows` are (block, row)."""

    rows: Observations
    real: np.ndarray
    stations: np.ndarray
    threshold: float

    @classmethod
    def of(cls, rows: Observations, stations: np.ndarray, threshold: float, most: int) -> Self:
        """About `most` detections at most, in blocks spread over the whole period."""
        # Rows of one instant arrive sorted by value, and must not fall into blocks that way.
        order = np.lexsort([np.random.default_rng(0).random(rows.size), rows.time])
        blocks = np.array_split(order, -(-rows.size // BLOCK))
        wanted = max(most // BLOCK, 1)
        if len(blocks) > wanted:
            # Irregular strides, so that the sample does not fall on one hour of the day.
            shares = (np.arange(wanted) + np.arange(wanted) * 0.618034 % 1) / wanted
            blocks = [blocks[number] for number in np.unique((shares * len(blocks)).astype(int))]
        real = np.arange(BLOCK) < np.array([[block.size] for block in blocks])
        chosen = np.stack([np.resize(block, BLOCK) for block in blocks])
        return cls(rows.take(chosen), real, stations, threshold)

    @property
    def located(self) -> np.ndarray:
        """Whether each link's stations are known."""
        return np.isfinite(self.stations).all(axis=(1, 2))

    @double_precision()
    def weigh(
        self, prior: Prior, signs: np.ndarray, corrections: np.ndarray | None = None
    ) -> Evidence:
        """The evidence after these changes. Without `corrections`, none about geometry."""
        soundings, tangents, real = self._soundings(corrections)
        velocity = self.rows.velocity * signs[self.rows.link] * real
        blocks = Block(soundings, velocity, self.rows.error, real)  # type: ignore[arg-type]
        results = []
        label = "Comparing links" if corrections is None else "Fitting corrections"
        with progress(label, len(real)) as advance, small_factorisations():
            for number, links in enumerate(self.rows.link):
                block, tangent = jax.tree.map(lambda a, n=number: a[n], (blocks, tangents))
                membership = np.eye(len(signs))[links]
                fit = condition(prior, block, membership, self.threshold)
                parts = [block.velocity, np.where(fit.kept, fit.residual, np.nan), fit.coupling]
                if corrections is not None:
                    parts += score_and_information(prior, block.soundings, tangent, membership, fit)
                results.append(jax.device_get(parts))
                advance()
        return Evidence(*map(np.stack, zip(*results, strict=True)))

    def _soundings(self, corrections: np.ndarray | None) -> tuple[Soundings, Soundings, np.ndarray]:
        """The corrected detections, their derivatives as (block, kind, row), and which are real."""
        rows, place = self.rows, places_of(self.rows)
        echoes = np.zeros((*self.real.shape, 7, 5))
        echoes[..., 0] = np.dstack([place, rows.line_of_sight, np.ones(self.real.shape)])
        movable = self.located[rows.link]
        if corrections is not None and movable.any():
            link = rows.link[movable]
            geometry = self.stations[link], place[movable]
            moved = in_batches(corrected_echoes, (corrections * _TO_SI)[link], *geometry)
            unmoved = in_batches(corrected_echoes, 0 * corrections[link], *geometry)
            # Only the change is taken, since a table may bring lines of sight of its own.
            moved[..., 0] -= unmoved[..., 0]
            echoes[movable] += moved * np.r_[1, _TO_SI]
        real = self.real & np.isfinite(echoes).all(axis=(2, 3))
        echoes = np.moveaxis(np.nan_to_num(echoes), -1, 1)
        # The velocity stays as it is, so its factor goes onto the line of sight.
        direction = echoes[..., 3:6] / np.where(real, echoes[:, 0, :, 6], np.inf)[:, None, :, None]
        direction[:, 1:] -= direction[:, :1] * echoes[:, 1:, :, 6:]
        time = np.zeros(echoes.shape[:-1])
        time[:, 0] = rows.time - rows.time[:, :1]
        both = Soundings(echoes[..., 0], echoes[..., 1], echoes[..., 2] / 1e3, time, direction)
        return jax.tree.map(lambda a: a[:, 0], both), jax.tree.map(lambda a: a[:, 1:], both), real

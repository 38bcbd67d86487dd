"""A dense step's wind from all its detections at once, by conjugate gradients.

Waves tie distant detections together, so tiles alone would miss the exact wind by a fifth of an
error or more. K is held in blocks. The first is a random sample and the others are compact, and
the preconditioner is the K in which those others are independent once the sample is known.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float
from scipy.sparse.linalg import LinearOperator, cg

from tomo.forward._compiling import quick_jit
from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind.blocks import Sample
from tomo.retrieval._wind.inverse import cholesky, over
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.pairs import among_echoes, rounded
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings
from tomo.retrieval._wind.prior import from_mean, points_of
from tomo.retrieval._wind.readout import Nodes, Periods
from tomo.retrieval._wind.solve import Task

BLOCK_SIZE = 1536
_MISFIT = 0.02
"""The RMS of y − K x at the end, in standard deviations of the noise."""
_MOST_ITERATIONS = 200
_COLUMNS_AT_ONCE = 50


def bytes_needed(count: int, dtype: DTypeLike) -> int:
    blocks = -(-count // BLOCK_SIZE)
    return blocks * (blocks + 3) // 2 * BLOCK_SIZE**2 * np.dtype(dtype).itemsize


def wind_by_gradients(
    task: Task, sample: Sample, added: np.ndarray, blocks: Sequence[np.ndarray], dtype: DTypeLike
) -> np.ndarray | None:
    """As (step, component, height, column), or None if it does not converge.

    `blocks` are the rows in each, and `added` is the noise that soft weights have added.
    """
    real = np.arange(BLOCK_SIZE) < np.array([block.size for block in blocks])[:, None]
    rows = np.array([np.resize(block, BLOCK_SIZE) for block in blocks])
    echoes, noise = [], []
    for own, used in zip(rows, real, strict=True):
        soundings, _, error = sample.take(own)
        echoes.append(soundings._replace(direction=soundings.direction * used[:, None]))
        noise.append(np.where(used, _noise(task.prior, error, soundings) + added[own], 1))
    system = _System(task.prior, echoes, np.array(noise, dtype))
    weights = system.solve(sample.velocity[rows] * real)
    if weights is None:
        return None
    pairs = zip(echoes, weights.astype(dtype), strict=True)
    return np.sum([_wind(task.prior, *pair, task.nodes, task.periods) for pair in pairs], 0, float)


class _System:
    """Vectors are (block, row)."""

    def __init__(self, prior: Prior, echoes: Sequence[Soundings], noise: np.ndarray) -> None:
        pairs = combinations_with_replacement(range(len(echoes)), 2)
        self._noise = noise
        self._blocks = {
            (a, b): _between(prior, echoes[a], echoes[b], noise.dtype) for a, b in pairs
        }
        own = self._blocks[0, 0]
        first = _factor(own, noise[0], np.zeros_like(own), np.eye(len(own), dtype=own.dtype))
        self._factors = [first] + [
            _factor(self._blocks[b, b], noise[b], self._blocks[0, b], first)
            for b in range(1, len(echoes))
        ]

    def solve(self, velocity: np.ndarray) -> np.ndarray | None:
        """K⁻¹ y. The system is scaled by the noise, which so becomes the unit of the misfit."""
        deviation, shape = np.sqrt(self._noise, dtype=float), (velocity.size,) * 2

        def scaled(operator: Callable, scale: np.ndarray) -> LinearOperator:
            def apply(x: np.ndarray) -> np.ndarray:
                x = (x.reshape(scale.shape) * scale).astype(self._noise.dtype)
                return operator(x) * scale

            return LinearOperator(shape, apply, dtype=float)

        if not all(np.isfinite(np.asarray(factor)[-1, -1]) for factor in self._factors):
            return None
        solution, failed = cg(
            scaled(self._times, 1 / deviation),
            (velocity / deviation).ravel(),
            rtol=0,
            atol=_MISFIT * velocity.size**0.5,
            maxiter=_MOST_ITERATIONS,
            M=scaled(self._roughly_over, deviation),
        )
        return None if failed else solution.reshape(deviation.shape) / deviation

    def _times(self, x: np.ndarray) -> np.ndarray:
        total = (self._noise * x).astype(float)
        products = {(a, b): _both_ways(block, x[a], x[b]) for (a, b), block in self._blocks.items()}
        for (a, b), (right, left) in products.items():
            total[a] += np.asarray(right)
            total[b] += np.asarray(left) * (a != b)
        return total

    def _roughly_over(self, x: np.ndarray) -> np.ndarray:
        first, solved = _solve(self._factors[0], x[0]), np.empty_like(x)
        solved[0] = x[0]
        for b in range(1, len(x)):
            explained = np.asarray(_both_ways(self._blocks[0, b], first, x[b])[1])
            solved[b] = _solve(self._factors[b], x[b] - explained)
            solved[0] -= np.asarray(_both_ways(self._blocks[0, b], first, solved[b])[0])
        solved[0] = _solve(self._factors[0], solved[0])
        return solved


_noise = quick_jit(noise_variance)


@partial(quick_jit, static="dtype")
def _between(prior: Prior, first: Soundings, second: Soundings, dtype: DTypeLike) -> Array:
    one, other = points_of(prior, first), points_of(prior, second)
    with jax.default_matmul_precision("highest"):
        return among_echoes(prior, one, other, jnp.any(second.direction, axis=1), dtype)


@quick_jit
def _factor(own: Array, noise: Array, with_first: Array, first: Array) -> Array:
    """Of a block's K, once the first block is known."""
    white = over(with_first.T, first)
    return cholesky(own + jnp.diag(noise) - jnp.matmul(white, white.T, precision="highest"))


@jax.jit
def _both_ways(block: Array, left: Array, right: Array) -> tuple[Array, Array]:
    product = partial(jnp.matmul, precision="highest")
    return product(block, right), product(left, block)


@jax.jit
def _solve(factor: Array, vector: Array) -> Array:
    return over(over(vector[None], factor), factor, "T")[0]


@quick_jit
def _wind(
    prior: Prior, rows: Soundings, weights: Array, nodes: Nodes, periods: Periods
) -> Float[Array, "steps 3 heights columns"]:
    """One block's share of cᵀ K⁻¹ y."""
    echoes, heights = points_of(prior, rows), Heights.exact(nodes.altitude[:, None])
    seen = echoes.at(None, slice(None))
    up = [mesoscale.vertical(prior, heights, seen.heights, k) for k in mesoscale.orders(prior)]
    up = [rounded(factor, weights.dtype) * weights[None] for factor in up]
    smooth = background.vertical(prior, heights.altitude, seen.heights.altitude) * weights[None]

    def about(centre: Array) -> Array:
        fast, slow = from_mean(prior, seen.time - centre, periods.length)
        short, footprint, times = rounded((prior, seen.footprint, fast), weights.dtype)
        amounts = (smooth * slow) @ echoes.basis.T

        def column(angles: tuple[Array, Array]) -> Array:
            place = angles[0][None], angles[1][None], jnp.eye(3)
            node = rounded(mesoscale.footprint(prior, *place).at(None), weights.dtype)
            across = mesoscale.horizontal(short, node, footprint, times, fused=True)
            waves = jnp.stack([(up[c] @ across[c]).re for c in range(3)])
            return waves + (amounts @ background.basis(prior, *place)).T

        return jax.lax.map(column, nodes[:2], batch_size=_COLUMNS_AT_ONCE).transpose(1, 2, 0)

    with jax.default_matmul_precision("highest"):
        return jax.lax.map(about, periods.centres)

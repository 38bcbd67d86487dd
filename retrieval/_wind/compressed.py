"""The fit of a dense step, whose detections outnumber its degrees of freedom.

The detections come in compact cells, and are scaled to unit noise. Each cell keeps the leading
eigenvectors P of its own K, and the errors are those of the measurements Pᵀy, whose covariance
PᵀKP is small enough to factorise. Leaving the rest out can only raise an error. The wind needs
more, so K⁻¹y is found from all the detections, by conjugate gradients.

Axes: b cells, r rows of a cell, k kept directions of a cell, m those of all cells.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind.blocks import Block
from tomo.retrieval._wind.fit import Quality, Solved, false_vertical_wind, soft_quality
from tomo.retrieval._wind.inverse import diagonal, inverse_factor
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.pairs import rounded, squares_among
from tomo.retrieval._wind.parameters import Prior
from tomo.retrieval._wind.prior import points_of
from tomo.retrieval._wind.weights import added_noise

_KEPT = {"plain": 5.7, "waves": 4.4}
"""Over the root of a cell's rows, so that the read-out's cost grows linearly."""
_MISFIT = 0.01
"""The RMS of y − K x at the end, in standard deviations of the noise."""
_MOST_ITERATIONS = 60


class Compressed(NamedTuple):
    kept: Float[Array, "b r k"]
    """P, for velocities in m/s."""
    root: Float[Array, "m m"]
    """The upper triangle R, where (PᵀKP)⁻¹ = R Rᵀ."""
    weights: Float[Array, "b r"]
    """K⁻¹y, or NaN if it was not found."""
    quality: Quality


class _Own(NamedTuple):
    """Each cell on its own. The eigenvalues ascend, and leave out the noise."""

    signal: Float[Array, "b r r"]
    added: Float[Array, "b r"]
    values: Float[Array, "b r"]
    vectors: Float[Array, "b r r"]


def kept_directions(prior: Prior, length: int) -> int:
    return 8 * round(_KEPT["waves" if prior.has_waves else "plain"] * length**0.5 / 8)


def fit_cells(prior: Prior, cells: Block, threshold: ArrayLike, dtype: DTypeLike) -> Compressed:
    (count, length), rows = cells.real.shape, jax.tree.map(jnp.concatenate, cells)
    echoes = points_of(prior, rows.soundings)
    squares_at = squares_among(prior, echoes, rows.real, dtype, length, None)
    noise = jnp.where(rows.real, noise_variance(prior, rows.error, rows.soundings), 1.0)

    def on_its_own(cell: tuple[Array, Array, Array]) -> _Own:
        [signal] = squares_at((cell[0], cell[0]))
        variance, velocity, limit = rounded((*cell[1:], threshold), dtype)
        added = added_noise(signal + jnp.diag(variance), velocity, limit, prior.is_plain)
        scale = (variance + added) ** -0.5
        signal *= jnp.outer(scale, scale)
        values, vectors = jnp.linalg.eigh(signal.T, symmetrize_input=False)
        return _Own(signal, added, jnp.maximum(values, 0), vectors)

    own = jax.lax.map(on_its_own, (jnp.arange(count), noise.reshape(count, -1), cells.velocity))
    scale = (noise.reshape(count, -1).astype(dtype) + own.added) ** -0.5
    dropped = length - kept_directions(prior, length)
    kept, others = own.vectors[..., dropped:], own.vectors[..., :dropped]

    def between(pair: Array) -> tuple[Array, Array]:
        square = squares_at(pair)[0] * jnp.outer(scale[pair[0]], scale[pair[1]])
        return square, kept[pair[0]].T @ square @ kept[pair[1]]

    pairs = np.transpose(np.triu_indices(count, 1))
    squares, small = jax.lax.map(between, pairs)
    matrix = jnp.zeros((count, count, *small.shape[1:]), dtype).at[*pairs.T].set(small)
    matrix = matrix.at[np.diag_indices(count)].set(kept.mT @ own.signal @ kept)
    matrix = matrix.transpose(0, 2, 1, 3).reshape(kept[:, 0].size, -1)
    root = inverse_factor(matrix + jnp.eye(len(matrix), dtype=dtype))
    rest = 1 / (1 + own.values[:, :dropped])

    def roughly_over(x: Array) -> Array:
        """K⁻¹x, if what each cell dropped were independent of all else."""
        leading = root @ (jnp.einsum("brk,br->bk", kept, x).ravel() @ root)
        trailing = jnp.einsum("brk,br->bk", others, x) * rest
        amounts = jnp.concatenate([trailing, leading.reshape(count, -1)], axis=1)
        return jnp.einsum("brk,bk->br", own.vectors, amounts)

    def times(x: Array) -> Array:
        def add(total: Array, part: Any) -> tuple[Array, None]:
            square, (a, b) = part
            return total.at[a].add(square @ x[b]).at[b].add(x[a] @ square), None

        within = x + jnp.einsum("brs,bs->br", own.signal, x)
        return jax.lax.scan(add, within, (squares, pairs))[0]

    probe = np.random.default_rng(0).choice([-1, 1], (count, length)).astype(dtype) * cells.real
    wanted = jnp.stack([(cells.velocity * scale).astype(dtype), probe])
    weights, probed = jax.vmap(partial(_iterated, times, roughly_over))(wanted)
    weights *= scale
    # Other cells explain some of what each one dropped. The random signs measure by how much that
    # raises the trace of K⁻¹, and to second order it lowers the log determinant as much.
    overlap = jnp.vdot(probe, probed - roughly_over(probe))
    lost = jnp.einsum("brk,bk->br", others**2, 1 - rest)
    strips = root.reshape(count, -1, len(root))
    precision = jnp.sum(kept @ (strips @ strips.mT) * kept, axis=2) + jnp.sum(others**2, axis=2)
    precision -= lost * (1 - jnp.clip(overlap / (lost.sum() + 1e-9), 0, 1))
    logs = (jnp.log(x.astype(float)).sum() for x in (diagonal(root) ** 2, rest, scale**2))
    log_det = -sum(logs) - overlap
    false_w = jax.lax.map(
        lambda at: false_vertical_wind(prior, at, rows.soundings, weights.ravel(), dtype),
        jax.tree.map(lambda x: x.reshape(length, count, *x.shape[1:]), rows.soundings),
    )
    solved = Solved(weights, precision * scale**2, log_det, noise, own.added, false_w)
    solved = jax.tree.map(lambda x: x.ravel() if x.ndim else x, solved)
    quality = soft_quality(solved, rows.velocity, rows.real, threshold, prior.is_plain)
    return Compressed(kept * scale[..., None], root, weights, quality)


def _iterated(times: Callable, roughly_over: Callable, velocity: Array) -> Array:
    limit = _MISFIT * velocity.size**0.5
    weights, _ = cg(times, velocity, tol=0, atol=limit, maxiter=_MOST_ITERATIONS, M=roughly_over)
    return jnp.where(jnp.linalg.norm(velocity - times(weights)) < 2 * limit, weights, jnp.nan)

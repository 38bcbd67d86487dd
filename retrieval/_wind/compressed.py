"""The fit of a dense step, whose detections outnumber its degrees of freedom.

The detections come in compact tiles, and are scaled to unit noise. Each tile keeps the combinations
P of them that tell most about the mean over the step. The errors are those of the measurements Pᵀy,
whose covariance PᵀKP is small enough to factorise. Leaving the rest out can only raise an error.
The wind needs more, so K⁻¹y is found from all the detections, by conjugate gradients.

Axes: b tiles, r rows of a tile, k kept combinations of a tile, m those of all tiles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind.blocks import Block
from tomo.retrieval._wind.fit import Quality, Solved, false_vertical_wind, soft_quality
from tomo.retrieval._wind.inverse import diagonal, inverse_factor
from tomo.retrieval._wind.iterated import Iterate, Judge, System, iterate, iterate_and_cut
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.pairs import rounded, squares_among
from tomo.retrieval._wind.parameters import Prior, Soundings
from tomo.retrieval._wind.prior import points_of, shared_with_means
from tomo.retrieval._wind.readout import Periods
from tomo.retrieval._wind.weights import LEAST_WEIGHT, added_noise

_PASSING = 0.15
"""The weight of the passing wind in a tile's choice. Other tiles need to know of it too."""
_SURE = 1.5
"""A tile's cut is final, so it cuts only what lies this many thresholds out."""
_POWERS = 6
_PROBING = 5
_DRAWS = 6
_ROWS_AT_ONCE = 32
_MOST_MISFIT = 0.1
"""Of K⁻¹y, in the norm of K and for each row. The wind is then within about 0.05 errors."""


class Effort(NamedTuple):
    kept: int
    iterations: int
    precise: bool
    stored: bool
    """Whether half of K is held in memory."""


class Compressed(NamedTuple):
    kept: Float[Array, "b r k"]
    """P, for velocities in m/s."""
    root: Float[Array, "m m"]
    """The upper triangle R, where (PᵀKP)⁻¹ = R Rᵀ."""
    weights: Float[Array, "b r"]
    """K⁻¹y."""
    dropped: Float[Array, "b r draws"]
    """Random weights whose covariance is about K⁻¹ − P (PᵀKP)⁻¹ Pᵀ. They show what P loses."""
    quality: Quality


class _Own(NamedTuple):
    """Each tile on its own, with its square D of K."""

    added: Float[Array, "b r"]
    scale: Float[Array, "b r"]
    """To unit noise."""
    root: Float[Array, "b r r"]
    """D⁻¹ = root rootᵀ."""
    kept: Float[Array, "b r k"]
    """PᵀDP is the identity."""


class _Joint(NamedTuple):
    """The tiles together."""

    own: _Own
    root: Float[Array, "m m"]

    def through_kept(self, x: Array, less: int = 0) -> Array:
        """P ((PᵀKP)⁻¹ − `less`) Pᵀ x."""
        amounts = jnp.einsum("brk,br->bk", self.own.kept, x).ravel()
        amounts = self.root @ (amounts @ self.root) - less * amounts
        return jnp.einsum("brk,bk->br", self.own.kept, amounts.reshape(len(x), -1))

    def roughly_over(self, x: Array) -> Array:
        """K⁻¹x, if what each tile dropped were independent of all else."""
        white = jnp.einsum("brs,br->bs", self.own.root, x)
        return jnp.einsum("brs,bs->br", self.own.root, white) + self.through_kept(x, 1)

    def roughly_among(self, rows: Array) -> Array:
        """The same as a matrix, among the rows with these numbers."""
        tile, row = jnp.divmod(rows, self.own.scale.shape[1])
        own, mine = self.own.root[tile, row], tile[:, None] == jnp.arange(len(self.own.scale))[None]
        kept = (mine[..., None] * self.own.kept[tile, row][:, None]).reshape(len(rows), -1)
        joint = kept @ self.root
        return (tile[:, None] == tile[None]) * (own @ own.T) - kept @ kept.T + joint @ joint.T


def fit_tiles(
    prior: Prior, tiles: Block, periods: Periods, threshold: ArrayLike, effort: Effort
) -> Compressed:
    (count, length), rows = tiles.real.shape, jax.tree.map(jnp.concatenate, tiles)
    dtype = jnp.float64 if effort.precise else jnp.float32
    echoes, limit = points_of(prior, rows.soundings), jnp.asarray(threshold, dtype)
    squares_at = squares_among(prior, echoes, rows.real, dtype, length, None)
    noise = jnp.where(rows.real, noise_variance(prior, rows.error, rows.soundings), 1.0)

    def on_its_own(tile: tuple[Array, Soundings, Array, Array]) -> _Own:
        [signal], (variance, velocity) = squares_at((tile[0], tile[0])), rounded(tile[2:], dtype)
        sure = limit * _SURE if prior.is_plain else limit
        added = added_noise(signal + jnp.diag(variance), velocity, sure, prior.is_plain)
        scale = (variance + added) ** -0.5
        root = inverse_factor(signal * jnp.outer(scale, scale) + jnp.eye(length, dtype=dtype))
        wanted = shared_with_means(prior, tile[1], *periods, dtype) + _PASSING * signal
        kept = _most_telling(wanted * jnp.outer(scale, scale), root, effort.kept)
        return _Own(added, scale, root, kept)

    by_tile = jnp.arange(count), tiles.soundings, noise.reshape(count, -1), tiles.velocity
    own = jax.lax.map(on_its_own, by_tile)
    times, matrix = _between_tiles(squares_at, own, effort.stored)
    joint = _Joint(own, inverse_factor(matrix))
    system = System(times, joint.roughly_over)
    precision, log_det = _precision(system, joint, tiles.real)

    velocity = (tiles.velocity * own.scale).astype(dtype)
    weights = joint.through_kept(velocity)
    state = Iterate.at(weights, velocity - times(weights))
    if prior.is_plain:  # A tile alone misses a fifth of the outliers, and a cut is all or nothing.
        judge = Judge(precision, limit, joint.roughly_among)
        state, residual = iterate_and_cut(system, state, effort.iterations, judge)
    else:
        state = iterate(system, state, effort.iterations)
    # With every kept combination fitted exactly, the wind is never worse than its error.
    weights = (state.weights + joint.through_kept(state.rest)) * own.scale
    false_w = jax.lax.map(
        lambda at: false_vertical_wind(prior, at, rows.soundings, weights.ravel(), dtype),
        jax.tree.map(lambda x: x.reshape(-1, _ROWS_AT_ONCE, *x.shape[1:]), rows.soundings),
    )
    solved = Solved(weights, precision * own.scale**2, log_det, noise, own.added, false_w)
    if prior.is_plain:
        solved = _with_cut(solved, residual / own.scale)
    solved = jax.tree.map(lambda x: x.ravel() if x.ndim else x, solved)
    quality = soft_quality(solved, rows.velocity, rows.real, threshold, prior.is_plain)
    quality = quality._replace(unsettled=state.misfit > _MOST_MISFIT**2 * rows.real.sum())
    kept, dropped = (x * own.scale[..., None] for x in (own.kept, _dropped(system, joint)))
    return Compressed(kept, joint.root, weights, dropped, quality)


def _most_telling(wanted: Array, root: Array, count: int) -> Array:
    """The combinations in which `wanted` has the largest share of D, by subspace iteration."""
    white = (wanted @ root).T @ root

    def sharpen(basis: Array, _: None) -> tuple[Array, None]:
        return jnp.linalg.qr(white @ basis)[0], None

    start = jnp.asarray(np.random.default_rng(0).normal(size=(len(root), count)), root.dtype)
    return root @ jax.lax.scan(sharpen, start, length=_POWERS)[0]


def _between_tiles(
    squares_at: Callable[[Any], list[Array]], own: _Own, stored: bool
) -> tuple[Callable[[Array], Array], Float[Array, "m m"]]:
    """The product with K, and the upper half of PᵀKP.

    Each square stands for its transpose too, so those on the diagonal are halved.
    """
    count, pairs = len(own.scale), np.transpose(np.triu_indices(len(own.scale)))

    def square_of(pair: Array) -> Array:
        share = jnp.where(pair[0] == pair[1], 0.5, 1).astype(own.scale.dtype)
        return squares_at(pair)[0] * jnp.outer(share * own.scale[pair[0]], own.scale[pair[1]])

    def between(pair: Array) -> tuple[Array | None, Array]:
        square = square_of(pair)
        return square if stored else None, own.kept[pair[0]].T @ (square @ own.kept[pair[1]])

    squares, small = jax.lax.map(between, pairs)

    def times(x: Array) -> Array:
        def add(total: Array, part: Any) -> tuple[Array, None]:
            square, (a, b) = part[0] if stored else square_of(part[1]), part[1]
            return total.at[a].add(square @ x[b]).at[b].add(x[a] @ square), None

        return jax.lax.scan(add, x, (squares, pairs))[0]

    matrix = jnp.zeros((count, count, *small.shape[1:]), small.dtype).at[*pairs.T].set(small)
    within = np.diag_indices(count)
    matrix = matrix.at[within].add(matrix[within].mT + own.kept.mT @ own.kept)
    return times, matrix.transpose(0, 2, 1, 3).reshape(own.kept[:, 0].size, -1)


def _precision(system: System, joint: _Joint, real: Array) -> tuple[Array, Array]:
    """Estimates of the diagonal of K⁻¹, and of the log determinant of K in (m/s)².

    Other tiles explain some of what each one dropped. Random signs measure by how much that raises
    the trace of K⁻¹, and it lowers the log determinant about as much.
    """
    own, strips = joint.own, joint.root.reshape(len(real), -1, len(joint.root))
    signs = np.random.default_rng(0).choice([-1, 1], real.shape).astype(own.root.dtype) * real
    probed = iterate(system, Iterate.at(0 * signs, signs), _PROBING)
    overlap = jnp.vdot(signs, probed.weights - joint.roughly_over(signs))
    overlap = jnp.maximum(overlap + jnp.vdot(probed.rest, joint.roughly_over(probed.rest)), 0)
    precision = jnp.sum((own.kept @ (strips @ strips.mT) - own.kept) * own.kept, axis=2)
    precision += jnp.sum(own.root**2, axis=2)
    room = jnp.maximum(1 - precision, 0) * precision
    precision += room * jnp.minimum(overlap / (room.sum() + 1e-9), 1)
    pivots = diagonal(joint.root), jax.vmap(diagonal)(own.root), own.scale
    return precision, -2 * sum(jnp.log(x.astype(float)).sum() for x in pivots) - overlap


def _dropped(system: System, joint: _Joint) -> Float[Array, "b r draws"]:
    root = joint.own.root
    draws = root @ np.random.default_rng(1).normal(size=(*root.shape[:2], _DRAWS)).astype(
        root.dtype
    )
    return jax.vmap(lambda x: x - joint.through_kept(system.times(x)), 2, 2)(draws)


def _with_cut(solved: Solved, residual: Array) -> Solved:
    """As if the rows that have a `residual` had had next to no weight from the start."""
    weakening = jnp.where(residual != 0, 1 / LEAST_WEIGHT, 1)
    return solved._replace(
        weights=(solved.weights + residual * solved.precision) / weakening,
        precision=solved.precision / weakening,
        log_det=solved.log_det + jnp.log(weakening).sum(),
        added=solved.added + (weakening - 1) / solved.precision,
    )

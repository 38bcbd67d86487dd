"""What one block of detections says about its links' errors, with the wind integrated out.

The velocities are Gaussian with covariance K = H Sa Hᵀ + Sy, and a link's errors change K by moving
and turning its detections. With α = K⁻¹y, the log likelihood's gradient is ½ tr((ααᵀ − K⁻¹) K′),
and ½ (K′α)ᵀ K⁻¹ (K′α) is an unbiased estimate of the Fisher information.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.forward._precision import require_x64
from tomo.retrieval._wind import background
from tomo.retrieval._wind.blocks import Block
from tomo.retrieval._wind.inverse import Inverse
from tomo.retrieval._wind.outliers import screen
from tomo.retrieval._wind.prior import Prior, Soundings, covariance, noise_variance

SLOPES = 8
"""Lasting slopes of the atmosphere across the network, fitted so as not to blame them on a link.

Eastward and northward, in turn: of all wind layers, and of the background's height, direction and
timing. A migrating tide is one. Each is in km, 10° or 20 min per 100 km.
"""


class Conditioned(NamedTuple):
    """A block, without its outliers."""

    inverse: Float[Array, "rows rows"]
    weights: Float[Array, " rows"]
    kept: Bool[Array, " rows"]
    residual: Float[Array, " rows"]
    """Each velocity less what the other links predict for it."""
    coupling: Float[Array, "links links"]
    """yᵀK⁻¹y, split by the links of its two sides."""


@jax.jit
def condition(
    prior: Prior, block: Block, membership: Float[Array, "rows links"], threshold: float
) -> Conditioned:
    """Invert the block's covariance, and compare each link with the others."""
    require_x64("Checking links")
    noise = jnp.where(block.real, noise_variance(prior, block.error, block.soundings), 1.0)
    matrix = covariance(prior, block.soundings, block.soundings) + jnp.diag(noise)
    inverse = Inverse.of(matrix).matrix
    screening = screen(inverse, inverse @ block.velocity, threshold, len(matrix) // 8)
    kept = block.real & ~screening.rejected
    inverse = (inverse - screening.removed.T @ screening.removed) * (kept[:, None] & kept[None])
    weights = screening.weights * kept
    own = inverse * (membership @ membership.T) + jnp.diag(1.0 - kept)
    residual = jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(own), True), weights)
    by_link = membership * block.velocity[:, None]
    return Conditioned(inverse, weights, kept, residual, by_link.T @ inverse @ by_link)


@jax.jit
def score_and_information(
    prior: Prior,
    soundings: Soundings,
    tangents: Soundings,
    membership: Float[Array, "rows links"],
    fit: Conditioned,
) -> tuple[Float[Array, " unknowns"], Float[Array, "unknowns unknowns"]]:
    """The unknowns are each kind of error for each link, and then the `SLOPES`.

    `tangents` holds the derivative of the soundings by each kind of error, along a first axis.
    """
    zero = jax.tree.map(jnp.zeros_like, soundings)
    east, north, up = soundings.direction.T
    lift = zero._replace(altitude=zero.altitude + 1)
    turn = zero._replace(direction=jnp.stack([north, -east, 0 * up], 1) * jnp.radians(10))
    delay = zero._replace(time=zero.time + 1200)
    frame = enu_basis(prior.reference_latitude, prior.reference_longitude)
    plane = (
        enu_basis(soundings.latitude, soundings.longitude)[:, 2] @ frame[:2].T * MEAN_RADIUS / 1e5
    )
    spread = jnp.outer(fit.weights, fit.weights) - fit.inverse

    def effects(slope: Array, shares: Array) -> tuple[Array, Array]:
        """The gradient and K′α, if each row moves by its share. `slope` is K′ by its left side."""
        change = shares * (slope @ fit.weights)[:, None] + slope.T @ (shares * fit.weights[:, None])
        return jnp.sum(slope * spread, axis=1) @ shares, change.T

    def of_whole(move: tuple[Soundings, Array]) -> tuple[Array, Array]:
        slope = jax.jvp(lambda rows: covariance(prior, rows, soundings), (soundings,), move[:1])[1]
        return effects(slope, move[1])

    def of_background(move: Soundings) -> tuple[Array, Array]:
        slope = jax.jvp(lambda rows: _background(prior, rows, soundings), (soundings,), (move,))[1]
        return effects(slope, plane)

    kinds, links = len(tangents.time), membership.shape[1]
    moves = jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), tangents, lift)
    shares = jnp.stack([membership] * kinds + [jnp.pad(plane, ((0, 0), (0, links - 2)))])
    whole = jax.lax.map(of_whole, (moves, shares))
    slow = jax.lax.map(of_background, jax.tree.map(lambda *m: jnp.stack(m), lift, turn, delay))
    score, change = (
        jnp.concatenate([jnp.concatenate(first)[: kinds * links + 2], jnp.concatenate(second)])
        for first, second in zip(whole, slow, strict=True)
    )
    return score, change @ fit.inverse @ change.T / 2


def _background(prior: Prior, first: Soundings, second: Soundings) -> Array:
    rows, columns = (background.basis(prior, *side[:2], side.direction) for side in (first, second))
    vertical = background.vertical(prior, first.altitude[:, None], second.altitude[None])
    slow = background.between_instants(prior, first.time[:, None] - second.time[None])
    return rows.T @ columns * vertical * slow

"""The part of a retrieval that does not depend on the grid: K⁻¹, with K = H Sa Hᵀ + Sy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._radial_wind import radial_jacobian
from tomo.retrieval._information import chi_square, degrees_of_freedom, information_content
from tomo.retrieval._wind import artefact, mesoscale
from tomo.retrieval._wind.inverse import Inverse, cholesky, diagonal, over_square
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.outliers import screen
from tomo.retrieval._wind.pairs import among_echoes, rounded
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import points_of
from tomo.retrieval._wind.weights import added_noise
from tomo.retrieval._wind.window import Window, square_size

_ROWS_PER_OUTLIER = 32
_LARGEST_LAYER = 256
_MOST_MISFIT = 0.01
"""Of y − K x, in deviations of the noise. Beyond it, a float32 inverse counts as failed."""


class Rows(NamedTuple):
    """How each detection was fitted."""

    rejected: Values
    leverage: Values
    residual: Values
    """Its velocity less what all the others predict."""
    deviation: Values
    """The predicted standard deviation of that."""
    artefact: Values
    """Its link's false vertical wind there."""
    added: Values
    """The noise variance that its soft weight has added."""

    @classmethod
    def blank(cls, count: int) -> "Rows":
        """In NumPy, to be filled from one or more solves."""
        return cls(np.zeros(count, bool), *np.zeros((len(cls._fields) - 1, count)))


class Quality(NamedTuple):
    """How the detections were fitted."""

    degrees_of_freedom: Array
    information_content: Array
    chi_square: Array
    unsettled: Array
    """The room for outliers or the iterations ran out, so the step should be solved again."""
    rows: Rows


class Fit(NamedTuple):
    """Padding has no weight in any estimate."""

    soundings: Soundings
    """With the rows of the Jacobian H as their directions."""
    inverse: Inverse
    """Of K through the internal levels. Errors come from this."""
    weights: Float[Array, " rows"]
    """K⁻¹ y."""
    quality: Quality
    exact: Float[Array, "rows rows"] | None = None
    """With waves, the Cholesky factor of K itself, since slabs would move a wind by 0.15 errors."""

    def solve(self, rows: Float[Array, "n rows"]) -> Float[Array, "n rows"]:
        """`rows` K⁻¹, for velocities or for rows made with `vertical_factors`."""
        return self.inverse.solve(rows)[0] if self.exact is None else over_square(rows, self.exact)


def linearised(window: Window) -> Soundings:
    """The detections as the rows of H."""
    return window.soundings._replace(direction=radial_jacobian(window.soundings.direction))


def level_heights(prior: Prior, window: Window) -> Heights:
    """A slab's level is as blurred as its detections are, on average."""
    if not prior.has_waves:
        return Heights(jnp.asarray(window.levels), 0 * window.levels)
    blur = mesoscale.echo_heights(prior, window.soundings).blur
    weight = _hats(window) * (window.real / (1 + blur))[None]
    return Heights(window.levels, weight @ blur / (jnp.sum(weight, axis=1) + 1e-9))


def _hats(window: Window) -> Float[Array, "levels rows"]:
    distance = jnp.abs(window.position[None] - jnp.arange(window.levels.size)[:, None])
    return jnp.maximum(1 - distance, 0)


def slab_weights(prior: Prior, window: Window) -> Phasor:
    """The regression of each row's mesoscale on that of its slab's level."""
    slab, own = window.position.astype(int), mesoscale.echo_heights(prior, window.soundings)
    levels = jax.tree.map(lambda x: jnp.asarray(x)[slab], level_heights(prior, window))
    shared = mesoscale.vertical(prior, own, levels) * (
        1 / mesoscale.vertical_variance(prior, levels)
    )
    return shared * window.real


def interpolation(prior: Prior, window: Window) -> Phasor:
    """The weight of each level in each row, as (level, row)."""
    weights = slab_weights(prior, window) if prior.has_waves else Phasor(window.real)
    return weights[None] * _hats(window)


def with_levels(prior: Prior, window: Window, heights: Heights, order: int = 0) -> Phasor:
    """The mesoscale's vertical factor, as (height, level)."""
    return _each_with_each(prior, heights, level_heights(prior, window), order)


def through_levels(prior: Prior, window: Window, heights: Heights) -> list[Phasor]:
    """The same as (height, row), for each order. It goes with `Fit.inverse`."""
    weights = interpolation(prior, window).conj()
    orders = range(max(mesoscale.orders(prior)) + 1)
    return [with_levels(prior, window, heights, order) @ weights for order in orders]


def vertical_factors(prior: Prior, window: Window, heights: Heights) -> list[Phasor]:
    """The same without slabs, which goes with `Fit.solve`."""
    if not prior.has_waves:
        return through_levels(prior, window, heights)
    rows = mesoscale.echo_heights(prior, window.soundings)
    return [_each_with_each(prior, heights, rows, order) for order in (0, 1)]


def _each_with_each(prior: Prior, first: Heights, second: Heights, order: int) -> Phasor:
    tall = jax.tree.map(lambda part: part[:, None], first)
    return mesoscale.vertical(prior, tall, jax.tree.map(lambda part: part[None], second), order)


def measurement_covariance(
    prior: Prior, window: Window, dtype: DTypeLike = jnp.float64
) -> list[tuple[Array, Array]]:
    """The squares of H Sa Hᵀ on and above its diagonal, and the diagonal of Sy.

    The first pair goes through the internal levels, with what they leave out in Sy. With waves, a
    second pair is exact.
    """
    soundings, weights = linearised(window), interpolation(prior, window)
    on_levels = through_levels(prior, window, level_heights(prior, window))[0]
    own = points_of(prior, soundings)
    kept = jnp.sum((weights * on_levels).re, axis=0)
    lost = jnp.maximum(mesoscale.vertical_variance(prior, own.heights) - kept, 0)
    lost *= mesoscale.horizontal(prior, own.footprint, own.footprint, fused=True).re
    noise = noise_variance(prior, jnp.asarray(window.error), soundings)
    noise, with_lost = (jnp.where(window.real, part, 1.0) for part in (noise, noise + lost))
    if not prior.has_waves:
        [matrix] = among_echoes(prior, own, window.real, dtype, (weights, on_levels))
        return [(matrix, with_lost)]
    matrix, exact = among_echoes(prior, own, window.real, dtype, (weights, on_levels), None)
    return [(matrix, with_lost), (exact, noise)]


def fit_window(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    """Invert K, with no weight for detections well over `threshold` deviations from the rest."""
    return (_fit_with_cut if prior.is_plain else _fit_softly)(prior, window, threshold, precise)


def _fit_with_cut(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    [(matrix, noise)] = measurement_covariance(prior, window)
    whole = Inverse.of(_with_noise(matrix, noise).astype(jnp.float64 if precise else jnp.float32))
    velocity = jnp.asarray(window.velocity)
    unscreened, capacity = whole.solve(velocity[None])[0][0], len(noise) // _ROWS_PER_OUTLIER
    screened = screen(whole.matrix, unscreened, threshold, capacity)
    inverse, used = whole.without(screened.removed), window.real & ~screened.rejected

    weights = jnp.where(used, screened.weights, 0)
    if not precise:  # A pass on the misfit in float64 doubles the digits of the wind.
        misfit = (
            velocity - _symmetric_product(matrix, square_size(prior), weights) - noise * weights
        )
        weights += used * inverse.solve((misfit * used)[None])[0][0]
        weights = jnp.where(jnp.mean(used * misfit**2 / noise) < _MOST_MISFIT**2, weights, jnp.nan)
    leverage = jnp.where(used, 1 - noise * screened.diagonal, 0)
    precision = jnp.where(used, screened.diagonal, diagonal(whole.matrix))
    residual = jnp.where(used, weights, unscreened) / precision
    log_det = whole.log_det + screened.log_det_change
    quality = Quality(
        degrees_of_freedom(leverage),
        information_content(log_det, jnp.sum(jnp.log(noise), where=used)),
        chi_square(weights @ velocity, jnp.sum(used)),
        jnp.max(jnp.abs(screened.weights * used) / jnp.sqrt(precision)) > threshold,
        Rows(screened.rejected, leverage, residual, precision**-0.5, 0 * noise, 0 * noise),
    )
    return Fit(linearised(window), inverse, weights, quality)


def _with_noise(matrix: Array, noise: Array) -> Array:
    return matrix + jnp.eye(len(noise), dtype=matrix.dtype) * noise.astype(matrix.dtype)[None]


def _diagonal_squares(matrix: Array, size: int) -> Float[Array, "squares size size"]:
    return jnp.stack([matrix[k : k + size, k : k + size] for k in range(0, len(matrix), size)])


def _symmetric_product(half: Array, size: int, vector: Array) -> Array:
    """A matrix times a vector, from the squares on and above its diagonal."""
    squares = _diagonal_squares(half, size)
    twice = jnp.einsum("tij,tj->ti", squares, vector.reshape(len(squares), -1))
    return half @ vector + vector @ half - twice.ravel()


def _fit_softly(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    dtype = jnp.float64 if precise else jnp.float32
    (matrix, noise), *exactly = measurement_covariance(prior, window, dtype)
    # Each layer of rows is judged on its own, which costs little and finds the same outliers.
    size = max(n for n in range(1, _LARGEST_LAYER + 1) if noise.size % n == 0)
    layers = _diagonal_squares(matrix, size)
    layers = jax.vmap(_with_noise)(layers, noise.reshape(len(layers), -1))
    velocity, limit = rounded((window.velocity, threshold), dtype)
    # On a CPU, batched factorisations of two steps at once would wait for each other's threads.
    batch = None if jax.default_backend() == "cpu" else len(layers)
    pairs = layers, velocity.reshape(len(layers), -1)
    added = jax.lax.map(lambda p: added_noise(p[0], p[1], limit), pairs, batch_size=batch).ravel()
    inverse = Inverse.of(_with_noise(matrix, noise + added))
    weights = inverse.solve(jnp.asarray(window.velocity)[None])[0][0]
    rows = linearised(window)
    false_w = false_vertical_wind(prior, rows, rows, weights, dtype)
    solved = Solved(weights, diagonal(inverse.matrix), inverse.log_det, noise, added, false_w)
    quality = soft_quality(solved, window.velocity, window.real, threshold)
    if not exactly:
        return Fit(rows, inverse, weights, quality)
    [(matrix, noise)] = exactly
    exact = cholesky(_with_noise(matrix, noise + added))
    weights = over_square(jnp.asarray(window.velocity)[None], exact)[0]
    cost = jnp.where(jnp.isfinite(weights).all(), quality.chi_square, jnp.nan)
    return Fit(rows, inverse, weights, quality._replace(chi_square=cost), exact)


class Solved(NamedTuple):
    """What a fit with soft weights has found."""

    weights: Array
    precision: Array
    """The diagonal of K⁻¹."""
    log_det: Array
    noise: Array
    added: Array
    false_w: Array


def soft_quality(
    solved: Solved, velocity: Values, real: Values, threshold: ArrayLike, cut: bool = False
) -> Quality:
    """`cut` is as it was for `added_noise`."""
    weights, precision, log_det, noise, added, false_w = rounded(solved, solved.noise.dtype)
    residual, deviation = weights / precision, jnp.sqrt(jnp.maximum(1 / precision - added, noise))
    rejected = added > 0 if cut else jnp.abs(residual) > threshold * deviation
    leverage = jnp.where(real, jnp.maximum(1 - (noise + added) * precision, 0), 0)
    cost = weights @ velocity - jnp.sum(weights * residual, where=rejected)
    return Quality(
        degrees_of_freedom(leverage),
        information_content(log_det, jnp.sum(jnp.log(noise + added))),
        chi_square(cost, jnp.sum(real & ~rejected)),
        jnp.any(rejected) & False,
        Rows(rejected, leverage, residual, deviation, false_w, added),
    )


def false_vertical_wind(
    prior: Prior, at: Soundings, rows: Soundings, weights: Array, dtype: DTypeLike
) -> Array:
    """That of each detection's link, `at` some of the rows."""
    if not prior.has_artefact:
        return jnp.zeros_like(at.time)
    prior, own, mark = rounded((prior, *(artefact.mark(prior, x) for x in (at, rows))), dtype)
    zenith = jax.tree.map(lambda part: part[..., None], own._replace(upward=1 + 0 * own.upward))
    echoes = jax.tree.map(lambda part: part[..., None, :], mark)
    return artefact.covariance(prior, zenith, echoes, fused=True) @ weights.astype(dtype)

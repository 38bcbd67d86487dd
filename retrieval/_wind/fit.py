"""The part of a retrieval that does not depend on the grid: K⁻¹, with K = H Sa Hᵀ + Sy."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._radial_wind import radial_jacobian
from tomo.retrieval._information import chi_square, degrees_of_freedom, information_content
from tomo.retrieval._wind import artefact, mesoscale
from tomo.retrieval._wind.inverse import (
    gram,
    inverse_by_blocks,
    inverse_by_cholesky,
    inverse_factor,
)
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.outliers import screen
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings, Values
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import between_echoes, paired, points_of
from tomo.retrieval._wind.weights import added_noise
from tomo.retrieval._wind.window import Window

_ROWS_PER_OUTLIER = 32
_TILE = 256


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

    @classmethod
    def blank(cls, count: int) -> "Rows":
        """In NumPy, to be filled from one or more solves."""
        return cls(np.zeros(count, bool), *np.zeros((len(cls._fields) - 1, count)))


class Quality(NamedTuple):
    """How the detections were fitted."""

    degrees_of_freedom: Array
    information_content: Array
    chi_square: Array
    more_outliers: Array
    """The room for outliers ran out, so the step should be solved again without those found."""
    rows: Rows


class ScreenedInverse(NamedTuple):
    """K⁻¹ = `unscreened` − `removed`ᵀ `removed`, in which rejected rows have no weight."""

    unscreened: Float[Array, "rows rows"]
    removed: Float[Array, "outliers rows"]

    def solve(self, rows: Array) -> tuple[Array, Array, Array]:
        """`rows` K⁻¹, and two arrays whose product a bᵀ is `rows` K⁻¹ `rows`ᵀ."""
        solved = rows @ self.unscreened - (rows @ self.removed.T) @ self.removed
        return solved, solved, rows

    def matrix(self, dtype: DTypeLike) -> Float[Array, "rows rows"]:
        removed = self.removed.astype(dtype)
        return self.unscreened.astype(dtype) - removed.T @ removed


class RootInverse(NamedTuple):
    """K⁻¹ = `root`ᵀ `root`. In this form, float32 keeps enough digits beside the background."""

    root: Float[Array, "rows rows"]

    def solve(self, rows: Array) -> tuple[Array, Array, Array]:
        white = rows.astype(self.root.dtype) @ self.root.T
        solved, white = ((white @ self.root).astype(rows.dtype), white.astype(rows.dtype))
        return solved, white, white

    def matrix(self, dtype: DTypeLike) -> Float[Array, "rows rows"]:
        return gram(self.root.astype(dtype))


class Fit(NamedTuple):
    """Padding has no weight in any estimate."""

    soundings: Soundings
    """With the rows of the Jacobian H as their directions."""
    inverse: ScreenedInverse | RootInverse
    weights: Float[Array, " rows"]
    """K⁻¹ y."""
    added: Float[Array, " rows"]
    """The noise variance that soft weights have added."""
    quality: Quality

    def solve(self, rows: Float[Array, "n rows"]) -> Float[Array, "n rows"]:
        """`rows` K⁻¹."""
        return self.inverse.solve(rows)[0]


def linearised(window: Window) -> Soundings:
    """The detections as the rows of H."""
    return window.soundings._replace(direction=radial_jacobian(window.soundings.direction))


def rounded(tree: Any, dtype: DTypeLike) -> Any:
    """With its floating-point arrays in this precision."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, dtype) if jnp.result_type(x).kind == "f" else x, tree
    )


def level_heights(prior: Prior, window: Window) -> Heights:
    """A slab's level is as blurred as its detections are, on average."""
    if not prior.has_waves:
        return Heights(jnp.asarray(window.levels), 0 * window.levels)
    blur = mesoscale.echo_heights(prior, window.soundings).blur.reshape(window.levels.size, -1)
    weight = window.real.reshape(blur.shape) / (1 + blur) + 1e-9
    return Heights(window.levels, jnp.sum(blur * weight, axis=1) / jnp.sum(weight, axis=1))


def slab_weights(prior: Prior, window: Window) -> Phasor:
    """The regression of each row's mesoscale on that of its slab's level."""
    levels, own = level_heights(prior, window), mesoscale.echo_heights(prior, window.soundings)
    levels, own = jax.tree.map(lambda x: x.reshape(window.levels.size, -1), (levels, own))
    shared = mesoscale.vertical(prior, own, levels) * (
        1 / mesoscale.vertical_variance(prior, levels)
    )
    return shared.map(jnp.ravel) * window.real


def interpolation(prior: Prior, window: Window) -> Phasor:
    """The weight of each level in each row, as (level, row)."""
    distance = jnp.abs(window.position[None] - jnp.arange(window.levels.size)[:, None])
    weights = slab_weights(prior, window) if prior.has_waves else Phasor(window.real)
    return weights[None] * jnp.maximum(1 - distance, 0)


def with_levels(prior: Prior, window: Window, heights: Heights, order: int = 0) -> Phasor:
    """The mesoscale's vertical factor, as (height, level)."""
    levels = jax.tree.map(lambda part: part[None], level_heights(prior, window))
    return mesoscale.vertical(prior, jax.tree.map(lambda x: x[:, None], heights), levels, order)


def vertical_factors(prior: Prior, window: Window, heights: Heights) -> list[Phasor]:
    """The same as (height, row), for each order."""
    weights = interpolation(prior, window).conj()
    orders = range(max(mesoscale.orders(prior)) + 1)
    return [with_levels(prior, window, heights, order) @ weights for order in orders]


def measurement_covariance(
    prior: Prior, window: Window, dtype: DTypeLike = jnp.float64
) -> tuple[Array, Array]:
    """The tiles of K on and below its diagonal, and the diagonal of Sy.

    Sy includes what the internal levels leave out.
    """
    soundings, weights = linearised(window), interpolation(prior, window)
    on_levels = vertical_factors(prior, window, level_heights(prior, window))[0]
    own = points_of(prior, soundings)
    kept = jnp.sum((weights * on_levels).re, axis=0)
    lost = jnp.maximum(mesoscale.vertical_variance(prior, own.heights) - kept, 0)
    lost *= mesoscale.horizontal(prior, own.footprint, own.footprint, fused=True).re
    noise = noise_variance(prior, jnp.asarray(window.error), soundings)
    noise = jnp.where(window.real, noise + lost, 1.0)

    # Re(a b) and Im(a b) as one product each: (Re a, Im a) times (Re b, −Im b) and (Im b, Re b).
    left = jnp.concatenate(weights.parts).T
    right = Phasor(jnp.concatenate(on_levels.conj().parts))
    if prior.has_waves:
        right = Phasor(right.re, jnp.concatenate(on_levels.parts[::-1]))
    prior, own, left, right = rounded((prior, own, left, right), dtype)
    size = min(_TILE, noise.size)
    corners = size * np.stack(np.tril_indices(noise.size // size), axis=1)

    def tile_at(corner: Any) -> Array:
        def cut(tree: Any, start: Array, axis: int = -1) -> Any:
            part = partial(jax.lax.dynamic_slice_in_dim, slice_size=size, axis=axis)
            return jax.tree.map(lambda whole: part(whole, start), tree)

        up = Phasor(cut(left, corner[0], 0)) @ cut(right, corner[1])
        # The branch keeps the slicing out of the loop over pairs, which then is vectorised.
        return jax.lax.cond(
            jnp.any(cut(window.real, corner[0])),
            lambda first, second, up: between_echoes(prior, *paired(first, second), up, True),
            lambda first, second, up: jnp.zeros_like(up.re),
            *(cut(own, corner[0]), cut(own, corner[1]), up),
        )

    def add_tile(matrix: Array, corner: Any) -> tuple[Array, None]:
        return jax.lax.dynamic_update_slice(matrix, tile_at(corner), tuple(corner)), None

    # Only the tiles on and below the diagonal are computed, since the others are never read.
    matrix = jnp.zeros((noise.size,) * 2, dtype)
    if jax.default_backend() == "cpu":  # One tile at a time stays in the cache.
        matrix = jax.lax.scan(add_tile, matrix, corners)[0]
    else:
        down, along = corners.T // size
        tiles = matrix.reshape(2 * (noise.size // size, size))
        matrix = tiles.at[down, :, along].set(jax.vmap(tile_at)(corners)).reshape(matrix.shape)
    return matrix.at[np.diag_indices(noise.size)].add(noise.astype(dtype)), noise


def fit_window(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    """Invert K, with no weight for detections well over `threshold` deviations from the rest."""
    return (_fit_with_cut if prior.is_plain else _fit_softly)(prior, window, threshold, precise)


def _fit_with_cut(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    matrix, noise = measurement_covariance(prior, window)
    inverse, log_det = (inverse_by_cholesky if precise else inverse_by_blocks)(matrix)
    unscreened, capacity = inverse @ window.velocity, len(noise) // _ROWS_PER_OUTLIER
    screened = screen(inverse, unscreened, threshold, capacity)
    used = window.real & ~screened.rejected
    weights = jnp.where(used, screened.weights, 0)
    leverage = jnp.where(used, 1 - noise * screened.diagonal, 0)
    precision = jnp.where(used, screened.diagonal, jnp.diag(inverse))
    residual = jnp.where(used, weights, unscreened) / precision
    quality = Quality(
        degrees_of_freedom(leverage),
        information_content(log_det + screened.log_det_change, jnp.sum(jnp.log(noise), where=used)),
        chi_square(weights @ window.velocity, jnp.sum(used)),
        jnp.max(jnp.abs(weights) / jnp.sqrt(precision)) > threshold,
        Rows(screened.rejected, leverage, residual, precision**-0.5, jnp.zeros_like(noise)),
    )
    solver = ScreenedInverse(inverse, screened.removed)
    return Fit(linearised(window), solver, weights, jnp.zeros_like(noise), quality)


def _fit_softly(prior: Prior, window: Window, threshold: ArrayLike, precise: bool) -> Fit:
    dtype = jnp.float64 if precise else jnp.float32
    matrix, noise = measurement_covariance(prior, window, dtype)
    # Each layer of rows is judged on its own, which costs little and finds the same outliers.
    size = min(_TILE, noise.size)
    layers = jnp.stack([matrix[k : k + size, k : k + size] for k in range(0, noise.size, size)])
    velocity, limit = rounded((window.velocity, threshold), dtype)
    # On a CPU, batched factorisations of two steps at once would wait for each other's threads.
    batch = None if jax.default_backend() == "cpu" else len(layers)
    pairs = layers, velocity.reshape(-1, size)
    added = jax.lax.map(lambda p: added_noise(p[0], p[1], limit), pairs, batch_size=batch).ravel()
    inverse = RootInverse(inverse_factor(matrix.at[np.diag_indices(noise.size)].add(added)))
    weights = inverse.solve(jnp.asarray(window.velocity)[None])[0][0]
    precision, pivots, added = rounded(
        (jnp.sum(inverse.root**2, axis=0), inverse.root[np.diag_indices(noise.size)], added),
        noise.dtype,
    )
    residual, deviation = weights / precision, jnp.sqrt(jnp.maximum(1 / precision - added, noise))
    rejected = jnp.abs(residual) > threshold * deviation
    leverage = jnp.where(window.real, jnp.maximum(1 - (noise + added) * precision, 0), 0)
    cost = weights @ window.velocity - jnp.sum(weights * residual, where=rejected)
    false_w = _false_vertical_wind(prior, linearised(window), weights, dtype)
    quality = Quality(
        degrees_of_freedom(leverage),
        information_content(-2 * jnp.sum(jnp.log(pivots)), jnp.sum(jnp.log(noise + added))),
        chi_square(cost, jnp.sum(window.real & ~rejected)),
        jnp.any(rejected) & False,
        Rows(rejected, leverage, residual, deviation, false_w),
    )
    return Fit(linearised(window), inverse, weights, added, quality)


def _false_vertical_wind(prior: Prior, rows: Soundings, weights: Array, dtype: DTypeLike) -> Array:
    if not prior.has_artefact:
        return jnp.zeros_like(weights)
    prior, mark = rounded((prior, artefact.mark(prior, rows)), dtype)
    zenith = jax.tree.map(lambda part: part[..., None], mark._replace(upward=1 + 0 * mark.upward))
    echoes = jax.tree.map(lambda part: part[..., None, :], mark)
    shared = artefact.covariance(prior, zenith, echoes, fused=True)
    return (shared @ weights.astype(dtype)).astype(weights.dtype)

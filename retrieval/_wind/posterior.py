"""What is computed on demand from one step's fit: gains, covariances, predictions and samples."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind import prior as priors
from tomo.retrieval._wind.fit import (
    Fit,
    fit_window,
    measurement_covariance,
    through_levels,
    vertical_factors,
)
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.prior import Points, paired, points_of
from tomo.retrieval._wind.readout import Nodes
from tomo.retrieval._wind.window import Window

_RANK_TOLERANCE = 1e-11

precise_fit = jax.jit(partial(fit_window, precise=True))


def _with_means(
    prior: Prior, fit: Fit, means: Soundings, step: ArrayLike, up: list[Phasor]
) -> Array:
    wind, echoes = paired(points_of(prior, means, echoes=False), points_of(prior, fit.soundings))
    times = priors.from_mean(prior, echoes.time, step)
    return priors.wind_with_echoes(prior, wind, echoes, times, up)


@jax.jit
def gain(
    prior: Prior, window: Window, fit: Fit, means: Soundings, step: ArrayLike
) -> Float[Array, "means rows"]:
    """Sa Hᵀ K⁻¹: the weight of each detection in each mean over the step."""
    up = vertical_factors(prior, window, Heights.exact(means.altitude))
    return fit.solve(_with_means(prior, fit, means, step, up))


@jax.jit
def posterior_covariance(
    prior: Prior, window: Window, fit: Fit, means: Soundings, step: ArrayLike
) -> Float[Array, "means means"]:
    """Sa − Sa Hᵀ K⁻¹ H Sa, through the internal levels so that it holds the reported errors."""
    up = through_levels(prior, window, Heights.exact(means.altitude))
    cross = _with_means(prior, fit, means, step, up)
    result = priors.covariance_of_means(prior, means, step) - fit.inverse.solve(cross)[0] @ cross.T
    return (result + result.T) / 2


@partial(jax.jit, static_argnames="as_echoes")
def predict(
    prior: Prior, window: Window, fit: Fit, points: Soundings, as_echoes: bool
) -> tuple[Array, Array]:
    """The posterior mean and variance of the instantaneous wind along each point's direction.

    Points that are echoes are misplaced as the detections are. If they have traits, they share
    their link's artefact too.
    """
    own = points_of(prior, points, as_echoes)
    up = vertical_factors(prior, window, own.heights)
    own = own if points.traits else own._replace(mark=None)
    pair = paired(own, points_of(prior, fit.soundings))
    if as_echoes:
        cross = priors.between_echoes(prior, *pair, up[0])
        size = Phasor(mesoscale.vertical_variance(prior, own.heights))
        variance = priors.between_echoes(prior, own, own, size, fused=True)
    else:
        cross = priors.wind_with_echoes(prior, *pair, priors.between_instants(prior, *pair), up)
        times = priors.between_instants(prior, own, own)
        variance = priors.within_wind(prior, own, own, times, fused=True)
    return cross @ fit.weights, jnp.maximum(variance - jnp.sum(fit.solve(cross) * cross, 1), 0)


def _factors(
    prior: Prior, window: Window, fit: Fit, nodes: Nodes, step: ArrayLike
) -> tuple[Points, list[tuple[Array, Array]]]:
    """Each term's covariance with the detections, as two factors that may be complex.

    They are (component × column, row) and (order × height, row).
    """
    count = nodes.latitude.size
    zeros, direction = jnp.zeros(3 * count), jnp.repeat(jnp.eye(3), count, axis=0)
    latitude, longitude = jnp.tile(nodes.latitude, 3), jnp.tile(nodes.longitude, 3)
    columns = points_of(prior, Soundings(latitude, longitude, zeros, zeros, direction), False)
    wind, echoes = paired(columns, points_of(prior, fit.soundings))
    fast, slow = priors.from_mean(prior, echoes.time, step)
    across = mesoscale.horizontal(prior, wind.footprint, echoes.footprint, fast).complex()
    factors = vertical_factors(prior, window, Heights.exact(nodes.altitude))
    up = jnp.concatenate([factor.complex() for factor in factors])
    smooth = background.vertical(prior, nodes.altitude[:, None], echoes.heights.altitude)
    return columns, [(across, up), (columns.basis.T @ echoes.basis[:, 0], smooth * slow)]


def _picked(values: Array, heights: int) -> Float[Array, "k 3 heights columns"]:
    """From (k, order × height, component × column): u and v of order 0, and w of the highest."""
    values = values.real.reshape(len(values), -1, heights, 3, values.shape[2] // 3)
    return jnp.stack([values[:, order, :, c] for c, order in enumerate((0, 0, -1))], axis=1)


def _on_nodes(terms: list[tuple[Array, Array]], weights: Float[Array, "k rows"]) -> Array:
    def one(row: Array) -> list[Array]:
        return [((up * row[None]) @ across.T).real for across, up in terms]

    return sum(_picked(values, len(terms[1][1])) for values in jax.lax.map(one, weights))  # type: ignore[return-value]


@jax.jit
def estimates(
    prior: Prior, window: Window, fit: Fit, nodes: Nodes, step: ArrayLike, velocities: Array
) -> Float[Array, "k 3 heights columns"]:
    """The winds that this step's gain makes of each of k sets of velocities."""
    return _on_nodes(_factors(prior, window, fit, nodes, step)[1], fit.solve(velocities))


@partial(jax.jit, static_argnames="count")
def samples(
    prior: Prior, window: Window, fit: Fit, nodes: Nodes, step: ArrayLike, key: Array, count: int
) -> Float[Array, "count 3 heights columns"]:
    """Exact joint draws from the posterior, by Matheron's rule.

    Each term is drawn on the nodes from its two Kronecker factors, the velocities that would go
    with that draw are drawn next, and the draw is corrected by the gain times their misfit.
    """
    columns, terms = _factors(prior, window, fit, nodes, step)
    first, second = paired(columns, columns)
    heights = nodes.altitude[:, None], nodes.altitude[None]
    fast, slow = priors.of_mean(prior, step)
    orders = range(max(mesoscale.orders(prior)) + 1)
    one, other = map(Heights.exact, heights)
    up = [[mesoscale.vertical(prior, one, other, a + b).complex() for b in orders] for a in orders]
    across = mesoscale.horizontal(prior, first.footprint, second.footprint, fast).complex()
    on_nodes = [
        (across, jnp.block(up)),
        (columns.basis.T @ columns.basis, background.vertical(prior, *heights) * slow),
    ]
    signal, noise = measurement_covariance(prior, window)[-1]
    remainder = signal.T + jnp.diag(noise + fit.quality.rows.added)
    keys = jax.random.split(key, 3)
    drawn = jnp.zeros((count, 3, nodes.altitude.size, nodes.latitude.size))
    velocities = jnp.zeros((count, len(remainder)))
    for term, factors, part in zip(terms, on_nodes, keys, strict=False):
        (wide, across), (tall, rising) = map(_root_and_loading, factors, term)
        white = jax.random.normal(part, (count, len(tall), len(wide)), wide.dtype)
        # The real part of a complex draw has half its variance.
        white *= 2**0.5 if jnp.iscomplexobj(white) else 1
        drawn += _picked(jnp.einsum("za,kab,jb->kzj", tall, white, wide), nodes.altitude.size)
        velocities += jax.lax.map(partial(_observed, across.conj(), rising.conj()), white)
        remainder -= ((across.conj().T @ across) * (rising.conj().T @ rising)).real
    root = jnp.linalg.cholesky(remainder, symmetrize_input=False)
    velocities += jax.random.normal(keys[2], velocities.shape) @ root.T
    return drawn + _on_nodes(terms, fit.solve(window.velocity[None] - velocities))


def _observed(across: Array, up: Array, white: Array) -> Array:
    return jnp.sum((white @ across) * up, axis=0).real


def _root_and_loading(covariance: Array, cross: Array) -> tuple[Array, Array]:
    """R with R Rᴴ = covariance, which may be singular, and L with R L = cross."""
    values, vectors = jnp.linalg.eigh(covariance)
    kept = values > _RANK_TOLERANCE * values[-1]
    size = jnp.sqrt(jnp.where(kept, values, 1))
    return vectors * (size * kept)[None], (vectors * (kept / size)[None]).conj().T @ cross

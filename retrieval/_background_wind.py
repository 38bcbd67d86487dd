"""The mean wind and tides under 36 hours of radial velocities, and what is left of each.

The wind is a Fourier series in time, down to a period of 6 h, whose coefficients are splines in
height and polynomials across the map. Echoes come in groups that share a slot of ten minutes, so
the normal matrix is a short sum of Kronecker products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from tomo.retrieval._wind.parameters import Values

WINDOW, SLOT = 36 * 3600.0, 600.0
SLOT_TIMES = np.arange(SLOT / 2, WINDOW, SLOT)
MAP_UNIT_KM = 300.0

_HARMONICS = np.r_[0:9, 1:9]
"""Of two days: cosines, then sines. They include the tides of 24, 12, 8 and 6 h."""
_TIME_STD = np.array([50.0, 20, 25, 8, 35, 6, 10, 3, 4])[_HARMONICS]
"""Generous amplitudes in m/s, which only matter where there are few echoes."""
_FINE, _COARSE = 10, 4
"""Spline intervals in height: for the wind, and for its change across the map."""
_SPACE_STD = np.r_[
    np.tile(np.r_[[1.0] * (_FINE + 3), np.repeat([0.3, 0.2, 0.06], _COARSE + 3)], 2), [0.03] * 4
]
_PATCH_SLOTS = 18
_ROUNDS, _INNER_ROUNDS = 4, 6
_WILD_SPEED = 80.0


class Echoes(NamedTuple):
    """Arrays on (group, member). Padding has `present` = 0."""

    time: Values
    """Seconds from the start of the window."""
    x: Values
    y: Values
    """East and north of the centre, in `MAP_UNIT_KM`."""
    height: Values
    """From 0 at the bottom of the layer to 1 at its top."""
    direction: Values
    velocity: Values
    error: Values
    present: Values


class Residuals(NamedTuple):
    """For each echo."""

    velocity: Values
    """Without the background."""
    kept: Values
    """The share of its variance that the fit has left."""
    trust: Values
    """The probability that it is no outlier. 0 if the fit rests mostly on this echo."""
    usual_variance: Values
    """Of all the window's echoes with this geometry and stated error."""
    local_variance: Values
    """The same at this time and height."""
    squared_shear: Values
    """Of the background along the line of sight, per depth of the layer."""
    squared_crosswind: Values
    """Of the background across the line of sight."""


def time_basis(time: Float[Array, "*batch"]) -> Float[Array, "*batch 17"]:
    """Each term in units of its prior spread."""
    turns = jnp.einsum("...,k->...k", time / (2 * 86400), _HARMONICS.astype(float))
    lag = jnp.broadcast_to(0.25 * (np.arange(17) > 8), turns.shape)
    return jnp.einsum("...k,k->...k", jnp.cos(2 * jnp.pi * (turns - lag)), _TIME_STD)


def _splines(height: Array, intervals: int) -> Array:
    knots = jnp.expand_dims(jnp.arange(-1.0, intervals + 2), range(height.ndim))
    distance = jnp.abs(height[..., None] * intervals - knots)
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6


@jax.jit
def space_basis(x: Array, y: Array, height: Array, direction: Array) -> Float[Array, "*batch 72"]:
    """What each spatial term adds to a radial velocity. x² follows a tide's phase eastward."""
    coarse = _splines(height, _COARSE)
    shapes = [_splines(height, _FINE), *(coarse * power[..., None] for power in (x, y, x**2))]
    level = jnp.concatenate(shapes, axis=-1)
    parts = level, level, _splines(height, 1)
    terms = [part * direction[..., axis, None] for axis, part in enumerate(parts)]
    return jnp.einsum("...s,s->...s", jnp.concatenate(terms, axis=-1), _SPACE_STD)


class _Scatter(NamedTuple):
    usual: Array
    local: Array
    shares: Float[Array, "4"]
    """Of ordinary echoes, those in strong waves, those at a wrong azimuth, and wild ones."""
    trust: Array


@jax.jit
def remove_background(echoes: Echoes) -> Residuals:
    """Fit the background by weighted least squares, with outliers weighted down."""
    slot = (echoes.time[:, 0] // SLOT).astype(int)
    nodes, times = time_basis(jnp.asarray(SLOT_TIMES)), time_basis(echoes.time)
    products = nodes[:, :, None] * nodes[:, None]
    space, slopes = jax.jvp(
        lambda height: space_basis(echoes.x, echoes.y, height, echoes.direction),
        (echoes.height,),
        (jnp.ones_like(echoes.height),),
    )
    shape = nodes.shape[1], space.shape[2]
    identity = jnp.eye(shape[0] * shape[1])

    def by_slot(values: Array) -> Array:
        return jax.ops.segment_sum(values, slot, len(nodes))

    def fit(weight: Array) -> tuple[Array, Array]:
        weighted = space * weight[..., None]
        blocks = by_slot(jnp.einsum("gms,gmr->gsr", weighted, space))
        normal = jnp.einsum("nkl,nsr->kslr", products, blocks)
        factor = jnp.linalg.cholesky(normal.reshape(identity.shape) + identity)
        pull = nodes.T @ by_slot(jnp.einsum("gms,gm->gs", weighted, echoes.velocity))
        coefficients = cho_solve((factor, True), pull.ravel()).reshape(shape)
        return factor, jnp.einsum("gmk,ks->gms", times, coefficients)

    def horizontal(amplitudes: Array) -> Array:
        """The square of the horizontal wind."""
        winds = amplitudes * space_basis(*echoes[1:4], jnp.ones_like(echoes.direction))
        east, north = jnp.split(winds[..., :-4], 2, axis=-1)
        return east.sum(axis=-1) ** 2 + north.sum(axis=-1) ** 2

    def refine(_: int, state: tuple[_Scatter, Array, Array, Array]) -> tuple:
        weight = state[0].trust / state[0].usual
        factor, amplitudes = fit(weight)
        fitted, shear = (jnp.sum(amplitudes * terms, axis=-1) for terms in (space, slopes))
        scatter = _judge(echoes, fitted, shear, horizontal(amplitudes), state[0])
        return scatter, weight, factor, amplitudes

    wide = echoes.error**2 + 400.0
    start = _Scatter(wide, wide, jnp.array([0.9, 0.05, 0.03, 0.02]), echoes.present)
    state = jax.lax.fori_loop(0, _ROUNDS, refine, (start, wide, identity, jnp.zeros_like(space)))
    scatter, weight, factor, amplitudes = state

    def variance(terms: Array, matrix: Array) -> Array:
        blocks = jnp.einsum("nkl,kslr->nsr", products, matrix.reshape(*shape, *shape))[slot]
        return jnp.sum(jnp.einsum("gms,gsr->gmr", terms, blocks) * terms, axis=-1)

    # With the hat matrix H, a residual keeps 1 − 2H + H² of its variance.
    covariance = cho_solve((factor, True), identity)
    smoothing = covariance @ covariance
    kept = 1 - weight * variance(space, covariance + smoothing)
    residual = echoes.velocity - jnp.sum(amplitudes * space, axis=-1)
    shear = jnp.sum(amplitudes * slopes, axis=-1)
    return Residuals(
        residual,
        jnp.maximum(kept, 0.5),
        scatter.trust * (kept > 0.5),
        scatter.usual,
        scatter.local,
        _expected_square(shear, variance(slopes, covariance - smoothing), echoes),
        jnp.maximum(horizontal(amplitudes) - (echoes.velocity - residual) ** 2, 0),
    )


def _expected_square(shear: Array, noise: Array, echoes: Echoes) -> Array:
    """Of the true shear, given a noisy fit. The fit's own square would dilute a regression."""
    level = jnp.sum(echoes.direction[..., :2] ** 2, axis=-1)
    weight = echoes.present * level / (noise + noise.sum() / echoes.present.sum() + 1e-30) ** 2
    signal = jnp.sum(weight * (shear**2 - noise)) / (jnp.sum(weight * level) + 1e-30)
    signal = jnp.maximum(signal, 0) * level
    share = signal / (signal + noise + 1e-30)
    return (share * shear) ** 2 + share * noise


def _judge(
    echoes: Echoes, fitted: Array, shear: Array, squared_speed: Array, scatter: _Scatter
) -> _Scatter:
    """Expectation-maximisation of a mixture of sound echoes and outliers.

    A hard cut would take the strongest waves, which carry most of the flux, and leave the many
    outliers that lie within it. An echo at a wrong azimuth is told by its velocity, which scatters
    about zero and not about the background.
    """
    squared, stated = (echoes.velocity - fitted) ** 2, echoes.error**2
    level = jnp.sum(echoes.direction[..., :2] ** 2, axis=-1)
    # The variance follows the stresses, lest the echoes that show a flux be taken for outliers.
    east, north, up = jnp.moveaxis(echoes.direction, -1, 0)
    stresses = east**2 - north**2, east * north, east * up, north * up
    far = (level + 0.1) / (1.1 - level)
    misplaced = shear**2 / (jnp.sum(shear**2) / echoes.present.sum() + 1e-30) * far
    terms = jnp.stack([jnp.ones_like(level), level, *stresses, far, misplaced], axis=-1)
    layer = jnp.clip(echoes.height * _FINE, 0, _FINE - 1).astype(int)
    patch = (echoes.time // (_PATCH_SLOTS * SLOT)).astype(int) * _FINE + layer

    def in_patch(values: Array) -> Array:
        return jnp.zeros(len(SLOT_TIMES) // _PATCH_SLOTS * _FINE).at[patch].add(values)[patch]

    def regress(columns: Array, weight: Array) -> Array:
        normal = jnp.einsum("gm,gmi,gmj->ij", weight, columns, columns)
        normal += 1e-7 * jnp.trace(normal) * jnp.eye(len(normal))
        return jnp.linalg.solve(
            normal, jnp.einsum("gm,gmi->i", weight * (squared - stated), columns)
        )

    def improve(_: int, old: _Scatter) -> _Scatter:
        floor, waves = regress(terms[..., :2], old.trust / old.usual**2)
        waves = jnp.maximum(waves, 0)
        usual = stated + jnp.maximum(floor, 0.05 * waves + 1e-4) + waves * level
        local = stated + terms @ regress(terms, old.trust / (old.local + 0.3 * usual) ** 2)
        local = jnp.maximum(local, 0.5 * stated + 0.15 * usual)
        local *= (in_patch(old.trust * squared / local) + 20) / (in_patch(old.trust) + 20)
        core = local * (old.shares[0] + old.shares[1]) / (old.shares[0] + 4 * old.shares[1])
        variance = jnp.stack(
            [core, 4 * core, local + squared_speed * level / 2, 9 * local + _WILD_SPEED**2]
        )
        misfit = jnp.stack([squared, squared, echoes.velocity**2, echoes.velocity**2]) / variance
        odds = jnp.log(old.shares)[:, None, None] - (misfit + jnp.log(variance)) / 2
        chance = jax.nn.softmax(odds, axis=0) * echoes.present[None]
        # In a calm, a wrong azimuth looks like any other echo, so the counts need a start.
        counts = chance.sum(axis=(1, 2)) + jnp.array([90.0, 5.0, 1.0, 0.5])
        return _Scatter(usual, local, counts / counts.sum(), chance[0] + chance[1])

    return jax.lax.fori_loop(0, _INNER_ROUNDS, improve, scatter)

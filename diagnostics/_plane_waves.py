"""Plane waves in a run of wind maps: their periodogram, and the least-squares fit of one.

A wave is Re[a exp(i κ·x)], with x = (east, north, up, −time) and κ = (k, l, m, ω). The mean of
each map is the background, and is taken off the data and the model alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from tomo.forward._precision import require_x64

_ITERATIONS = 6
_LEAST_TURN = 0.4
"""In radians over one extent. A longer wave is a gradient, and its amplitude would run away."""

Maps = Float[Array, "2 time level column"]


class Volume(NamedTuple):
    """Where u and v are known, and how well. Coordinates are centred on the weights."""

    weight: Maps
    place: Float[Array, "2 column"]
    height: Float[Array, " level"]
    time: Float[Array, " time"]
    extent: Float[Array, " 4"]
    """The standard deviation of the weights along each axis."""


class PlaneWave(NamedTuple):
    wavevector: Float[Array, " 4"]
    amplitude: Complex[Array, " 2"]
    covariance: Float[Array, "8 8"]
    """Of the wavevector and the amplitudes' real, then imaginary parts, per unit of noise power."""
    power: Float[Array, ""]
    """The weighted sum of squares that the wave explains."""
    rest: Maps


def anomaly(values: Float[Array, "#wind time level column"], weight: Maps) -> Maps:
    """Each map less its weighted mean."""
    total = jnp.maximum(weight.sum(-1, keepdims=True), 1e-300)
    return values - jnp.sum(weight * values, -1, keepdims=True) / total


@jax.jit
def periodogram(
    values: Maps,
    volume: Volume,
    horizontal: Float[Array, "k 2"],
    vertical: Float[Array, " m"],
    frequency: Float[Array, " f"],
) -> Float[Array, "k m f"]:
    """The weighted sum of squares that a wave would explain, in u and v together."""
    require_x64("periodogram")
    total = jnp.maximum(volume.weight.sum((1, 2, 3), keepdims=True), 1e-300)
    weighted, angle = volume.weight * values * jnp.sqrt(2 / total), (horizontal @ volume.place).T
    maps = jax.lax.complex(weighted @ jnp.cos(angle), -weighted @ jnp.sin(angle))
    rising = jnp.exp(-1j * jnp.outer(volume.height, vertical))
    turning = jnp.exp(1j * jnp.outer(volume.time, frequency))
    sums = jnp.einsum("ctzk,zm,tf->ckmf", maps, rising, turning)
    return jnp.sum(sums.real**2 + sums.imag**2, axis=0)


@jax.jit
def fit_plane_wave(values: Maps, volume: Volume, start: Float[Array, " 4"]) -> PlaneWave:
    """The wave nearest `start`, by Gauss–Newton steps of at most half a resolution cell."""
    require_x64("fit_plane_wave")
    weight, root = volume.weight, jnp.sqrt(volume.weight)
    axes = (
        *volume.place[:, None, None, None, :],
        volume.height[None, None, :, None],
        -volume.time[None, :, None, None],
    )

    def linear_fit(wavevector: Array) -> tuple[Array, Array, Array, Array]:
        """The amplitudes, what they leave, and the covariance and step of all the parameters."""
        phase = sum(wavevector[n] * axis for n, axis in enumerate(axes))
        waves = jnp.stack([jnp.cos(phase), -jnp.sin(phase)])
        basis = root[None] * jax.vmap(anomaly, (0, None))(waves, weight)
        normal = jnp.einsum("ictzn,jctzn->cij", basis, basis) + 1e-9 * jnp.eye(2)[None]
        right = jnp.einsum("ictzn,ctzn->ci", basis, root * values)
        amplitude = jnp.linalg.solve(normal, right[..., None])[..., 0].T
        real, imaginary = amplitude.reshape(2, 2, 1, 1, 1)
        rest = values - anomaly(real * waves[0] + imaginary * waves[1], weight)
        turning = real * waves[1] - imaginary * waves[0]
        own = jnp.eye(2).reshape(2, 2, 1, 1, 1)
        slopes = [root * anomaly(turning * axis, weight) for axis in axes]
        slope = jnp.stack([*slopes, *(part * one for part in basis for one in own)]).reshape(8, -1)
        whole = slope @ slope.T
        covariance = jnp.linalg.inv(whole + jnp.diag(1e-9 * jnp.diag(whole) + 1e-9))
        return amplitude, rest, covariance, covariance[:4] @ (slope @ (root * rest).ravel())

    def improve(_: int, state: tuple) -> tuple:
        wavevector, (*_fit, step) = state
        wavevector += step / jnp.maximum(jnp.linalg.norm(step * volume.extent), 1)
        turn = jnp.linalg.norm(wavevector[:2] * volume.extent[:2])
        wavevector = wavevector.at[:2].multiply(jnp.maximum(_LEAST_TURN / turn, 1))
        return wavevector, linear_fit(wavevector)

    unfitted = jnp.zeros((2, 2)), values, jnp.zeros((8, 8)), jnp.zeros(4)
    wavevector, fit = jax.lax.fori_loop(0, _ITERATIONS, improve, (start, unfitted))
    (real, imaginary), rest, covariance, _ = fit
    power = jnp.sum(weight * (values**2 - rest**2))
    # Noise of unit variance puts 2 into the periodogram of each component.
    return PlaneWave(wavevector, real + 1j * imaginary, covariance / 4, power, rest)

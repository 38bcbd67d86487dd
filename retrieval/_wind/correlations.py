"""Correlation functions of a distance in units of their scale, and their means over a time step."""

from typing import Any

import jax.numpy as jnp
from jax.scipy.special import erf
from jaxtyping import Array, ArrayLike

Octaves = tuple[Any, ...]
"""One value for each of the mesoscale's parts, each of which is half as wide as the last."""

OCTAVE_SHARES = (0.30, 0.55, 0.13, 0.02)
"""Their shares of the variance. With these, the sum of Gaussians is within 0.015 of Matérn 3/2."""
_RATES = tuple(4**octave / 4.8 for octave in range(len(OCTAVE_SHARES)))
"""Each part's correlation is exp(−rate × distance²)."""
OCTAVE_WIDTHS = tuple((2 * rate) ** -0.5 for rate in _RATES)
_SERIES_BELOW = 1e-3


def matern(distance: ArrayLike) -> Array:
    """Matérn 3/2: once differentiable, and 0.48 at distance 1."""
    x = 3**0.5 * jnp.abs(distance)
    return (1 + x) * jnp.exp(-x)


def _decay(x: Array) -> Array:
    """exp(−x), hidden from the compiler, which would turn each square of it into another exp."""
    return jnp.minimum(jnp.exp(-x), 2)


def octaves(lag: Array) -> Octaves:
    """Each part's share times its correlation. One exponential serves all."""
    values = [_decay(_RATES[0] * lag**2)]
    for _ in _RATES[1:]:
        values.append(values[-1] ** 4)
    return tuple(share * value for share, value in zip(OCTAVE_SHARES, values, strict=True))


def octaves_with_mean(offset: Array, span: ArrayLike) -> Octaves:
    """The same for the value at `offset` and the mean over `span` about zero."""

    def part(root: float) -> Array:
        area = erf(root * (offset + span / 2)) - erf(root * (offset - span / 2))
        return area * (jnp.pi**0.5 / 2 / root / span)

    return tuple(share * part(rate**0.5) for share, rate in zip(OCTAVE_SHARES, _RATES, strict=True))


def octaves_of_mean(span: ArrayLike) -> Octaves:
    """Each part's variance in the mean over `span`."""

    def part(d: ArrayLike) -> Array:
        return (jnp.pi**0.5 * d * erf(d) + jnp.expm1(-(d**2))) / d**2

    pairs = zip(OCTAVE_SHARES, _RATES, strict=True)
    return tuple(share * part(rate**0.5 * span) for share, rate in pairs)


def cauchy(distance: Array) -> Array:
    """Smooth like a tide, and 0.5 at distance 1."""
    return 1 / (1 + distance**2)


def cauchy_with_mean(offset: Array, span: ArrayLike) -> Array:
    """The covariance of the value at `offset` with the mean over `span` about zero."""
    return (jnp.arctan(offset + span / 2) - jnp.arctan(offset - span / 2)) / span


def cauchy_of_mean(span: ArrayLike) -> Array:
    """The variance of the mean over `span`."""
    return (2 * span * jnp.arctan(span) - jnp.log1p(span**2)) / span**2


def potential_flow(squared: Array, weights: Octaves) -> tuple[Array, Array, Array]:
    """The parts' weighted correlation f, and T and D of a curl-free flow with the same spectrum.

    `squared` is ρ². The flow's components along a and b, a vector ρ apart, have the covariance
    T a·b + D (a·ρ)(b·ρ), where T = 2 ∫₀¹ s f(ρs) ds and D = T′/ρ. T is a mixture of Gaussians, so
    this is a valid covariance in three dimensions and on the sphere.
    """
    x = _RATES[0] * squared
    near, decay = x < _SERIES_BELOW, _decay(x)
    inverse = 1 / jnp.maximum(x, 1e-10)
    # A Gaussian's T is (1 − exp(−x)) / x, which a doubling of x multiplies by (1 + exp(−x)) / 2.
    mean = jnp.where(near, 1 + x * (-1 / 2 + x * (1 / 6 - x * (1 / 24))), (1 - decay) * inverse)
    plain, transverse = weights[0] * decay, weights[0] * mean
    for weight in weights[1:]:
        square = decay * decay
        mean, decay = mean * (1 + decay) * (1 + square) * 0.25, square * square
        plain, transverse = plain + weight * decay, transverse + weight * mean
    return plain, transverse, (plain - transverse) * (2 * _RATES[0] * inverse)


def dot(first: Array, second: Array, fused: bool = True) -> Array:
    """The sum of products over axis 0.

    Spelled out, it fuses with its neighbours into one loop over the pairs, which saves memory.
    As a matrix product, it compiles and differentiates several times faster, but then all the
    axes along which `first` varies must come before those of `second`.
    """
    if not fused:
        product = first.reshape(len(first), -1).T @ second.reshape(len(second), -1)
        return product.reshape(jnp.broadcast_shapes(first.shape[1:], second.shape[1:]))
    return sum((first[k] * second[k] for k in range(1, len(first))), first[0] * second[0])


def squared_distance(first: Array, second: Array, fused: bool = True) -> Array:
    """Between vectors that run along axis 0."""
    if fused:
        return sum((a - b) ** 2 for a, b in zip(first, second, strict=True))  # type: ignore[return-value]
    return jnp.maximum(dot(first, first) + dot(second, second) - 2 * dot(first, second, False), 0)

"""How a meteor trail's decay depends on the temperature (Hocking 1999). SI units and radians."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from tomo.forward._geodesy import MEAN_RADIUS

_MOLAR_MASS, _GAS_CONSTANT, _GRAVITY = 0.0289, 8.314462, 9.80665

_GRADIENT_HEIGHTS = (85e3, 90e3, 95e3)
_GRADIENTS = (
    # Mean, annual cosine and sine, and semiannual cosine and sine; each by power of sin(latitude).
    (-67, 75, -185, 27, -269, 281, 48, -217, 151, -41, 117, -124, -12, -74, 128),
    (-87, 49, 44, 34, -546, 316, 62, -233, 135, -15, 41, 98, 4, -127, 204),
    (-49, 56, 168, 26, -517, 117, 5, -42, 8, -9, -6, 240, 2, -59, 125),
)
"""In K per 100 km."""


def diffusion_coefficient(half_life: ArrayLike, bragg_wavelength: ArrayLike) -> Array:
    """Of an underdense trail, whose echo's amplitude falls as exp(−k² D t)."""
    return jnp.log(2.0) * (bragg_wavelength / (2 * jnp.pi)) ** 2 / half_life


def temperature_per_height(altitude: ArrayLike, gradient: ArrayLike) -> Array:
    """The temperature over the height in which diffusion grows by e: M g / R + 2 dT/dz.

    This follows from D ∝ T² / p and hydrostatic balance.
    """
    gravity = _GRAVITY * (MEAN_RADIUS / (MEAN_RADIUS + jnp.asarray(altitude))) ** 2
    return _MOLAR_MASS * gravity / _GAS_CONSTANT + 2 * gradient


def usual_gradient(latitude: float, year_fraction: float, altitude: float) -> Array:
    """The daily mean of dT/dz over a meteor layer 4.5 km in standard deviation.

    A harmonic fit to NRLMSIS 2.1 (Emmert et al. 2021), within 0.35 K/km of it in RMS.
    """
    sine, angle = jnp.sin(latitude), 2 * jnp.pi * year_fraction
    even = sine ** jnp.array([0, 2, 4])
    annual = [sine * even * wave(angle) for wave in (jnp.cos, jnp.sin)]
    semiannual = [even * wave(2 * angle) for wave in (jnp.cos, jnp.sin)]
    by_height = jnp.array(_GRADIENTS) @ jnp.concatenate([even, *annual, *semiannual])
    return jnp.interp(altitude, jnp.array(_GRADIENT_HEIGHTS), by_height) / 1e5

"""Incoherent scatter: the power that a radar receives, and the frequency of the plasma line."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike
from scipy import constants

_PLASMA = constants.e**2 / (4 * constants.pi**2 * constants.epsilon_0 * constants.m_e)


def scattered_power(
    electron_density: ArrayLike,
    distance: ArrayLike,
    calibration: ArrayLike,
    *,
    noise: ArrayLike = 0.0,
    gain: ArrayLike = 1.0,
    temperature_ratio: ArrayLike = 1.0,
) -> Array:
    """Incoherent scatter power: P = noise + calibration · gain · Ne / r² · 2 / (1 + Te/Ti).

    The Debye length is taken to be small against the wavelength.

    Parameters
    ----------
    electron_density
        Ne, in m⁻³.
    distance
        r, in m.
    calibration
        The radar's constant, in units of power times m⁵.
    noise
        In any linear unit of power.
    gain
        The antenna's gain at that distance over its gain in the far field.
    temperature_ratio
        Te/Ti.

    Returns
    -------
    jax.Array
        The power, in the unit of `noise`.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022.

    Examples
    --------
    >>> round(float(scattered_power(1e9, 100e3, calibration=20.0, noise=1.0)), 3)
    3.0
    """
    response = jnp.asarray(calibration) * gain / distance**2 * 2 / (1 + temperature_ratio)
    return jnp.asarray(response * electron_density + noise)


def plasma_line_frequency(
    electron_density: ArrayLike,
    radar_frequency: ArrayLike,
    electron_temperature: ArrayLike,
    *,
    cross_field: ArrayLike = 0.0,
) -> Array:
    """The offset of the upshifted plasma line in Hz: f² = fp² + 3k²kB Te/(4π²m) + fc² sin²θ.

    Parameters
    ----------
    electron_density
        In m⁻³.
    radar_frequency
        In Hz.
    electron_temperature
        In K.
    cross_field
        B sin θ, the magnetic field across the beam, in tesla.

    Returns
    -------
    jax.Array
        The offset from the radar's frequency, in Hz.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022.

    Examples
    --------
    >>> round(float(plasma_line_frequency(4e11, 430e6, 1000.0)) / 1e6, 1)
    5.7
    """
    frequency = jnp.sqrt(_PLASMA * jnp.asarray(electron_density))
    # The line shifts its own wavenumber a little; each round gains about three digits.
    for _ in range(4):
        excess = _excess(frequency, radar_frequency, electron_temperature, cross_field)
        frequency = jnp.sqrt(_PLASMA * electron_density + excess)
    return frequency


def plasma_line_density(
    frequency: ArrayLike,
    radar_frequency: ArrayLike,
    electron_temperature: ArrayLike,
    cross_field: ArrayLike,
) -> Array:
    """The inverse of `plasma_line_frequency`. A negative frequency is the downshifted line's."""
    excess = _excess(frequency, radar_frequency, electron_temperature, cross_field)
    return (frequency**2 - excess) / _PLASMA


def _excess(
    frequency: ArrayLike, radar_frequency: ArrayLike, temperature: ArrayLike, cross_field: ArrayLike
) -> Array:
    """f² − fp². The wavenumber is the sum of those of the wave sent and the wave received."""
    per_wavelength = (2 * jnp.asarray(radar_frequency) + frequency) / constants.c
    thermal = 3 * per_wavelength**2 * (constants.k / constants.m_e) * temperature
    return thermal + (constants.e / constants.m_e * cross_field / (2 * jnp.pi)) ** 2

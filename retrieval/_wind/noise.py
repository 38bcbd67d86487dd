"""The noise of an echo: the diagonal of Sy.

σ² = link² [ weakness ((factor × stated)² + noise² + (decay × brevity)²) + (distance × lever)² ]
+ the wind that is too fine to resolve, where weakness = exp(−exponent × strength). With waves, that
wind includes all that an echo's error of height smooths away.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tomo.retrieval._wind import waves
from tomo.retrieval._wind.mesoscale import amplitude, echo_heights, level_share, squared_reach
from tomo.retrieval._wind.parameters import MAX_LINKS, Prior, Soundings, Values

_SHEAR = 2.0
"""The usual mean square of the vertical wavenumber, in inverse vertical scales."""
NOISE_FLOOR = 2e-3
"""The least noise, as a share of the wind's spread. Below it, K⁻¹ would lose all its digits."""


def squared_lever(altitude: Values, direction: Values) -> Values:
    """How strongly an error of angle acts, as the square of a distance in units of 100 km.

    It misplaces an echo in height, in proportion to the horizontal distance from the radar, and
    the shear of the horizontal wind does the rest.
    """
    return level_share(direction) * squared_reach(altitude, direction)


def noise_variance(prior: Prior, stated_error: Values, rows: Soundings) -> Array:
    """The stated error, scaled; what it leaves out; misplaced echoes; and unresolved wind."""
    size = amplitude(prior, rows.altitude) ** 2
    measured = (prior.error_factor * stated_error) ** 2 + prior.noise_std**2
    misplaced = prior.distance_std**2 * size * squared_lever(rows.altitude, rows.direction)
    variance = measured + misplaced
    if prior.has_echoes and rows.traits:
        link, brevity, strength = rows.traits
        measured += (prior.decay_std * brevity) ** 2
        variance = measured * jnp.exp(-prior.strength_exponent * strength) + misplaced
        variance *= jnp.append(prior.link_noise, 1)[jnp.minimum(link, MAX_LINKS)] ** 2
    fine = prior.fine_std**2
    if prior.has_waves:
        variance += waves.unrelated_w_variance(prior) * size * rows.direction[..., 2] ** 2
        blur = echo_heights(prior, rows).blur
        fine += prior.u_std * prior.v_std * size * (1 - waves.variance(prior, blur))
        fine += 2 * blur * (prior.background_std / prior.background_vertical_scale) ** 2
    variance += fine * level_share(rows.direction)
    spread = prior.background_std**2 + prior.u_std * prior.v_std
    return jnp.maximum(variance, NOISE_FLOOR**2 * spread)


def rough_noise(
    prior: Prior, stated_error: np.ndarray, altitude: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """About the variance with which each echo measures the horizontal wind, cheaply in NumPy."""
    misplacement = prior.distance_std**2
    if prior.has_waves:
        shear = _SHEAR * prior.u_std * prior.v_std / prior.vertical_scale**2
        misplacement += shear * prior.height_error**2
    measured = (prior.error_factor * stated_error) ** 2 + prior.noise_std**2 + 1e-12
    level = level_share(direction) + 1e-3
    return measured / level + prior.fine_std**2 + misplacement * squared_reach(altitude, direction)

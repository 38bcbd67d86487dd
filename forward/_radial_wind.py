"""The forward model of a Doppler measurement."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def radial_velocity(
    wind: Float[Array, "*batch 3"], line_of_sight: Float[Array, "*batch 3"]
) -> Float[Array, "*batch"]:
    """Wind along the line of sight, positive away from the radar.

    Both vectors are in the east-north-up frame at the meteor, not at the radar.

    Parameters
    ----------
    wind
        u, v and w in m/s, along a last axis.
    line_of_sight
        The unit vector away from the radar, along a last axis.

    Returns
    -------
    jax.Array
        In m/s.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Eq. 1.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> float(radial_velocity(jnp.array([50.0, 0, 0]), jnp.array([0.5, 0, 0.75**0.5])))
    25.0
    """
    return jnp.sum(wind * line_of_sight, axis=-1)


def radial_jacobian(line_of_sight: Float[Array, "rows 3"]) -> Float[Array, "rows 3"]:
    """Each detection's sensitivity to the wind at its own place, by autodiff."""
    return jax.vmap(jax.grad(radial_velocity))(jnp.zeros_like(line_of_sight), line_of_sight)

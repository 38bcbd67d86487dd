"""The resolution that an averaging kernel stands for."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_FULL_WIDTH_PER_SIGMA = 2.3548200450309493


def kernel_width(
    kernel: Float[ArrayLike, "*batch n"], coordinate: Float[ArrayLike, " n"]
) -> Float[Array, "*batch"]:
    """The width of each kernel row along a coordinate, in the coordinate's units.

    It is the full width at half maximum of the Gaussian whose square has the same second moment
    as the row's square. Unlike a search for half maxima, this is defined for ragged rows, counts
    negative lobes as spread, and is differentiable. A row of zeros has the width NaN.

    Parameters
    ----------
    kernel
        Rows of an averaging kernel, along the last axis.
    coordinate
        The evenly spaced position of each column, in any unit.

    Returns
    -------
    jax.Array
        One width for each row.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapter 3.

    Examples
    --------
    >>> import numpy as np
    >>> z = np.arange(-20.0, 21)
    >>> round(float(kernel_width(0.5 ** ((z / 3) ** 2), z)), 2)
    6.0
    """
    kernel = jnp.asarray(kernel)
    weight = kernel**2 / jnp.sum(kernel**2, axis=-1, keepdims=True)
    place = jnp.broadcast_to(coordinate, kernel.shape)
    offset = place - jnp.sum(weight * place, axis=-1, keepdims=True)
    return _FULL_WIDTH_PER_SIGMA * jnp.sqrt(2 * jnp.sum(weight * offset**2, axis=-1))

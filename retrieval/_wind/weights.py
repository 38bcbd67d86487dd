"""Soft weights: an echo far from what its neighbours predict gets more noise, in place of a cut.

Its residual z is in units of the predicted error. The weight is 1 up to half the outlier
threshold, and falls as 1/z² beyond, like that of Student's t. From the threshold on, it fades to
nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind.inverse import inverse_factor

LEAST_WEIGHT = 1e-5
_ROUNDS = 2
_NORMAL = np.linspace(0, 6, 121)


def soft_weight(score: Array, threshold: ArrayLike, fading: ArrayLike = True) -> Array:
    relative = 2 * jnp.abs(score) / threshold
    weight = jnp.minimum(2 / (1 + relative**2), 1)
    return jnp.maximum(weight * jnp.where(fading, jnp.clip(3 - relative, 0, 1), 1), LEAST_WEIGHT)


def consistency(threshold: ArrayLike) -> Array:
    """E[w] / E[w² z²] for normal z: how much the weights shrink the scatter of sound data."""
    density, weight = np.exp(-(_NORMAL**2) / 2), soft_weight(jnp.asarray(_NORMAL), threshold)
    return jnp.trapezoid(density * weight) / jnp.trapezoid(density * (weight * _NORMAL) ** 2)


def added_noise(
    matrix: Float[Array, "n n"],
    velocity: Float[Array, " n"],
    threshold: ArrayLike,
    cut: bool = False,
) -> Float[Array, " n"]:
    """The variance that each row gains, from its leave-one-out residual within this K.

    Rows are judged first against the prior alone, and then twice against the others as weighted so
    far, so that an outlier does not take its sound neighbours with it. With `cut`, a row ends with
    all its weight or none.
    """

    def judge(added: Array, last: Array) -> tuple[Array, None]:
        root = inverse_factor(matrix + jnp.diag(added))
        precision = jnp.sum(root**2, axis=1)
        residual = root @ (velocity @ root) / precision
        variance = jnp.maximum(1 / precision - added, 1e-4 * added)
        score = residual / jnp.sqrt(variance)
        weight = soft_weight(score, threshold, fading=last)
        if cut:
            weight = jnp.where(last, jnp.where(abs(score) > threshold, LEAST_WEIGHT, 1), weight)
        return variance * (1 / weight - 1), None

    variance = jnp.diag(matrix)
    start = variance * (1 / soft_weight(velocity / jnp.sqrt(variance), threshold, False) - 1)
    return jax.lax.scan(judge, start, jnp.arange(_ROUNDS) == _ROUNDS - 1)[0]

"""A robust wind profile from one link's detections alone, for comparing links.

The velocities are y = A θ + B η + ε. θ is the profile, η is what else a link sees of a smooth wind
(gradients and vertical wind), and ε is Student-t noise of unknown scale s. η is integrated out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tomo.forward._compiling import quick_jit
from tomo.retrieval._estimation.lapack import cholesky_and_inverse

_TAIL = 4.0
"""The degrees of freedom of the noise."""
_PASSES = 5


class ProfileFit(NamedTuple):
    """The log likelihood of a profile θ is −(θᵀ `normal` θ − 2 θᵀ `right`) / 2s²."""

    normal: Float[Array, "*cells profile profile"]
    right: Float[Array, "*cells profile"]
    squares: Float[Array, "*cells"]
    freedom: Float[Array, "*cells"]
    """s² is estimated by `squares` / `freedom`."""


@quick_jit
def fit_profiles(
    profile: Float[Array, "cells rows profile"],
    other: Float[Array, "cells rows other"],
    velocity: Float[Array, "cells rows"],
    real: Bool[Array, "cells rows"],
) -> ProfileFit:
    """Fit each cell by reweighted least squares.

    `velocity` is in units of its own spread, and `other` is scaled so that η is about s.
    """
    return jax.vmap(_fit)(profile, other, velocity, real)


def _fit(profile: Array, other: Array, velocity: Array, real: Array) -> ProfileFit:
    design, size = jnp.concatenate([profile, other], axis=1), profile.shape[1]
    of_profile = jnp.arange(design.shape[1]) < size

    def equations(residual: Array, variance: Array) -> tuple[Array, Array, Array]:
        weight = real * (_TAIL + 1) / (_TAIL + residual**2 / variance)
        weighted = design * weight[:, None]
        return weight, weighted.T @ design, velocity @ weighted

    def refit(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        weight, normal, right = equations(*state[:2])
        inverse = _inverse(normal + jnp.diag(jnp.where(of_profile, state[1] / 2, 1.0)))
        residual = velocity - design @ (inverse @ right)
        squares, freedom = weight @ residual**2, real.sum() - jnp.sum(inverse * normal)
        return residual, (squares + 0.1) / (freedom + 0.1), squares, freedom

    one = jnp.ones((), velocity.dtype)
    *last, squares, freedom = jax.lax.fori_loop(0, _PASSES, refit, (velocity, one, one, one))
    _, normal, right = equations(*last)
    own = normal[size:, size:] + jnp.eye(other.shape[1])
    taken = normal[:size, size:] @ _inverse(own)
    reduced = normal[:size, :size] - taken @ normal[size:, :size]
    return ProfileFit(reduced, right[:size] - taken @ right[size:], squares, freedom)


def _inverse(matrix: Array) -> Array:
    root = cholesky_and_inverse(matrix)[1]
    return root.T @ root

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

LEVELS = 7
"""A profile is u at these levels, then v, and is linear between them."""
_VERTICAL_SHARE = 0.3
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
    sight: Float[Array, "cells rows 3"],
    position: Float[Array, "cells rows"],
    place: Float[Array, "cells rows 2"],
    velocity: Float[Array, "cells rows"],
    real: Bool[Array, "cells rows"],
) -> ProfileFit:
    """Fit each cell by reweighted least squares.

    `position` is the height among the levels, from 0. `place` is east and north, and it and
    `velocity` are in units of their own spread, so that η is about s.
    """
    return jax.vmap(_fit)(sight, position, place, velocity, real)


def _fit(sight: Array, position: Array, place: Array, velocity: Array, real: Array) -> ProfileFit:
    shares = jnp.maximum(1 - jnp.abs(position[:, None] - jnp.arange(LEVELS)[None]), 0)
    level = [sight[:, axis, None] * part for part in (shares, place) for axis in (0, 1)]
    design, size = jnp.concatenate([*level, _VERTICAL_SHARE * sight[:, 2:]], axis=1), 2 * LEVELS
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
    own = normal[size:, size:] + jnp.eye(len(normal) - size)
    taken = normal[:size, size:] @ _inverse(own)
    reduced = normal[:size, :size] - taken @ normal[size:, :size]
    return ProfileFit(reduced, right[:size] - taken @ right[size:], squares, freedom)


def _inverse(matrix: Array) -> Array:
    root = cholesky_and_inverse(matrix)[1]
    return root.T @ root

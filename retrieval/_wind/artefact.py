"""Each link's false vertical wind, which its echoes share and the reported wind does not.

Between echoes of one link, K = s₁ s₂ (offset² + std² exp(−ρ² / 2)), where s is the upward part of
the line of sight and ρ is their distance across, up and in time, each over its own scale.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.retrieval._wind.correlations import squared_distance
from tomo.retrieval._wind.parameters import Prior, Soundings


class Mark(NamedTuple):
    """What this term needs to know of echoes."""

    place: Float[Array, "5 *batch"]
    upward: Float[Array, "*batch"]
    link: Array


def mark(prior: Prior, echoes: Soundings) -> Mark:
    """Echoes without traits count as one link."""
    middle = enu_basis(prior.reference_latitude, prior.reference_longitude)[2:]
    across = (enu_basis(echoes.latitude, echoes.longitude)[:, 2] - middle).T * (MEAN_RADIUS / 1e3)
    up = (echoes.altitude - prior.reference_altitude) / prior.artefact_vertical_scale
    time = echoes.time / prior.artefact_time_scale
    place = jnp.concatenate([across / prior.artefact_horizontal_scale, up[None], time[None]])
    link = echoes.traits.link if echoes.traits else jnp.zeros(time.shape, jnp.int32)
    return Mark(place, echoes.direction[:, 2], link)


def covariance(prior: Prior, first: Mark, second: Mark, fused: bool = False) -> Array:
    field = jnp.exp(-0.5 * squared_distance(first.place, second.place, fused))
    shared = (prior.artefact_offset**2 + prior.artefact_std**2 * field) * first.upward
    return jnp.where(first.link == second.link, shared * second.upward, 0)

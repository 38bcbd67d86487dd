"""The background: mean wind and tides. K = b(x₁)·b(x₂) Cauchy(Δz / scale) Cauchy(Δt / scale).

The seven functions b are a uniform flow on the plane at the reference point, its four gradients,
and a uniform w.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.retrieval._wind.correlations import cauchy, cauchy_of_mean, cauchy_with_mean
from tomo.retrieval._wind.parameters import Prior


def basis(
    prior: Prior, latitude: Array, longitude: Array, direction: Float[Array, "*directions 3"]
) -> Float[Array, "7 *batch"]:
    """b of the components along `direction`, whose batch axes broadcast with the places'."""
    east, north, up = jnp.moveaxis(enu_basis(latitude, longitude), (-2, -1), (0, 1))
    eastward, northward, upward = jnp.moveaxis(direction[None], -1, 0)
    radius = MEAN_RADIUS / 1e3 + prior.reference_altitude
    plane = enu_basis(prior.reference_latitude, prior.reference_longitude)[:2]
    flow = jnp.tensordot(plane, eastward * east + northward * north, 1)
    x, y = jnp.tensordot(plane, up, 1)[:, None] * radius / prior.background_horizontal_scale
    flow *= prior.background_std / jnp.sqrt(1 + x**2 + y**2)
    rising = jnp.broadcast_to(upward * prior.background_w_std, flow[:1].shape)
    return jnp.concatenate([flow, flow * x, flow * y, rising])


def vertical(prior: Prior, first: Array, second: Array) -> Array:
    return cauchy((first - second) * (1 / prior.background_vertical_scale))


def between_instants(prior: Prior, lag: Array) -> Array:
    return cauchy(lag * (1 / prior.background_time_scale))


def from_mean(prior: Prior, time: Array, step: ArrayLike) -> Array:
    """The time factor between the mean over the step and an instant."""
    return cauchy_with_mean(time / prior.background_time_scale, step / prior.background_time_scale)


def of_mean(prior: Prior, step: ArrayLike) -> Array:
    """The share of the variance that is left in the mean over the step."""
    return cauchy_of_mean(step / prior.background_time_scale)

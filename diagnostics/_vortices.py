"""Matched filters for vortices, and for the vortex pairs that a body force leaves.

For a pattern t in waves of covariance Sa, the most sensitive linear test is tᵀ Sa⁻¹ x. Applied to a
retrieved field x̂ = Sa Hᵀ K⁻¹ y it equals (H t)ᵀ K⁻¹ y, the matched filter on the detections
themselves, so the detections are not needed. Sa is separable, and each factor is solved apart.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.forward._precision import require_x64
from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind.parameters import Heights, Prior

WIDTH_PER_SIGMA = 2.3548


@jax.jit
def patterns(
    centres: Float[Array, "2 centre"], nodes: Float[Array, "2 node"], size: ArrayLike, height: float
) -> Float[Array, "3 centre 2 node"]:
    """u and v of an eastward pair, a northward pair and an anticlockwise vortex about each centre.

    Places are latitude and longitude in radians. The stream functions are a Gaussian and its
    derivatives, with a peak speed of one. `size` is the km between a pair's two vortices, and the
    diameter of a single one's fastest ring.
    """
    own, others = enu_basis(*centres), enu_basis(*nodes)
    turn = jnp.einsum("cik,njk->ijcn", own, others)
    x, y = turn[:2, 2] * (MEAN_RADIUS / 1e3 + height) / (size / 2)
    envelope = jnp.exp(-(x**2 + y**2) / 2) * (turn[2, 2] > 0)
    root_e = jnp.exp(0.5)
    flow = jnp.array([[1 - y**2, x * y], [x * y, 1 - x**2], [-y * root_e, x * root_e]])
    return jnp.einsum("picn,ijcn->pcjn", flow * envelope[None, None], turn[:2, :2])


@jax.jit
def horizontal_precision(
    prior: Prior, nodes: Float[Array, "2 node"], roughness: float
) -> Float[Array, "2*node 2*node"]:
    """The inverse of the prior covariance of u and v on one level, plus white `roughness`."""
    require_x64("horizontal_precision")
    direction = jnp.repeat(jnp.eye(3)[:2], nodes.shape[1], axis=0)
    latitude, longitude = jnp.tile(nodes, 2)
    own = mesoscale.footprint(prior, latitude, longitude, direction)
    basis = background.basis(prior, latitude, longitude, direction)
    waves = mesoscale.horizontal(prior, own.at(None), own.at(None, slice(None))).re
    white = roughness * prior.u_std * prior.v_std * jnp.eye(len(direction))
    factor = jnp.linalg.cholesky(waves + basis.T @ basis + white)
    return jax.scipy.linalg.cho_solve((factor, True), jnp.eye(len(direction)))


@jax.jit
def vertical_filters(
    prior: Prior, altitude: Float[Array, " level"], depth: ArrayLike, roughness: float
) -> Float[Array, "centre level"]:
    """The filter for a Gaussian layer about each level, `depth` km wide at half its height."""
    shapes = jnp.exp(-0.5 * ((altitude[:, None] - altitude[None]) * WIDTH_PER_SIGMA / depth) ** 2)
    first, second = Heights.exact(altitude[:, None]), Heights.exact(altitude[None])
    covariance = mesoscale.vertical(prior, first, second).re
    covariance += roughness * jnp.diag(jnp.diag(covariance))
    return jnp.linalg.solve(covariance, shapes).T


@jax.jit
def horizontal_scores(
    filters: Float[Array, "3 centre values"],
    wind: Float[Array, "map values"],
    variance: Float[Array, "map values"],
) -> Float[Array, "2 3 map centre"]:
    """Each filter's output on each map, and a measure of its variance up to a constant factor."""
    require_x64("horizontal_scores")
    return jnp.stack([wind @ filters.swapaxes(1, 2), variance @ (filters**2).swapaxes(1, 2)])

"""What the wind's prior expects of pairs of echoes, once the background has been fitted away.

The fit takes the prior's background, and also the widest and slowest of its mesoscale. It is
treated here as a projection in space, found on a sample of echoes, times one in time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tomo.retrieval._background_wind import WINDOW, time_basis
from tomo.retrieval._wind.prior import Prior, Soundings, covariance, noise_variance

STEP = 2400.0
TIMES = np.arange(STEP / 2, WINDOW, STEP)
_DAY = np.arange(9, 45)
"""The times that belong to the window's own day."""
_LAGS = np.arange(-3, 13)
"""In steps: up to 6 h, and enough beyond for interpolation."""
_SPATIAL_FREEDOM = 30
"""About how many spatial terms share each echo."""


class Projected(NamedTuple):
    """The covariance of the spatial terms that are fitted to a sample of echoes."""

    by_lag: Float[Array, "lags terms terms"]
    noise: Float[Array, "terms terms"]
    """From uncorrelated velocities of unit mean variance, times the number of echoes."""
    size: int | Array


@jax.jit
def project_prior(prior: Prior, sample: Soundings, space: Float[Array, "rows terms"]) -> Projected:
    """`space` is the sample's basis. Echoes near the zenith count more, as they do in the fit."""
    variance = 1.2 - sample.direction[:, 2] ** 2
    variance /= variance.mean()
    weighted = space.T / variance[None]
    projection = jnp.linalg.solve(weighted @ space + 1e-4 * jnp.eye(space.shape[1]), weighted)
    now = sample._replace(time=jnp.zeros_like(variance))

    def of_terms(lag: Array) -> Array:
        return projection @ covariance(prior, now, now._replace(time=now.time + lag)) @ projection.T

    later = jax.lax.map(of_terms, TIMES - TIMES[0])
    noise = (projection * variance[None]) @ projection.T * len(space)
    return Projected(jnp.concatenate([later[:0:-1].swapaxes(1, 2), later]), noise, len(space))


class Taken(NamedTuple):
    """The covariance of the spatial terms that one window's fit removes."""

    by_lag: Float[Array, "lags terms terms"]
    smooth: Float[Array, "terms terms"]
    """At zero lag, if the echoes were countless."""


@jax.jit
def taken_by_background(
    projected: Projected, counts: Float[Array, " times"], variance: Array
) -> Taken:
    """`counts` are a window's echoes around each of `TIMES`; `variance` is their residuals'."""
    basis, size = time_basis(jnp.asarray(TIMES)), len(TIMES)
    weighted = basis.T * (counts / (_SPATIAL_FREEDOM * variance))[None]
    left = jnp.eye(size) - basis @ jnp.linalg.solve(weighted @ basis + jnp.eye(17), weighted)
    apart = np.arange(size)[None] - np.arange(size)[:, None] + size - 1

    def taken(lag: int) -> Array:
        first = _DAY[np.isin(_DAY + lag, _DAY)]
        pairs = (counts[first] + 1e-3) * (counts[first + lag] + 1e-3)
        stays = (left[first].T * pairs[None] / pairs.sum()) @ left[first + lag]
        return jnp.zeros(2 * size - 1).at[apart].add(-stays).at[size - 1 + lag].add(1.0)

    weights = jnp.stack([taken(int(lag)) for lag in _LAGS])
    # A fit to few echoes also follows their scatter. The sample's did, and this window's does.
    scatter = variance * weights[:, size - 1, None, None] * projected.noise[None]
    smooth = jnp.tensordot(weights, projected.by_lag, 1) - scatter / projected.size
    return Taken(smooth + scatter * (jnp.sum(counts > 0) / counts.sum()), smooth[-_LAGS[0]])


@jax.jit
def expected_moments(
    prior: Prior,
    taken: Taken,
    pair: tuple[Soundings, Soundings],
    spaces: Float[Array, "2 rows terms"],
    errors: Float[Array, "2 rows"],
    kept: Float[Array, "2 rows"],
) -> tuple[Array, Array]:
    """Each pair's product, and its mean power beyond that of the stated errors.

    `kept` is the share of each echo's own scatter that the fit has left.
    """

    def whole(one: int, other: int) -> Array:
        single = [jax.tree.map(lambda part: part[:, None], pair[side]) for side in (one, other)]
        return jax.vmap(covariance, (None, 0, 0))(prior, *single)[:, 0, 0]

    def power(side: int) -> Array:
        lost = jnp.sum((spaces[side] @ taken.smooth) * spaces[side], axis=1)
        variance = whole(side, side) - lost + noise_variance(prior, errors[side], pair[side])
        return kept[side] * variance - errors[side] ** 2

    lost = jnp.einsum("rs,lst,rt->rl", spaces[0], taken.by_lag, spaces[1])
    place = (pair[1].time - pair[0].time) / STEP - _LAGS[0]
    return whole(0, 1) - _interpolated(lost, place), (power(0) + power(1)) / 2


def _interpolated(values: Float[Array, "rows nodes"], place: Float[Array, " rows"]) -> Array:
    """Through six nodes, since these values are large beside what is left when they are taken."""
    first = jnp.clip(jnp.floor(place).astype(int) - 2, 0, values.shape[1] - 6)
    total = jnp.zeros_like(place)
    for node in range(6):
        factors = [(place - first - k) / (node - k) for k in range(6) if k != node]
        total += values[jnp.arange(len(place)), first + node] * jnp.stack(factors).prod(axis=0)
    return total

"""What one more link would add to a wind retrieval, as a differentiable function of its sites.

The posterior covariance needs the detections' places, times and errors, but not their velocities.
The new link's echoes are taken in a fixed order, so that a Cholesky factor gives what each adds to
all before it. Weighting each by the chance that the link's Poisson count reaches it gives the
expected gain, which is smooth even though the count changes as the receiver moves.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._geodesy import ecef_to_geodetic
from tomo.forward._links import sight_echo
from tomo.forward._sampling import arrival_cells, arrival_quantiles, layer_crossing
from tomo.retrieval._wind.prior import (
    Prior,
    Soundings,
    covariance,
    covariance_with_mean,
    noise_variance,
    variance_of_means,
)

Objective = Literal["error", "information"]
_Link = tuple[Soundings, Array, Array]
"""A link's echoes, their errors and its expected count."""


class Draws(NamedTuple):
    """All that is random about a link's echoes, and so is held while its stations move."""

    uniform: Float[Array, "n 2"]
    altitude: Float[Array, " n"]
    """In metres."""
    time: Float[Array, " n"]
    error: Float[Array, " n"]


class Path(NamedTuple):
    """A link. Its stations are (latitude, longitude, altitude) in radians and metres."""

    transmitter: Float[Array, "3"]
    receiver: Float[Array, "3"]
    zenith_limit: ArrayLike
    layer_altitude: ArrayLike
    sensitivity: ArrayLike
    """Echoes in a window, for each unit of the sampling model's count."""


class Region(NamedTuple):
    """The wind components whose errors count, as means over `step` seconds."""

    components: Soundings
    weight: Float[Array, " nodes"]
    step: ArrayLike


class Knowledge(NamedTuple):
    """What a network already knows. L is the Cholesky factor of its K = H Sa Hᵀ + Sy."""

    soundings: Soundings
    whitener: Float[Array, "rows rows"]
    """L⁻¹."""
    explained: Float[Array, "rows nodes"]
    """L⁻¹ H Sa."""
    variance: Float[Array, " nodes"]


@jax.jit
def expected_count(path: Path) -> Array:
    """The link's mean number of echoes in a window."""
    return arrival_cells(*path[:4])[0].sum() * path.sensitivity


@jax.jit
def echoes_of(path: Path, draws: Draws) -> tuple[Soundings, Array]:
    """The link's echoes, and the error that it would state for each."""
    angles = arrival_quantiles(arrival_cells(*path[:4])[0], path.zenith_limit, draws.uniform)
    position, _ = layer_crossing(path.receiver, *angles, draws.altitude)
    latitude, longitude, altitude = ecef_to_geodetic(position)
    seen = sight_echo(path.transmitter, path.receiver, latitude, longitude, altitude)
    soundings = Soundings(latitude, longitude, altitude / 1e3, draws.time, seen.line_of_sight)
    return soundings, draws.error * seen.velocity_factor


@jax.jit
def knowledge_of(
    prior: Prior, soundings: Soundings, error: Array, region: Region, thinning: ArrayLike
) -> Knowledge:
    """Condition the prior on a network's echoes, each of which stands for `thinning` real ones."""
    noise = noise_variance(prior, error, soundings) / thinning
    factor = _cholesky(covariance(prior, soundings, soundings), noise)
    whitener = solve_triangular(factor, jnp.eye(len(factor)), trans="T", lower=True).T
    nodes = region.components
    explained = whitener @ covariance_with_mean(prior, soundings, nodes, region.step)
    spread = variance_of_means(prior, nodes, region.step)
    return Knowledge(soundings, whitener, explained, spread - jnp.sum(explained**2, axis=0))


class Problem(NamedTuple):
    """All that the gain depends on besides the new link."""

    prior: Prior
    known: Knowledge
    region: Region
    thinning: ArrayLike


def expected_gain(path: Path, draws: Draws, problem: Problem, objective: Objective) -> Array:
    """The drop in the region's mean error in m/s, or the added information in nats."""
    return _gain(_link(path, draws), problem, objective)


def gain_and_slope(
    path: Path, monostatic: bool, draws: Draws, problem: Problem, objective: Objective
) -> tuple[Array, Float[Array, "2"]]:
    """`expected_gain`, and its gradient per radian of arc as the receiver goes north and east.

    Two numbers move thousands of echoes, which make one gain: so the geometry is differentiated
    forwards and the posterior backwards.
    """
    value, pull = _gain_and_pull(_link(path, draws), problem, objective)
    return value, _slope(path, monostatic, draws, pull)


def _link(path: Path, draws: Draws) -> _Link:
    return *echoes_of(path, draws), expected_count(path)


@jax.jit
def _slope(path: Path, monostatic: ArrayLike, draws: Draws, pull: _Link) -> Array:
    def moved(arc: Array) -> Array:
        receiver = path.receiver + jnp.array([arc[0], arc[1] / jnp.cos(path.receiver[0]), 0])
        transmitter = jnp.where(monostatic, receiver, path.transmitter)
        link = _link(path._replace(transmitter=transmitter, receiver=receiver), draws)
        return jnp.stack(jax.tree.leaves(jax.tree.map(jnp.vdot, link, pull))).sum()

    return jax.jacfwd(moved)(jnp.zeros(2))


@partial(jax.jit, static_argnames="objective")
def _gain(link: _Link, problem: Problem, objective: Objective) -> Array:
    (soundings, error, count), (prior, known, region, thinning) = link, problem
    count /= thinning
    reached = ndtr((count - jnp.arange(error.size) - 0.5) / jnp.sqrt(count + 1e-3))
    noise = noise_variance(prior, error, soundings) / thinning
    shared = known.whitener @ covariance(prior, known.soundings, soundings)
    unexplained = covariance(prior, soundings, soundings) - shared.T @ shared
    factor = _cholesky(unexplained, noise)
    if objective == "information":
        return reached @ jnp.log(jnp.diag(factor) / jnp.sqrt(noise))
    with_nodes = covariance_with_mean(prior, soundings, region.components, region.step)
    news = solve_triangular(factor, with_nodes - shared.T @ known.explained, lower=True)
    return region.weight @ (jnp.sqrt(known.variance) - jnp.sqrt(known.variance - reached @ news**2))


def _cholesky(signal: Array, noise: Array) -> Array:
    # The transpose keeps LAPACK's column order out of the loops that build the matrix.
    return jnp.linalg.cholesky((signal + jnp.diag(noise)).T, symmetrize_input=False)


_gain_and_pull = jax.jit(jax.value_and_grad(_gain), static_argnums=2)

"""The prior covariance, as the sum of its terms: the mesoscale, the background and the artefact.

Each term has a module with its equation. A term of the wind enters all the functions here. A term
of the instrument enters `between_echoes` alone, and so is never reported as wind.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind import artefact, background, mesoscale
from tomo.retrieval._wind.correlations import dot
from tomo.retrieval._wind.mesoscale import Footprint, amplitude
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings
from tomo.retrieval._wind.phasor import Phasor
from tomo.retrieval._wind.waves import Times

__all__ = ["Prior", "Soundings", "amplitude", "noise_variance"]


class Points(NamedTuple):
    """Soundings with all that is computed once for each, and not for each pair."""

    footprint: Footprint
    basis: Array
    heights: Heights
    time: Array
    mark: artefact.Mark | None

    def at(self, *index: object) -> "Points":
        """Index the trailing axes."""
        return jax.tree.map(lambda part: part[(..., *index)], self)


def points_of(prior: Prior, rows: Soundings, echoes: bool = True) -> Points:
    """Echoes, or else the wind itself at exact places."""
    place = rows.latitude, rows.longitude, rows.direction
    return Points(
        mesoscale.echo_footprint(prior, rows) if echoes else mesoscale.footprint(prior, *place),
        background.basis(prior, *place),
        mesoscale.echo_heights(prior, rows) if echoes else Heights.exact(rows.altitude),
        rows.time,
        artefact.mark(prior, rows) if echoes and prior.has_artefact else None,
    )


def paired(first: Points, second: Points) -> tuple[Points, Points]:
    """Shaped so that they broadcast to (first, second)."""
    return first.at(None), second.at(None, slice(None))


def between_instants(prior: Prior, first: Points, second: Points) -> tuple[Times, Array]:
    """The time factors of the mesoscale and the background."""
    lag = first.time - second.time
    return mesoscale.between_instants(prior, lag), background.between_instants(prior, lag)


def from_mean(prior: Prior, time: Array, step: ArrayLike) -> tuple[Times, Array]:
    """The same between the mean over the step and instants."""
    return mesoscale.from_mean(prior, time, step), background.from_mean(prior, time, step)


def of_mean(prior: Prior, step: ArrayLike) -> tuple[Times, Array]:
    """The same of the mean over the step with itself."""
    return mesoscale.of_mean(prior, step), background.of_mean(prior, step)


def between_echoes(
    prior: Prior, first: Points, second: Points, vertical: Phasor, fused: bool = False
) -> Array:
    """The covariance of echoes that broadcast, given the mesoscale's vertical factor."""
    lag = first.time - second.time
    across = mesoscale.horizontal_at_lag(prior, first.footprint, second.footprint, lag, fused)
    slow = background.between_instants(prior, lag)
    total = (across * vertical).re + _background(prior, first, second, fused) * slow
    if first.mark and second.mark:
        total += artefact.covariance(prior, first.mark, second.mark, fused)
    return total


def wind_with_echoes(
    prior: Prior, wind: Points, echoes: Points, times: tuple[Times, Array], vertical: list[Phasor]
) -> Array:
    """The same between the wind and echoes, given the vertical factor of each order."""
    total = _background(prior, wind, echoes, False) * times[1]
    for own, up in zip(mesoscale.by_order(prior, wind.footprint), vertical, strict=True):
        total += (mesoscale.horizontal(prior, own, echoes.footprint, times[0]) * up).re
    return total


def within_wind(
    prior: Prior, first: Points, second: Points, times: tuple[Times, Array], fused: bool = False
) -> Array:
    """The same among components of the wind."""
    total = _background(prior, first, second, fused) * times[1]
    for order, one in enumerate(mesoscale.by_order(prior, first.footprint)):
        for further, other in enumerate(mesoscale.by_order(prior, second.footprint)):
            up = mesoscale.vertical(prior, first.heights, second.heights, order + further)
            total += (mesoscale.horizontal(prior, one, other, times[0], fused) * up).re
    return total


def _background(prior: Prior, first: Points, second: Points, fused: bool) -> Array:
    up = background.vertical(prior, first.heights.altitude, second.heights.altitude)
    return dot(first.basis, second.basis, fused) * up


def covariance(prior: Prior, first: Soundings, second: Soundings) -> Float[Array, "first second"]:
    """The prior covariance of two sets of echoes: H Sa Hᵀ, if both are the detections."""
    own = points_of(prior, first)
    one, other = paired(own, own if second is first else points_of(prior, second))
    up = mesoscale.vertical(prior, one.heights, other.heights)
    return between_echoes(prior, one, other, up)


def covariance_with_mean(
    prior: Prior, echoes: Soundings, means: Soundings, step: ArrayLike
) -> Float[Array, "echoes means"]:
    """The same between echoes and means over the step, whose own `time` is not used."""
    wind, seen = paired(points_of(prior, means, echoes=False), points_of(prior, echoes))
    orders = range(max(mesoscale.orders(prior)) + 1)
    up = [mesoscale.vertical(prior, wind.heights, seen.heights, order) for order in orders]
    return wind_with_echoes(prior, wind, seen, from_mean(prior, seen.time, step), up).T


def shared_with_means(
    prior: Prior, echoes: Soundings, step: ArrayLike, centres: Array, dtype: DTypeLike
) -> Float[Array, "echoes echoes"]:
    """The part of the echoes' covariance that goes with the wind's means over these steps.

    Each time factor T(t₁ − t₂) gives way to its regression on a mean: T̄(t₁)* T̄(t₂) / T̿.
    """
    own, lags = points_of(prior, echoes), echoes.time[None] - centres[:, None]
    one, other = paired(own, own)
    up = mesoscale.vertical(prior, one.heights, other.heights)
    (fast, slow), (fast_share, slow_share) = from_mean(prior, lags, step), of_mean(prior, step)
    parts = zip((*fast, Phasor(slow)), (*fast_share, Phasor(slow_share)), strict=True)
    factors = [part * (share.re * len(centres) + 1e-12) ** -0.5 for part, share in parts]
    prior, own, up, factors = jax.tree.map(
        lambda x: jnp.asarray(x, dtype), (prior, own._replace(mark=None), up, factors)
    )
    *times, lasting = (x[..., None].conj().product(x[:, None], dot) for x in factors)
    one, other = paired(own, own)
    across = mesoscale.horizontal(prior, one.footprint, other.footprint, tuple(times), fused=True)
    return (across * up).re + _background(prior, one, other, True) * lasting.re


def covariance_of_means(
    prior: Prior, means: Soundings, step: ArrayLike
) -> Float[Array, "means means"]:
    """The same among means over the step."""
    own = points_of(prior, means, echoes=False)
    return within_wind(prior, *paired(own, own), of_mean(prior, step))


@jax.jit
def variance_of_means(prior: Prior, means: Soundings, step: ArrayLike) -> Float[Array, " means"]:
    """The diagonal of that."""
    own = points_of(prior, means, echoes=False)
    return jnp.asarray(within_wind(prior, own, own, of_mean(prior, step), fused=True))

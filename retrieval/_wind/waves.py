"""The mesoscale's factors when it is made of waves: tilted phase fronts, periods and continuity.

The divergent flow is (u, v) = ∇ ∂Φ/∂z and w = −∇²Φ, so that mass is conserved. Φ is complex, and
its phase turns as m z + ω t with ω > 0, so it descends with time where m is positive.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tomo.retrieval._wind.parameters import Heights, Prior, Values
from tomo.retrieval._wind.phasor import Phasor

Times = tuple[Phasor, ...]
"""Each part's share of the variance, times its correlation in time."""

Products = tuple[Array, Array, Array, Array]

_PER_PART = ("part_shares", "part_widths", "part_lifetimes", "part_periods")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_REACH = 6.0
"""Lifetimes, beyond which a part's correlation is nothing."""
_SERIES_BELOW = 0.03
_LINES = (np.arange(-36, 36) + 0.5) / 4
_STANDING = 0.05
"""Vortices and mountain waves are too rare to be learned, so room is always kept for them."""
_DEPTH = 7.0
"""In vertical scales. It widens the lines of the spectrum until they merge."""
_DENSITY_RATE = 1 / 14
"""Per km: half the rate at which the density falls."""


def spectrum(prior: Prior, library: Any = jnp) -> tuple[Values, Values]:
    """Vertical wavenumbers m, and the share S of the variance of u and v at each.

    With x = m × the vertical scale, S ∝ (floor + x²) (1 + tilt tanh 3x) / (1 + |x|^(slope + 2)).
    """
    x = _LINES.astype(jnp.result_type(prior.wave_tilt))
    power = (prior.wave_floor + x**2) / (1 + abs(x) ** (prior.wave_slope + 2))
    power *= 1 + prior.wave_tilt * library.tanh(3 * x)
    return x / prior.vertical_scale, power / power.sum()


def _weights(prior: Prior, order: int) -> tuple[Array, Array]:
    """The same between two components, of which `order` are w."""
    m, power = spectrum(prior)
    rise = 1 / (m**2 + _DENSITY_RATE**2)
    if order == 2:
        return m, power * (rise + prior.w_std**2 / divergence_variance(prior))
    return m, power * m * rise if order else power


def vertical(prior: Prior, first: Heights, second: Heights, order: int) -> Phasor:
    """V = exp(−Δz² / 2 depth²) Σₘ S exp(i m Δz − m² (σ₁² + σ₂²) / 2), for heights blurred by σ.

    By continuity, S is over m for one w and over m² for two. The thinning of the air keeps that
    finite for the deepest waves, and `w_std` adds a w that no echo sees.
    """
    one, other = lines(prior, first, second, order)
    total = one.product(other, partial(jnp.einsum, "...m,...m->..."))
    return total * envelope(prior, first, second)


def lines(prior: Prior, first: Heights, second: Heights, order: int) -> tuple[Phasor, Phasor]:
    """The two factors of each term of that sum, along a last axis."""
    m, weights = _weights(prior, order)

    def at(heights: Heights, weight: Array) -> Phasor:
        phase = jnp.einsum("...,m->...m", heights.altitude - prior.reference_altitude, m)
        fading = jnp.exp(jnp.einsum("...,m->...m", heights.blur, -(m**2) / 2))
        return Phasor.turning(phase) * (fading * jnp.expand_dims(weight, range(phase.ndim - 1)))

    return at(first, weights), at(second, jnp.ones_like(m)).conj()


def envelope(prior: Prior, first: Heights, second: Heights) -> Array:
    lag = (first.altitude - second.altitude) / (_DEPTH * prior.vertical_scale)
    return jnp.exp(-(lag**2) / 2)


def variance(prior: Prior, blur: ArrayLike, order: int = 0) -> Array:
    """V between a blurred height and itself."""
    m, weights = _weights(prior, order)
    return jnp.exp(-jnp.einsum("...,m->...m", blur, m**2)) @ weights


def divergence_size(prior: Prior) -> Array:
    """The divergent wind over the horizontal scale, in m/s per km."""
    return jnp.sqrt(prior.u_std * prior.v_std * prior.divergent_fraction) / prior.horizontal_scale


def divergence_variance(prior: Prior) -> Array:
    return divergence_size(prior) ** 2 * jnp.sum(4 * prior.part_shares / prior.part_widths**2)


def rise_per_divergence(prior: Prior) -> Array:
    """The regression of w on the divergence at the same place, a quarter turn apart, in km."""
    return _weights(prior, 1)[1].sum()


def unrelated_w_variance(prior: Prior) -> Array:
    """What that regression leaves of w. To an echo it is noise."""
    depth = _weights(prior, 2)[1].sum()
    return (depth - rise_per_divergence(prior) ** 2) * divergence_variance(prior)


def horizontal(prior: Prior, squared: Array, products: Products, times: Times) -> Phasor:
    """Σⱼ Hⱼ Tⱼ, for parts with the spectrum of f = exp(−r ρ²), where `squared` is ρ².

    `products` are those of the two components: parallel, radial, of their w, and of one's w with
    the other's radial part. They take (1 − f) / (r ρ²), its slope, 8 r (1 − r ρ²) f and 4 i r f.
    """
    parallel, radial, upward, mixed = products
    total = Phasor(0.0)
    for part, time in enumerate(times):
        rate = 0.5 / prior.part_widths[part] ** 2
        x = rate * squared
        plain, near = jnp.exp(-x), x < _SERIES_BELOW
        inverse = 1 / jnp.maximum(x, _SERIES_BELOW)
        series = 1 / 2 + x * (-1 / 3 + x * (1 / 8 + x * (-1 / 30 + x * (1 / 144))))
        slope = jnp.where(near, series, ((1 - plain) * inverse - plain) * inverse)
        real = (plain + x * slope) * parallel
        real += 2 * rate * (slope * radial + 4 * (1 - x) * plain * upward)
        total += Phasor(real, 4 * rate * plain * mixed) * time
    return total


def part_by_part(prior: Prior, squared: Array, products: Products, lag: Array) -> Phasor:
    """The same between instants. As a loop, its gradient compiles and runs faster."""
    parts = {name: getattr(prior, name)[:, None] for name in _PER_PART}

    @partial(jax.checkpoint, prevent_cse=False)
    def of_part(part: dict[str, Array]) -> Phasor:
        one = prior._replace(**part)
        return horizontal(one, squared, products, between_instants(one, lag))

    # No sum is carried, since a CPU does not vectorise a loop that overwrites its input.
    return jax.lax.map(of_part, parts).map(sum)


def between_instants(prior: Prior, lag: Array) -> Times:
    """Tⱼ = shareⱼ exp(−Δt² / 2 lifetimeⱼ²) (0.05 + 0.95 / (1 − i π Δt / periodⱼ)²).

    Its frequencies have a gamma distribution, whose mean is that of the period. Waves of one width
    have a wide range of periods, and the slowest matter most to a step's mean.
    """
    return tuple(_in_time(prior, part, lag) for part in range(len(prior.part_shares)))


def _in_time(prior: Prior, part: Any, lag: Array) -> Phasor:
    """`part` is a number, or an index that sets all parts along the first axis."""
    x = lag * (jnp.pi / prior.part_periods[part])
    fading = jnp.exp(-0.5 / (prior.part_lifetimes[part] * prior.time_scale) ** 2 * lag**2)
    moving = Phasor(1 - x**2, 2 * x) * ((1 - _STANDING) / (1 + x**2) ** 2)
    return (moving + Phasor(_STANDING)) * (prior.part_shares[part] * fading)


def from_mean(prior: Prior, time: Array, step: ArrayLike) -> Times:
    """The same between the mean over the step and an instant."""
    half = jnp.asarray(step) / 2
    _, terms = _quadrature(prior, jnp.stack([-half - time.ravel(), half - time.ravel()]))
    means = terms.map(lambda x: x.sum(axis=1).reshape(-1, *time.shape) / step)
    return tuple(means[part] for part in range(len(prior.part_shares)))


def of_mean(prior: Prior, step: ArrayLike) -> Times:
    """Each part's variance in the mean over the step."""
    lag, terms = _quadrature(prior, jnp.array([[0.0], [1.0]]) * step)
    return tuple(map(Phasor, jnp.sum(terms.re * (step - lag), axis=(1, 2)) * 2 / step**2))


def _quadrature(prior: Prior, ends: Float[Array, "2 intervals"]) -> tuple[Array, Phasor]:
    """Lags and the terms of ∫ T, as (part, node, interval). Nodes crowd about zero lag."""
    parts = np.s_[:, None, None]
    lifetime = prior.part_lifetimes[parts] * prior.time_scale
    scale, reach = jnp.minimum(lifetime, prior.part_periods[parts] / jnp.pi), _REACH * lifetime
    first, last = jnp.split(jnp.arcsinh(jnp.clip(ends[None], -reach, reach) / scale), 2, axis=1)
    growth = jnp.exp(first + (last - first) * (_NODES[None, :, None] + 1) / 2)
    lag = scale * (growth - 1 / growth) / 2
    weight = scale * (growth + 1 / growth) * (last - first) * _WEIGHTS[None, :, None] / 4
    return lag, _in_time(prior, parts, lag) * weight

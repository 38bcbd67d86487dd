"""Sunrise against sunset: means across days and along zenith angle, and a test of the difference.

NaN marks a missing value throughout. Days lie along the first axis and angles along the last.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc
from jaxtyping import Array, Float

Days = Float[Array, "day level angle"]
Curves = Float[Array, "level angle"]

# What the noise estimate of a single pair of twilights is worth.
_NOISE_DEGREES_OF_FREEDOM = 10.0


class Twilight(NamedTuple):
    """One side of the day. The last four describe the days' own means over the window."""

    mean: Curves
    deviation: Curves
    days: Curves
    centre: Curves
    kept: Curves
    """How many days are left after trimming."""
    squares: Curves
    """Their winsorised sum of squares."""
    noise: Curves
    """The variance that noise alone gives to `centre`."""


def trimmed(values: Days, share: float) -> tuple[Curves, Array, Curves]:
    """The mean without `share` of the days at each end, the days kept, and winsorised squares."""
    ordered = jnp.sort(values, axis=0)
    count = jnp.sum(~jnp.isnan(values), axis=0, keepdims=True)
    cut = jnp.floor(share * count + 1e-9).astype(int)
    rank = jnp.arange(len(values))[:, None, None]
    inner = (rank >= cut) & (rank < count - cut)
    winsorised = jnp.take_along_axis(ordered, jnp.clip(rank, cut, count - cut - 1), axis=0)
    middle = jnp.mean(winsorised, axis=0, where=rank < count, keepdims=True)
    squares = jnp.sum((winsorised - middle) ** 2, axis=0, where=rank < count)
    return jnp.mean(ordered, axis=0, where=inner), inner.sum(axis=0), squares


def _windows(values: Array, window: int) -> Array:
    """A new last axis of each point's neighbours, placed as in pandas' centred rolling window."""
    pad = [(0, 0)] * (values.ndim - 1) + [(window // 2, (window - 1) // 2)]
    index = jnp.arange(values.shape[-1])[:, None] + jnp.arange(window)[None]
    return jnp.pad(values, pad, constant_values=jnp.nan)[..., index]


@partial(jax.jit, static_argnames="window")
def summarise(density: Days, variance: Days, share: float, window: int) -> Twilight:
    """Trim across days, then run along the angles. `variance` is that of a day's window mean."""
    across = trimmed(density, share)[0]
    near = _windows(across, window)
    enough = ~jnp.isnan(across) & (2 * jnp.sum(~jnp.isnan(near), axis=-1) > window)
    # On a slope, a part-filled window would pass for a difference, so the test takes full ones.
    daily = jax.lax.map(lambda day: jnp.mean(_windows(day, window), axis=-1), density)
    count = jnp.sum(~jnp.isnan(daily), axis=0)
    noise = trimmed(jnp.where(jnp.isnan(daily), jnp.nan, variance), share)[0] / count
    return Twilight(
        jnp.where(enough, jnp.nanmean(near, axis=-1), jnp.nan),
        jnp.where(enough, jnp.nanstd(near, axis=-1, ddof=1), jnp.nan),
        jnp.sum(~jnp.isnan(density), axis=0),
        *trimmed(daily, share),
        noise,
    )


@jax.jit
def p_value(sunrise: Twilight, sunset: Twilight, across_days: bool) -> Curves:
    """Yuen and Dixon's two-sided test of trimmed means, with the noise as a floor on the error.

    With one day on each side, or without `across_days`, the noise is the whole error.
    """
    freedom = sunrise.kept + sunset.kept - 2
    repeated = across_days & (freedom > 0)
    pooled = (sunrise.squares + sunset.squares) / freedom * (1 / sunrise.kept + 1 / sunset.kept)
    variance = jnp.maximum(jnp.where(repeated, pooled, 0), sunrise.noise + sunset.noise)
    freedom = jnp.where(repeated, freedom, _NOISE_DEGREES_OF_FREEDOM * (freedom + 2))
    t_squared = (sunset.centre - sunrise.centre) ** 2 / (variance + 1e-100)
    return betainc(freedom / 2, 0.5, freedom / (freedom + t_squared))

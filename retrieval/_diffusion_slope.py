"""The slope of height against the logarithm of diffusion, when both have errors.

Either ordinary regression is biased, and the true slope lies between the two. Where it lies depends
on the ratio of the two errors. Echoes of one trail measure that of the decay time, and the rest of
the scatter is put down to height. They and the growth of the scatter with distance also measure
part of the height's error, which bounds the slope from above. Without such echoes, the slope is the
geometric mean of the bounds.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

SPELLS = 12

_ELLIPSE = 9.21
"""The squared Mahalanobis distance that holds 99% of a Gaussian cloud."""
_KEPT_VARIANCE = 0.9535
"""The share of such a cloud's variance that the echoes within it have."""
_ROUNDS = 12


class Repeats(NamedTuple):
    """Error variances from echoes of one trail: NaN if unknown. Heights are km."""

    decay: Array | float
    height: Array | float
    range: Array | float


class Slope(NamedTuple):
    """Heights are km, and errors are standard deviations."""

    value: Array
    """The height in which diffusion grows by e."""
    random_error: Array
    ratio_error: Array
    """From not knowing which quantity the unexplained scatter belongs to."""
    ordinary: Float[Array, "2"]
    """The slopes from regressing height on diffusion, and the reverse."""
    altitude: Array
    height_error: Array
    decay_error: Array
    correlation: Array
    kept: Float[Array, " rows"]


@partial(jax.jit, static_argnames="groups")
def fit_slope(
    points: Float[Array, "rows 2"],
    reach: Float[Array, " rows"],
    group: Int[Array, " rows"],
    spell: Int[Array, " rows"],
    present: Float[Array, " rows"],
    repeats: Repeats,
    groups: int,
) -> Slope:
    """Fit `points`, which are height and log diffusion, with an offset for each `group`.

    Echoes outside an ellipse about the cloud are left out, which does not turn the cloud as a cut
    in either quantity would. The random error leaves out one `spell` of time after another.
    """

    def centred(weight: Array) -> tuple[Array, Array]:
        total = jax.ops.segment_sum(weight, group, groups)[:, None] + 1e-30
        offsets = (
            points - (jax.ops.segment_sum(points * weight[:, None], group, groups) / total)[group]
        )
        return offsets, (offsets.T * weight[None]) @ offsets / weight.sum() / _KEPT_VARIANCE

    def trim(_: int, weight: Array) -> Array:
        offsets, covariance = centred(weight)
        inverse = jnp.linalg.inv(covariance * (1 + 1e-9 * jnp.eye(2)))
        return present * (jnp.sum((offsets @ inverse) * offsets, axis=1) < _ELLIPSE)

    def estimate(weight: Array) -> tuple[Array, ...]:
        offsets, ((zz, zx), (_, xx)) = centred(weight)
        scatter = (offsets[:, 0] - zx / xx * offsets[:, 1]) ** 2 / _KEPT_VARIANCE
        mean = weight @ reach**2 / weight.sum()
        farther = weight * (reach**2 - mean)
        pointing = mean * (farther @ scatter) / (farther @ reach**2 + 1e-6 * mean**2 + 1e-30)
        decay, height, ranging = (jnp.nan_to_num(part) for part in repeats)
        height = ranging + jnp.maximum(jnp.maximum(pointing, height - ranging), 0)

        # Each measured error is the least that there is, so they bound the slope.
        low = zx / jnp.maximum(xx - decay, zx**2 / zz)
        high = jnp.maximum(zz - height, zx**2 / xx) / zx
        slope = jnp.where(jnp.isfinite(repeats.decay), low, jnp.sqrt(low * high))
        doubt = jnp.abs(high - low) / 12**0.5
        errors = jnp.sqrt(jnp.maximum(jnp.stack([zz - slope * zx, xx - zx / slope]), 0))
        return slope, doubt, jnp.stack([zx / xx, zz / zx]), errors, zx / jnp.sqrt(zz * xx)

    kept = jax.lax.fori_loop(0, _ROUNDS, trim, present)
    masks = spell[None] != jnp.arange(-1, SPELLS)[:, None]
    slopes, *others = jax.vmap(estimate)(kept[None] * masks)
    doubt, ordinary, errors, correlation = (part[0] for part in others)
    random = jnp.sqrt((SPELLS - 1) * jnp.var(slopes[1:]))
    altitude = kept @ points[:, 0] / kept.sum()
    return Slope._make((slopes[0], random, doubt, ordinary, altitude, *errors, correlation, kept))

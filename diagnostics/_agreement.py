"""How two records of the same wind agree (Wilhelm et al. 2017, Sects. 4.3 and 5).

Arrays are (time, series), with NaN for gaps. Successive values are not independent, so errors
come from sums over blocks of rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tomo.diagnostics._windows import tempered_weights, window_sums
from tomo.forward._precision import require_x64

MIN_PAIRS = 10
PEAK_QUANTILE = 0.99
_BLOCK = 16
_MOST_ITERATIONS = 200

Record = Float[Array, "time series"]
PerSeries = Float[Array, " series"]


class Agreement(NamedTuple):
    """Statistics of y against x. The reverse line is x against y."""

    pairs: PerSeries
    bias: PerSeries
    rms_difference: PerSeries
    r_squared: PerSeries
    ellipse_ratio: PerSeries
    slope: PerSeries
    slope_error: PerSeries
    intercept: PerSeries
    reverse_slope: PerSeries
    reverse_slope_error: PerSeries
    reverse_intercept: PerSeries


class Factors(NamedTuple):
    """What y must be multiplied by to match x."""

    pairs: PerSeries
    factor: PerSeries
    factor_error: PerSeries
    peak_factor: PerSeries
    peak_factor_error: PerSeries
    ambiguity: PerSeries
    """The relative error from scatter that either record could own. It does not average out."""


@jax.jit
def pair_weights(x: Record, x_error: Record, y: Record, y_error: Record) -> Record:
    """Near one for most pairs, less where an error rivals the wind's spread, zero at gaps."""
    return tempered_weights(x, x_error**2) * tempered_weights(y, y_error**2)


@jax.jit
def agreement(x: Record, y: Record, weight: Record) -> Agreement:
    """Moments and least-absolute-deviation lines. Too few pairs give NaN."""
    require_x64("agreement")
    present = jnp.isfinite(x + y) & (weight > 0)
    x, y, weight = (jnp.where(present, values, 0) for values in (x, y, weight))
    weight /= weight.sum(0, keepdims=True)
    dx, dy = (values - jnp.sum(weight * values, 0, keepdims=True) for values in (x, y))
    xx, xy, yy = (jnp.sum(weight * product, 0) for product in (dx * dx, dx * dy, dy * dy))
    middle, half_gap = (xx + yy) / 2, jnp.hypot((xx - yy) / 2, xy)
    lines = jax.vmap(least_absolute_line, (0, 0, None))(
        jnp.stack([x, y]), jnp.stack([y, x]), weight
    )
    statistics = (
        jnp.sum(weight * (y - x), 0),
        jnp.sqrt(jnp.sum(weight * (y - x) ** 2, 0)),
        xy**2 / (xx * yy),
        jnp.sqrt(jnp.maximum(middle - half_gap, 0) / (middle + half_gap)),
        *(part[way] for way in (0, 1) for part in lines),
    )
    count = present.sum(0)
    return Agreement(count, *(jnp.where(count >= MIN_PAIRS, s, jnp.nan) for s in statistics))


def least_absolute_line(x: Record, y: Record, weight: Record) -> tuple[Array, Array, Array]:
    """Slope, its standard error and intercept that minimise Σ weight × |y − line|.

    Found by reweighted least squares. The error is Powell's sandwich estimate.
    """

    def line(trust: Array) -> Array:
        total, sx, sy, sxx, sxy = (jnp.sum(trust * t, 0) for t in (1, x, y, x * x, x * y))
        slope = (sxy * total - sx * sy) / (sxx * total - sx**2)
        return jnp.stack([slope, (sy - slope * sx) / total])

    def misfit(fit: Array) -> Array:
        return y - fit[:1] * x - fit[1:]

    def improve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        fit, _, turn = state
        better = line(weight / jnp.maximum(jnp.abs(misfit(fit)), 1e-6))
        return better, jnp.nanmax(jnp.abs(better - fit) * jnp.array([[30.0], [1.0]])), turn + 1

    fit, _, _ = jax.lax.while_loop(
        lambda state: (state[1] > 1e-4) & (state[2] < _MOST_ITERATIONS),
        improve,
        (line(weight), jnp.array(jnp.inf), 0),
    )
    residual, count = misfit(fit), jnp.sum(weight > 0, 0, keepdims=True)
    width = 1.3 * jnp.sum(weight * jnp.abs(residual), 0, keepdims=True) * count**-0.2 + 1e-12
    density = weight * jnp.exp(-0.5 * (residual / width) ** 2) / (width * jnp.sqrt(2 * jnp.pi))
    lever = x - jnp.sum(density * x, 0, keepdims=True) / density.sum(0, keepdims=True)
    error = _error_of_sum(weight * lever * jnp.sign(residual)) / jnp.sum(2 * density * lever**2, 0)
    return fit[0], error, fit[1]


@jax.jit
def running_r_squared(
    x: Record, y: Record, weight: Record, start: Int[Array, " window"], stop: Int[Array, " window"]
) -> tuple[Array, Array]:
    """R² in each window, and its count of pairs."""
    require_x64("running_r_squared")
    present = jnp.isfinite(x + y) & (weight > 0)
    terms = [present, *(weight * term for term in (1, x, y, x * x, x * y, y * y))]
    sums = window_sums(jnp.where(present[:, None], jnp.stack(terms, axis=1), 0), start, stop)
    count, total, sx, sy, xx, xy, yy = jnp.unstack(sums, axis=1)
    r_squared = (xy * total - sx * sy) ** 2 / ((xx * total - sx**2) * (yy * total - sy**2))
    return jnp.where(count >= MIN_PAIRS, jnp.clip(r_squared, 0, 1), jnp.nan), count


@jax.jit
def matching_factors(x: Record, x_error: Record, y: Record, y_error: Record) -> Factors:
    """The factor that lays y's sorted values on x's, and the ratio of their peaks.

    Noise widens a distribution. If both records state their errors, that widening is taken out.
    """
    require_x64("matching_factors")
    present = (tempered_weights(x, x_error**2) > 0.5) & (tempered_weights(y, y_error**2) > 0.5)
    count = present.sum(0)
    both = jnp.where(present[None], jnp.stack([x, y]), jnp.nan)
    ranked, sizes = jnp.sort(jnp.stack([both, jnp.abs(both)]), axis=2)
    power = jnp.nansum(both**2, axis=1)
    factor = jnp.nansum(ranked[0] * ranked[1], 0) / power[1]
    share = jnp.nan_to_num(both**2 / power[:, None])
    relative_error = _error_of_sum(share[0] - share[1]) / 2

    def quantile(level: float) -> Array:
        index = jnp.round(level * (count - 1)).astype(int)[None, None]
        return jnp.take_along_axis(sizes, jnp.maximum(index, 0), axis=1)

    peak = quantile(PEAK_QUANTILE)
    spacing = (quantile(PEAK_QUANTILE + 0.008) - quantile(PEAK_QUANTILE - 0.03)) / 0.038
    # The tail thins between the two quantiles; a normal one is 1.25 times sparser at the peak.
    pull = (jnp.abs(both) >= peak) - (1 - PEAK_QUANTILE)
    pull = jnp.where(present[None], pull * 1.25 * spacing / peak / count[None, None], 0)
    peak_error = jnp.hypot(_error_of_sum(pull[0] - pull[1]), relative_error)

    noise = jnp.sum(jnp.where(present[None], jnp.stack([x_error, y_error]) ** 2, 0), 1) / power
    noise = jnp.where(noise.min(0, keepdims=True) > 0, jnp.minimum(noise, 0.5), 0)
    coherence = jnp.nansum(both[0] * both[1], 0) / jnp.sqrt(power[0] * power[1])
    # Stated errors cannot be larger than the scatter that is seen.
    noise *= jnp.clip((1 - coherence**2) / (noise.sum(0) - noise.prod(0) + 1e-300), 0, 1)[None]
    signal = jnp.sqrt(1 - noise)
    factor, peak_factor = (f * signal[0] / signal[1] for f in (factor, peak[0, 0] / peak[1, 0]))
    # The true factor lies between the two regressions, at factor × r and factor / r.
    ambiguity = -jnp.log(jnp.clip(coherence / signal.prod(0), 1e-3, 1)) / jnp.sqrt(3)
    return Factors(
        count, factor, factor * relative_error, peak_factor, peak_factor * peak_error, ambiguity
    )


@jax.jit
def regression_factor(
    x: Record, x_error: Record, y: Record, y_error: Record
) -> tuple[PerSeries, PerSeries, PerSeries]:
    """The f in true x = f × true y, its standard error, and the part that does not average out.

    With both records' errors it is Deming's regression. Otherwise all the scatter that x's errors
    do not explain is taken for y's: f = (var x − σx²) / cov(x, y).
    """
    require_x64("regression_factor")
    present = (tempered_weights(x, x_error**2) > 0.5) & (tempered_weights(y, y_error**2) > 0.5)

    def kept(values: Array) -> Array:
        return jnp.where(present, jnp.nan_to_num(values), 0)

    dx, dy = (
        kept(v - kept(v).sum(0, keepdims=True) / present.sum(0, keepdims=True)) for v in (x, y)
    )
    xx, xy, yy, x_noise, y_noise = (
        jnp.sum(term, 0, keepdims=True)
        for term in (dx * dx, dx * dy, dy * dy, kept(x_error**2), kept(y_error**2))
    )
    # Stated errors cannot be larger than the scatter that is seen.
    upper = jnp.maximum((xx - x_noise) / xy, xy / yy)
    lower = xy / jnp.maximum(yy - y_noise, xy**2 / xx)
    lean = y_noise * xx - x_noise * yy
    root = jnp.sqrt(lean**2 + 4 * x_noise * y_noise * xy**2)
    both = (x_noise > 0) & (y_noise > 0)
    factor = jnp.where(both, (lean + root) / (2 * y_noise * xy), upper)
    influence = jnp.where(
        both,
        (y_noise * dx * factor + x_noise * dy) * (dx - factor * dy) / root,
        (dx * (dx - factor * dy) - kept(x_error**2)) / xy,
    )
    # If the errors are not as stated, the truth may lie anywhere between what either alone gives.
    reach = jnp.maximum(jnp.abs(upper - factor), jnp.abs(factor - lower))
    shared = jnp.where((x_noise > 0) & ~both, 0, reach / jnp.sqrt(3))
    return factor[0], _error_of_sum(influence), shared[0]


def _error_of_sum(terms: Record) -> PerSeries:
    """The standard error of a sum of terms with mean zero, whose neighbours may be correlated."""
    blocks = terms.reshape(-1, _BLOCK, terms.shape[-1]).sum(1)
    return jnp.sqrt(jnp.maximum(jnp.sum(blocks**2, 0), jnp.sum(terms**2, 0)))

"""Least-squares trends, with errors that allow for noise with memory.

The slope is the ordinary least-squares one. Its error is not found by plugging in an estimated
autocorrelation, which is biased low and very uncertain in a few decades of data. Instead the
autocorrelation is integrated out, with the restricted likelihood and a flat prior on (−1, 1).
Monthly noise may also have a level of its own in each year, which is integrated out likewise.
"""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from tomo.forward._precision import require_x64

_AUTOCORRELATIONS = 64
_MONTHLY_AUTOCORRELATIONS = 24
_YEARLY_MEMORIES = np.array([0.0, 0.45, 0.75])
_YEARLY_LOG_RATIOS = np.arange(-1.0, 8.0)
"""The variance of the yearly levels over that of a year's mean of the monthly noise, as ln."""
_RANK_TOLERANCE = 1e-9
CONFIDENCE = 0.95
DETECTION_POWER = 0.9
_ERRORS_IN_INTERVAL = NormalDist().inv_cdf(0.5 + CONFIDENCE / 2)


class Trend(NamedTuple):
    """One fitted trend. Everything is NaN if the data do not determine it."""

    slope: Float[Array, ""]
    slope_error: Float[Array, ""]
    """Half the 95% interval, divided by 1.96."""
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    p_value: Float[Array, ""]
    white_noise_error: Float[Array, ""]
    long_run_error: Float[Array, ""]
    """The error if the noise's memory were known, which falls as span^(-3/2)."""
    autocorrelation: Float[Array, ""]
    correlation: Float[Array, ""]
    adjusted: Float[Array, " sample"]
    """The series less the fitted effect of the proxies."""
    fitted: Float[Array, " sample"]
    """The line, with its offsets, through `adjusted`."""
    coefficients: Float[Array, " term"]
    """Of the offsets and then the proxies."""


def fit_trend(
    values: Float[Array, " sample"],
    time: Float[Array, " sample"],
    tick: Int[Array, " sample"],
    offsets: Float[Array, "sample offset"],
    proxies: Float[Array, "sample proxy"],
    joint: Bool[Array, ""],
    years: Float[Array, "division sample year"] | None = None,
) -> Trend:
    """Fit values = offsets·a + proxies·b + slope·time, leaving out NaN values.

    `tick` numbers the samples on their regular calendar, in rising order, so that the noise
    decorrelates across gaps. `offsets` holds the constant, steps and seasonal terms. Columns of
    zeros are ignored. Unless `joint`, b is fitted first without the trend and its effect is
    removed (Latteck and Lübken 2026, Eqs. 4 and 5, against Eq. 6). For monthly values, `years`
    holds ways to divide them into years: a column for each year in turn, with ones in its months.
    """
    require_x64("fit_trend")
    valid = jnp.isfinite(values)

    def centred(columns: Array) -> Array:
        mean = jnp.sum(jnp.where(valid[:, None], columns, 0), 0, keepdims=True) / valid.sum()
        return jnp.where(valid[:, None], columns - mean, 0)

    level = jnp.nanmean(jnp.where(valid, values, jnp.nan))
    values, time = (centred(column[:, None])[:, 0] for column in (values, time))
    offsets, proxies = jnp.where(valid[:, None], offsets, 0), centred(proxies)
    is_proxy = jnp.arange(offsets.shape[1] + proxies.shape[1]) >= offsets.shape[1]
    design = jnp.concatenate([offsets, proxies], axis=1)
    bases, inverses = jax.vmap(_factorise)(jnp.stack([design, design * ~is_proxy[None, :]]))

    first_pass = jnp.where(is_proxy & ~joint, inverses[0] @ values, 0)
    target = values - design @ first_pass
    basis, inverse = (jnp.where(joint, pair[0], pair[1]) for pair in (bases, inverses))
    free_time = time - basis @ (basis.T @ time)
    lever = jnp.linalg.norm(free_time)
    slope = free_time @ target / lever**2
    coefficients = first_pass + inverse @ (target - slope * time)
    residual = values - design @ coefficients - slope * time
    misfit = jnp.linalg.norm(residual)
    freedom = valid.sum() - jnp.any(basis != 0, axis=0).sum() - 1

    # A proxy that was removed has taken slow noise with it, so the joint fit judges the noise.
    columns = bases[0]
    for column in (time, values):
        for _ in range(2):  # Twice, since next to nothing may be left.
            column = column - columns @ (columns.T @ column)
        length = jnp.linalg.norm(column)
        columns = jnp.column_stack([columns, column / jnp.where(length > 0, length, 1)])
    joint_freedom = jnp.maximum(valid.sum() - jnp.any(bases[0] != 0, axis=0).sum() - 1, 1)
    given = partial(_noises, columns, valid, tick, joint_freedom)
    noises = given(None) if years is None else jax.tree.map(jnp.ravel, jax.lax.map(given, years))
    weight = jax.nn.softmax(noises.log_weight)
    half_width, p_value = _interval(
        noises, joint_freedom, slope * lever / jnp.maximum(misfit, 1e-150)
    )
    autocorrelation = weight @ noises.autocorrelation
    widening = jnp.sqrt((1 + autocorrelation) / (1 - autocorrelation) / freedom)
    if years is not None:
        widening = weight @ noises.scale
    half_width *= misfit / lever

    explainable = target - bases[1] @ (bases[1].T @ target)
    correlation = jnp.sqrt(jnp.clip(1 - misfit**2 / (explainable @ explainable), 0, 1))
    adjusted = level + values - design @ jnp.where(is_proxy, coefficients, 0)
    result = Trend(
        slope=slope,
        slope_error=half_width / _ERRORS_IN_INTERVAL,
        lower=slope - half_width,
        upper=slope + half_width,
        p_value=jnp.minimum(p_value, 1),
        white_noise_error=misfit / lever / jnp.sqrt(freedom),
        long_run_error=misfit / lever * widening,
        autocorrelation=jnp.where(misfit > 0, autocorrelation, 0),
        correlation=jnp.where(joint & jnp.any(proxies != 0), 1, jnp.sign(slope)) * correlation,
        adjusted=jnp.where(valid, adjusted, jnp.nan),
        fitted=jnp.where(valid, adjusted - residual, jnp.nan),
        coefficients=coefficients,
    )
    determined = (freedom >= 1) & (lever > 1e-7 * jnp.linalg.norm(time))
    return jax.tree.map(lambda field: jnp.where(determined, field, jnp.nan), result)


def years_to_detect(trend: Trend, span: Float[Array, ""], size: Float[Array, ""]) -> Array:
    """The length of record that shows a trend of `size` at 95% confidence nine times in ten."""
    errors_needed = _ERRORS_IN_INTERVAL + NormalDist().inv_cdf(DETECTION_POWER)
    return span * (errors_needed * trend.long_run_error / jnp.abs(size)) ** (2 / 3)


def student_tail(t: Float[Array, "*batch"], freedom: Array) -> Float[Array, "*batch"]:
    """The chance that Student's t exceeds a positive `t`.

    With t = √ν sinh y the density is cosh(y)^−ν, which a short quadrature integrates. That
    compiles and runs many times faster than the incomplete beta function.
    """
    nodes, weights = np.polynomial.legendre.leggauss(24)
    reach = 6 / jnp.sqrt(freedom) + 14 / freedom
    ratio = jnp.append(t, 0) / jnp.sqrt(freedom)
    growth = jnp.outer(ratio + jnp.sqrt(1 + ratio**2), jnp.exp(reach * (nodes + 1) / 2))
    areas = jnp.exp(-freedom * jnp.log((growth + 1 / growth) / 2)) @ weights
    return areas[:-1].reshape(t.shape) / (2 * areas[-1])


def _factorise(design: Float[Array, "sample term"]) -> tuple[Array, Array]:
    """An orthonormal basis, with zeros for redundant columns, and the pseudo-inverse."""
    norms = jnp.linalg.norm(design, axis=0)
    norms = jnp.where(norms > 0, norms, 1)
    left, singular, right = jnp.linalg.svd(design / norms[None, :], full_matrices=False)
    kept = singular > _RANK_TOLERANCE
    inverse = (right.T * jnp.where(kept, 1 / singular, 0)[None, :]) @ left.T
    return left * kept[None, :], inverse / norms[:, None]


class _Noises(NamedTuple):
    """Kinds of noise, each with its posterior weight and the slope's error if it were the one."""

    log_weight: Float[Array, " kind"]
    shift: Float[Array, " kind"]
    scale: Float[Array, " kind"]
    autocorrelation: Float[Array, " kind"]


def _noises(
    columns: Float[Array, "sample column"],
    valid: Bool[Array, " sample"],
    tick: Int[Array, " sample"],
    freedom: Array,
    years: Float[Array, "sample year"] | None,
) -> _Noises:
    """`columns` is orthonormal: the other terms, then time, then the least-squares residual."""
    latest = jax.lax.cummax(jnp.where(valid, jnp.arange(valid.size), -1))
    previous = jnp.concatenate([jnp.array([-1]), latest[:-1]])
    lag = tick - tick[previous]
    others = columns.shape[1] - 2
    unused = jnp.all(columns == 0, axis=0)
    if years is not None:
        columns = jnp.hstack([columns[:, :others], years * valid[:, None], columns[:, others:]])
        unused = jnp.concatenate(
            [unused[:others], jnp.zeros(years.shape[1], bool), unused[others:]]
        )

    def whitened(phi: Array) -> tuple[Array, Array]:
        """The log of the prior's and the determinant's share of the weight; the Gram matrix."""
        memory = jnp.abs(phi) ** lag * jnp.where((phi < 0) & (lag % 2 == 1), -1, 1)
        memory = jnp.where(valid & (previous >= 0), memory, 0)
        innovation = jnp.sqrt(1 - memory**2)
        white = (columns - memory[:, None] * columns[previous]) / innovation[:, None]
        # The nodes crowd towards ±1, where the error changes fastest; their spacing is √(1 − φ²).
        log_weight = jnp.log1p(-(phi**2)) / 2 - jnp.log(innovation).sum()
        return log_weight, white.T @ white + jnp.diag(unused.astype(float))

    def judged(log_weight: Array, gram: Array, autocorrelation: Array) -> _Noises:
        factor = jnp.linalg.cholesky(gram)
        diagonal = jnp.diag(factor)
        log_weight -= jnp.log(diagonal[:-1]).sum() + freedom * jnp.log(diagonal[-1])
        scale = diagonal[-1] / diagonal[-2] / jnp.sqrt(freedom)
        return _Noises(log_weight, factor[-1, -2] / diagonal[-2], scale, autocorrelation)

    def nodes(count: int) -> Array:
        return jnp.sin(np.pi * ((np.arange(count) + 0.5) / count - 0.5))

    if years is None:
        return jax.vmap(lambda phi: judged(*whitened(phi), phi))(nodes(_AUTOCORRELATIONS))

    log_priors, ratios, precisions = _yearly_levels(years.shape[1])
    counts = valid @ years
    months = counts @ counts / counts.sum()

    def with_levels(phi: Array) -> _Noises:
        """Henderson's equations: the levels are further terms, held in by their prior."""
        log_weight, gram = whitened(phi)
        factor = jnp.linalg.cholesky(gram[:others, :others])
        explained = solve_triangular(factor, gram[:others, others:], lower=True)
        gram = gram[others:, others:] - explained.T @ explained
        of_mean = (1 + phi) / (months * (1 - phi) + 2 * phi * (phi > 0))
        variance = ratios * of_mean
        log_weight += log_priors - jnp.log(jnp.diag(factor)).sum()
        log_weight -= years.shape[1] * jnp.log(variance) / 2
        grams = gram[None] + precisions / variance[:, None, None]
        return jax.vmap(judged)(log_weight, grams, (phi + variance * 11 / 12) / (1 + variance))

    return jax.lax.map(with_levels, nodes(_MONTHLY_AUTOCORRELATIONS))


def _yearly_levels(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each kind of level: its log prior with the determinant, its ratio, and its precision.

    The first kind is too weak to matter, and has two thirds of the prior. Otherwise the levels
    are autoregressive, and the prior of their size has a long tail. Its power was chosen by
    simulation, so that intervals cover both with and without such levels.
    """
    ratio, memory = map(np.ravel, np.meshgrid(np.exp(_YEARLY_LOG_RATIOS), _YEARLY_MEMORIES))
    prior = ratio / (1 + ratio) ** 1.4
    prior, ratio, memory = np.r_[2 * prior.sum(), prior], np.r_[1e-6, ratio], np.r_[0, memory]
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    precision = np.linalg.inv(memory[:, None, None] ** apart)
    log_prior = np.log(prior) - (count - 1) * np.log1p(-(memory**2)) / 2
    return log_prior, ratio, np.pad(precision, ((0, 0), (0, 2), (0, 2)))


def _interval(noises: _Noises, freedom: Array, slope: Array) -> tuple[Array, Array]:
    """Half-width of the interval and p-value.

    For each kind of noise the slope's error follows Student's t, so overall it is their mixture.
    """
    weight, shift, scale = jax.nn.softmax(noises.log_weight), noises.shift, noises.scale

    def outside(distance: Array) -> Array:
        t = (distance + jnp.stack([shift, -shift])) / scale[None, :]
        tail = student_tail(jnp.abs(t), freedom)
        return jnp.where(t > 0, tail, 1 - tail).sum(axis=0) @ weight

    # The logarithm of the tail is nearly linear in that of the distance, so secants converge fast.
    def secant(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        x, x_before, miss_before, count = state
        chance = outside(jnp.where(count == 0, jnp.abs(slope), jnp.exp(x)))
        miss = jnp.log(chance / (1 - CONFIDENCE))
        gradient = (miss - miss_before) / (x - x_before)
        gradient = jnp.where((count > 1) & (gradient < 0), gradient, -4.0)
        move = jnp.where(count == 0, 0, jnp.clip(-miss / gradient, -1, 1))
        return (x + move, x, miss, count + 1), chance

    start = jnp.log(2 * weight @ jnp.hypot(scale, shift))
    first: tuple[Array, ...] = (start, start, start, jnp.array(0))
    (found, *_), chances = jax.lax.scan(secant, first, length=8)
    return jnp.exp(found), chances[0]

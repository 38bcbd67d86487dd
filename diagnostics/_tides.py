"""The adaptive spectral filter: mean wind and tides, each from a window that suits its period.

The model is Eq. 2 of Wilhelm et al. (2017), u₀ + Σ aₙ cos(2πt/Tₙ) + bₙ sin(2πt/Tₙ). It is first
fitted whole in the longest window. Each shorter tide is then refitted in its own shorter window,
with the other terms held. Periods run from the longest to the shortest, in the unit of `time`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tomo.diagnostics._windows import running_total
from tomo.forward._precision import require_x64

MAX_INFLATION = 6.0
"""How many times gaps may raise a term's variance above that from evenly spread samples."""
MAX_INFLATION_IF_HALF_FULL = 400.0
"""The same for a window with half of its samples, which only a gap that recurs can inflate."""
_SPARE_SAMPLES = 2
_LONGEST_MEMORY = 5.0
_SMALLEST_PIVOT = 1e-10
_TILE = 8


class ResidualSums(NamedTuple):
    """Weighted sums over the residuals of trial fits. Sums from different blocks add."""

    blocks: Float[Array, " series"]
    samples: Float[Array, " series"]
    pairs: Float[Array, " series"]
    weight: Float[Array, " series"]
    measurement: Float[Array, " series"]
    square: Float[Array, " series"]
    lagged: Float[Array, " series"]


class Noise(NamedTuple):
    """What the tidal model leaves unexplained in each series."""

    wave_variance: Float[Array, " series"]
    """The variance beyond that of the measurement errors: mostly gravity waves."""
    measured_share: Float[Array, " series"]
    colour: Float[Array, "1+period series"]
    """The noise power at the mean's and each tide's frequency, relative to white noise."""


class TideFit(NamedTuple):
    """A tide is amplitude × cos(2πt/T − phase). Terms that gaps leave undetermined are NaN."""

    mean: Float[Array, "time series"]
    mean_error: Float[Array, "time series"]
    amplitude: Float[Array, "period time series"]
    amplitude_error: Float[Array, "period time series"]
    phase: Float[Array, "period time series"]
    phase_error: Float[Array, "period time series"]
    residual: Float[Array, "time series"]


def harmonics(time: Float[Array, "*time"], periods: Float[Array, " period"]) -> Array:
    """The model's terms along a new last axis: 1, then the cosine and sine of each period."""
    angle = 2 * jnp.pi * time[..., None] / periods.reshape((1,) * time.ndim + (-1,))
    waves = jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1).reshape(*time.shape, -1)
    return jnp.concatenate([jnp.ones_like(time)[..., None], waves], axis=-1)


@jax.jit
def residual_sums(
    time: Float[Array, "block row"],
    values: Float[Array, "block row series"],
    variance: Float[Array, "block row series"],
    floor: Float[Array, " series"],
    adjacent: Bool[Array, "block pair"],
    periods: Float[Array, " period"],
) -> ResidualSums:
    """Fit the model in separate blocks, with weights 1/(variance + floor), and sum what is left."""
    require_x64("residual_sums")
    present = jnp.isfinite(values)
    weight = jnp.where(present, 1 / (variance + floor[None, None]), 0)
    values, basis = jnp.where(present, values, 0), harmonics(time, periods)
    normal = jnp.einsum("brij,brs->bijs", basis[..., :, None] * basis[..., None, :], weight)
    right = jnp.einsum("bri,brs->bis", basis, weight * values)
    fit = jnp.sum(_invert(normal) * right[:, None], axis=2)
    used = present.sum(1, keepdims=True) >= basis.shape[-1] + _SPARE_SAMPLES
    present &= used
    residual = jnp.where(present, (values - basis @ fit) * jnp.sqrt(weight), 0)
    terms = (
        used,
        present,
        present[:, 1:] & present[:, :-1] & adjacent[..., None],
        jnp.where(present, weight, 0),
        jnp.where(present, weight * variance, 0),
        residual**2,
        residual[:, 1:] * residual[:, :-1] * adjacent[..., None],
    )
    return ResidualSums(*(term.sum((0, 1), dtype=float) for term in terms))


@jax.jit
def noise_model(sums: ResidualSums, periods: Float[Array, " period"], step: float) -> Noise:
    """The residuals' variance and colour, as first-order autoregressive noise.

    Fitting removes the noise at the tidal frequencies, which lowers both the residuals' variance
    and their correlation. The correlation time chosen is the one that predicts what was seen.
    """
    require_x64("noise_model")
    count, terms = jnp.maximum(sums.samples, 1), 1 + 2 * periods.size
    per_block = count / jnp.maximum(sums.blocks, 1)
    angle = jnp.concatenate([jnp.zeros(1), 2 * jnp.pi * step / periods])[None, :, None]
    repeats = np.r_[1, np.full(periods.size, 2)][None, :, None]
    memory = jnp.linspace(0, 1, 41)[:, None, None] * jnp.exp(-step / _LONGEST_MEMORY)
    spectrum = (1 - memory**2) / (1 - 2 * memory * jnp.cos(angle) + memory**2)
    gain = 1 + (sums.pairs / count)[None, None] * (spectrum - 1)
    kept = 1 - jnp.sum(repeats * gain, 1) / per_block[None]
    expected = (memory[:, 0] - jnp.sum(repeats * gain * jnp.cos(angle), 1) / per_block[None]) / kept
    seen = sums.lagged / jnp.maximum(sums.pairs, 1) / (sums.square / count + 1e-300)
    best = jnp.argmin(jnp.where(kept > 0.4, jnp.abs(expected - seen[None]), jnp.inf), axis=0)
    series = jnp.arange(best.size)
    kept = jnp.maximum(kept[best, series], 1e-2)
    total = jnp.maximum(sums.square / kept, sums.measurement) + 1e-12 * sums.weight
    colour = gain[best, :, series].T * (jnp.maximum(1 - terms / per_block, 1e-2) / kept)[None]
    waves = jnp.where(sums.weight > 0, (total - sums.measurement) / sums.weight, 1)
    return Noise(jnp.maximum(waves, 1e-12), sums.measurement / (total + 1e-300), colour)


@jax.jit
def adaptive_filter(
    time: Float[Array, " time"],
    values: Float[Array, "time series"],
    variance: Float[Array, "time series"],
    start: Int[Array, "period time"],
    stop: Int[Array, "period time"],
    periods: Float[Array, " period"],
    noise: Noise,
    full_count: float,
) -> TideFit:
    """Mean, tides and residual at every time. NaN values are gaps.

    Period n at time t uses rows start[n, t] to stop[n, t] − 1, which must lie within the first
    period's window. That window holds `full_count` samples if it has no gaps.
    """
    require_x64("adaptive_filter")
    present = jnp.isfinite(values)
    weight = jnp.where(present, 1 / (variance + noise.wave_variance[None]), 0)
    basis = harmonics(time, periods)
    terms = jnp.broadcast_to(basis[..., None], (*basis.shape, values.shape[1]))
    terms = jnp.concatenate([terms, jnp.where(present, values, 0)[:, None]], axis=1)
    moments = running_total(terms * jnp.sqrt(weight)[:, None], lambda row: row[:, None] * row[None])
    counts = running_total(present.astype(float))

    def fit_tile(tile: tuple[Array, ...]) -> TideFit:
        first, last, own_basis, wind = tile
        sums = [
            _difference(moments, first[:, n], last[:, n], rows)
            for n, rows in enumerate(
                [slice(0, terms.shape[1]), *map(_terms_of, range(1, periods.size))]
            )
        ]
        count = counts[last.T] - counts[first.T]
        limit = jnp.where(2 * count[0] >= full_count, MAX_INFLATION_IF_HALF_FULL, MAX_INFLATION)
        return _fit_windows(sums, count, limit, own_basis, wind, noise)

    # A CPU is several times faster on tiles that stay in its cache.
    tile = math.gcd(time.size, _TILE) if jax.default_backend() == "cpu" else time.size
    tiles = tuple(a.reshape(-1, tile, a.shape[1]) for a in (start.T, stop.T, basis, values))
    joined = (jnp.moveaxis(part, 0, -3) for part in jax.lax.map(fit_tile, tiles))
    return TideFit(*(part.reshape(*part.shape[:-3], *values.shape) for part in joined))


def _difference(totals: Array, first: Array, last: Array, rows: slice) -> Array:
    """totals[last, rows] − totals[first, rows]."""
    if first.size > _TILE:
        return totals[last, rows] - totals[first, rows]

    def at(index: Array) -> Array:  # Slices compile to vector instructions, and a gather does not.
        corner, size = (index, rows.start, 0, 0), (1, rows.stop - rows.start, *totals.shape[2:])
        return jax.lax.dynamic_slice(totals, corner, size, allow_negative_indices=False)

    return jnp.concatenate([at(last[k]) - at(first[k]) for k in range(first.size)])


def _fit_windows(
    sums: list[Float[Array, "time row terms series"]],
    count: Float[Array, "period time series"],
    max_inflation: Float[Array, "time series"],
    basis: Float[Array, "time term"],
    values: Float[Array, "time series"],
    noise: Noise,
) -> TideFit:
    """The fit from each window's weighted products of terms, the wind being the last term.

    The first window has every row of that matrix, and the others the two of their own tide.
    """
    size = basis.shape[1]
    right = sums[0][:, :-1, -1]
    covariance = _invert(sums[0][:, :-1, :-1])
    whole = _contract(covariance, right)
    misfit = (sums[0][:, -1, -1] - _contract(whole[:, None], right)[:, 0]) / (count[0] - size)
    scale = jnp.maximum(misfit, noise.measured_share[None])
    enough = count[0] >= size + _SPARE_SAMPLES
    known = enough & (covariance[:, 0, 0] * sums[0][:, 0, 0] < max_inflation)
    mean = jnp.where(known, whole[:, 0], jnp.nan)
    mean_error = jnp.sqrt(jnp.where(known, covariance[:, 0, 0] * scale * noise.colour[:1], jnp.nan))

    tides, spreads, weights = [], [], [sums[0][:, 0, 0]]
    for n in range(size // 2):
        own = _terms_of(n)
        tide, spread = whole[:, own], covariance[:, own, own]
        if n:
            normal = sums[n][:, :, :-1]
            excess = sums[n][:, :, -1] - _contract(normal, whole)
            change, added = _refit(normal, excess, covariance, own)
            weights.append(normal[:, 0, own.start] + normal[:, 1, own.start + 1])
            tide, spread = tide + change, spread + added
        tides.append(tide)
        spreads.append(spread)
    tide, spread = jnp.stack(tides), jnp.stack(spreads)
    inflation = (spread[:, :, 0, 0] + spread[:, :, 1, 1]) * jnp.stack(weights) / 4
    known = enough[None] & (count >= 2 + _SPARE_SAMPLES) & (inflation < max_inflation[None])
    tide = jnp.where(known[:, :, None], tide, jnp.nan)
    waves = basis[:, 1:].reshape(-1, size // 2, 2).swapaxes(0, 1)
    residual = values - mean - jnp.sum(tide * waves[..., None], axis=(0, 2))
    spread *= (scale[None] * noise.colour[1:, None])[:, :, None, None]
    return TideFit(mean, mean_error, *_polar(tide, spread), residual)


def _terms_of(period: int) -> slice:
    return slice(1 + 2 * period, 3 + 2 * period)


def _polar(
    tide: Float[Array, "period time 2 series"], covariance: Float[Array, "period time 2 2 series"]
) -> tuple[Array, Array, Array, Array]:
    """Amplitude, its error, phase and its error, from the cosine's and the sine's coefficients."""
    cosine, sine = tide[:, :, 0], tide[:, :, 1]
    amplitude = jnp.sqrt(cosine**2 + sine**2)
    first, cross, second = (covariance[:, :, i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
    along = (cosine**2 * first + 2 * cosine * sine * cross + sine**2 * second) / amplitude**2
    along = jnp.maximum(jnp.where(amplitude == 0, (first + second) / 2, along), 0)
    across = jnp.sqrt(jnp.maximum(first + second - along, 1e-300))
    phase_error = jnp.minimum(across / amplitude, jnp.pi)
    return amplitude, jnp.sqrt(along), jnp.arctan2(sine, cosine), phase_error


def _refit(
    normal: Float[Array, "time 2 term series"],
    excess: Float[Array, "time 2 series"],
    covariance: Float[Array, "time term term series"],
    own: slice,
) -> tuple[Array, Array]:
    """How one tide changes in its short window, and the covariance that this adds.

    The change is fitted to the long fit's residuals, which are uncorrelated with that fit. With N
    the short window's normal matrix and C the long fit's covariance, it adds N⁻¹ − N⁻¹ N C Nᵀ N⁻¹.
    """
    block = normal[:, :, own]
    determinant = block[:, :1, :1] * block[:, 1:, 1:] - block[:, :1, 1:] ** 2
    determinant = jnp.maximum(
        determinant, _SMALLEST_PIVOT * (block[:, :1, :1] + block[:, 1:, 1:]) ** 2
    )
    inverse = block[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])[None, :, :, None] / determinant
    leak = _contract(inverse[:, :, None], normal.swapaxes(1, 2)[:, None])
    through = _contract(covariance[:, None], leak[:, :, None])
    return _contract(inverse, excess), inverse - _contract(through[:, :, None], leak[:, None])


def _contract(left: Array, right: Array) -> Array:
    """The sum of products along the last axis but one. Written out, it fuses into one loop."""
    if right.ndim < left.ndim:
        right = right[:, None]
    return sum(left[..., k, :] * right[..., k, :] for k in range(left.shape[-2]))  # type: ignore[return-value]


def _invert(matrix: Float[Array, "time n n series"]) -> Float[Array, "time n n series"]:
    """The sweep operator on all series at once; LAPACK would take small matrices one at a time.

    Each sweep is one rank-one update, which leaves 2 too much on the diagonal. A pivot that gaps
    have emptied is raised just enough to give its term a huge variance, which `MAX_INFLATION` then
    rejects.
    """
    size = matrix.shape[1]
    identity = jnp.eye(size)[None, :, :, None]
    unit = 1 / jnp.maximum(matrix[:, :1, :1], 1e-100)

    def pivot_row(swept: Array, k: Array | int) -> Array:
        root = jax.lax.rsqrt(jnp.maximum(swept[:, k, k], _SMALLEST_PIVOT))
        return (swept[:, k] - identity[:, k]) * root[:, None]

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, row = state
        swept -= row[:, :, None] * row[:, None]
        return swept, pivot_row(swept, jnp.minimum(k + 1, size - 1))

    matrix *= unit
    swept, _ = jax.lax.fori_loop(0, size, sweep, (matrix, pivot_row(matrix, 0)))
    return (2 * identity - swept) * unit

"""Second moments of the wind from products of radial velocities, with jackknife errors.

Every fit here is linear, so a record of any length reduces to sums of products. The sums are kept
apart for `GROUPS` interleaved spells of time, and leaving out one at a time gives errors that
allow for the correlation between echoes in one wave.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

COMPONENTS = ("uu", "vv", "ww", "uv", "uw", "vw")
GROUPS = 40

_POINTING_MEAN = (0.5, 3e-4, 3e-4, 0.0)
_POINTING_STD = (1.0, 1e-3, 1e-3, 3e-3)
"""What is assumed of the last four terms of `flux_columns`, until the data say more."""
_POINTING_DOUBT = 0.2
"""Those terms are of first order, so this share of their correction counts as error."""
_UNSEEN = 1e-9


def stress_design(
    first: Float[Array, "rows 3"], second: Float[Array, "rows 3"]
) -> Float[Array, "rows 6"]:
    """What each of `COMPONENTS` adds to the product of the winds along two directions."""
    (a, b, c), (d, e, f) = first.T, second.T
    return jnp.stack([a * d, b * e, c * f, a * e + b * d, a * f + c * d, b * f + c * e], axis=-1)


@partial(jax.jit, static_argnames="cells")
def product_sums(
    columns: Float[Array, "rows ... n"],
    weight: Float[Array, " rows"],
    cell: Int[Array, " rows"],
    cells: int,
) -> Float[Array, "cells ... n n"]:
    """The weighted sum of each two columns' product, in each cell."""
    products = jnp.einsum("r...i,r...j,r->r...ij", columns, columns, weight)
    return jax.ops.segment_sum(products, cell, cells)


@jax.jit
def flux_columns(
    direction: Float[Array, "rows 3"], excess: Array, shear: Array, crosswind: Array, reach: Array
) -> Float[Array, "rows 11"]:
    """Hocking's (2005) six terms, four for misplaced echoes, and the `excess` to be explained.

    An error of range or of elevation moves an echo through the background's `shear` (m/s per km),
    the second in proportion to the horizontal `reach` from the radar (km). An error of angle also
    lets in the `crosswind`. Shear and crosswind are given as their squares. The last
    term is for whatever else grows with distance, such as shear that the fit has missed.
    """
    rising = direction[:, 2] ** 2
    misplaced = shear * rising, shear * reach**2, crosswind, (1 - rising) * reach**2
    return jnp.column_stack([stress_design(direction, direction), *misplaced, excess])


@jax.jit
def noise_columns(
    first: Float[Array, "rows 3"],
    second: Float[Array, "rows 3"],
    lag: Array,
    reach: Array,
    excess: Array,
) -> Float[Array, "rows 10"]:
    """Terms of half the squared difference of two neighbours, of which the first is their noise.

    All the others vanish overhead at zero `lag`, which is (horizontal, vertical, time) over the
    largest allowed.
    """
    level = jnp.sum(first[:, :2] ** 2 + second[:, :2] ** 2, axis=-1) / 2
    turn, squared = jnp.sum((first - second) ** 2, axis=-1), lag**2
    growing = level[:, None] * jnp.column_stack([level**0, (reach / 100) ** 2, squared])
    overhead = (1 - level) * squared.sum(axis=-1)
    bend = level * squared.sum(axis=-1) ** 2
    return jnp.column_stack([level**0, growing, overhead, bend, turn, excess])


def _ridged(normal: Array) -> Array:
    """Solvable even if the directions cannot tell some unknowns apart."""
    size = jnp.trace(normal, axis1=-2, axis2=-1) * _UNSEEN + 1e-30
    return normal + jnp.einsum("...,ij->...ij", size, jnp.eye(normal.shape[-1]))


def _unseen(normal: Array) -> Array:
    """Which unknowns the directions leave open, as a vertical beam does all but one."""
    ridged = _ridged(normal)
    return jnp.diagonal(jnp.linalg.solve(ridged, ridged - normal), axis1=-2, axis2=-1) > 1e-3


def _leaving_one_out(sums: Array) -> Array:
    """The total over the groups, followed by that without each."""
    total = sums.sum(axis=0, keepdims=True)
    return jnp.concatenate([total, total - sums])


def _jackknife(replicas: Array, used: Array) -> Array:
    """The variance of `replicas[0]`, from the others. `used` says which groups hold data."""
    count = jnp.maximum(used.sum(axis=0), 1)
    return jnp.sum(used * (replicas[1:] - replicas[:1]) ** 2, axis=0) * (count - 1) / count


@jax.jit
def solve_stresses(
    sums: Float[Array, "groups levels 11 11"], spread: Float[Array, "levels 11 11"]
) -> tuple[Float[Array, "levels 6"], Float[Array, "levels 6"]]:
    """The stresses at each level and their variances, with one set of pointing errors for all.

    `spread` are the sums with each weight squared and multiplied by its row's variance. They give
    the variance for independent rows, which is the least that is returned.
    """
    unit = spread[:, :3, :3].sum() / jnp.maximum(sums[..., :3, :3].sum(), 1e-30)
    precision = (unit + 1e-30) / jnp.array(_POINTING_STD) ** 2

    def solve(total: Array) -> tuple[Array, Array, Array]:
        inverse = jnp.linalg.inv(_ridged(total[:, :6, :6]))
        gains = inverse @ total[:, :6, 6:]
        rest = jnp.sum(total[:, 6:10, 6:] - total[:, 6:10, :6] @ gains, axis=0)
        doubt = jnp.linalg.inv(rest[:, :4] + jnp.diag(precision))
        pointing = doubt @ (rest[:, 4] + precision * jnp.array(_POINTING_MEAN))
        shared = unit * jnp.einsum("lip,pq,liq->li", gains[..., :4], doubt, gains[..., :4])
        independent = jnp.einsum("lij,ljk,lik->li", inverse, spread[:, :6, :6], inverse)
        correction = gains[..., :4] @ pointing
        return gains[..., 4] - correction, independent + shared, correction

    values, least, correction = jax.vmap(solve)(_leaving_one_out(sums))
    used = jnp.trace(sums[..., :3, :3], axis1=-2, axis2=-1)[..., None] > 0
    variance = jnp.maximum(_jackknife(values, used), least[0])
    variance += (_POINTING_DOUBT * correction[0]) ** 2
    unseen = _unseen(sums.sum(axis=0)[:, :6, :6])
    return jnp.where(unseen, jnp.nan, values[0]), jnp.where(unseen, jnp.nan, variance)


@jax.jit
def solve_noise(sums: Float[Array, "groups 10 10"], doubt: Array) -> tuple[Array, Array]:
    """The noise variance that the stated errors leave out, and the variance of that estimate.

    The weights of `sums` are inverse variances. Without pairs it is 0, give or take `doubt`.
    """

    def solve(total: Array) -> tuple[Array, Array]:
        inverse = jnp.linalg.inv(total[:9, :9] + 1e-8 * jnp.eye(9))
        return inverse[0] @ total[:9, 9], inverse[0, 0]

    values, least = jax.vmap(solve)(_leaving_one_out(sums))
    variance = jnp.maximum(_jackknife(values, sums[:, 0, 0] > 0), least[0])
    share = doubt**2 / (doubt**2 + variance)
    return share * values[0], share * variance


@jax.jit
def pair_columns(
    first: Float[Array, "rows 3"], second: Float[Array, "rows 3"], product: Array, power: Array
) -> Float[Array, "rows 2 7"]:
    """The terms of two echoes' `product` (Vierinen et al. 2019), and of their mean `power`."""
    own = (stress_design(first, first) + stress_design(second, second)) / 2
    between = stress_design(first, second)
    return jnp.stack([jnp.column_stack([between, product]), jnp.column_stack([own, power])], 1)


@jax.jit
def solve_correlations(sums: Float[Array, "groups lags 2 7 7"]) -> Float[Array, "2 lags 2 6"]:
    """Values and variances, each of the correlation function R and of 2 (R(0) − R).

    R(0) comes from the same pairs as R, so that most of their sampling error cancels.
    """
    totals = _leaving_one_out(sums)
    fits = jnp.linalg.solve(_ridged(totals[..., :6, :6]), totals[..., :6, 6:])[..., 0]
    both = jnp.stack([fits[:, :, 0], 2 * (fits[:, :, 1] - fits[:, :, 0])], axis=2)
    used = jnp.trace(sums[:, :, 1:, :3, :3], axis1=-2, axis2=-1)[..., None] > 0
    unseen = jnp.cumsum(_unseen(totals[0, ..., :6, :6]), axis=1) > 0
    return jnp.where(unseen[None], jnp.nan, jnp.stack([both[0], _jackknife(both, used)]))

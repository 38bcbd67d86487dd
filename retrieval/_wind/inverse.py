"""The inverse and log determinant of a positive definite matrix. A bad matrix gives NaN.

Blocks of 128 above the diagonal are not read.
"""

from itertools import pairwise

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

_LEAF = 128
_WORTH_SPLITTING = 768
_STRIP = 384


def inverse_factor(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse of the lower Cholesky factor. All but the smallest blocks are matrix products."""
    if len(matrix) < 2 * _LEAF:
        # Transposed on the way in and out, or else LAPACK's column order spreads through the
        # whole compiled program and makes its loops several times slower.
        factor = jnp.linalg.cholesky(matrix.T, symmetrize_input=False)
        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        return solve_triangular(factor, identity, trans="T", lower=True).T
    half = len(matrix) // (2 * _LEAF) * _LEAF
    upper = inverse_factor(matrix[:half, :half])
    coupling = _times_upper(matrix[half:, :half], upper.T)
    lower = inverse_factor(matrix[half:, half:] - _symmetric(coupling, coupling.T))
    corner = -_lower_times(lower, _times_lower(coupling, upper))
    return jnp.block([[upper, jnp.zeros_like(coupling.T)], [corner, lower]])


def gram(root: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Rᵀ R of a lower triangular R, in a quarter of the work of a full product."""
    if len(root) < _WORTH_SPLITTING:
        return root.T @ root
    half = len(root) // (2 * _LEAF) * _LEAF
    corner, lower = root[half:, :half].T, root[half:, half:]
    mixed = _times_lower(corner, lower)
    first = gram(root[:half, :half]) + _symmetric(corner, corner.T)
    return jnp.block([[first, mixed], [mixed.T, gram(lower)]])


def inverse_by_cholesky(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Array]:
    """Accurate at large condition numbers too."""
    root = inverse_factor(matrix)
    return gram(root), -2 * jnp.sum(jnp.log(jnp.diag(root)))


def inverse_by_blocks(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Array]:
    """Under half the work, by Schur complements, but only for moderate condition numbers."""
    if len(matrix) < 2 * _LEAF:
        return inverse_by_cholesky(matrix)
    half = len(matrix) // (2 * _LEAF) * _LEAF
    coupling = matrix[half:, :half]
    upper, upper_log_det = inverse_by_blocks(matrix[:half, :half])
    regression = upper @ coupling.T
    lower, lower_log_det = inverse_by_blocks(
        matrix[half:, half:] - _symmetric(coupling, regression)
    )
    corner = -regression @ lower
    inverse = jnp.block([[upper - _symmetric(corner, regression.T), corner], [corner.T, lower]])
    return inverse, upper_log_det + lower_log_det


def _symmetric(left: Array, right: Array) -> Array:
    """A product that is known to be symmetric, so that a quarter of a large one can be copied."""
    if len(left) < _WORTH_SPLITTING:
        return left @ right
    half = len(left) // 2
    first = left @ right[:, :half]
    second = jnp.concatenate([first[half:].T, left[half:] @ right[:, half:]])
    return jnp.concatenate([first, second], axis=1)


def _strips(size: int) -> list[tuple[int, int]]:
    """Ranges that cut a triangle into strips, so that products can skip most of its zeros."""
    edges = [*range(0, size, _STRIP if size >= _WORTH_SPLITTING else size), size]
    return list(pairwise(edges))


def _times_upper(left: Array, upper: Array) -> Array:
    return jnp.concatenate([left[:, :b] @ upper[:b, a:b] for a, b in _strips(len(upper))], axis=1)


def _times_lower(left: Array, lower: Array) -> Array:
    return jnp.concatenate([left[:, a:] @ lower[a:, a:b] for a, b in _strips(len(lower))], axis=1)


def _lower_times(lower: Array, right: Array) -> Array:
    return jnp.concatenate([lower[a:b, :b] @ right[:b] for a, b in _strips(len(lower))])

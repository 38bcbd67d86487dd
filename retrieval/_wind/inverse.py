"""The inverse of a positive definite matrix, from its upper triangle. A bad matrix gives NaN.

LAPACK runs down columns, so it is handed transposes, which cost nothing. Otherwise its order would
spread through the whole compiled program, and make the loops several times slower.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

_STRIPS = 6
_LEAST_STRIP = 128


class Inverse(NamedTuple):
    """K⁻¹ = (Uᵀ U)⁻¹ − `removed`ᵀ `removed`, where the last term takes rejected rows out."""

    factor: Float[Array, "n n"]
    matrix: Float[Array, "n n"]
    """In float32 it has too few digits for the background, so `solve` uses the factor U."""
    removed: Float[Array, "outliers n"]

    @classmethod
    def of(cls, matrix: Float[Array, "n n"]) -> "Inverse":
        factor = cholesky(matrix)
        return cls(factor, _from_factor(factor), jnp.zeros((0, len(matrix)), matrix.dtype))

    @property
    def log_det(self) -> Array:
        """Of K, with all its rows."""
        return 2 * jnp.sum(jnp.log(diagonal(self.factor).astype(float)))

    def without(self, removed: Float[Array, "outliers n"]) -> "Inverse":
        removed = removed.astype(self.matrix.dtype)
        return Inverse(self.factor, self.matrix - removed.T @ removed, removed)

    def solve(self, rows: Float[Array, "k n"]) -> tuple[Array, Array, Array]:
        """`rows` K⁻¹, and two arrays whose product a bᵀ is `rows` K⁻¹ `rows`ᵀ."""
        short = rows.astype(self.factor.dtype)
        white, lost = over(short, self.factor), short @ self.removed.T
        solved = over(white, self.factor, "T") - lost @ self.removed
        left, right = (jnp.concatenate([white, sign * lost], axis=1) for sign in (1, -1))
        return solved.astype(rows.dtype), left.astype(rows.dtype), right.astype(rows.dtype)


def diagonal(matrix: Float[Array, "n n"]) -> Float[Array, " n"]:
    """Without reading the rest, as `jnp.diag` does."""
    return matrix.ravel()[:: len(matrix) + 1]


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The upper triangle U, where the matrix is Uᵀ U."""
    return jnp.linalg.cholesky(matrix.T, symmetrize_input=False).T


def inverse_factor(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """U⁻¹."""
    return over(jnp.eye(len(matrix), dtype=matrix.dtype), cholesky(matrix))


def over(rows: Array, factor: Array, transposed: str = "N") -> Array:
    """`rows` U⁻¹, or `rows` U⁻ᵀ."""
    return solve_triangular(factor.T, rows.T, transposed, lower=True).T


def over_square(rows: Array, factor: Array) -> Array:
    """`rows` (Uᵀ U)⁻¹, in their own precision."""
    return over(over(rows.astype(factor.dtype), factor), factor, "T").astype(rows.dtype)


def _from_factor(factor: Array) -> Array:
    """(Uᵀ U)⁻¹, grown from its last rows to its first, so that nearly all the work is products."""
    size = len(factor)
    width = max(-(-size // (_STRIPS * 64)) * 64, _LEAST_STRIP)
    inverse = jnp.zeros((0, 0), factor.dtype)
    for start in reversed(range(0, size, width)):
        end = min(start + width, size)
        root = over(jnp.eye(end - start, dtype=factor.dtype), factor[start:end, start:end])
        regression = -root @ factor[start:end, end:]
        edge = regression @ inverse
        inverse = jnp.block([[root @ root.T + edge @ regression.T, edge], [edge.T, inverse]])
    return inverse

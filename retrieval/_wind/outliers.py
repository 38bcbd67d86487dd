"""Outliers, found from leave-one-out residuals and removed from K⁻¹ without a second inversion."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from tomo.retrieval._wind.inverse import diagonal


class Screening(NamedTuple):
    """The rows that remain have the inverse K⁻¹ − `removed`ᵀ `removed`."""

    removed: Float[Array, "capacity n"]
    weights: Float[Array, " n"]
    """K⁻¹ y of the rows that remain."""
    diagonal: Float[Array, " n"]
    rejected: Bool[Array, " n"]
    log_det_change: Array
    count: Array  # type: ignore[assignment]


def screen(
    inverse: Float[Array, "n n"], weights: Float[Array, " n"], threshold: ArrayLike, capacity: int
) -> Screening:
    """Reject up to `capacity` rows whose leave-one-out residual is over `threshold` deviations.

    That residual is (K⁻¹y)ᵢ / √K⁻¹ᵢᵢ. The worst row goes first and the rest are judged again, so an
    outlier does not take its sound neighbours with it.
    """

    def scores(state: Screening) -> Array:
        return jnp.where(state.rejected, 0, state.weights**2 / state.diagonal)

    def unfinished(state: Screening) -> Array:
        return (state.count < capacity) & (jnp.max(scores(state)) > threshold**2)

    def reject(state: Screening) -> Screening:
        row = jnp.argmax(scores(state))
        pivot = state.diagonal[row]
        column = (inverse[row] - state.removed[:, row] @ state.removed) / jnp.sqrt(pivot)
        return Screening(
            state.removed.at[state.count].set(column),
            state.weights - column * (state.weights[row] / jnp.sqrt(pivot)),
            state.diagonal - column**2,
            state.rejected.at[row].set(True),
            state.log_det_change + jnp.log(pivot),
            state.count + 1,
        )

    # Starting from the inputs' zeros keeps the carry's type right under `shard_map`.
    zeros = jnp.zeros_like(weights)
    start = Screening(
        jnp.broadcast_to(zeros, (capacity, zeros.size)),
        weights,
        diagonal(inverse).astype(weights.dtype),
        zeros > 0,
        zeros[0],
        zeros[0].astype(jnp.int32),
    )
    if jax.default_backend() == "cpu":
        return jax.lax.while_loop(unfinished, reject, start)

    def reject_any(_: Array, state: Screening) -> Screening:
        return jax.tree.map(partial(jnp.where, unfinished(state)), reject(state), state)

    # A GPU would ask the host at each turn whether to go on.
    return jax.lax.fori_loop(0, capacity, reject_any, start)

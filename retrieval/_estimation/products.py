"""A problem made linear about a state, as products with vectors. Nothing in it is m × n."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Bool, Float

from tomo.retrieval._estimation.lapack import inverse
from tomo.retrieval._estimation.model import pullback, sound_rows
from tomo.retrieval._estimation.problem import Problem, Settings, predict

MOST_PRODUCTS = 5000
"""The limit on one solve by conjugate gradients."""

Operator = Callable[[Array], Array]


class Tangent(NamedTuple):
    """K, Kᵀ and Se⁻¹ at a state, all blind to the missing measurements."""

    problem: Problem
    fitted: Float[Array, " m"]
    push: Operator
    pull: Operator
    weigh: Operator
    parameter_effect: Float[Array, "m p"]
    """Kb Lb."""
    sound: Bool[Array, ""]

    def curvature(self, direction: Float[Array, " n"]) -> Float[Array, " n"]:
        """Kᵀ Se⁻¹ K times a change of the state."""
        return self.pull(self.weigh(self.push(direction)))

    def descent(self, state: Float[Array, " n"]) -> Float[Array, " n"]:
        """Kᵀ Se⁻¹ (y − F) − Sa⁻¹ (x − xa)."""
        problem = self.problem
        towards_data = self.pull(self.weigh(observed(problem, problem.y - self.fitted)))
        return towards_data - prior_precision(problem, state - problem.prior_mean)

    def solve(
        self,
        target: Array,
        relative: float,
        absolute: Array | float = 0.0,
        free: Array | None = None,
    ) -> tuple[Float[Array, " n"], Float[Array, ""]]:
        """The δ with Ŝ⁻¹ δ = target in the `free` elements, and a bound on its error's δᵀ Ŝ⁻¹ δ.

        In prior units Ŝ⁻¹ is the identity plus a matrix of the rank of the information, so the
        number of products depends on that and not on the grid.
        """
        prior = self.problem.prior

        def kept(values: Array) -> Array:
            return values if free is None else jnp.where(free, values, 0.0)

        def product(step: Array) -> Array:
            if free is None:
                return step + prior.transposed.colour(self.curvature(prior.colour(step)))
            move = kept(prior.colour(step))
            change = self.curvature(move) + prior_precision(self.problem, move)
            return prior.transposed.colour(kept(change))

        scaled = prior.transposed.colour(kept(target))
        step, _ = cg(product, scaled, tol=relative, atol=absolute, maxiter=MOST_PRODUCTS)
        return kept(prior.colour(step)), jnp.sum((scaled - product(step)) ** 2)


def tangent_at(settings: Settings, problem: Problem, state: Float[Array, " n"]) -> Tangent:
    def model(state: Array) -> Array:
        return predict(settings, problem, state)

    missing = jnp.isnan(problem.y)
    fitted, pull, mended = pullback(model, state, missing if settings.gaps else None)
    transposed = jax.linear_transpose(pull, fitted)
    sound = jnp.array(True)
    if settings.gaps:
        sound = ~mended | jnp.all(missing | sound_rows(model, state, fitted))
    effect = _parameter_effect(settings, problem, state)
    return Tangent(
        problem,
        fitted,
        lambda direction: observed(problem, transposed(direction)[0]),
        lambda weights: pull(observed(problem, weights)),
        _with_parameter_errors(noise_precision(settings, problem), effect),
        effect,
        sound & jnp.all(jnp.isfinite(effect)),
    )


def observed(problem: Problem, values: Float[Array, " m"]) -> Float[Array, " m"]:
    return jnp.where(jnp.isnan(problem.y), 0.0, values)


def prior_precision(problem: Problem, values: Float[Array, " n"]) -> Float[Array, " n"]:
    return problem.prior.transposed.whiten(problem.prior.whiten(values))


def noise_precision(settings: Settings, problem: Problem) -> Operator:
    """The inverse of the observed part of Sy."""
    noise = problem.noise

    def of_whole(values: Array) -> Array:
        return observed(problem, noise.transposed.whiten(noise.whiten(values)))

    if not settings.gaps or len(noise.factors) == 1:
        return of_whole

    # Gaps break a Kronecker product, but the inverse of the whole stays near that of the part.
    def covariance(values: Array) -> Array:
        return observed(problem, noise.colour(noise.transposed.colour(observed(problem, values))))

    def solve(_: Operator, values: Array) -> Array:
        values = observed(problem, values)
        scale = jnp.sqrt(noise.variances())
        found, _ = cg(
            lambda v: covariance(v / scale) / scale,
            values / scale,
            M=lambda v: scale * of_whole(scale * v),
            tol=1e-13,
            maxiter=MOST_PRODUCTS,
        )
        return found / scale

    return lambda values: jax.lax.custom_linear_solve(covariance, values, solve, symmetric=True)


def _parameter_effect(settings: Settings, problem: Problem, state: Array) -> Float[Array, "m p"]:
    shifts = jnp.zeros(sum(root.size for root in problem.parameter_roots))
    if not shifts.size:
        return jnp.zeros((len(problem.y), 0))
    effect = jax.jacfwd(lambda shift: predict(settings, problem, state, shift))(shifts)
    return jnp.where(jnp.isnan(problem.y)[:, None], 0.0, effect)


def _with_parameter_errors(precision: Operator, effect: Float[Array, "m p"]) -> Operator:
    """(Sy + B Bᵀ)⁻¹ from Sy⁻¹, by the Woodbury identity."""
    if not effect.size:
        return precision
    weighted = jax.vmap(precision, 1, 1)(effect)
    core = inverse(jnp.eye(effect.shape[1]) + effect.T @ weighted)
    return lambda values: precision(values) - weighted @ (core @ (weighted.T @ values))

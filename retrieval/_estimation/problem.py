"""One retrieval's data, and its linearisation about a state.

Inside the engine a state holds the logarithm of each `log` element.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tomo.retrieval._estimation.covariance import Root
from tomo.retrieval._estimation.linear import invert_upper, ridge_factors
from tomo.retrieval._estimation.model import Autodiff, Model, value_and_jacobian


@dataclass(frozen=True)
class Settings:
    """All that shapes the compiled program."""

    model: Model | None
    """None for a model that runs outside JAX."""
    log: tuple[bool, ...]
    uncertain: tuple[int, ...]
    """Which leaves of the parameters have a covariance."""
    autodiff: Autodiff
    keep: tuple[str, ...]
    gaps: bool = False
    """Whether reverse mode, or a large problem, may meet missing measurements."""
    large: bool = False
    """Whether to use products with the Jacobian, and never the matrix."""

    def physical(self, state: Float[Array, " n"]) -> Float[Array, " n"]:
        if not any(self.log):
            return state
        log = np.array(self.log)
        return jnp.where(log, jnp.exp(jnp.where(log, state, 0.0)), state)

    def internal(self, state: Float[Array, " n"]) -> Float[Array, " n"]:
        """The inverse of `physical`, with −∞ for a `log` element that is not positive."""
        if not any(self.log):
            return state
        log = np.array(self.log)
        low = state <= 0
        logarithm = jnp.where(low, -jnp.inf, jnp.log(jnp.where(log & ~low, state, 1.0)))
        return jnp.where(log, logarithm, state)

    def internal_bound(self, bound: Float[Array, " n"], inward: int) -> Float[Array, " n"]:
        """`internal`, moved in by the rounding of log and exp so that the bound holds exactly."""
        bound = self.internal(bound)
        rounding = 4 * jnp.finfo(float).eps * (1 + jnp.abs(jax.lax.stop_gradient(bound)))
        return bound + jnp.where(np.array(self.log) & jnp.isfinite(bound), inward * rounding, 0.0)


class Problem(NamedTuple):
    y: Float[Array, " m"]
    noise: Root
    prior_mean: Float[Array, " n"]
    prior: Root
    first_guess: Float[Array, " n"]
    bounds: tuple[Float[Array, " n"], Float[Array, " n"]] | None
    parameters: Any
    parameter_roots: tuple[Root, ...]
    constants: list[Array]
    tolerance: Float[Array, ""]
    max_iterations: Array


class Point(NamedTuple):
    """The problem made linear about a state, in units of the noise."""

    state: Float[Array, " n"]
    fitted: Float[Array, " m"]
    residual: Float[Array, " m"]
    """Ly⁻¹ (y − F), zero where a measurement is missing."""
    jacobian: Float[Array, "m n"]
    """Ly⁻¹ K."""
    parameter_effect: Float[Array, "m p"]
    """W = Ly⁻¹ Kb Lb, so that noise and parameter errors together have covariance I + W Wᵀ."""
    departure: Float[Array, " n"]
    """La⁻¹ (x − xa)."""
    discount: tuple[Float[Array, "m p"], Float[Array, "m p"]]
    """W (R + I)⁻¹ and W R⁻¹; see `weigh`."""

    @property
    def finite_model(self) -> Bool[Array, ""]:
        return jnp.all(jnp.isfinite(self.residual))

    @property
    def finite_jacobian(self) -> Bool[Array, ""]:
        return jnp.all(jnp.isfinite(self.jacobian)) & jnp.all(jnp.isfinite(self.parameter_effect))

    def weigh(self, values: Array, transpose: bool = False) -> Array:
        """T times the values, where Tᵀ T = (I + W Wᵀ)⁻¹, without forming anything m × m.

        With Rᵀ R = I + Wᵀ W, T = I − W (R + I)⁻¹ R⁻ᵀ Wᵀ, as in Andrews' square-root filter.
        """
        if not self.parameter_effect.size:
            return values
        left, right = self.discount[::-1] if transpose else self.discount
        return values - left @ (right.T @ values)


def _discount(effect: Float[Array, "m p"]) -> tuple[Array, Array]:
    if not effect.size:
        return effect, effect
    basis, inverse = ridge_factors(effect)
    return basis @ invert_upper(jnp.eye(len(inverse)) + inverse), basis


def predict(
    settings: Settings, problem: Problem, state: Array, parameter_shift: Array | None = None
) -> Float[Array, " m"]:
    """The forward model, with the uncertain parameters shifted by so many standard deviations."""
    parameters = jax.tree.leaves(problem.parameters)
    if parameter_shift is not None:
        for leaf, root in zip(settings.uncertain, problem.parameter_roots, strict=True):
            shift, parameter_shift = jnp.split(parameter_shift, [root.size])
            parameters[leaf] += root.colour(shift).reshape(parameters[leaf].shape)
    assert settings.model is not None
    return settings.model(problem.constants, settings.physical(state), parameters)


def in_noise_units(problem: Problem, values: Array) -> Array:
    """Ly⁻¹ times the values, leaving out the missing measurements."""
    missing = jnp.isnan(problem.y).reshape(-1, *[1] * (values.ndim - 1))
    return problem.noise.whiten(jnp.where(missing, 0.0, values))


def linearise(
    settings: Settings, problem: Problem, state: Float[Array, " n"]
) -> tuple[Point, Float[Array, "m n"]]:
    """The linear problem about `state`, and the Jacobian K in the measurements' own units."""
    n = len(state)
    shifts = jnp.zeros(sum(root.size for root in problem.parameter_roots))
    fitted, jacobian = value_and_jacobian(
        lambda both: predict(settings, problem, both[:n], both[n:]),
        jnp.concatenate([state, shifts]),
        len(problem.y),
        settings.autodiff,
        jnp.isnan(problem.y) if settings.gaps else None,
    )
    return point_at(problem, state, fitted, jacobian), jacobian[:, :n]


def point_at(
    problem: Problem, state: Float[Array, " n"], fitted: Array, jacobian: Float[Array, "m inputs"]
) -> Point:
    """From the model's value, and its derivatives by the state and then the parameters' shifts."""
    n = len(state)
    scaled = in_noise_units(problem, jacobian)
    return Point(
        state=state,
        fitted=fitted,
        residual=in_noise_units(problem, problem.y - fitted),
        jacobian=scaled[:, :n],
        parameter_effect=scaled[:, n:],
        departure=problem.prior.whiten(state - problem.prior_mean),
        discount=_discount(scaled[:, n:]),
    )


def in_prior_units(problem: Problem, jacobian: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """The Jacobian times La: the response to independent changes of one prior deviation."""
    return problem.prior.transposed.colour(jacobian.T).T

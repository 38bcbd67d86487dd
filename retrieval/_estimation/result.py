"""What a retrieval returns."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.scipy.special import gammaincc
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from tomo.forward._precision import require_x64


class Status(IntEnum):
    """How a retrieval ended.

    - 0, `CONVERGED`: the result is the solution.
    - 1, `MAX_ITERATIONS`: the best state so far. Allow more steps, or improve the first guess.
    - 2, `STALLED`: the best state so far. Look for a kink, numerical noise or a wrong derivative.
    - 3, `NO_MEASUREMENTS`: the result is the prior.

    With the rest, all results are NaN.

    - 4, `NONFINITE_MODEL`: choose another first guess.
    - 5, `NONFINITE_JACOBIAN`: look for a root, power or logarithm of zero.
    - 6 to 8, `BAD_NOISE_COVARIANCE`, `BAD_PRIOR_COVARIANCE` and `BAD_PARAMETER_COVARIANCE`: make it
      symmetric and positive definite.
    - 9, `INVALID_INPUT`: look for an infinite `y`, a NaN prior or crossed bounds.
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    STALLED = 2
    NO_MEASUREMENTS = 3
    NONFINITE_MODEL = 4
    NONFINITE_JACOBIAN = 5
    BAD_NOISE_COVARIANCE = 6
    BAD_PRIOR_COVARIANCE = 7
    BAD_PARAMETER_COVARIANCE = 8
    INVALID_INPUT = 9


_REASONS = {
    Status.MAX_ITERATIONS: "not converged within max_iterations; raise it or improve first_guess",
    Status.STALLED: (
        "no step lowers the cost; look for a kink, numerical noise or a wrong derivative in the "
        "forward model"
    ),
    Status.NO_MEASUREMENTS: "every measurement is missing, so the result is the prior",
    Status.NONFINITE_MODEL: "the forward model is not finite at the first guess; choose another",
    Status.NONFINITE_JACOBIAN: (
        "the Jacobian is not finite; look for a root, power or logarithm of zero, or move "
        'first_guess off that point; if only a missing channel has one, use autodiff="forward"'
    ),
    Status.BAD_NOISE_COVARIANCE: "noise_covariance is not symmetric and positive definite",
    Status.BAD_PRIOR_COVARIANCE: "prior_covariance is not symmetric and positive definite",
    Status.BAD_PARAMETER_COVARIANCE: "parameter_covariance is not symmetric and positive definite",
    Status.INVALID_INPUT: (
        "y is infinite, the bounds are out of order, or prior_mean or first_guess is not finite "
        "(or not positive, where log is set)"
    ),
}

OPTIONAL = (
    "covariance",
    "averaging_kernel",
    "gain",
    "jacobian",
    "noise_error_covariance",
    "smoothing_error_covariance",
    "parameter_error_covariance",
    "nonlinearity",
)


class Rows(NamedTuple):
    """The analysis of some elements of the state, as `Estimate.at` gives it."""

    error: Float[Array, "*batch k"]
    noise_error: Float[Array, "*batch k"]
    smoothing_error: Float[Array, "*batch k"]
    parameter_error: Float[Array, "*batch k"]
    response: Float[Array, "*batch k"]
    covariance: Float[Array, "*batch k n"] | None
    averaging_kernel: Float[Array, "*batch k n"] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Estimate:
    """The result of `optimal_estimation`. A batch adds a first axis to everything.

    `state` is in physical units. For a `log` element, all errors and matrices refer to its natural
    logarithm, so that an error is relative. The matrices and `nonlinearity` exist if they were
    named in `keep`.
    """

    state: Float[Array, "*batch n"]
    """The most probable state, or the best one reached if the search did not converge."""
    error: Float[Array, "*batch n"]
    """One standard deviation. Its square is the sum of the squares of the next three."""
    noise_error: Float[Array, "*batch n"]
    smoothing_error: Float[Array, "*batch n"]
    parameter_error: Float[Array, "*batch n"]
    response: Float[Array, "*batch n"]
    """The sum of each kernel row: near 1 where the measurements, not the prior, decide."""
    fitted: Float[Array, "*batch m"]
    """The forward model at `state`, missing measurements included."""
    degrees_of_freedom: Float[Array, "*batch"]
    """For signal: the trace of the averaging kernel."""
    information_content: Float[Array, "*batch"]
    """In nats."""
    chi_square: Float[Array, "*batch"]
    """The cost at `state`, misfit plus prior term, per measurement: near 1 if all is as stated."""
    measurement_count: Int[Array, "*batch"]
    iterations: Int[Array, "*batch"]
    """Steps tried, refused ones included."""
    status: Int[Array, "*batch"]
    """A `Status`."""
    _kept: dict[str, Array] = field(repr=False)
    _prior_mean: Float[Array, "*batch n"] = field(repr=False)
    _log: tuple[bool, ...] = field(repr=False, metadata={"static": True})

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == int(Status.CONVERGED)

    @property
    def p_value(self) -> Float[Array, "*batch"]:
        """The chance of a larger `chi_square` if the model, the noise and the prior are right."""
        count = self.measurement_count.astype(self.chi_square.dtype)
        return gammaincc(count / 2, count * self.chi_square / 2)

    @property
    def covariance(self) -> Float[Array, "*batch n n"]:
        """Ŝ = (Kᵀ Se⁻¹ K + Sa⁻¹)⁻¹, where Se = Sy + Kb Sb Kbᵀ."""
        return self._get("covariance")

    @property
    def averaging_kernel(self) -> Float[Array, "*batch n n"]:
        """A = G K. Row i is the response of retrieved element i to each true element."""
        return self._get("averaging_kernel")

    @property
    def gain(self) -> Float[Array, "*batch n m"]:
        """G = Ŝ Kᵀ Se⁻¹, with zeros for missing measurements."""
        return self._get("gain")

    @property
    def jacobian(self) -> Float[Array, "*batch m n"]:
        """K, at `state`."""
        return self._get("jacobian")

    @property
    def noise_error_covariance(self) -> Float[Array, "*batch n n"]:
        """G Sy Gᵀ."""
        return self._get("noise_error_covariance")

    @property
    def smoothing_error_covariance(self) -> Float[Array, "*batch n n"]:
        """(A − I) Sa (A − I)ᵀ."""
        return self._get("smoothing_error_covariance")

    @property
    def parameter_error_covariance(self) -> Float[Array, "*batch n n"]:
        """G Kb Sb Kbᵀ Gᵀ."""
        return self._get("parameter_error_covariance")

    @property
    def nonlinearity(self) -> Float[Array, "*batch"]:
        """The largest χ² of the linearisation error one standard deviation from `state`.

        Below 1, the model is linear enough for the errors and kernels to hold. Gradients do not
        pass through it.
        """
        return self._get("nonlinearity")

    def at(self, elements: ArrayLike) -> Rows:
        """The errors of these elements, by index, with their rows of the covariance and kernel.

        A large problem computes them now, with one iterative solve for each. Any other gives the
        rows of the matrices that were kept, and None for the rest.
        """
        require_x64("Estimate.at")
        size, index = self.state.shape[-1], jnp.atleast_1d(jnp.asarray(elements))
        if index.ndim > 1 or not jnp.issubdtype(index.dtype, jnp.integer):
            raise ValueError("elements must be one index into the flat state, or a list of them.")
        if not isinstance(index, Tracer) and jnp.any((index < -size) | (index >= size)):
            raise ValueError(f"elements must lie from 0 to {size - 1}, as the state does.")
        return self._rows(index % size)

    def _rows(self, index: Int[Array, " k"]) -> Rows:
        parts = {name: getattr(self, name)[..., index] for name in Rows._fields[:5]}
        for name in Rows._fields[5:]:
            parts[name] = self._kept[name][..., index, :] if name in self._kept else None
        return Rows(**parts)

    def smooth(self, reference: ArrayLike) -> Float[Array, "*batch n"]:
        """What this retrieval would give if the reference were true: xa + A (reference − xa).

        The reference is in physical units, of shape (n,) or one for each member. A NaN in it counts
        as the prior mean.
        """
        require_x64("Estimate.smooth")
        reference = jnp.asarray(reference, float)
        if reference.shape not in (self.state.shape, self.state.shape[-1:]):
            raise ValueError(
                f"The reference has shape {reference.shape}, but the state has {self.state.shape}."
            )
        return self._smooth(reference)

    def _smooth(self, reference: Array) -> Array:
        return smooth_by_kernel(self.averaging_kernel, self._prior_mean, reference, self._log)

    def _get(self, name: str) -> Array:
        if name not in self._kept:
            raise AttributeError(f"{name} was not kept. Add {name!r} to the retrieval's `keep`.")
        return self._kept[name]


@partial(jax.jit, static_argnums=3)
def smooth_by_kernel(
    kernel: Float[Array, "*batch n n"],
    prior_mean: Float[Array, "*batch n"],
    reference: Float[Array, "*#batch n"],
    log: tuple[bool, ...],
) -> Float[Array, "*batch n"]:
    """xa + A (reference − xa), worked in logarithms for the `log` elements."""
    prior_mean, reference, flags = jnp.broadcast_arrays(prior_mean, reference, jnp.array(log))
    reference = jnp.where(jnp.isnan(reference), prior_mean, reference)
    ratio = jnp.where(flags, reference, 1.0) / jnp.where(flags, prior_mean, 1.0)
    departure = jnp.where(flags, jnp.log(ratio), reference - prior_mean)
    seen = jnp.einsum("...ij,...j->...i", kernel, departure)
    return jnp.where(flags, prior_mean * jnp.exp(jnp.where(flags, seen, 0.0)), prior_mean + seen)


def describe_failures(status: ArrayLike) -> str | None:
    """Each cause of failure with its count and remedy, or None if all converged."""
    codes = np.ravel(np.asarray(status))
    lines = []
    for code, reason in _REASONS.items():
        (members,) = np.nonzero(codes == code)
        if members.size and np.ndim(status) == 0:
            lines.append(f"The retrieval has status {code.name}: {reason}.")
        elif members.size:
            lines.append(
                f"{members.size} of {codes.size} retrievals (the first is number {members[0]}) "
                f"have status {code.name}: {reason}."
            )
    return " ".join(lines) or None

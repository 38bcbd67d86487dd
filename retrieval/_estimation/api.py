"""The public entry to the engine."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, get_args

import jax
import numpy as np
from jax.core import Tracer
from jaxtyping import ArrayLike

from tomo.forward._precision import require_x64
from tomo.retrieval._estimation import inputs as read
from tomo.retrieval._estimation.batch import Plan, make_plan, solve
from tomo.retrieval._estimation.covariance import Kronecker
from tomo.retrieval._estimation.large import (
    LARGEST_JACOBIAN,
    LargeEstimate,
    has_products,
    is_large,
    solve_large,
)
from tomo.retrieval._estimation.members import PerMember, one_member, unmark
from tomo.retrieval._estimation.model import Autodiff, trace
from tomo.retrieval._estimation.outside import Jacobian, solve_outside
from tomo.retrieval._estimation.problem import Settings
from tomo.retrieval._estimation.result import OPTIONAL, Estimate, Status, describe_failures

Covariance = ArrayLike | Kronecker | PerMember

# In a large batch the gain would be half of the whole result.
_LARGEST_DEFAULT_GAIN = 2**24


def optimal_estimation(
    forward: Callable[..., ArrayLike],
    y: ArrayLike | PerMember,
    noise_covariance: Covariance,
    prior_mean: ArrayLike | PerMember,
    prior_covariance: Covariance,
    *,
    parameters: Any = None,
    parameter_covariance: Covariance | dict[str, Covariance] | None = None,
    first_guess: ArrayLike | PerMember | None = None,
    log: ArrayLike = False,
    bounds: tuple[Any, Any] | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-9,
    autodiff: Autodiff = "auto",
    jacobian: Jacobian = None,
    keep: str | Iterable[str] | None = None,
    batch_size: int | None = None,
) -> Estimate:
    """The most probable state and Rodgers' analysis of it, for one retrieval or a batch.

    Minimises (y − F(x))ᵀ Se⁻¹ (y − F(x)) + (x − xa)ᵀ Sa⁻¹ (x − xa), where Se = Sy + Kb Sb Kbᵀ, by
    Gauss–Newton with Levenberg–Marquardt damping. It works under `jit`, `vmap` and `grad`, and
    needs 64-bit floats to be turned on.

    A covariance is a number or a vector (variances), a matrix, or a `Kronecker` product. In a
    batch, a state or covariance with one more axis belongs to each member in turn; `PerMember`
    says so explicitly. A square 2-D covariance is always one shared matrix.

    Parameters
    ----------
    forward
        ``forward(state)``, or ``forward(state, parameters)``, in JAX: n values in and m out, for
        one member. With `jacobian` it may be any Python function of NumPy arrays.
    y
        Measurements: (m,), or (members, m) for a batch. NaN marks a missing one.
    noise_covariance
        Sy.
    prior_mean
        xa, of shape (n,), in physical units.
    prior_covariance
        Sa.
    parameters
        What the model needs besides the state: an array, or a dict or other container of arrays.
        Wrap in `PerMember` those that differ between members.
    parameter_covariance
        Sb, if `parameters` is one array; for a dict, ``{name: covariance}`` of the uncertain ones.
    first_guess
        Where the search starts; `prior_mean` by default.
    log
        True, or a flag for each element, to retrieve natural logarithms. States and bounds stay in
        physical units; `prior_covariance` and all errors and matrices refer to the logarithm.
    bounds
        (lower, upper): numbers, vectors or None. The model is never run outside them.
    max_iterations
        The most steps to try, refused ones included.
    tolerance
        Converged when the Gauss–Newton step has δᵀ Ŝ⁻¹ δ < tolerance × n.
    autodiff
        "forward" or "reverse" mode. "auto" takes the one with fewer passes that the model allows.
    jacobian
        None for automatic differentiation. For a model outside JAX, "finite" for finite
        differences, or a function with the arguments of `forward` that returns the (m, n)
        derivatives by the physical state. Such a retrieval cannot be under `jit`, `vmap` or `grad`.
    keep
        The larger results to compute: "covariance", "averaging_kernel", "gain", "jacobian",
        "noise_error_covariance", "smoothing_error_covariance", "parameter_error_covariance" and
        "nonlinearity", or "all". By default the first two, and the gain if it is within 128 MiB.
        With ``()``, a large problem forms no Jacobian, and `Estimate.at` gives its errors.
    batch_size
        The most members to work on at once. Lower it if the model itself needs much memory.

    Returns
    -------
    Estimate
        With a `Status` for each member. Outside `jit`, any failure also gives a `RuntimeWarning`.

    Raises
    ------
    ValueError
        For a wrong shape, or a shared covariance that is not positive definite.

    Notes
    -----
    A search has also converged if δᵀ Ŝ⁻¹ δ < 0.01 n and no step can lower the cost. Steps are
    solved in measurement space when the unknowns number over 32 and over twice the measurements.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapters 2, 3 and 5.

    Examples
    --------
    >>> import jax, jax.numpy as jnp
    >>> def decay(state):
    ...     return state[0] * jnp.exp(-state[1] * jnp.arange(4.0))
    >>> with jax.enable_x64(True):
    ...     result = optimal_estimation(decay, [2.0, 1.21, 0.74, 0.45], 1e-4, [1.0, 1.0], 4.0)
    ...     print(result.state.round(2), result.converged)
    [2.  0.5] True
    """
    require_x64("optimal_estimation")
    _check_options(autodiff, tolerance, max_iterations, batch_size)
    if not (jacobian is None or callable(jacobian) or str(jacobian) == "finite"):
        raise ValueError(f'jacobian is {jacobian!r:.40}. Give None, "finite" or a function.')
    noise_covariance = read.in_order_of(y, noise_covariance)
    prior_covariance = read.in_order_of(prior_mean, prior_covariance)
    first_guess, log = (read.in_order_of(prior_mean, given) for given in (first_guess, log))
    if isinstance(bounds, tuple | list) and len(bounds) == 2:
        bounds = (read.in_order_of(prior_mean, bounds[0]), read.in_order_of(prior_mean, bounds[1]))
    parameter_covariance = read.in_order_of(parameters, parameter_covariance)
    y = read.measurements(y)
    count = len(y.value) if isinstance(y, PerMember) else None
    m, n = unmark(y).shape[-1], read.state_size(prior_mean)
    flags = _log_flags(log, n)
    keep = _kept_results(keep, gain_size=(count or 1) * n * m)

    prior_mean = read.vector("prior_mean", prior_mean, n, count)
    guess = prior_mean if first_guess is None else read.vector("first_guess", first_guess, n, count)
    noise = read.covariance("noise_covariance", noise_covariance, m, count)
    prior = read.covariance("prior_covariance", prior_covariance, n, count)
    parameters = read.model_parameters(parameters, count)
    uncertain = read.uncertain_parameters(parameters, parameter_covariance, count)
    read.check_state("prior_mean", prior_mean, flags)
    read.check_state("first_guess", guess, flags)
    read.check_definite("noise_covariance", noise, used=read.channels_in_use(y))
    read.check_definite("prior_covariance", prior)
    leaves, structure = jax.tree.flatten(parameters)
    for place, (label, covariance) in uncertain.items():
        read.check_definite(label, covariance, zeros_allowed=True)
        leaves[place] = read.as_floats(label, leaves[place])
    parameters = jax.tree.unflatten(structure, leaves)

    model, constants = trace(forward, n, one_member(parameters)) if jacobian is None else (None, [])
    if model is not None and model.output_shape != (m,):
        raise read.wrong_output(model.output_shape, unmark(y).shape)
    inputs = read.Inputs(
        y=y,
        noise=noise,
        prior_mean=prior_mean,
        prior=prior,
        first_guess=guess,
        bounds=read.box(bounds, n, count),
        parameters=parameters,
        uncertainties=tuple(covariance for _, covariance in uncertain.values()),
        constants=constants,
        tolerance=np.float64(tolerance),
        max_iterations=np.int64(max_iterations),
    )
    settings = Settings(model, flags, tuple(uncertain), autodiff, keep)
    plan = make_plan(inputs, batch_size)
    if jacobian is not None:
        result = solve_outside(forward, jacobian, settings, plan, inputs)
    else:
        result = _solve_traced(settings, plan, inputs)
    if not isinstance(result.status, Tracer) and (failures := describe_failures(result.status)):
        warnings.warn(failures, RuntimeWarning, stacklevel=2)
    return result


def _solve_traced(settings: Settings, plan: Plan, inputs: read.Inputs) -> Estimate:
    y, n = unmark(inputs.y), len(settings.log)
    m, gaps = y.shape[-1], isinstance(y, Tracer) or bool(np.isnan(y).any())
    if not settings.keep and is_large(m, n) and has_products(settings, inputs):
        large = replace(settings, gaps=gaps, large=True)
        result = LargeEstimate(large, inputs, solve_large(large, inputs))
        # A factorisation does not mind the poor conditioning that stalls conjugate gradients.
        can_retry = m * n <= LARGEST_JACOBIAN and not isinstance(result.status, Tracer)
        if not (can_retry and np.any(np.asarray(result.status) == Status.STALLED)):
            return result
    # Where reverse mode is not the choice, gaps need no second compilation.
    uncertain = sum(leaf.size for leaf in _uncertain_leaves(settings, inputs))
    reverse = settings.autodiff == "reverse" or (settings.autodiff == "auto" and n + uncertain > m)
    return solve(replace(settings, gaps=gaps and reverse), plan, inputs)


def _uncertain_leaves(settings: Settings, inputs: read.Inputs) -> list[Any]:
    leaves = jax.tree.leaves(one_member(inputs.parameters))
    return [leaves[place] for place in settings.uncertain]


def _kept_results(keep: str | Iterable[str] | None, gain_size: int) -> tuple[str, ...]:
    if keep is None:
        keep = ["covariance", "averaging_kernel", *["gain"] * (gain_size <= _LARGEST_DEFAULT_GAIN)]
    names = {keep} if isinstance(keep, str) else set(keep)
    if unknown := sorted(names - {*OPTIONAL, "all"}):
        raise ValueError(f"keep names {unknown[0]!r}. Choose from: {', '.join(OPTIONAL)}, all.")
    return tuple(name for name in OPTIONAL if names & {name, "all"})


def _check_options(
    autodiff: str, tolerance: float, max_iterations: int, batch_size: int | None
) -> None:
    if autodiff not in get_args(Autodiff):
        raise ValueError(f"autodiff is {autodiff!r}. Choose from: {', '.join(get_args(Autodiff))}.")
    if not tolerance > 0:
        raise ValueError(f"tolerance is {tolerance}, but must be positive.")
    if not max_iterations >= 0:
        raise ValueError(f"max_iterations is {max_iterations}, but cannot be negative.")
    if batch_size is not None and not batch_size >= 1:
        raise ValueError(f"batch_size is {batch_size}, but must be at least 1.")


def _log_flags(log: ArrayLike, size: int) -> tuple[bool, ...]:
    flags = np.asarray(log)
    if flags.dtype != bool or flags.shape not in ((), (size,)):
        raise ValueError(f"log must be True, False, or {size} such flags: one for each element.")
    return tuple(np.broadcast_to(flags, size).tolist())

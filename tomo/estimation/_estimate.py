"""The xarray front end of the optimal-estimation engine."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from tomo._core.errors import TomoError, warn
from tomo._core.memory import require_memory
from tomo._core.runtime import double_precision
from tomo.estimation._dataset import Layout, to_dataset
from tomo.estimation._labels import (
    Order,
    check_arguments,
    check_dimensions,
    core_sizes,
    fit_to,
    flatten,
    labelled,
    names,
    shared_coordinates,
)
from tomo.estimation._model import FlatModel
from tomo.estimation._prior import (
    Prior,
    Quantity,
    check_errors,
    correlation_matrix,
    covariance,
    joined,
    resolve,
)
from tomo.retrieval import Estimate, PerMember, optimal_estimation
from tomo.retrieval._estimation.outside import Jacobian
from tomo.retrieval._estimation.result import describe_failures

Sizes = dict[Hashable, int]


@double_precision()
def estimate(
    forward: Callable[..., Any],
    y: Any,
    noise: Any,
    states: Mapping[str, Prior],
    *,
    measurement_dims: str | Iterable[str] | None = None,
    noise_correlation: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    jacobian: Jacobian = None,
    keep: str | Iterable[str] = (),
    **options: Any,
) -> xr.Dataset:
    """Retrieve named states from labelled measurements, with errors and averaging kernels.

    Parameters
    ----------
    forward
        A JAX function that takes each state and parameter by name, for one member of the batch, and
        returns an array on `measurement_dims`. With `jacobian` it may be any Python function.
    y
        The measurements. NaN marks a missing one.
    noise
        Their standard deviation: a number, or a DataArray on some of their dimensions.
    states
        A `Prior` for each quantity to retrieve.
    measurement_dims
        The dimensions of `y` that make up one retrieval. All others form the batch. It may be left
        out if `y` has only one.
    noise_correlation
        As `Prior.correlation`, along `measurement_dims`.
    parameters
        Further arguments of `forward`: numbers, arrays, DataArrays (which may vary over the batch),
        or a `Prior` for one whose uncertainty belongs in the errors. Labels set the layout: the
        model gets the axes of `measurement_dims` first and those of the states next, each in the
        order of its coordinate there.
    jacobian
        None for automatic differentiation. For a model outside JAX, "finite" for finite
        differences, or a function with the arguments of `forward` that returns a dict: for each
        state, the derivatives on the measurements' axes and then its own.
    keep
        Results to add: "gain", "jacobian", "nonlinearity", "noise_error_covariance",
        "smoothing_error_covariance" and "parameter_error_covariance", or "all".
    **options
        `max_iterations`, `tolerance`, `autodiff` and `batch_size` of
        `tomo.retrieval.optimal_estimation`.

    Returns
    -------
    xarray.Dataset
        For a state ``x``: ``x``, ``x_error`` and its parts, ``x_lower`` and ``x_upper``,
        ``x_response`` and, for a profile, ``x_kernel`` and ``x_resolution``. For each member:
        ``status``, ``chi_square``, ``degrees_of_freedom``, ``covariance`` and so on.

    Notes
    -----
    The parts of ``x_error`` are ``x_noise_error``, ``x_smoothing_error`` and ``x_parameter_error``.
    ``x_lower`` and ``x_upper`` lie one standard error either side, in physical units and within the
    bounds. The rows of ``x_kernel`` run along ``true_<dimension>``. Select from a matrix with
    ``result.covariance.sel(element_name="a", true_element_name="b")``.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapters 2, 3 and 5.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> y = xr.DataArray([[2.0, 1.21, 0.74], [1.0, 0.37, 0.14]], dims=("echo", "lag"))
    >>> result = estimate(
    ...     lambda amplitude, rate, lag: amplitude * jnp.exp(-rate * lag),
    ...     y,
    ...     noise=0.01,
    ...     states={"amplitude": Prior(1.0, 2.0), "rate": Prior(1.0, 1.0, log=True)},
    ...     measurement_dims="lag",
    ...     parameters={"lag": [0.0, 1.0, 2.0]},
    ... )
    >>> result.rate.values.round(1)
    array([0.5, 1. ])
    """
    if unknown := set(options) - {"max_iterations", "tolerance", "autodiff", "batch_size"}:
        raise TypeError(f"estimate() got an unexpected keyword argument {min(unknown)!r}")
    y = labelled("y", y)
    measured = _measured_sizes(y, measurement_dims)
    batch = core_sizes(y, measured)
    order = Order()
    order.align("y", y)
    order.axes(measured)
    noise = order.align("noise", fit_to("noise", order.as_array("noise", noise), measured))
    check_dimensions("noise", noise, y.dims)
    parameters = dict(parameters or {})
    if not states or (both := set(states) & set(parameters)):
        raise TomoError(
            f"{min(both)} is both a state and a parameter."
            if states
            else "Give at least one state."
        )
    quantities = {name: resolve(name, prior, batch, order) for name, prior in states.items()}
    uncertain = {
        n: _uncertain(n, p, batch, order) for n, p in parameters.items() if isinstance(p, Prior)
    }
    for name, value in parameters.items():
        if isinstance(value := order.as_array(name, value), xr.DataArray):
            parameters[name] = order.align(name, value)
    arrays = {"y": y, "noise": noise}
    for name, quantity in {**quantities, **uncertain}.items():
        arrays |= quantity.arrays(name)
    arrays |= {name: p for name, p in parameters.items() if isinstance(p, xr.DataArray)}
    coordinates = shared_coordinates(arrays)
    check_errors("noise", noise.where(y.notnull(), 1.0) if (noise < 0).any() else noise)
    layout = Layout(y, batch, measured, quantities, coordinates)
    layout.check_names()
    check_arguments(forward, [*states, *parameters])

    def whole(part: str) -> np.ndarray:
        return joined([(getattr(q, part), q.sizes) for q in quantities.values()], batch)

    for name, quantity in uncertain.items():
        mean = quantity.mean.transpose(..., *quantity.sizes)
        parameters[name] = np.log(mean) if quantity.log else mean
    lower, upper = whole("lower"), whole("upper")
    n, m, count = lower.shape[-1], math.prod(measured.values()), math.prod(batch.values())
    require_memory(
        8 * n * (4 * count * n + 10 * m + 4 * n),
        f"The matrices of {n:,} unknowns" + (f" for {count:,} members" if batch else ""),
        "Retrieve less at once, or use tomo.retrieval.optimal_estimation with Kronecker "
        "covariances and keep=(), which forms none.",
    )
    fixed = {
        k: p for k, p in parameters.items() if isinstance(p, str | int | PathLike) or callable(p)
    }
    model = FlatModel(
        forward,
        jacobian if callable(jacobian) else None,
        fixed,
        {name: quantity.sizes for name, quantity in quantities.items()},
        tuple(name for name, quantity in uncertain.items() if quantity.log),
        measured,
        order,
    )
    noise_matrix = correlation_matrix("noise", noise_correlation, y, measured)

    def retrieve(arguments: dict[str, Any]) -> Estimate:
        return optimal_estimation(
            model,
            joined([(y, measured)], batch),
            covariance(joined([(noise, measured)], batch), noise_matrix),
            whole("mean"),
            covariance(whole("error"), _joint_correlation(quantities.values())),
            parameters={k: _argument(p, batch) for k, p in arguments.items() if k not in fixed},
            parameter_covariance={
                name: covariance(joined([(q.error, q.sizes)], batch), q.correlation)
                for name, q in uncertain.items()
            },
            first_guess=whole("first_guess"),
            log=np.hstack([[q.log] * math.prod(q.sizes.values()) for q in quantities.values()]),
            bounds=None
            if np.isneginf(lower).all() and np.isposinf(upper).all()
            else (lower, upper),
            jacobian=model.jacobian if callable(jacobian) else jacobian,
            keep=("covariance", "averaging_kernel", *names(keep)),
            **options,
        )

    turned = _turned(parameters, batch, order, [measured, *model.states.values()])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* status [A-Z_]+: ", RuntimeWarning)
        try:
            try:
                result = retrieve(parameters | turned)
            except (TypeError, ValueError):
                if not turned:
                    raise
                result = retrieve(parameters)  # The model is written for the axes as they came.
        except ValueError as error:
            raise TomoError(str(error)) from error
    if failures := describe_failures(result.status):
        warn(failures)
    return to_dataset(result, layout)


def _measured_sizes(y: xr.DataArray, given: str | Iterable[str] | None) -> Sizes:
    listing = ", ".join(map(str, y.dims))
    if not y.size:
        raise TomoError(f"y is empty: its sizes are {dict(y.sizes)}.")
    if given is None and y.ndim > 1:
        raise TomoError(
            f"y has the dimensions {listing}. Say with measurement_dims which of them make up one "
            "retrieval; the others form the batch."
        )
    dims = y.dims if given is None else names(given)
    if absent := [dim for dim in dims if dim not in y.dims]:
        raise TomoError(f"measurement_dims names {absent[0]!r}, but y has: {listing}.")
    return {dim: y.sizes[dim] for dim in dims}


def _uncertain(name: str, prior: Prior, batch: Sizes, order: Order) -> Quantity:
    if prior.bounds is not None or prior.first_guess is not None:
        raise TomoError(
            f"The parameter {name} is not retrieved, so it has no bounds or first guess. "
            "Leave them out, or make it a state."
        )
    return resolve(name, prior, batch, order, across=True)


def _turned(
    parameters: Mapping[str, Any], batch: Sizes, order: Order, spaces: list[Sizes]
) -> dict[str, xr.DataArray]:
    """The parameters whose axes are out of the order that their names have, in that order."""
    turned = {}
    for name, value in parameters.items():
        sizes = core_sizes(value, batch) if isinstance(value, xr.DataArray) else {}
        if (dims := order.axes(sizes, across=True)) != list(sizes):
            turned[name] = value.transpose(..., *dims)
            square = [sizes[dim] for dim in dims] == list(sizes.values())
            if square and not any(set(dims) <= set(space) for space in spaces):
                warn(
                    f"The model gets {name} on {tuple(dims)}, not on {tuple(sizes)} as given: the "
                    "measurements' axes come first, then the states'. To keep the order, give "
                    f"{name}.values."
                )
    return turned


def _argument(value: Any, batch: Sizes) -> Any:
    if not isinstance(value, xr.DataArray):
        return value
    values, varies = flatten(value, batch, core_sizes(value, batch))
    return PerMember(values) if varies else values


def _joint_correlation(quantities: Iterable[Quantity]) -> np.ndarray | None:
    quantities = list(quantities)
    if all(quantity.correlation is None for quantity in quantities):
        return None
    return block_diag(
        *(
            np.eye(math.prod(q.sizes.values())) if q.correlation is None else q.correlation
            for q in quantities
        )
    )

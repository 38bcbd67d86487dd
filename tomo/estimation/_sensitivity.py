"""Labelled Jacobians of any model."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo.estimation._labels import (
    Order,
    check_arguments,
    core_sizes,
    flatten,
    labelled,
    names,
    shared_coordinates,
)
from tomo.retrieval._estimation.model import real_output, traceable, value_and_jacobian

Sizes = dict[Hashable, int]


@double_precision()
def sensitivity(
    model: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    with_respect_to: str | Iterable[str] | None = None,
    core_dims: str | Iterable[str] = (),
    output_dims: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """A model's value, and its absolute and relative derivatives, by automatic differentiation.

    Parameters
    ----------
    model
        A JAX function that takes the inputs by name and returns a number or an array.
    inputs
        Where to evaluate it. The model is run at every point along the dimensions of the
        DataArrays, which broadcast by name. A plain array is passed whole.
    with_respect_to
        The inputs to differentiate by; by default, all that are numbers.
    core_dims
        Dimensions that the model takes whole, such as the height of a profile. It gets them in
        this order.
    output_dims
        Names for the axes of the model's output. A core dimension that is named here too gets the
        ending ``_input`` on the inputs' side of the Jacobians.

    Returns
    -------
    xarray.Dataset
        ``value`` and, for an input ``x``, ``x_absolute`` (∂F/∂x) and ``x_relative``
        (∂ln F/∂ln x, the per cent of change for one per cent; NaN where F is zero).

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapter 3.

    Examples
    --------
    >>> side = xr.DataArray([1.0, 2.0], dims="case")
    >>> result = sensitivity(lambda side, height: side**2 * height, {"side": side, "height": 3.0})
    >>> result.side_absolute.values, result.side_relative.values
    (array([ 6., 12.]), array([2., 2.]))
    """
    check_arguments(model, inputs)
    varied = _chosen(inputs, with_respect_to)
    order = Order()
    given = {n: order.align(n, v) for n, v in inputs.items() if isinstance(v, xr.DataArray)}
    arrays = given | {name: labelled(name, inputs[name]) for name in varied}
    coordinates = shared_coordinates(arrays)
    sizes = {dim: size for array in given.values() for dim, size in array.sizes.items()}
    core = names(core_dims)
    if absent := [dim for dim in core if dim not in sizes]:
        raise TomoError(f"core_dims names {absent[0]!r}, which no input has.")
    swept = {dim: size for dim, size in sizes.items() if dim not in core}
    order.axes(core)
    own = {n: {d: a.sizes[d] for d in order.axes(core_sizes(a, swept))} for n, a in arrays.items()}
    flat = {name: flatten(array, swept, own[name]) for name, array in arrays.items()}

    def at_one_point(values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        return _differentiate(model, {**inputs, **values}, varied)

    axes = {name: 0 if varies else None for name, (_, varies) in flat.items()}
    program = jax.vmap(at_one_point, in_axes=(axes,)) if swept else at_one_point
    try:
        with traceable():
            found = jax.jit(program)({name: values for name, (values, _) in flat.items()})
    except ValueError as error:
        raise TomoError(str(error)) from error
    output, jacobians = jax.tree.map(np.array, found)

    outer = _output_sizes(output.shape[bool(swept) :], output_dims, swept, sizes)
    value = xr.Variable([*swept, *outer], output.reshape([*swept.values(), *outer.values()]))
    value.attrs["long_name"] = "value of the model"
    variables = {"value": value}
    for name in varied:
        renamed = {dim: f"{dim}_input" if dim in outer else dim for dim in arrays[name].dims}
        coordinates |= {
            new: xr.Variable([new], coordinates[old].values, coordinates[old].attrs)
            for old, new in renamed.items()
            if new != old and old in coordinates
        }
        absolute = xr.Variable(
            [*value.dims, *(renamed[dim] for dim in own[name])],
            jacobians[name].reshape([*value.shape, *own[name].values()]),
            {"long_name": f"derivative with respect to {name}"},
        )
        if bad := int((~np.isfinite(absolute.values)).sum()):
            warn(f"The Jacobian for {name} is not finite in {bad} of {absolute.size} places.")
        point = xr.Variable(list(renamed.values()), arrays[name].values)
        relative = absolute * point / value.where(value != 0)
        relative.attrs = {"long_name": f"relative change for that of {name}", "units": "1"}
        variables |= {f"{name}_absolute": absolute, f"{name}_relative": relative}
    result = xr.Dataset(variables)
    coordinates = {k: c for k, c in coordinates.items() if set(c.dims) <= set(result.dims)}
    return stamp(result.assign_coords(coordinates), "sensitivity", "Sensitivity of a model")


def _chosen(inputs: Mapping[str, Any], given: str | Iterable[str] | None) -> tuple[str, ...]:
    numeric = tuple(name for name, value in inputs.items() if _is_numeric(value))
    chosen = numeric if given is None else names(given)
    if absent := [name for name in chosen if name not in inputs]:
        raise TomoError(
            f"with_respect_to names {absent[0]!r}, which is not among the inputs: "
            f"{', '.join(inputs)}. Give its value there, even if the model has a default."
        )
    if not chosen:
        raise TomoError("There is nothing to differentiate by. Give at least one numeric input.")
    if others := [name for name in chosen if name not in numeric]:
        raise TomoError(
            f"{others[0]} is not a number or an array. To differentiate by a part of it, wrap the "
            "model in a function that takes that part."
        )
    return chosen


def _is_numeric(value: Any) -> bool:
    # A named tuple, such as a radar, would pass for a vector.
    return not hasattr(value, "_fields") and np.asarray(value).dtype.kind in "fiu"


def _differentiate(
    model: Callable[..., Any], inputs: dict[str, Any], varied: tuple[str, ...]
) -> tuple[Any, dict[str, Any]]:
    """Each input is taken alone, so that an infinite slope in one leaves the others finite."""
    output = real_output(model(**inputs))
    jacobians = {}
    for name in varied:

        def of_one(values: Any, name: str = name) -> Any:
            changed = {**inputs, name: values.reshape(inputs[name].shape)}
            return real_output(model(**changed)).ravel()

        _, jacobians[name] = value_and_jacobian(of_one, inputs[name].ravel(), output.size, "auto")
    return output, jacobians


def _output_sizes(
    shape: tuple[int, ...], given: str | Iterable[str] | None, swept: Sizes, sizes: Sizes
) -> Sizes:
    dims = [f"output_{axis}" for axis in range(len(shape))] if given is None else names(given)
    if len(dims) != len(shape):
        raise TomoError(f"output_dims has {len(dims)} names, but the model returns shape {shape}.")
    for dim, size in zip(dims, shape, strict=True):
        if dim in swept or sizes.get(dim, size) != size:
            raise TomoError(
                f"output_dims names {dim!r}, which must then be in core_dims and of length {size}."
            )
    return dict(zip(dims, shape, strict=True))

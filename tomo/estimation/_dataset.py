"""The engine's flat result as a Dataset of named states."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo.diagnostics._kernel_width import kernel_width
from tomo.estimation._labels import units_of
from tomo.estimation._prior import Quantity
from tomo.retrieval import Estimate, Status

Sizes = dict[Hashable, int]

_ERRORS = {
    "error": "standard error",
    "noise_error": "error from noise",
    "smoothing_error": "smoothing error",
    "parameter_error": "error from the model's parameters",
}
_PER_MEMBER = {
    "status": "how the retrieval ended",
    "converged": "whether the retrieval converged",
    "iterations": "steps tried",
    "measurement_count": "measurements used",
    "degrees_of_freedom": "degrees of freedom for signal",
    "information_content": "information content in nats",
    "chi_square": "cost per measurement",
    "p_value": "chance of a larger chi-square",
    "nonlinearity": "largest chi-square of the linearisation error at one standard deviation",
}
_SQUARE = {
    "covariance": "posterior covariance",
    "averaging_kernel": "response of each retrieved element to each true one",
    "noise_error_covariance": "covariance of the error from noise",
    "smoothing_error_covariance": "covariance of the smoothing error",
    "parameter_error_covariance": "covariance of the error from the model's parameters",
}
_ENDINGS = (*_ERRORS, "prior", "lower", "upper", "response", "kernel", "resolution")
_ELEMENTS = ("element", "true_element")


class Layout(NamedTuple):
    """The names and shapes behind the engine's flat vectors."""

    y: xr.DataArray
    batch: Sizes
    measured: Sizes
    states: dict[str, Quantity]
    coordinates: dict[Hashable, xr.Variable]

    def check_names(self) -> None:
        """Refuse, before the work, names that would overwrite one another in the result."""
        state_dims = {dim for state in self.states.values() for dim in state.sizes}
        used = Counter[Hashable]({*self.y.dims, *state_dims, *self.coordinates})
        used.update([*_PER_MEMBER, *_SQUARE, *_ELEMENTS, "fitted", "residual", "gain", "jacobian"])
        used.update(f"{dim}_name" for dim in _ELEMENTS)
        used.update(true_name(dim) for dim in state_dims)
        for name in self.states:
            used.update([name, *(f"{name}_{ending}" for ending in _ENDINGS)])
        if twice := [name for name, count in used.items() if count > 1]:
            raise TomoError(
                f"The result would hold two things named {twice[0]!r}. Rename that state, "
                "dimension or coordinate."
            )

    def variable(self, values: Any, sizes: Sizes, long_name: str, **attrs: Any) -> xr.Variable:
        sizes = self.batch | sizes
        values = np.array(values).reshape(tuple(sizes.values()))
        return xr.Variable(list(sizes), values, {"long_name": long_name, **attrs})

    def parts(self) -> Iterator[tuple[str, Quantity, slice]]:
        """Each state, with its place in the state vector."""
        start = 0
        for name, state in self.states.items():
            stop = start + math.prod(state.sizes.values())
            yield name, state, slice(start, stop)
            start = stop


def true_name(dim: Hashable) -> str:
    """The dimension along a kernel's row."""
    return f"true_{dim}"


def to_dataset(result: Estimate, layout: Layout) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    coordinates = dict(layout.coordinates)
    labels = []
    for name, state, place in layout.parts():
        variables |= _values(result, layout, name, place) | _kernels(result, layout, name, place)
        labels += [
            f"{name}{list(index) if index else ''}" for index in np.ndindex(*state.sizes.values())
        ]
        for dim in state.sizes.keys() & coordinates.keys():
            source = coordinates[dim]
            attrs = {"long_name": f"{dim} of the true state", **units_of(source)}
            coordinates[true_name(dim)] = xr.Variable([true_name(dim)], source.values, attrs)
    for dim in _ELEMENTS:
        # CF does not allow text as a dimension's own coordinate.
        coordinates[f"{dim}_name"] = xr.Variable([dim], labels, {"long_name": f"name of {dim}"})

    units = units_of(layout.y)
    fitted = layout.variable(result.fitted, layout.measured, "model at the solution", **units)
    residual = layout.y.variable.transpose(*fitted.dims).values - fitted.values
    variables["fitted"] = fitted
    variables["residual"] = layout.variable(
        residual, layout.measured, "measurement minus model", **units
    )
    for name, long_name in _PER_MEMBER.items():
        if hasattr(result, name):
            variables[name] = layout.variable(getattr(result, name), {}, long_name)
    variables["status"].attrs |= {
        "flag_values": np.array(list(Status), variables["status"].dtype),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    element: Sizes = {"element": len(labels)}
    matrices: dict[str, tuple[Sizes, str]] = {
        **{name: (dict.fromkeys(_ELEMENTS, len(labels)), text) for name, text in _SQUARE.items()},
        "gain": (element | layout.measured, "change of the state for that of a measurement"),
        "jacobian": (layout.measured | element, "change of the model for that of the state"),
    }
    for name, (sizes, long_name) in matrices.items():
        if hasattr(result, name):
            variables[name] = layout.variable(getattr(result, name), sizes, long_name)
    dataset = xr.Dataset(variables)
    coordinates = {k: c for k, c in coordinates.items() if set(c.dims) <= set(dataset.dims)}
    dataset = dataset.assign_coords(coordinates)
    dataset = dataset.set_xindex("element_name").set_xindex("true_element_name")
    return stamp(dataset, "estimate", "Optimal estimation")


def _values(result: Estimate, layout: Layout, name: str, place: slice) -> dict[str, xr.Variable]:
    state = layout.states[name]
    title, units = state.mean.attrs.get("long_name", name), units_of(state.mean)
    value, error = (np.asarray(array)[..., place] for array in (result.state, result.error))

    def variable(values: Any, long_name: str, **attrs: Any) -> xr.Variable:
        return layout.variable(values, state.sizes, long_name, **attrs)

    scale = "logarithmic" if state.log else "linear"
    found = {name: variable(value, title, **units, retrieval_scale=scale)}
    subject = f"the natural logarithm of {title}" if state.log else title
    for ending, text in _ERRORS.items():
        found[f"{name}_{ending}"] = variable(
            np.asarray(getattr(result, ending))[..., place],
            f"{text} of {subject}",
            **({"units": "1"} if state.log else units),
        )
    sizes = layout.batch | state.sizes
    least, most = (bound.variable.set_dims(sizes).values for bound in (state.lower, state.upper))
    for ending, sign, word in (("lower", -1, "below"), ("upper", 1, "above")):
        with np.errstate(over="ignore"):
            edge = value * np.exp(sign * error) if state.log else value + sign * error
        found[f"{name}_{ending}"] = variable(
            np.clip(edge.reshape(least.shape), least, most),
            f"one standard error {word} {title}",
            **units,
        )
    found[f"{name}_prior"] = variable(
        state.mean.variable.set_dims(sizes).values, f"prior of {title}", **units
    )
    return found


def _kernels(result: Estimate, layout: Layout, name: str, place: slice) -> dict[str, xr.Variable]:
    """From the state's own block of the kernel: a sum over other states would mix units."""
    sizes = layout.states[name].sizes
    kernel = np.asarray(result.averaging_kernel)[..., place, place]
    found = {
        f"{name}_response": layout.variable(
            kernel.sum(axis=-1), sizes, f"measurement response of {name}", units="1"
        )
    }
    if sizes:
        both = sizes | {true_name(dim): size for dim, size in sizes.items()}
        found[f"{name}_kernel"] = layout.variable(
            kernel, both, f"averaging kernel of {name}", units="1"
        )
    axis = layout.coordinates.get(next(iter(sizes))) if len(sizes) == 1 else None
    if axis is not None and axis.dtype.kind in "fiu" and len(np.unique(axis)) == axis.size > 1:
        position = axis.values.astype(float)
        # An element of the kernel grows with its cell, which must not count twice when squared.
        cell = np.gradient(np.sort(position))[np.argsort(np.argsort(position))]
        found[f"{name}_resolution"] = layout.variable(
            kernel_width(jnp.asarray(kernel / np.sqrt(cell)), jnp.asarray(position)),
            sizes,
            f"width of the averaging kernel of {name}",
            **units_of(axis),
        )
    return found

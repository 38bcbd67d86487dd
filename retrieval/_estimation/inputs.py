"""Bringing the caller's arguments into one form, and naming what is wrong with them.

Shapes are always checked. Values are checked here if they are shared and known, that is, outside
`jit`; otherwise a bad value becomes the status of the members that it touches.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from tomo.retrieval._estimation.covariance import SYMMETRY_TOLERANCE, Kronecker
from tomo.retrieval._estimation.members import PerMember, is_own, one_member, own_arrays, unmark


class Inputs(NamedTuple):
    """Any of the arrays and covariances may be wrapped in `PerMember`."""

    y: Any
    noise: Any
    prior_mean: Any
    prior: Any
    first_guess: Any
    bounds: tuple[Any, Any] | None
    parameters: Any
    uncertainties: tuple[Any, ...]
    constants: list[Any]
    tolerance: Any
    max_iterations: Any


def as_floats(name: str, value: Any) -> Any:
    """A float64 array. Masked values, as netCDF4 returns them, become NaN."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    library = jnp if any(isinstance(leaf, jax.Array) for leaf in _listed(value)) else np
    try:
        array = library.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise ValueError(f"{name} must be an array of real numbers, but holds {array.dtype}.")
    return array if array.dtype == np.float64 else array.astype(np.float64)


def _listed(value: Any) -> list[Any]:
    return jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]


def measurements(y: Any) -> Any:
    array = as_floats("y", unmark(y) if is_own(y) else y)
    if array.ndim > 2 or not array.size:
        raise ValueError(
            f"y has shape {array.shape}. Give (measurements,), or (members, measurements) for a "
            "batch, with at least one of each."
        )
    if is_own(y) or array.ndim == 2:
        return PerMember(array.reshape(len(array), -1))
    return array.reshape(-1)


def wrong_output(shape: tuple[int, ...], y_shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"forward returns shape {shape}, but y has shape {y_shape}. It must return one member's "
        f"measurements, of shape {y_shape[-1:]}."
    )


def in_order_of(reference: Any, value: Any) -> Any:
    """A pandas or xarray value, with each axis that has the reference's labels in their order."""
    wanted = _axis_labels(reference)[-1:]
    for axis, labels in enumerate(_axis_labels(value)):
        if wanted and labels is not None and wanted[0] is not None and labels.is_unique:
            order = labels.get_indexer(wanted[0])
            if sorted(order) == list(range(len(labels))):
                where = (slice(None),) * axis + (order,)
                value = value.iloc[where] if hasattr(value, "iloc") else value[where]
    return value


def _axis_labels(value: Any) -> list[Any]:
    if hasattr(value, "iloc"):
        return list(value.axes)
    return [value.indexes.get(dim) for dim in value.dims] if hasattr(value, "indexes") else []


def state_size(prior_mean: Any) -> int:
    shape = as_floats("prior_mean", unmark(prior_mean) if is_own(prior_mean) else prior_mean).shape
    size = (1, *shape[is_own(prior_mean) :])[-1]
    if not size:
        raise ValueError("prior_mean is empty, so there is nothing to retrieve.")
    return size


def vector(name: str, value: Any, size: int, count: int | None) -> Any:
    """A vector of the state's size, from a number, a vector, or one vector for each member."""
    array = as_floats(name, value.value if is_own(value) else value)
    own = is_own(value) or array.ndim == 2
    if own:
        check_members(name, array, count)
    if array.shape[own:] not in ((), (size,)):
        raise ValueError(
            f"{name} has shape {array.shape}, but the state has {size} elements. Give ({size},)"
            + (f" or ({count}, {size})." if count else ".")
        )
    return _mark(_spread(array, size) if array.ndim == own else array, own)


def check_state(name: str, state: Any, log: tuple[bool, ...]) -> None:
    if not _known(state):
        return
    values = np.asarray(state)
    for bad, need in (
        (~np.isfinite(values), "finite"),
        (np.array(log) & (values <= 0), "positive, since it is retrieved as a logarithm"),
    ):
        if bad.any():
            index = int(np.argmax(bad))
            raise ValueError(f"{name}[{index}] is {values[index]:g}, but must be {need}.")


def box(bounds: Any, size: int, count: int | None) -> tuple[Any, Any] | None:
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ValueError("bounds must be a pair, (lower, upper), of numbers or of vectors.")
    lower = vector("The lower bound", -np.inf if bounds[0] is None else bounds[0], size, count)
    upper = vector("The upper bound", np.inf if bounds[1] is None else bounds[1], size, count)
    if _known(lower) and _known(upper) and not (ordered := np.less(lower, upper)).all():
        raise ValueError(
            f"bounds: the lower bound of element {np.argmin(ordered)} is not below its upper one. "
            "Give (lower, upper), with -inf and inf for no bound."
        )
    return lower, upper


def covariance(name: str, value: Any, size: int, count: int | None) -> Any:
    """Any covariance as a `Kronecker`, of one factor if need be."""
    own = is_own(value)
    value = value.value if own else value
    if isinstance(value, Kronecker):
        factors = [as_floats(f"Each factor of {name}", factor) for factor in value.factors]
    else:
        array = as_floats(name, value)
        # A square array is always one matrix, even when the batch is as long as its side.
        own |= array.ndim == 3 or (count != size and array.shape == (count, size))
        factors = [_spread(array, size) if array.ndim == own else array]
    for factor in factors if own else ():
        check_members(name, factor, count)
    shapes = [factor.shape[own:] for factor in factors]
    square = all(len(shape) in (1, 2) and shape[0] == shape[-1] for shape in shapes)
    if not shapes or not square or math.prod(shape[0] for shape in shapes) != size:
        found = " ⊗ ".join(str(factor.shape) for factor in factors)
        raise ValueError(
            f"{name} has shape {found}, but must describe {size} elements. Give ({size},) for "
            f"variances or ({size}, {size}) for a matrix"
            + (f", with a first axis of {count} if each member has its own." if count else ".")
        )
    return _mark(Kronecker(*factors), own)


def check_definite(name: str, value: Any, used: Any = None, zeros_allowed: bool = False) -> None:
    """Refuse a shared covariance that is not positive definite where `used` is true."""
    if not _known(value):
        return
    several = len(value.factors) > 1
    for number, factor in enumerate(map(np.asarray, value.factors), 1):
        label = f"Factor {number} of {name}" if several else name
        index = np.arange(len(factor)) if several or used is None else np.flatnonzero(used)
        factor = factor[np.ix_(*[index] * factor.ndim)]
        variances = factor if factor.ndim == 1 else np.diag(factor)
        good = variances >= 0 if zeros_allowed and factor.ndim == 1 else variances > 0
        if not (good := good & np.isfinite(variances)).all():
            raise ValueError(
                f"{label} is not positive definite: variance {index[np.argmin(good)]} is "
                f"{variances[np.argmin(good)]:g}. Every variance must be positive and finite."
            )
        if factor.ndim == 2:
            _check_matrix(label, factor / np.outer(np.sqrt(variances), np.sqrt(variances)))


def _check_matrix(label: str, correlation: np.ndarray) -> None:
    if not np.isfinite(correlation).all():
        raise ValueError(f"{label} is not positive definite: it holds values that are not finite.")
    hint = "If its rows are the variances of a batch's members, wrap it in PerMember."
    if np.any(np.abs(correlation - correlation.T) > SYMMETRY_TOLERANCE):
        raise ValueError(f"{label} is not symmetric, and so not positive definite. {hint}")
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{label} is not positive definite: the smallest eigenvalue of its correlation matrix "
            f"is {np.linalg.eigvalsh(correlation)[0]:.2g}. If that is just rounding, as with a "
            f"smooth correlation function, add a small variance to the diagonal. {hint}"
        ) from None


def channels_in_use(y: Any) -> np.ndarray:
    """The measurements that some member is known to have; the noise of the others is free."""
    values = unmark(y)
    if isinstance(values, Tracer):
        return np.zeros(values.shape[-1], bool)
    return ~np.isnan(np.atleast_2d(values)).all(axis=0)


def model_parameters(parameters: Any, count: int | None) -> Any:
    """The parameters with arrays for leaves. Integers stay so, since they may be indices."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
        if not np.ma.is_masked(leaf) and np.asarray(leaf).dtype.kind in "biuc":
            return np.asarray(leaf)
        return as_floats("Each item of parameters", leaf)

    parameters = jax.tree.map(convert, parameters, is_leaf=_is_number_list)
    for array in own_arrays(parameters):
        check_members("A PerMember item of parameters", array, count)
    return parameters


def _is_number_list(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(np.isscalar(item) for item in node)


def uncertain_parameters(
    parameters: Any, given: Any, count: int | None
) -> dict[int, tuple[str, Any]]:
    """For each uncertain leaf of the parameters, by its place: its name and its covariance."""
    if given is None:
        return {}
    leaves = jax.tree.leaves_with_path(one_member(parameters))
    places = {jax.tree_util.keystr(path, simple=True): i for i, (path, _) in enumerate(leaves)}
    names = {name: i for name, i in places.items() if len(leaves[i][0]) == 1}
    if not isinstance(given, Mapping):
        if list(places) != [""]:
            raise ValueError(
                "parameter_covariance needs `parameters` to be one array. For a dict of "
                "parameters, give a dict: {name: covariance}."
            )
        chosen = {0: ("parameter_covariance", given)}
    elif unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"parameter_covariance names {unknown[0]!r}, which is not an array in parameters. "
            f"Those are: {', '.join(names) or 'none'}."
        )
    else:
        chosen = {names[name]: (f"parameter_covariance[{name!r}]", given[name]) for name in given}
    return {
        place: (label, covariance(label, value, leaves[place][1].size, count))
        for place, (label, value) in chosen.items()
    }


def check_members(name: str, array: Any, count: int | None) -> None:
    if count is None:
        raise ValueError(
            f"{name} has shape {array.shape}, as for a batch, but y is a single measurement "
            "vector. Give y the shape (members, measurements)."
        )
    if array.shape[:1] != (count,):
        raise ValueError(f"{name} has shape {array.shape}, but the batch y has {count} members.")


def _spread(array: Any, size: int) -> Any:
    return array[..., None].repeat(size, axis=-1)


def _mark(value: Any, own: bool) -> Any:
    return PerMember(value) if own else value


def _known(value: Any) -> bool:
    return not is_own(value) and not any(isinstance(a, Tracer) for a in jax.tree.leaves(value))

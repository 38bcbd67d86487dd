"""What is known of a named quantity beforehand, and its covariance."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo.estimation._labels import (
    Order,
    check_dimensions,
    core_sizes,
    fit_to,
    flatten,
    in_order,
    labelled,
)
from tomo.retrieval import PerMember


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of a state, or of an uncertain parameter, before measuring.

    Parameters
    ----------
    mean
        A number or a DataArray. Its dimensions give the quantity its shape, except for those of
        the batch, along which each member has its own prior.
    error
        One standard deviation: a number, or a DataArray on some of those dimensions.
    correlation
        For each correlated dimension, a correlation matrix, or the distance L, in the units of its
        coordinate, of the correlation exp(−distance / L).
    log
        Work with the natural logarithm, which keeps the quantity positive. `mean` is then the
        median and `error` that of the logarithm: 0.7 is a factor of 2.
    bounds
        (lower, upper), either of which may be None. For states only.
    first_guess
        Where the search starts, if not at `mean`. For states only.
    """

    mean: Any
    error: Any
    _: KW_ONLY
    correlation: Mapping[str, Any] | None = None
    log: bool = False
    bounds: tuple[Any, Any] | None = None
    first_guess: Any = None


class Quantity(NamedTuple):
    """A `Prior` with every part labelled and checked."""

    mean: xr.DataArray
    error: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    first_guess: xr.DataArray
    sizes: dict[Hashable, int]
    correlation: np.ndarray | None
    log: bool

    def arrays(self, name: str) -> dict[str, xr.DataArray]:
        return {f"The {part} of {name}": getattr(self, part) for part in self._fields[:5]}


def resolve(
    name: str, prior: Prior, batch: Mapping[Hashable, int], order: Order, across: bool = False
) -> Quantity:
    if not isinstance(prior, Prior):
        raise TomoError(f"The state {name} needs a Prior, such as Prior(mean, error).")
    given = labelled(name, order.as_array(name, prior.mean))
    mean, shape = order.align(f"The mean of {name}", given), core_sizes(given, batch)
    sizes = {dim: shape[dim] for dim in order.axes(shape, across)}
    if prior.bounds is not None and not (
        isinstance(prior.bounds, tuple | list) and len(prior.bounds) == 2
    ):
        raise TomoError(f"The bounds of {name} must be a pair, (lower, upper).")
    lower, upper = prior.bounds or (None, None)

    def part(label: str, value: Any, default: Any) -> xr.DataArray:
        label = f"The {label} of {name}"
        array = fit_to(label, order.as_array(label, default if value is None else value), shape)
        check_dimensions(label, array, [*sizes, *batch])
        # What has no labels of its own is laid out like the mean.
        bare = [d for d in array.dims if d in given.indexes and d not in array.indexes]
        bare = [dim for dim in bare if array.sizes[dim] == given.sizes[dim]]
        return order.align(label, array.assign_coords({dim: given[dim].variable for dim in bare}))

    quantity = Quantity(
        mean,
        part("error", prior.error, np.nan),
        part("lower bound", lower, -np.inf),
        part("upper bound", upper, np.inf),
        part("first guess", prior.first_guess, mean),
        sizes,
        correlation_matrix(name, prior.correlation, given, sizes, mean),
        bool(prior.log),
    )
    check_errors(f"The error of {name}", quantity.error)
    if quantity.log and (mean <= 0).all():
        raise TomoError(f"The mean of {name} must be positive: give the value, not its logarithm.")
    return quantity


def check_errors(name: str, error: xr.DataArray) -> None:
    """Squaring would hide a negative standard deviation, which is usually a fill value."""
    if (error < 0).any() or not (error > 0).any():
        raise TomoError(
            f"{name} holds {np.fmin.reduce(error.values, axis=None):g}, but a standard deviation "
            "must be positive."
        )


def correlation_matrix(
    name: str,
    given: Mapping[str, Any] | None,
    array: xr.DataArray,
    sizes: Mapping[Hashable, int],
    reordered: xr.DataArray | None = None,
) -> np.ndarray | None:
    """The correlation between the elements on `sizes`, or None if they are independent.

    It is laid out like `array`, or like `reordered`, which has the same labels.
    """
    if given is None:
        return None
    if not isinstance(given, Mapping) or not set(given) <= set(sizes):
        raise TomoError(
            f"The correlation of {name} must be a dict of a matrix or a distance for some of its "
            f"dimensions: {', '.join(map(str, sizes)) or 'it has none'}."
        )
    factors = (
        _along(f"The correlation of {name} along {dim!r}", given[dim], array, dim)
        if isinstance(dim, str) and dim in given
        else np.eye(size)
        for dim, size in sizes.items()
    )
    matrix: np.ndarray = np.ones((1, 1))
    for dim, factor in zip(sizes, factors, strict=True):
        if reordered is not None and dim in array.indexes:
            factor = _by_labels(name, _like(factor, array, dim), reordered, dim)
        matrix = np.kron(matrix, factor)
    return matrix


def _along(label: str, given: Any, array: xr.DataArray, dim: str) -> np.ndarray:
    size = array.sizes[dim]
    if np.ndim(given):
        matrix = _by_labels(label, given, array, dim)
        if matrix.shape != (size, size) or not np.allclose(np.diag(matrix), 1):
            raise TomoError(f"{label} must be {size} × {size}, with ones on its diagonal.")
        return matrix
    if dim not in array.coords or array[dim].dtype.kind not in "fiu":
        raise TomoError(f"{label} is a distance, which needs a coordinate of numbers. Add one.")
    if not given > 0:
        raise TomoError(f"{label} is {given}, but a distance must be positive.")
    position = array[dim].values.astype(float)
    return np.exp(-np.abs(position[:, None] - position) / given)


def _like(matrix: np.ndarray, array: xr.DataArray, dim: Hashable) -> pd.DataFrame:
    return pd.DataFrame(matrix, array.indexes[dim], array.indexes[dim])


def _by_labels(label: str, matrix: Any, array: xr.DataArray, dim: Hashable) -> np.ndarray:
    """A square matrix with its rows and columns in the order of the array along `dim`."""
    if isinstance(matrix, pd.DataFrame):
        axes = [None if isinstance(axis, pd.RangeIndex) else axis for axis in matrix.axes]
    elif isinstance(matrix, xr.DataArray) and matrix.ndim == 2:
        axes = [matrix.indexes.get(name) for name in matrix.dims]
    else:
        axes = []
    values, known = np.asarray(matrix, float), [axis for axis in axes if axis is not None]
    if not known or values.shape != (array.sizes[dim],) * 2:
        return values
    for number, axis in enumerate(axes):
        places = xr.DataArray(
            np.arange(len(values)), {dim: np.asarray(known[0] if axis is None else axis)}, [dim]
        )
        places = in_order(
            f"{label} and its quantity", places, dim, array.indexes.get(dim, known[0])
        )
        values = values.take(places.values, number)
    return values


def joined(
    parts: list[tuple[xr.DataArray, dict[Hashable, int]]], batch: Mapping[Hashable, int]
) -> np.ndarray:
    """Arrays raveled end to end: (n,), or (members, n) if any of them varies over the batch."""
    flat = [flatten(array, batch, sizes) for array, sizes in parts]
    rows = [values.reshape(len(values) if varies else 1, -1) for values, varies in flat]
    count = max(len(row) for row in rows)
    table = np.hstack([np.broadcast_to(row, (count, row.shape[1])) for row in rows])
    return table if any(varies for _, varies in flat) else table[0]


def covariance(error: np.ndarray, correlation: np.ndarray | None) -> Any:
    """The engine's covariance, from standard deviations as `joined` returns them."""
    if correlation is None:
        values = error**2
    else:
        values = error[..., :, None] * correlation * error[..., None, :]
    return PerMember(values) if error.ndim == 2 else values

"""Moving between labelled arrays and the flat ones that JAX maps over."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError


def labelled(name: str, value: Any) -> xr.DataArray:
    """The value as a DataArray of floats. The axes of a plain array are named after it."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_xarray() if value.ndim == 1 else xr.DataArray(value)
    try:
        if isinstance(value, xr.DataArray):
            if value.dtype.kind not in "fiub":
                raise TypeError(f"it holds {value.dtype}")
            return value.astype(float, copy=False)
        values: np.ndarray = np.ma.filled(np.ma.asarray(value, float), np.nan)
    except (TypeError, ValueError) as error:
        raise TomoError(f"{name} must be a real number or an array of them: {error}") from error
    return xr.DataArray(values, dims=[f"{name}_{axis}" for axis in range(values.ndim)])


def names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def check_arguments(model: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse names that the model does not take, if it says which it does."""
    arguments = dict.fromkeys(given)
    try:
        inspect.signature(model).bind(**arguments)
    except TypeError as error:
        raise TomoError(f"The model is called with {', '.join(arguments)}: {error}.") from None
    except ValueError:  # It has no signature.
        return


def in_order(name: str, array: xr.DataArray, dim: Hashable, labels: pd.Index) -> xr.DataArray:
    """The array with these labels along `dim`. Its own must be the same, in any order."""
    own = array.indexes[dim]
    if own.equals(labels):
        return array
    if len(own) == len(labels) and own.is_unique:
        numeric = own.dtype.kind == labels.dtype.kind == "f"  # Perhaps saved in single precision.
        given, wanted = (i.astype(np.float32) if numeric else i for i in (own, labels))
        if given.is_unique and sorted(order := given.get_indexer(wanted)) == [*range(len(own))]:
            return array.isel({dim: order}).assign_coords({dim: array[dim].copy(data=labels)})
    raise TomoError(
        f"{name} have different {dim!r} coordinates. Put them on the same ones, with .sel or "
        ".interp."
    )


class Order:
    """The order of dimensions, and of the labels along each, that the first to use them has set."""

    def __init__(self) -> None:
        self._labels: dict[Hashable, tuple[str, pd.Index]] = {}
        self._shapes: list[list[Hashable]] = []

    def align(self, name: str, array: xr.DataArray) -> xr.DataArray:
        """The array with its labels in the known order."""
        for dim in [dim for dim in array.dims if dim in array.indexes]:
            first, labels = self._labels.setdefault(dim, (name, array.indexes[dim]))
            array = in_order(f"{name} and {first}", array, dim, labels)
        return array

    def axes(self, dims: Iterable[Hashable], across: bool = False) -> list[Hashable]:
        """The dimensions in the order of an earlier array that has them.

        With `across`, those of several earlier arrays follow each other as those arrays did.
        """
        dims = list(dims)
        for shape in self._shapes:
            if set(dims) <= set(shape):
                return [dim for dim in shape if dim in dims]
        known = list(dict.fromkeys(dim for shape in self._shapes for dim in shape))
        for shape in [known] if across else self._shapes[::-1]:
            ordered = iter([dim for dim in shape if dim in dims])
            dims = [next(ordered) if dim in shape else dim for dim in dims]
        self._shapes.append(dims)
        return dims

    def as_array(self, name: str, value: Any) -> Any:
        """A pandas value as a DataArray, if its axes have known names or labels."""
        if not isinstance(value, pd.Series | pd.DataFrame):
            return value
        dims = []
        for number, axis in enumerate(value.axes):
            same = [
                d for d, (_, i) in self._labels.items() if set(i) == set(axis) and d not in dims
            ]
            fresh = axis.name if axis.name and axis.name not in dims else f"{name}_{number}"
            dims.append(same[0] if len(same) == 1 and fresh not in self._labels else fresh)
        if not any(dim in self._labels for dim in dims):
            return value
        return xr.DataArray(
            value.to_numpy(), dict(zip(dims, map(np.asarray, value.axes), strict=True)), dims
        )


def shared_coordinates(arrays: Mapping[str, xr.DataArray]) -> dict[Hashable, xr.Variable]:
    """The coordinates of all the arrays, which must agree: nothing is dropped."""
    coordinates: dict[Hashable, xr.Variable] = {}
    sizes: dict[Hashable, tuple[str, int]] = {}
    labellers: dict[Hashable, str] = {}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            first, expected = sizes.setdefault(dim, (name, size))
            if size != expected:
                raise TomoError(
                    f"{name} has {size} values along {dim!r}, but {first} has {expected}."
                )
            if dim in array.coords:
                first = labellers.setdefault(dim, name)
                if not arrays[first][dim].variable.equals(array[dim].variable):
                    raise TomoError(
                        f"{name} and {first} have different {dim!r} coordinates. Put them on the "
                        "same ones, with .sel or .interp."
                    )
                coordinates[dim] = arrays[first][dim].variable
        for label, coordinate in array.coords.items():
            coordinates.setdefault(label, coordinate.variable)
    return coordinates


def flatten(
    array: xr.DataArray, batch: Mapping[Hashable, int], core: Mapping[Hashable, int]
) -> tuple[np.ndarray, bool]:
    """Values on the `core` dimensions, and whether a first axis runs over the whole `batch`."""
    varies = any(dim in batch for dim in array.dims)
    values = array.variable.set_dims({**batch, **core} if varies else dict(core)).values
    return (values.reshape(-1, *core.values()) if varies else values), varies


def core_sizes(array: xr.DataArray, batch: Mapping[Hashable, int]) -> dict[Hashable, int]:
    return {dim: size for dim, size in array.sizes.items() if dim not in batch}


def check_dimensions(name: str, array: xr.DataArray, allowed: Iterable[Hashable]) -> None:
    allowed = list(allowed)
    if strangers := [dim for dim in array.dims if dim not in allowed]:
        raise TomoError(
            f"{name} has the dimension {strangers[0]!r}. Give a number, or a DataArray on some of: "
            f"{', '.join(map(str, allowed)) or '(no dimensions)'}."
        )


def fit_to(name: str, value: Any, core: Mapping[Hashable, int]) -> xr.DataArray:
    """As `labelled`, but a plain array of the `core` shape takes those dimensions."""
    array = labelled(name, value)
    plain = not isinstance(value, xr.DataArray | pd.Series | pd.DataFrame)
    if plain and array.ndim:
        if array.shape != tuple(core.values()):
            raise TomoError(
                f"{name} has shape {array.shape}. Give a number, an array of shape "
                f"{tuple(core.values())}, or a DataArray with named dimensions."
            )
        return xr.DataArray(array.values, dims=list(core))
    return array


def units_of(array: xr.DataArray | xr.Variable) -> dict[str, str]:
    return {"units": array.attrs["units"]} if "units" in array.attrs else {}

"""What is known of a named quantity beforehand, and its covariance."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo.estimation._labels import check_dimensions, core_sizes, fit_to, flatten, labelled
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


def resolve(name: str, prior: Prior, batch: Mapping[Hashable, int]) -> Quantity:
    if not isinstance(prior, Prior):
        raise TomoError(f"The state {name} needs a Prior, such as Prior(mean, error).")
    mean = labelled(name, prior.mean)
    sizes = core_sizes(mean, batch)
    if prior.bounds is not None and not (
        isinstance(prior.bounds, tuple | list) and len(prior.bounds) == 2
    ):
        raise TomoError(f"The bounds of {name} must be a pair, (lower, upper).")
    lower, upper = prior.bounds or (None, None)

    def part(label: str, value: Any, default: Any) -> xr.DataArray:
        array = fit_to(f"The {label} of {name}", default if value is None else value, sizes)
        check_dimensions(f"The {label} of {name}", array, [*sizes, *batch])
        return array

    quantity = Quantity(
        mean,
        part("error", prior.error, np.nan),
        part("lower bound", lower, -np.inf),
        part("upper bound", upper, np.inf),
        part("first guess", prior.first_guess, mean),
        sizes,
        correlation_matrix(name, prior.correlation, mean, sizes),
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
    name: str, given: Mapping[str, Any] | None, array: xr.DataArray, sizes: Mapping[Hashable, int]
) -> np.ndarray | None:
    """The correlation between the elements on `sizes`, or None if they are independent."""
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
    for factor in factors:
        matrix = np.kron(matrix, factor)
    return matrix


def _along(label: str, given: Any, array: xr.DataArray, dim: str) -> np.ndarray:
    size = array.sizes[dim]
    if np.ndim(given):
        matrix = np.asarray(given, float)
        if matrix.shape != (size, size) or not np.allclose(np.diag(matrix), 1):
            raise TomoError(f"{label} must be {size} × {size}, with ones on its diagonal.")
        return matrix
    if dim not in array.coords or array[dim].dtype.kind not in "fiu":
        raise TomoError(f"{label} is a distance, which needs a coordinate of numbers. Add one.")
    if not given > 0:
        raise TomoError(f"{label} is {given}, but a distance must be positive.")
    position = array[dim].values.astype(float)
    return np.exp(-np.abs(position[:, None] - position) / given)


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

"""A reference profile as a retrieval would have seen it."""

from typing import Any

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo.estimation._dataset import true_name
from tomo.estimation._labels import (
    Order,
    check_dimensions,
    fit_to,
    shared_coordinates,
    units_of,
)
from tomo.retrieval._estimation.result import smooth_by_kernel


@double_precision()
def smooth(result: xr.Dataset, state: str, reference: Any) -> xr.DataArray:
    """What the retrieval would give if the reference were true: xa + A (reference − xa).

    Compare this, and not the reference itself, with the retrieved state. The other states are taken
    to be at their priors.

    Parameters
    ----------
    result
        From `estimate` or `retrieve_ice`.
    state
        The name of the state.
    reference
        In the state's units, and on some of its dimensions. Along a profile's own coordinates it is
        interpolated linearly, so average a much finer one first. Where it has no value, the prior
        stands in.

    Returns
    -------
    xarray.DataArray
        The smoothed reference, in the state's units and on its coordinates.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapter 3.

    Examples
    --------
    >>> from tomo.estimation import Prior, estimate
    >>> result = estimate(lambda x: x, 3.0, noise=1.0, states={"x": Prior(0.0, 1.0)})
    >>> float(smooth(result, "x", 4.0).round(6))
    2.0
    """
    states = [str(name) for name in result.data_vars if "retrieval_scale" in result[name].attrs]
    if state not in states:
        raise TomoError(
            f"The result has no state {state!r}. It has: {', '.join(states) or 'none'}."
        )
    prior = result[f"{state}_prior"]
    kernel = result.get(f"{state}_kernel", result[f"{state}_response"])
    own = {dim: size for dim, size in prior.sizes.items() if true_name(dim) in kernel.dims}
    if any(true_name(dim) in kernel.dims for dim in set(prior.coords) - set(prior.dims)):
        raise TomoError(f"Smooth with the whole profile of {state}, and select levels afterwards.")
    reference = _on_grid(fit_to("reference", reference, own), prior, list(own))
    log = result[state].attrs["retrieval_scale"] == "logarithmic"
    if log and (reference <= 0).any():
        raise TomoError(f"The reference must be positive, since {state} was retrieved as ln x.")
    if missing := int(reference.isnull().sum()):
        warn(f"The reference lacks {missing} of {reference.size} values; the prior stands in.")

    prior = prior.transpose(..., *own)
    shape = (*prior.shape[: prior.ndim - len(own)], int(np.prod(list(own.values()))))
    seen = smooth_by_kernel(
        kernel.transpose(*prior.dims, *map(true_name, own)).values.reshape(*shape, shape[-1]),
        prior.values.reshape(shape),
        reference.variable.set_dims(dict(prior.sizes)).values.reshape(shape),
        (log,),
    )
    smoothed = prior.copy(data=np.array(seen).reshape(prior.shape)).rename(state)
    return smoothed.assign_attrs(long_name=f"reference for {state}, smoothed by the kernel")


def _on_grid(reference: xr.DataArray, prior: xr.DataArray, own: list[Any]) -> xr.DataArray:
    check_dimensions("reference", reference, prior.dims)
    _check_units("The reference", reference, prior)
    for dim in own:
        if dim in reference.indexes and dim in prior.indexes:
            _check_units(f"The reference's {dim}", reference[dim], prior[dim])
            if prior[dim].dtype.kind not in "fiuM":
                reference = reference.reindex({dim: prior[dim]})
            elif not reference.indexes[dim].equals(prior.indexes[dim]):
                reference = reference.interp({dim: prior[dim]})
    order = Order()
    order.align("the result", prior)
    reference = order.align("reference", reference)
    shared_coordinates({"reference": reference, "the result": prior})
    if reference.isnull().all():
        raise TomoError("The reference has no value on the state's grid. Check its coordinates.")
    return reference


def _check_units(name: str, given: xr.DataArray, wanted: xr.DataArray) -> None:
    if units_of(given) and units_of(wanted) and given.units != wanted.units:
        raise TomoError(f"{name} is in {given.units}, but the result in {wanted.units}.")

"""The Dataset that a fit in bins becomes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tomo._core import cf
from tomo._core.errors import TomoError
from tomo._domain.grid import centre_of
from tomo._domain.steps import Observations
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.profiles.rows import Record
from tomo.retrieval._binned_fit import BinnedFit

DIMS = ("time", "altitude")
_ENOUGH_FOR_A_CENTRE = 100_000


def as_dataset(
    bins: Bins, fit: BinnedFit, scales: Mapping[str, float], record: Record
) -> xr.Dataset:
    """Name the unknowns of a fit, in the order of `scales`, and multiply each by its scale."""
    if np.isnan(fit.state).all():
        low, high, _ = bins.levels
        raise TomoError(
            f"No bin at {low:g}–{high:g} km has enough detections from different directions: the "
            f"fullest holds {fit.members.max():.0f}. Check altitude_km, or widen window and "
            "window_km in [profile]."
        )
    variables: dict[str, xr.Variable] = {}
    for (name, scale), value, error in zip(scales.items(), fit.state, fit.error, strict=True):
        variables |= quantity(name, value * scale, error * scale)
    variables["detection_count"] = xr.Variable(
        DIMS, fit.members.astype(np.int32), {"long_name": "detections in the bin", "units": "1"}
    )
    variables["scatter"] = xr.Variable(
        DIMS,
        np.where(np.isnan(fit.state).all(axis=0), np.nan, fit.scatter),
        {"long_name": "unexplained spread of the radial velocities", "units": "m s-1"},
    )
    attributes = {name: value for name, value in record.attrs.items() if name == "account"}
    attributes |= {
        "settings": bins.config.model_dump_json(),
        "window_seconds": bins.steps.window,
        "window_km": bins.window_km,
    }
    return xr.Dataset(variables, bins.coordinates(), attributes)


def quantity(name: str, value: np.ndarray, error: np.ndarray) -> dict[str, xr.Variable]:
    """A variable and its standard error."""
    about = cf.attributes(name, ancillary_variables=f"{name}_error")
    return {
        name: xr.Variable(DIMS, value, about),
        f"{name}_error": xr.Variable(DIMS, error, cf.attributes(f"{name}_error")),
    }


def thinned(observations: Observations) -> Observations:
    """Evenly spaced rows, plenty for finding where the detections lie."""
    return observations.take(slice(None, None, 1 + observations.size // _ENOUGH_FOR_A_CENTRE))


def middle_of(observations: Observations) -> tuple[float, float]:
    """The latitude and longitude of the middle of the detections."""
    sample = thinned(observations)
    return centre_of(sample.latitude, sample.longitude)

"""The Dataset that a fit in bins becomes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo._domain.grid import centre_of
from tomo._domain.steps import Observations
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.profiles.rows import Record
from tomo.retrieval._binned_fit import BinnedFit

DIMS = ("time", "altitude")
# Name: long name, units, CF standard name.
QUANTITIES = {
    "u": ("eastward wind", "m s-1", "eastward_wind"),
    "v": ("northward wind", "m s-1", "northward_wind"),
    "w": ("upward wind", "m s-1", "upward_air_velocity"),
    "divergence": ("horizontal divergence", "s-1", "divergence_of_wind"),
    "vorticity": ("relative vorticity", "s-1", "atmosphere_upward_relative_vorticity"),
    "stretching_deformation": ("stretching deformation", "s-1", None),
    "shearing_deformation": ("shearing deformation", "s-1", None),
}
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
    long_name, units, standard_name = QUANTITIES[name]
    of_value = {"long_name": long_name, "units": units, "ancillary_variables": f"{name}_error"}
    of_error = {"long_name": f"standard error of the {long_name}", "units": units}
    if standard_name:
        of_value["standard_name"] = standard_name
        of_error["standard_name"] = f"{standard_name} standard_error"
    return {
        name: xr.Variable(DIMS, value, of_value),
        f"{name}_error": xr.Variable(DIMS, error, of_error),
    }


def thinned(observations: Observations) -> Observations:
    """Evenly spaced rows, plenty for finding where the detections lie."""
    return observations.take(slice(None, None, 1 + observations.size // _ENOUGH_FOR_A_CENTRE))


def middle_of(observations: Observations) -> tuple[float, float]:
    """The latitude and longitude of the middle of the detections."""
    sample = thinned(observations)
    return centre_of(sample.latitude, sample.longitude)

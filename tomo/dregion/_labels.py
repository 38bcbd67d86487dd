"""The description and the unit of every variable that the package writes."""

from typing import Any

import numpy as np
import xarray as xr

from tomo._core import cf
from tomo._core.output import stamp
from tomo._domain.grid import altitude_coordinate
from tomo.dregion._site import Site, site_coordinates

TERMS = ("ionisation", "recombination", "attachment", "collisional_detachment", "photodetachment")

_DENSITIES = {
    "electron_density": "electron density",
    "electron_density_error": "standard error of electron density, calibration included",
    "random_error": "standard error of electron density from noise alone",
    "light_negative_ion_density": "density of light negative ions",
    "heavy_negative_ion_density": "density of heavy negative ions",
    "charged_smoke_density": "density of negatively charged smoke particles",
    "light_positive_ion_density": "density of light positive ions",
    "cluster_ion_density": "density of positive cluster ions",
    "nitric_oxide": "density of nitric oxide",
    "nitric_oxide_apriori": "a priori density of nitric oxide",
    "sunrise_density": "running mean of electron density at sunrise",
    "sunset_density": "running mean of electron density at sunset",
    "sunrise_deviation": "running standard deviation of electron density at sunrise",
    "sunset_deviation": "running standard deviation of electron density at sunset",
    "model_sunrise_density": "the model's electron density at sunrise",
    "model_sunset_density": "the model's electron density at sunset",
    "observed_density": "electron density that was fitted",
    "fitted_density": "electron density of the best fit",
    "smoke_difference": "electron density with smoke less that without",
    "noise_floor": "standard deviation of the noise in one gate and integration",
    "limiting_noise_floor": "highest noise floor that gives three standard errors",
    "trial_noise_floor": "noise floor of the significance curve",
}
_NUMBERS = {
    "sunrise_count": "number of sunrises",
    "sunset_count": "number of sunsets",
    "p_value": "chance of so large a difference if sunrise and sunset were alike",
    "median_ratio": "median of the model's density over the measured one",
    "share_within_deviation": "share of angles where the model is within the running deviation",
    "calibration_error": "relative standard error of the calibration",
    "plasma_line_count": "number of plasma line values behind the calibration",
    "calibration_factor": "measured electron density over the true one",
    "calibration_factor_error": "standard error of the logarithm of the calibration factor",
    "degrees_of_freedom": "degrees of freedom for signal",
    "chi_square": "cost per measurement",
    "converged": "1 if the retrieval converged",
    "significance": "standard errors by which smoke differs from the best imitation of it",
    "significance_if_known": "significance if all else in the chemistry were known",
    "level_significance": "significance from one level alone",
    "significance_curve": "significance at each trial noise floor",
}
for _name in ("nitric_oxide", "recombination_factor"):
    _words = _name.replace("_", " ")
    _NUMBERS[f"{_name}_error"] = f"standard error of the logarithm of {_words}"
    _NUMBERS[f"{_name}_kernel"] = f"averaging kernel of the logarithm of {_words}"
    _NUMBERS[f"{_name}_response"] = f"sum of each row of the averaging kernel of {_words}"
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    **{name: {"long_name": text, "units": "m-3"} for name, text in _DENSITIES.items()},
    **{name: {"long_name": text, "units": "1"} for name, text in _NUMBERS.items()},
    **{t: {"long_name": f"rate of {t.replace('_', ' ')}", "units": "m-3 s-1"} for t in TERMS},
    **{
        n: cf.attributes(n) for n in ("time", "range", "elevation", "azimuth", "solar_zenith_angle")
    },
    "true_altitude": {"long_name": "altitude of the true state", "units": "km"},
    "zenith_angle": cf.attributes("solar_zenith_angle"),
    "sample_longitude": {"long_name": "longitude of the model's column", "units": "degree"},
    "model_name": {"long_name": "name of the model"},
    "calibration_constant": {"long_name": "power times range squared over density", "units": "m5"},
    "recombination_factor": {"long_name": "factor on both recombination rates", "units": "1"},
    "effective_recombination": {
        "long_name": "ionisation rate over electron density squared, with the Sun at its highest",
        "units": "m3 s-1",
    },
    "asymmetry": {
        "long_name": "significant difference between the twilights",
        "flag_values": np.array([-1, 0, 1], np.int8),
        "flag_meanings": "sunrise_higher none sunset_higher",
    },
    "flag": {
        "long_name": "doubtful values",
        "flag_masks": np.array([1, 2, 4], np.int8),
        "flag_meanings": "clutter sporadic_e noise_floor",
    },
}


def labelled(
    variables: dict[str, Any], altitude: np.ndarray, site: Site, kind: str, title: str, **more: Any
) -> xr.Dataset:
    """A stamped result on these altitudes, with `more` as its other coordinates."""
    result = xr.Dataset(variables, more)
    for name, variable in result.variables.items():
        variable.attrs = dict(_ATTRIBUTES[str(name)])
    result = result.assign_coords(altitude=altitude_coordinate(altitude), **site_coordinates(site))
    result = result.transpose(..., "altitude")  # The order that CF asks for.
    return stamp(result, f"dregion_{kind}", title)

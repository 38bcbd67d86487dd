"""The variables of the quality control and of the validation."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core import cf

_CORRECTIONS = {
    "range_offset_km": ("correction to add to the range", "km"),
    "azimuth_offset_deg": ("correction to add to the azimuth", "degree"),
    "tilt_east_deg": ("eastward tilt of the antenna array", "degree"),
    "tilt_north_deg": ("northward tilt of the antenna array", "degree"),
}
_DESCRIPTIONS: dict[str, tuple[str, str | None]] = {
    **_CORRECTIONS,
    **{
        f"{name}_error": (f"standard error of the {text}", unit)
        for name, (text, unit) in _CORRECTIONS.items()
    },
    "doppler_sign": ("factor that makes the velocities agree with the other links", "1"),
    "doppler_sign_log_odds": ("natural logarithm of the odds in favour of that sign", "1"),
    "alarm": ("whether the link has a finding", "1"),
    "detection_count": ("number of detections", "1"),
    "median_altitude": ("median altitude of the detections", "km"),
    "altitude_spread": ("standard deviation of the altitudes, from their quartiles", "km"),
    "altitude_count": ("detections by altitude", "1"),
    "sky_count": ("detections by direction", "1"),
    "vertical_wind_count": ("profile bins by residual vertical wind", "1"),
    "vertical_wind_median": ("median residual vertical wind", "m s-1"),
    "vertical_wind_spread": (
        "standard deviation of the vertical wind, from its quartiles",
        "m s-1",
    ),
    "vertical_wind_skewness": ("skewness of the residual vertical wind", "1"),
    "bragg_count": ("detections by where their Bragg vector crosses the baseline", "1"),
    "bragg_miss": ("median distance of the Bragg vectors from the baseline or radar", "km"),
    "residual_count": ("detections by residual against the other links", "1"),
    "residual_median": ("median residual against the other links", "m s-1"),
    "residual_spread": ("standard deviation of those residuals, from their quartiles", "m s-1"),
    "correlation": ("correlation with the velocities that the other links predict", "1"),
    "altitude": ("centre of the altitude bin", "km"),
    "azimuth": ("centre of the azimuth bin, clockwise from north", "degree"),
    "zenith": ("centre of the zenith angle bin", "degree"),
    "vertical_wind": ("centre of the vertical wind bin", "m s-1"),
    "baseline": ("share of the way from transmitter to receiver", "1"),
    "residual": ("measured less predicted radial velocity", "m s-1"),
    "predicted_error": ("standard deviation that the method gives for the residual", "m s-1"),
    "outlier": ("whether every method misses the detection grossly", "1"),
    "rms": ("root mean square residual, without outliers", "m s-1"),
    "rms_over_profile": ("root mean square residual over that of the profiles", "1"),
    "median_absolute": ("median absolute residual", "m s-1"),
    "bias": ("mean residual, without outliers", "m s-1"),
    "normalised_rms": ("root mean square of residual over predicted error", "1"),
    "within_68": ("share of residuals within one predicted error", "1"),
    "within_95": ("share of residuals within 1.96 predicted errors", "1"),
    "predicted_share": ("share of the held-out detections that the method predicts", "1"),
    "retrieval": ("name of the method", None),
    "link": ("name of the link", None),
    "row": ("position among the detections that were given", "1"),
    "altitude_km": ("altitude of the detection", "km"),
}


def described(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with long names and units."""
    for name, variable in dataset.variables.items():
        variable.attrs |= cf.attributes(str(name), *_DESCRIPTIONS.get(str(name), (str(name), None)))
    return dataset


def with_label_variable(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """CF wants an axis to be numbers, so in a file the names move to `<dim>_name`."""
    return dataset.drop_vars(dim).assign_coords(
        {f"{dim}_name": dataset[dim].variable.to_base_variable()}
    )


def median_and_spread(values: ArrayLike) -> tuple[float, float]:
    """The median, and the standard deviation of a normal distribution with the same quartiles."""
    values = np.asarray(values)
    if not np.isfinite(values).any():
        return np.nan, np.nan
    low, middle, high = np.nanpercentile(values, [25, 50, 75])
    return middle, (high - low) / 1.349

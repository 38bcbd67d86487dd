"""Located detections as a Dataset."""

import numpy as np
import xarray as xr

from tomo._core import cf
from tomo._io.detections.records import ERROR, MEASURED, VELOCITY

STORED = {name: name for name in MEASURED} | {"stored_velocity": VELOCITY, "stored_error": ERROR}
"""The variables that keep a file's own values, and the column that each comes from."""

_DESCRIPTIONS = {
    "time": ("time of the detection", None),
    "link": ("name of the link", None),
    "altitude_km": ("height above the WGS84 ellipsoid", "km"),
    "los_east": ("eastward part of the line of sight", "1"),
    "los_north": ("northward part of the line of sight", "1"),
    "los_up": ("upward part of the line of sight", "1"),
    VELOCITY: ("wind along the line of sight, positive away", "m s-1"),
    ERROR: ("standard error of the radial velocity", "m s-1"),
    "decay_time_s": ("decay time of the echo's amplitude", "s"),
    "amplitude": ("peak amplitude of the echo, in the radar's own unit", "1"),
    "snr_db": ("signal-to-noise ratio of the echo", "dB"),
    "range_km": ("range as stored", "km"),
    "azimuth_deg": ("azimuth as stored, clockwise from north", "degree"),
    "zenith_deg": ("zenith angle as stored", "degree"),
    "stored_velocity": ("radial velocity as stored", "m s-1"),
    "stored_error": ("standard error of the radial velocity as stored", "m s-1"),
    "row": ("position in the table that was given", "1"),
}


def detections_dataset(columns: dict[str, np.ndarray]) -> xr.Dataset:
    """The columns along `detection`, with their descriptions and units."""
    variables = {}
    for name, column in columns.items():
        attributes = cf.attributes(name, *_DESCRIPTIONS.get(name, ()))
        variables[name] = xr.Variable("detection", column, attributes)
    return xr.Dataset(variables)

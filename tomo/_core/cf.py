"""CF metadata: the one table of the quantities that several products share."""

from typing import Any

# Name: long name, units, standard name.
QUANTITIES = {
    "time": ("time", "", "time"),
    "latitude": ("latitude", "degrees_north", "latitude"),
    "longitude": ("longitude", "degrees_east", "longitude"),
    "altitude": ("altitude", "km", "altitude"),
    "y": ("distance north of the centre", "km", "projection_y_coordinate"),
    "x": ("distance east of the centre", "km", "projection_x_coordinate"),
    "gate": ("gate, from the lowest", "1", "model_level_number"),
    "range": ("distance from the radar", "km", ""),
    "azimuth": ("azimuth of the beam, clockwise from north", "degree", ""),
    "elevation": ("elevation of the beam", "degree", ""),
    "solar_zenith_angle": ("solar zenith angle", "degree", "solar_zenith_angle"),
    "u": ("eastward wind", "m s-1", "eastward_wind"),
    "v": ("northward wind", "m s-1", "northward_wind"),
    "w": ("upward wind", "m s-1", "upward_air_velocity"),
    "divergence": ("horizontal divergence", "s-1", "divergence_of_wind"),
    "vorticity": ("relative vorticity", "s-1", "atmosphere_upward_relative_vorticity"),
    "stretching_deformation": ("stretching deformation", "s-1", ""),
    "shearing_deformation": ("shearing deformation", "s-1", ""),
    "electron_density": ("electron density", "m-3", ""),
    "reflectivity": ("volume reflectivity", "m-1", ""),
}


def attributes(
    name: str, long_name: str = "", units: str | None = "", **more: Any
) -> dict[str, Any]:
    """Those of a quantity or its `_error`. One that is not in the table has only what is given."""
    quantity = name.removesuffix("_error")
    words, unit, standard = QUANTITIES.get(quantity, (quantity, "", ""))
    if quantity != name:
        words, standard = f"standard error of {words}", standard and f"{standard} standard_error"
    found = {"standard_name": standard, "long_name": long_name or words, "units": units or unit}
    found["positive"] = "up" if name in ("altitude", "gate") else ""
    return {key: value for key, value in found.items() if value} | more

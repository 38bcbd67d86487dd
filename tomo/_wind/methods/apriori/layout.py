"""Finding the wind and its coordinates in someone else's gridded file."""

import numpy as np
import xarray as xr

from tomo._config.apriori import AprioriSection
from tomo._core.errors import TomoError
from tomo._core.units import ALTITUDE_NAMES, factor_to

STANDARD_GRAVITY = 9.80665
# CF standard names, then the names that models use.
_NAMES = {
    "u": ("eastward_wind", "u", "ua", "uwnd", "zonal_wind"),
    "v": ("northward_wind", "v", "va", "vwnd", "meridional_wind"),
    "w": ("upward_air_velocity", "w", "wa"),
    "latitude": ("latitude", "lat", "xlat"),
    "longitude": ("longitude", "lon", "xlong"),
    "altitude": (
        *("altitude", "height_above_reference_ellipsoid", "height", "geopotential_height"),
        *("geopotential", "altitude_km", "alt", "z3", "zg", *ALTITUDE_NAMES),
    ),
    "time": ("time", "valid_time"),
}


def plain_field(dataset: xr.Dataset, section: AprioriSection) -> xr.Dataset:
    """The file's variables under our names, still unread, each with the attribute `factor`.

    The dimensions are (time, level, row, column), as far as the file has them.
    """
    found = {role: _find(dataset, role, section) for role in _NAMES}
    for role in ("u", "v", "altitude"):
        if found[role] is None:
            raise TomoError(
                f"{section.file}: cannot tell which variable is {role}. It holds "
                f"{', '.join(map(str, list(dataset.variables)[:30]))}. Name it in [apriori], as in "
                f'{role} = "NAME". Pressure levels need a variable with their heights.'
            )
    names = {role: name for role, name in found.items() if name is not None}
    if "w" in names and "pa" in str(dataset[names["w"]].attrs.get("units")).lower():
        if section.w:
            raise TomoError(f"{section.file}: {section.w} is a pressure tendency. Give w in m/s.")
        del names["w"]
    variables = {role: dataset[name].variable.squeeze() for role, name in names.items()}
    roles = _dimension_roles(variables, section.file)
    for role, variable in variables.items():
        if extra := [str(dim) for dim in variable.dims if dim not in roles]:
            raise TomoError(
                f"{section.file}: {names[role]} also varies along {', '.join(extra)}. Save one "
                "field, with all components on the same nodes."
            )
        renamed = variable.copy(deep=False)
        renamed.dims = tuple(roles[dim] for dim in variable.dims)
        renamed.attrs = {"factor": _factor(role, variable, f"{section.file}: {names[role]}")}
        if role == "altitude":
            renamed.attrs["geopotential"] = _is_geopotential(names[role], variable)
        variables[role] = renamed
    return xr.Dataset(variables)


def _find(dataset: xr.Dataset, role: str, section: AprioriSection) -> str | None:
    if given := getattr(section, role, None):
        if given not in dataset.variables:
            raise TomoError(f"{section.file} has no variable {given!r}. Check {role} in [apriori].")
        return str(given)
    for wanted in _NAMES[role]:
        named = [name for name in dataset.variables if str(name).lower() == wanted]
        named = named or [
            name
            for name, variable in dataset.variables.items()
            if variable.attrs.get("standard_name") == wanted
        ]
        if len(named) == 1:
            return str(named[0])
    return None


def _dimension_roles(variables: dict[str, xr.Variable], file: str | None) -> dict[object, str]:
    def dims_of(role: str) -> list[object]:
        return list(variables[role].dims) if role in variables else []

    time = dims_of("time")
    if time and (len(time) > 1 or variables["time"].dtype.kind != "M"):
        raise TomoError(
            f'{file}: its time needs units such as "hours since 2020-01-01" and the standard '
            'calendar. For a model calendar, use xarray\'s convert_calendar("standard").'
        )
    north, east = dims_of("latitude"), dims_of("longitude")
    regular = len(north) <= 1 and len(east) <= 1 and not set(north) & set(east)
    if not regular and not (north == east and len(north) == 2):
        raise TomoError(f"{file}: its latitude and longitude do not form a fixed grid. Regrid it.")
    roles = dict(zip(time, ["time"], strict=False))
    roles |= dict(zip(north, ["row", "column"], strict=False))
    roles |= dict(zip(east[::-1], ["column"], strict=False))
    upward = [dim for dim in dims_of("altitude") if dim not in roles]
    return roles | dict(zip(upward, ["level"], strict=False))


def _factor(role: str, variable: xr.Variable, place: str) -> float:
    unit = str(variable.attrs.get("units", "")).strip()
    if role in "uvw":
        return factor_to("m/s", unit, place)
    if role != "altitude":
        return factor_to("deg", unit, place) if role != "time" else 1.0
    if "".join(filter(str.isalnum, unit)) == "m2s2":
        return 1e-3 / STANDARD_GRAVITY
    if not unit and np.nanmax(variable.values) > 1000:
        raise TomoError(f'{place} has no units. Give it the attribute units = "m" or "km".')
    return factor_to("km", "m" if unit == "gpm" else unit, place)


def _is_geopotential(name: str, variable: xr.Variable) -> bool:
    words = (variable.attrs.get(key, "") for key in ("standard_name", "long_name", "units"))
    description = " ".join(map(str, (name, *words))).lower()
    return name.lower() == "z3" or any(
        sign in description for sign in ("geopot", "gpm", "s-2", "s**-2", "/s2")
    )

"""Reading the output of outside models."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.units import ALTITUDE_NAMES
from tomo._io.binary import container_of, reading
from tomo._io.paths import Paths, expand_paths
from tomo._io.product import open_product
from tomo._io.units import numbers_in
from tomo.dregion import _waccm
from tomo.dregion._labels import TERMS, labelled
from tomo.dregion._site import Site, site_of, sun_at
from tomo.dregion._tables import gridded, open_columns, require

_ELECTRONS = ("electron_density", "ne", "e", "electrons")
_TERM_NAMES = {term: (term,) for term in TERMS} | {"ionisation": ("ionisation", "ionization", "q")}


def read_model(
    paths: Paths,
    latitude: float | None = None,
    longitude: float | None = None,
    *,
    density_unit: Literal["m-3", "cm-3"] | None = None,
) -> xr.Dataset:
    """Read a column model such as SIC, or a global one such as WACCM-D.

    A column is a text table or netCDF file with `time`, `altitude_km`, `electron_density` (or `ne`)
    and any of the five continuity terms. A global file has `e` (mixing ratio) or `EDens`, `T` and
    `Z3` on `time`, `lev`, `lat` and `lon`. Of that, the nearest circle of latitude is read, and
    every longitude becomes a sample at its own solar zenith angle.

    Parameters
    ----------
    paths
        One run's files, folders or patterns.
    latitude, longitude
        The site in degrees, if the files do not hold it. A global model needs only the latitude.
    density_unit
        For columns that state no unit. Without it, only one called `electron_density` is accepted,
        as m⁻³.

    Returns
    -------
    xarray.Dataset
        `electron_density` in m⁻³ and `solar_zenith_angle`, on (time, altitude) for a column and on
        (sample, altitude) for a global model.

    Notes
    -----
    Mixing ratio becomes density through p/kT, and geopotential height becomes altitude. The noleap
    calendar is read.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> day.to_netcdf("model.nc")
    >>> "electron_density" in tomo.dregion.read_model("model.nc")
    True
    """
    return _joined(paths, latitude, longitude, density_unit, keep_own_site=False)


def read_near(paths: Paths, site: Site, density_unit: str | None) -> xr.Dataset:
    """A model to compare with a record from `site`. A column that knows its own site keeps it."""
    return _joined(paths, *site, density_unit, keep_own_site=True)


def _joined(
    paths: Paths,
    latitude: float | None,
    longitude: float | None,
    density_unit: str | None,
    keep_own_site: bool,
) -> xr.Dataset:
    files, parts = expand_paths(paths, (".nc", ".csv", ".txt", ".dat")), []
    with progress("Reading", len(files)) as advance:
        for path in files:
            parts.append(_read(path, latitude, density_unit))
            if parts[-1]["time"].dims != parts[0]["time"].dims:
                raise TomoError(f"{path} and {files[0]} are not one model's. Read them apart.")
            advance()
    (axis,) = parts[0]["time"].dims
    model = xr.concat(
        parts, axis, data_vars="all", coords="minimal", compat="override", join="outer"
    )
    east: Any = model.get("sample_longitude")
    if east is None and model.indexes["time"].has_duplicates:
        raise TomoError(f"{files[0]} and the files after it overlap in time. Read each run apart.")
    if east is not None:
        latitude, longitude = None, 0
    elif keep_own_site and {"latitude", "longitude"} <= set(model.coords):
        latitude = longitude = None
    site = site_of(model, latitude, longitude)
    sun = sun_at(
        model["time"].values, site.latitude, site.longitude if east is None else east.values
    )
    variables = {str(name): (values.dims, values.values) for name, values in model.items()}
    variables["solar_zenith_angle"] = ((axis,), sun.zenith_angle)
    axes = {n: (axis, model[n].values) for n in ("time", "sample_longitude") if n in model.coords}
    return labelled(variables, model["altitude"].values, site, "model", "Model output", **axes)


def _read(path: Path, latitude: float | None, density_unit: str | None) -> xr.Dataset:
    place = {}
    if container_of(path) != "other":
        with open_product(path, lazy=True) as dataset, reading(path, "model output"):
            if _waccm.is_global(dataset):
                if latitude is None:
                    raise TomoError(f"{path} is global. Give the latitude to read (--latitude).")
                return _waccm.read_circle(dataset, path, latitude)
            for name in ("latitude", "longitude"):
                if np.size(value := dataset.get(name, dataset.attrs.get(name, ()))) == 1:
                    place[name] = float(np.ravel(value)[0])
    terms = [name for names in _TERM_NAMES.values() for name in names]
    table = open_columns(path, "model", (*_ELECTRONS, "time", *ALTITUDE_NAMES, *terms))
    name = require(table, *_ELECTRONS)
    unit = table.unit(name) or density_unit
    if unit is None and name != _ELECTRONS[0]:
        raise TomoError(
            f"{path} does not say whether {name} is in m-3 or cm-3. Write the heading as "
            f"{name} (cm-3), or give density_unit (--density-unit)."
        )
    values = {"electron_density": numbers_in("m-3", table, name, unit)}
    for term, names in _TERM_NAMES.items():
        if column := table.find(*names):
            values[term] = np.abs(numbers_in("m-3 s-1", table, column, unit))
    if (values["electron_density"] < 0).any():
        raise TomoError(f"{path}: {name} is negative in places. Leave missing values empty.")
    model = gridded(table, ALTITUDE_NAMES, values).rename(level="altitude").assign_coords(place)
    if unit is None and model["altitude"].max() >= 80 and model["electron_density"].max() < 1e6:
        raise TomoError(
            f"{path}: {name} never reaches 1e6, which looks like cm-3. Write its unit in the "
            "heading, or give density_unit (--density-unit)."
        )
    return model

"""Reading a record into memory."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from tomo._core import cf
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo.pmse._options import Reading, open_source
from tomo.pmse._pieces import EITHER, Source
from tomo.pmse._profiles import Profiles, load_profiles
from tomo.pmse._quantities import DENSITY, REFLECTIVITY
from tomo.pmse._record import Record

MAX_CELLS = 300_000_000
ALTITUDE = cf.attributes("altitude")
DESCRIPTIONS = {
    REFLECTIVITY: cf.attributes(REFLECTIVITY),
    DENSITY: cf.attributes(DENSITY, "apparent electron density"),
}
_WINDOW = 8192


def read(source: Source, **options: Unpack[Reading]) -> xr.DataArray:
    """Read power or reflectivity, averaged to 5 min and 300 m, or EISCAT's electron density.

    Parameters
    ----------
    source
        Files, folders or patterns (netCDF, Zarr, text tables, GUISDAP, EISCAT or Madrigal HDF5),
        or a DataArray on time and altitude.
    variable : str, optional
        The variable or column, unless it is called reflectivity, power or electron_density.
    scale : {"linear", "log10", "db"}, optional
        How the numbers are stored.
    radars : optional
        The radar of each period: ``"andoya"``, a built-in name such as ``"MAARSY"``, a
        `tomo.forward.RadarSystem`, a table's path, or a list of its rows as dictionaries.
    exclude : optional
        Intervals to leave out, such as heating: (start, end) pairs, or a table of them.
    altitudes : (float, float), optional
        In km. By default 70 to 100 for reflectivity and 80 to 90 for density.
    start, end : optional
        Years or ISO times.
    step : str, default "5min"
        The averaging time of reflectivity. Density keeps its own times and gates.
    blanks_are_quiet : bool, default False
        Take missing values in a stored profile to mean "no echo" rather than "not observed".

    Returns
    -------
    DataArray
        `reflectivity` (m⁻¹) or `electron_density` (m⁻³), NaN where not observed.

    Examples
    --------
    >>> times = np.datetime64("2020-07-01") + np.arange(10).astype("timedelta64[m]")
    >>> power = xr.DataArray(np.full((10, 1), 1e-15), {"time": times, "altitude": [85.0]})
    >>> [f"{value:.2g}" for value in read(power.rename("power"), radars="MAARSY").values.flat]
    ['9.8e-16', '9.8e-16']
    """
    quantity, pieces, settings = open_source(source, options, EITHER)
    if quantity == DENSITY:
        return density_array(load_profiles(pieces, settings))
    return reflectivity_array(Record(pieces, settings))


def reflectivity_array(record: Record) -> xr.DataArray:
    """The whole record. Long stretches without data are left off its time axis."""
    slots, values = [], []
    firsts = record.slots[::_WINDOW]
    with progress("Reading", len(firsts)) as advance:
        for first in firsts:
            window = record.window(first, min(_WINDOW, record.slots.stop - first))
            if window is not None:
                slots.append(first + np.arange(len(window)))
                values.append(window)
            if len(values) * _WINDOW * record.altitude.size > MAX_CELLS:
                raise TomoError(
                    f"The record has over {MAX_CELLS:,} values, too many to hold at once. Give a "
                    "start and an end, or use climatology, which takes any length."
                )
            advance()
    attrs = record.finish()
    if not values:
        raise TomoError("The record has no samples between that start and end.")
    times = (np.concatenate(slots) * record.step).astype("datetime64[ns]")
    coordinates = {
        "time": ("time", times, cf.attributes("time", "start of the average")),
        "altitude": ("altitude", record.altitude, ALTITUDE),
    }
    return xr.DataArray(
        np.concatenate(values),
        coordinates,
        name=REFLECTIVITY,
        attrs=DESCRIPTIONS[REFLECTIVITY] | attrs,
    )


def density_array(profiles: Profiles) -> xr.DataArray:
    """Profiles on (time, altitude), or on (time, gate) if the gates move."""
    fixed = (profiles.altitude == profiles.altitude[:1]).all()
    dims = ("time", "altitude" if fixed else "gate")
    coordinates: dict[str, Any] = {
        "time": ("time", profiles.stamps, cf.attributes("time")),
        "altitude": (dims[1], profiles.altitude[0], ALTITUDE)
        if fixed
        else (dims, profiles.altitude, ALTITUDE),
    }
    attrs = DESCRIPTIONS[DENSITY] | profiles.attrs
    return xr.DataArray(profiles.values, coordinates, dims, DENSITY, attrs)

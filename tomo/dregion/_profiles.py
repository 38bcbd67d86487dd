"""The user's own profiles, laid over the built-in ones."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.units import ALTITUDE_NAMES
from tomo._io.text import TIME_NAMES
from tomo._io.units import numbers_in
from tomo.dregion._tables import Source, gridded, open_columns

GASES = ("molecular_oxygen", "molecular_nitrogen", "atomic_oxygen")
_UNITS = dict.fromkeys((*GASES, "air_density", "nitric_oxide", "singlet_oxygen"), "m-3") | {
    "temperature": "K",
    "recombination_factor": "1",
    "smoke_density": "m-3",
    "metal_ion_density": "m-3",
    "extra_ionisation": "m-3 s-1",
}
_ZERO_OUTSIDE = ("smoke_density", "metal_ion_density", "extra_ionisation")
# A profile typically this many times off the built-in one is in other units.
_MOST_RATIO = {"temperature": 2.0, "air_density": 10.0} | dict.fromkeys(GASES[:2], 10.0)


@dataclass(frozen=True)
class Profiles:
    source: object
    values: xr.Dataset

    def applied_to(
        self, fields: dict[str, np.ndarray], times: np.ndarray, heights: np.ndarray
    ) -> dict[str, np.ndarray]:
        """These fields on (time, height), with the user's values wherever there are any."""
        fields = dict(fields)
        if "air_density" in self.values and GASES[0] in fields:
            air = np.sum([fields[name] for name in GASES], axis=0)
            ratio = self._joined("air_density", air, times, heights) / air
            fields |= {name: ratio * fields[name] for name in GASES[:2]}
        for name in fields.keys() & self.values.keys():
            fields[name] = self._joined(name, fields[name], times, heights)
        return fields

    def _joined(
        self, name: str, default: np.ndarray, times: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """Above and below the given levels, the built-in profile is scaled to meet them."""
        levels, given = self._at_times(name, times)
        if name in _ZERO_OUTSIDE:
            return np.array([np.interp(heights, levels, row, 0, 0) for row in given])
        nearest = np.clip(heights, levels[0], levels[-1])
        own = np.array([np.interp(nearest, levels, row) for row in np.log(given)])
        built_in = np.array([np.interp(nearest, heights, row) for row in np.log(default)])
        ratio = np.exp(own - built_in)
        typical = np.median(ratio[:, np.unique(nearest, return_index=True)[1]])
        if abs(np.log(typical)) > np.log(_MOST_RATIO.get(name, 1e4)):
            raise TomoError(
                f"{self.source}: {name} is typically {typical:.2g} times the usual value. "
                f"Give it in {_UNITS[name]}, or state its unit."
            )
        return default * ratio

    def _at_times(self, name: str, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels, and the values on (time, level). The first and last times hold beyond."""
        field = self.values[name].dropna("level", how="all")
        if "time" not in field.dims:
            return field["level"].values, np.broadcast_to(field.values, (times.size, field.size))
        own = (field["time"].values - times[0]) / np.timedelta64(1, "s")
        wanted = (times - times[0]) / np.timedelta64(1, "s")
        if own.size > 1 and (own[-1] < wanted[-1] - 86400 or own[0] > wanted[-1]):
            raise TomoError(f"{self.source}: its times lie outside the day that is simulated.")
        columns = [np.interp(wanted, own[v == v], v[v == v]) for v in field.values.T]
        return field["level"].values, np.transpose(columns)


def load_profiles(atmosphere: Source | None) -> Profiles:
    """The checked profiles of a table, a netCDF file or a Dataset."""
    if atmosphere is None:
        return Profiles(None, xr.Dataset())
    known = (*_UNITS, *ALTITUDE_NAMES, *TIME_NAMES)
    table = open_columns(atmosphere, "atmosphere", (*_UNITS, *ALTITUDE_NAMES, "time"))
    values = {name: numbers_in(unit, table, name) for name, unit in _UNITS.items() if name in table}
    choices = f"The profiles that can be given are {', '.join(_UNITS)}."
    if not values:
        raise TomoError(f"{table.path} holds no profile. {choices}")
    unused = [name for name in table.names if name not in known]
    if isinstance(atmosphere, xr.Dataset) and "tomo_version" not in atmosphere.attrs:
        unused = [str(name) for name in atmosphere.data_vars if name not in known]
    if unused:
        warn(f"{table.path}: {', '.join(unused[:10])} is not used. {choices}")
    for name, column in values.items():
        wrong = column < 0 if name in _ZERO_OUTSIDE else column <= 0
        if wrong.any() or np.isnan(column).all():
            found = f"holds {column[wrong][0]:g}" if wrong.any() else "is empty"
            raise TomoError(f"{table.path}: {name} {found}. Give positive values, or leave gaps.")
    profiles = gridded(table, ALTITUDE_NAMES, values, timed=False)
    if profiles["level"].max() < 50 or profiles["level"].min() > 100:
        raise TomoError(f"{table.path} has no altitudes from 50 to 100 km. Give them in km.")
    return Profiles(table.path, profiles)

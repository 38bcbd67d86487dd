"""What every analysis does first: check the winds, and set aside what was not measured."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import xarray as xr

from tomo._config import Config
from tomo._core import cf, memory
from tomo._core.errors import TomoError, warn
from tomo._core.fills import FASTEST_WIND
from tomo._core.measured import MIN_RESPONSE as MIN_RESPONSE
from tomo._core.measured import response_limit
from tomo._core.units import factor_to
from tomo._domain.grid import altitude_coordinate

COMPONENTS = {name: cf.QUANTITIES[name][0] for name in "uvw"}
SPEED = "m s-1"
_fills = ContextVar[Counter[str] | None]("fills", default=None)


def checked(winds: xr.Dataset, name: str = "the winds", needs: str = "uv") -> xr.Dataset:
    """The winds in order of time and altitude, or an error that says what is wrong with them."""
    if not isinstance(winds, xr.Dataset):
        raise TomoError(
            f"Expected {name} as an xarray Dataset, as tomo.read_winds, tomo.profile and "
            f"tomo.retrieve return, but got a {type(winds).__name__}."
        )
    if missing := [component for component in needs if component not in winds]:
        raise TomoError(f"There is no {' or '.join(missing)} in {name}. Name the winds u, v and w.")
    if "time" in winds.coords and winds["time"].ndim == 0:
        winds = winds.drop_vars("time_bounds", errors="ignore").expand_dims("time")
    if "time" not in winds.dims or winds["time"].dtype.kind != "M":
        raise TomoError(f"There is no time axis of datetime64 values in {name}. Add one, in UTC.")
    for component in needs:
        units = winds[component].attrs.get("units")
        if factor_to("m/s", units, f"In {name}, {component}") != 1:
            raise TomoError(f"In {name}, {component} is in {units!r}. Convert it to m/s.")
        if "time" not in winds[component].dims:
            raise TomoError(f"In {name}, {component} does not depend on time.")
    winds = _in_order(winds, "time", name)
    if "altitude" in winds.coords and float(winds["altitude"].max()) > 1000:
        raise TomoError(f"The altitudes of {name} exceed 1,000. Give them in km, not metres.")
    return _in_order(winds, "altitude", name) if "altitude" in winds.indexes else winds


def _in_order(winds: xr.Dataset, axis: str, name: str) -> xr.Dataset:
    index = winds.indexes[axis]
    if index.hasnans:
        warn(f"Left out {index.isna().sum()} rows of {name} that have no {axis}.")
        winds = winds.isel({axis: index.notna()})
        index = winds.indexes[axis]
    if not index.size:
        raise TomoError(f"The {axis} axis of {name} is empty. Check the range that you selected.")
    if index.has_duplicates:
        raise TomoError(
            f"In {name}, {axis} {index[index.duplicated()][0]} occurs more than once. "
            f"Keep one of each, for example with .drop_duplicates({axis!r})."
        )
    return winds if index.is_monotonic_increasing else winds.sortby(axis)


def with_levels(winds: xr.Dataset, name: str = "the winds") -> xr.Dataset:
    """The winds with altitude as an axis, even if one level was selected."""
    if "altitude" not in winds.coords:
        raise TomoError(f"There is no altitude coordinate in {name}. Add one, in km.")
    return winds if "altitude" in winds.dims else winds.expand_dims("altitude")


def horizontal_dims(winds: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """The row and column axes of a wind field. Profiles have none."""
    return next(
        (dims for dims in (("latitude", "longitude"), ("y", "x")) if set(dims) <= set(winds.dims)),
        (),
    )


def checked_field(winds: xr.Dataset, purpose: str, needs: str = "uv") -> xr.Dataset:
    """A wind field on (time, altitude, row, column), with its axes ascending."""
    winds = with_levels(checked(winds, needs=needs))
    dims = horizontal_dims(winds[needs[0]])
    if not dims or "latitude" not in winds.coords or "longitude" not in winds.coords:
        raise TomoError(
            f"Profiles have no horizontal structure, so they give no {purpose}. "
            "Use a wind field, as tomo retrieve writes."
        )
    if extra := set(winds[needs[0]].dims) - {"time", "altitude", *dims}:
        raise TomoError(f"The winds have the extra axis {extra.pop()}. Select one value of it.")
    for dim in dims:
        winds = _in_order(winds, dim, "the winds")
    return winds.transpose("time", "altitude", *dims, ...)


@contextmanager
def counting_fills() -> Iterator[None]:
    """Give one warning for all the fill values that `measured` meets inside, piece by piece."""
    token = _fills.set(fills := Counter[str]())
    try:
        yield
    finally:
        _fills.reset(token)
    for component, count in fills.items():
        _note_fills(component, count)


@contextmanager
def fills_counted_before() -> Iterator[None]:
    """For a second pass over the same winds."""
    token = _fills.set(Counter())
    try:
        yield
    finally:
        _fills.reset(token)


def _note_fills(component: str, count: int) -> None:
    if (fills := _fills.get()) is not None:
        fills[component] += count
    else:
        warn(
            f"Left out {count:,} values of {component} beyond ±{FASTEST_WIND:g} m/s, "
            "as fill values."
        )


def measured(
    winds: xr.Dataset, component: str, min_response: float, response: str = "response"
) -> tuple[xr.DataArray, xr.DataArray]:
    """A component and its standard error, NaN where it is missing or its response is low.

    Winds without errors get zero. A value whose own error is missing gets the median error.
    """
    response_limit(min_response)
    wind = winds[component]
    values = np.array(wind, float)
    good = np.abs(values) <= FASTEST_WIND
    if wild := np.count_nonzero(~good & ~np.isnan(values)):
        _note_fills(component, int(wild))

    def companion(name: str) -> np.ndarray:
        return np.asarray(winds[name].variable.set_dims(dict(wind.sizes)), float)

    names = [name for kind in (response, "response") if (name := f"{component}_{kind}") in winds]
    if names and min_response > 0:
        good &= ~(companion(names[0]) < min_response)
    error = np.zeros_like(values)
    if f"{component}_error" in winds:
        given = companion(f"{component}_error")
        good &= given != np.inf
        known = good & (given >= 0)
        if known.any():
            unknown = good & ~known
            error = np.where(unknown, np.median(given[known]) if unknown.any() else 0, given)
    values[~good] = error[~good] = np.nan
    return wind.copy(data=values), wind.copy(data=error)


def require_values(any_left: object, min_response: float) -> None:
    """Refuse winds of which nothing is left."""
    if not any_left:
        raise TomoError(
            "No wind is left to analyse: every value is missing or has a response below "
            f"{min_response:g}. Choose other times or altitudes, or lower the minimum response."
        )


def require_memory(values: int, what: str) -> None:
    """Refuse, before starting, a result of this many numbers that would not fit in memory."""
    memory.require_memory(8 * values, what, "Select fewer times or altitudes.")


def time_step(time: np.ndarray) -> float:
    """The usual spacing of ascending times in seconds, or NaN if there is only one."""
    return float(np.median(np.diff(time) / np.timedelta64(1, "s"))) if time.size > 1 else np.nan


def described(dims: tuple, values: object, long_name: str, units: str = "1") -> xr.Variable:
    """A variable with the two attributes that CF asks of all."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def time_axis(time: np.ndarray, long_name: str = "time") -> xr.Variable:
    """A CF time axis."""
    attributes = cf.attributes("time", long_name, axis="T")
    return xr.Variable("time", np.asarray(time, "datetime64[ns]"), attributes)


def coordinates_of(array: xr.DataArray) -> dict[str, xr.Variable]:
    """An array's coordinates for use in a result: described for CF, and free of its file."""
    coordinates = {}
    for name, coordinate in array.coords.items():
        attributes = {"long_name": str(name)} | coordinate.attrs
        attributes.pop("bounds", None)
        if name == "altitude":
            attributes = altitude_coordinate(np.zeros(1)).attrs | attributes
        elif name == "time":
            attributes = time_axis(np.zeros(1)).attrs | attributes
        elif name in ("latitude", "longitude"):
            attributes = cf.attributes(str(name)) | attributes
        coordinates[str(name)] = xr.Variable(coordinate.dims, coordinate.values, attributes)
    return coordinates


def with_mapping(result: xr.Dataset, winds: xr.Dataset) -> xr.Dataset:
    """Carry a Cartesian grid's map projection, and the run's settings, over to a result."""
    result = result.drop_vars("crs", errors="ignore")
    if "crs" in winds.variables and {"x", "y"} <= set(result.dims):
        for variable in result.data_vars.values():
            if {"x", "y"} <= set(variable.dims):
                variable.attrs["grid_mapping"] = "crs"
        result["crs"] = xr.Variable((), np.int32(0), winds["crs"].attrs)
    return result.assign_attrs({k: winds.attrs[k] for k in ("settings",) if k in winds.attrs})


def settings_of(winds: xr.Dataset) -> Config | None:
    """The run file that the winds record, if they record a sound one."""
    try:
        return Config.model_validate_json(winds.attrs["settings"])
    except (KeyError, ValueError):
        return None


def season_axis(names: tuple[str, ...]) -> xr.Variable:
    """Seasons, named by the initials of their months."""
    return xr.Variable("season", np.array(names, object), {"long_name": "season"})


def seasons_as_labels(result: xr.Dataset) -> xr.Dataset:
    """The result as a file holds it: CF allows text in a label, `season_name`, not in an axis."""
    if "season" not in result.indexes:
        return result
    return result.assign_coords(season_name=result["season"].variable.to_base_variable()).drop_vars(
        "season"
    )


def seasons_as_axis(result: xr.Dataset) -> xr.Dataset:
    """The reverse of `seasons_as_labels`."""
    if "season_name" not in result.coords:
        return result
    return result.assign_coords(season=result["season_name"].variable).drop_vars("season_name")

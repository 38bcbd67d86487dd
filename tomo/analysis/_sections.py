"""Cuts through a wind field: altitude against time, and keograms."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tomo._core import pieces
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._domain.grid import KM_PER_DEGREE, unwrap
from tomo._plots.selection import select_altitude
from tomo.analysis._winds import (
    COMPONENTS,
    MIN_RESPONSE,
    SPEED,
    checked,
    checked_field,
    coordinates_of,
    counting_fills,
    described,
    fills_counted_before,
    horizontal_dims,
    measured,
    with_levels,
    with_mapping,
)

EARTH_RADIUS_KM = KM_PER_DEGREE * 180 / np.pi


def altitude_time(
    winds: xr.Dataset,
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    anomaly: bool = False,
    min_response: float = MIN_RESPONSE,
) -> xr.Dataset:
    """Wind against time and altitude: the median over the domain, or the column above one place.

    Parameters
    ----------
    winds
        A wind field. Profiles pass through.
    latitude, longitude
        Take the column of nodes nearest this place.
    anomaly
        Take the domain median off that column.
    min_response
        Nodes with a lower measurement response are left out.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `w` and their `_error` on (time, altitude), ready for `tomo.tides` or `compare`.
        The domain median's error is the median of its nodes' errors, which overstates it.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.altitude_time(winds)["u"].dims
    ('time', 'altitude')
    """
    winds = with_levels(checked(winds))
    if (latitude is None) != (longitude is None):
        raise TomoError("Give both a latitude and a longitude for one column, or neither.")
    if anomaly and latitude is None:
        raise TomoError("The domain median less itself is zero: for an anomaly, give a place.")
    if latitude is not None and longitude is not None:
        winds = checked_field(winds, "choice of place")
        rows, columns, inside = _nearest(winds, np.array([latitude]), np.array([longitude]))
        if not inside[0]:
            raise TomoError(
                f"{latitude:g}° N, {longitude:g}° E is off the grid. {extent_of(winds)}"
            )
        node = dict(zip(horizontal_dims(winds), (rows[0], columns[0]), strict=True))
        result = _cut(winds, node, anomaly, min_response)
        title = f"Wind above {place_name(float(result.latitude), float(result.longitude))}"
    elif horizontal_dims(winds["u"]):
        result = domain_median(checked_field(winds, "median"), min_response)
        title = "Median wind over the domain"
    else:
        if extra := set(winds["u"].dims) - {"time", "altitude"}:
            raise TomoError(f"The winds have the extra axis {extra.pop()}. Select one value of it.")
        result, title = _cut(winds, {}, False, min_response), "Wind profiles"
    result = with_mapping(result.transpose("time", "altitude"), winds)
    return stamp(result, "altitude_time", title + ", less the domain median" * anomaly)


def keogram(
    winds: xr.Dataset,
    *,
    altitude: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    anomaly: bool = False,
    min_response: float = MIN_RESPONSE,
) -> xr.Dataset:
    """Wind against time along one meridian or one parallel.

    Parameters
    ----------
    winds
        A wind field on either kind of grid.
    altitude
        In km. By default, the level with the best response.
    latitude, longitude
        Give one: a longitude for a cut along that meridian, or a latitude for one along that
        parallel. By default, the meridian through the middle of the grid.
    anomaly
        Take the domain median off, which leaves the gravity waves.
    min_response
        Nodes with a lower measurement response are left out.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `w` and their `_error` at the nearest nodes, on (time, latitude) or
        (time, longitude).

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.keogram(winds, altitude=90, longitude=22)["u"].ndim
    2
    """
    winds = checked_field(winds, "keogram")
    if latitude is not None and longitude is not None:
        raise TomoError("A keogram runs along a latitude or a longitude: give only one of them.")
    level = select_altitude(winds, altitude)
    places = dict(zip(("latitude", "longitude"), node_positions(winds), strict=True))
    along, fixed = ("latitude", "longitude") if latitude is None else ("longitude", "latitude")
    given = longitude if latitude is None else latitude
    value = float(np.median(places[fixed])) if given is None else given
    if along in winds.dims:
        line = winds[along].values
    else:
        steps = winds.sizes["y" if along == "latitude" else "x"]
        line = np.linspace(places[along].min(), places[along].max(), steps)
    points = {along: line, fixed: np.full(line.size, value)}
    rows, columns, inside = _nearest(winds, points["latitude"], points["longitude"])
    if not inside.any():
        raise TomoError(f"The {fixed} {value:g}° is off the grid. {extent_of(winds)}")
    if fixed in winds.dims:
        value = float(places[fixed][rows[inside][0], columns[inside][0]])
    nodes = (xr.Variable("node", index[inside]) for index in (rows, columns))
    result = _cut(
        level, dict(zip(horizontal_dims(winds), nodes, strict=True)), anomaly, min_response
    )
    result = result.drop_vars(["latitude", "longitude", "x", "y"], errors="ignore")
    result = result.rename(node=along).assign_coords({along: line[inside], fixed: value})
    result = with_mapping(result.assign_coords(coordinates_of(result["u"])), winds)
    title = f"Wind at {float(result.altitude):g} km along {fixed} {value:.2f}°"
    return stamp(result, "keogram", title + ", less the domain median" * anomaly)


def domain_median(winds: xr.Dataset, min_response: float) -> xr.Dataset:
    """The median of each map of a checked field, over the nodes with enough response."""

    def medians(part: xr.Dataset, c: str) -> list[np.ndarray]:
        return [map_medians(array.values) for array in measured(part, c, min_response)]

    corner = winds["u"].isel(dict.fromkeys(horizontal_dims(winds), 0), drop=True)
    return reduced(winds, medians, corner.dims, coordinates_of(corner))


@counting_fills()
def reduced(
    winds: xr.Dataset,
    reduce: Callable[[xr.Dataset, str], list[np.ndarray]],
    dims: tuple,
    coordinates: dict[str, xr.Variable],
) -> xr.Dataset:
    """Each component and its error, as `reduce` makes them of a few steps at a time."""
    parts: dict[str, list] = {c: [] for c in COMPONENTS if c in winds}
    with pieces.shown("Reading", pieces.time_cuts(winds["u"])) as cuts:
        for steps in cuts:
            for c, own in parts.items():
                own.append(reduce(winds.isel(time=steps), c))
    variables: dict[str, xr.Variable] = {}
    for c, own in parts.items():
        values, error = np.concatenate(own, axis=1 + dims.index("time"))
        variables |= _pair(c, dims, values, error, winds)
    return xr.Dataset(variables, coordinates)


def map_medians(values: np.ndarray) -> np.ndarray:
    """The median over the last two axes. An empty map gives NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values.reshape(*values.shape[:-2], -1), axis=-1)


def node_positions(winds: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of a field's columns, as 2-D arrays."""
    pair = xr.broadcast(winds["latitude"], winds["longitude"])
    latitude, longitude = (np.asarray(a.transpose(*horizontal_dims(winds)), float) for a in pair)
    return latitude, unwrap(longitude, longitude.flat[longitude.size // 2])


def node_spacing(winds: xr.Dataset) -> np.ndarray:
    """The usual km on the ground between a field's rows, and between its columns."""
    nodes = unit_vectors(*node_positions(winds)) * EARTH_RADIUS_KM
    if min(nodes.shape[:2]) < 3:
        raise TomoError("This needs a grid of at least 3 × 3 columns. Retrieve on a larger one.")
    return np.array([np.median(np.linalg.norm(np.diff(nodes, axis=n), axis=-1)) for n in (0, 1)])


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Places on the unit sphere, along a new last axis."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def _cut(winds: xr.Dataset, nodes: dict, anomaly: bool, min_response: float) -> xr.Dataset:
    like = winds["u"].isel(time=[0]).compute().isel(nodes)

    def cut(part: xr.Dataset, c: str) -> list[np.ndarray]:
        with fills_counted_before() if anomaly else nullcontext():
            wind, error = (a.variable for a in measured(part.isel(nodes), c, min_response))
        if anomaly:
            maps = measured(part, c, min_response)[0]
            wind = wind - xr.Variable(maps.dims[:-2], map_medians(maps.values))
        return [array.transpose(*like.dims).values for array in (wind, error)]

    coordinates = coordinates_of(like) | {"time": coordinates_of(winds["time"])["time"]}
    return reduced(winds, cut, like.dims, coordinates)


def _pair(
    component: str, dims: tuple, values: np.ndarray, error: np.ndarray, winds: xr.Dataset
) -> dict[str, xr.Variable]:
    """A wind and, if the source has them, its errors."""
    text = COMPONENTS[component]
    pair = {component: described(dims, values, text, SPEED)}
    if f"{component}_error" in winds:
        error = np.where(error > 0, error, np.nan)
        pair[f"{component}_error"] = described(dims, error, f"standard error of the {text}", SPEED)
    return pair


def _nearest(
    winds: xr.Dataset, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of the node nearest each place, and whether the place is on the grid."""
    if not (np.all(np.abs(latitude) <= 90) and np.all(np.abs(longitude) <= 720)):
        raise TomoError("A latitude must lie within ±90°, and a longitude within ±720°.")
    nodes = unit_vectors(*node_positions(winds))
    sides = [np.linalg.norm(np.diff(nodes, axis=axis), axis=-1).max(initial=0) for axis in (0, 1)]
    distance, index = KDTree(nodes.reshape(-1, 3)).query(unit_vectors(latitude, longitude))
    rows, columns = np.unravel_index(index, nodes.shape[:2])
    return rows, columns, distance <= np.hypot(*sides) / 2 + np.radians(1 / KM_PER_DEGREE)


def extent_of(winds: xr.Dataset) -> str:
    latitude, longitude = node_positions(winds)
    return (
        f"It covers latitudes {latitude.min():.2f} to {latitude.max():.2f} "
        f"and longitudes {longitude.min():.2f} to {longitude.max():.2f}."
    )


def place_name(latitude: float, longitude: float) -> str:
    longitude = (longitude + 180) % 360 - 180
    return f"{abs(latitude):.2f}° {'NS'[latitude < 0]}, {abs(longitude):.2f}° {'EW'[longitude < 0]}"

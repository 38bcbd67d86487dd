"""Wind against height and distance along any line."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pyproj import Geod

from tomo._core.errors import TomoError
from tomo._core.measured import Limit, map_limit
from tomo._core.output import stamp
from tomo._core.scratch import map_blocks
from tomo._plots.map_frame import MapFrame
from tomo._plots.selection import select_time
from tomo.analysis._sections import extent_of, map_medians, node_positions, place_name, unit_vectors
from tomo.analysis._winds import (
    COMPONENTS,
    SPEED,
    checked_field,
    coordinates_of,
    counting_fills,
    described,
    measured,
)

_EARTH = Geod(ellps="WGS84")
_POINTS_PER_NODE = 2
_MOST_POINTS = 1000
_TEXTS = COMPONENTS | {
    "along": "horizontal wind along the line, towards its end",
    "across": "horizontal wind across the line, towards its left",
}


@counting_fills()
def vertical_section(
    winds: xr.Dataset,
    line: Sequence[Sequence[float]] | None = None,
    *,
    time: Any = None,
    anomaly: bool = False,
    min_response: float | None = None,
) -> xr.Dataset:
    """Cut a wind field from top to bottom along a line.

    Parameters
    ----------
    winds
        A wind field on either kind of grid.
    line
        Two or more places as (latitude, longitude) in degrees, joined by the shortest paths. By
        default, the middle row of the grid from west to east.
    time
        Take only the step that holds this moment. By default, all steps.
    anomaly
        Take each map's median off, which leaves the gravity waves.
    min_response
        Leave out where the measurement response is lower. By default, leave out what maps draw
        grey: where under 30% of the waves' variance is resolved. With 0, nothing is left out.

    Returns
    -------
    xarray.Dataset
        On (distance, time, altitude), with `distance` in km from the start: `u`, `v`, `w`, and the
        horizontal wind `along` the line and `across` it to the left, in m/s, each with its
        `_error`. They are NaN where unresolved or off the grid. Values and errors are interpolated
        linearly, and the errors of u and v are taken as unrelated.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> axes = {"time": xr.date_range("2020-01-01", periods=1), "altitude": [88, 90],
    ...         "latitude": [68, 69, 70], "longitude": [18, 20, 22]}
    >>> calm = xr.DataArray(np.zeros((1, 2, 3, 3)), axes)
    >>> winds = xr.Dataset({"u": calm + 10, "v": calm + 30})
    >>> cut = tomo.analysis.vertical_section(winds, [(68, 20), (70, 20)])
    >>> [round(float(x.max())) for x in (cut.distance, cut.along, cut.across)]
    [223, 30, -10]
    """
    winds = checked_field(winds, "vertical section")
    if time is not None:
        winds = winds.sel(time=[select_time(winds, time)["time"].values])
    frame, limit = MapFrame(winds), map_limit(winds, min_response)
    distance, latitude, longitude, heading = _path(winds, line)
    at = frame.locate(*frame.project(latitude, longitude))
    ends = " to ".join(place_name(float(latitude[n]), float(longitude[n])) for n in (0, -1))
    if not np.isfinite(at).all(axis=0).any():
        raise TomoError(f"The line from {ends} is off the grid. {extent_of(winds)}")
    ends_used = ("", "_error", "_response", "_resolved")
    used = [name for c in COMPONENTS for end in ends_used if (name := c + end) in winds]
    work = partial(_cut, at=at, heading=heading, limit=limit, anomaly=anomaly)
    variables = map_blocks(work, winds[used], "u", winds["u"].dims[1:], "Cutting")
    places = {
        "latitude": xr.Variable("distance", latitude),
        "longitude": xr.Variable("distance", longitude),
        "distance": described(("distance",), distance, "distance along the line", "km"),
    }
    axes = {dim: winds[dim].variable for dim in ("time", "altitude")}
    coordinates = xr.Dataset(variables, axes | places)["u"]
    result = xr.Dataset(variables, coordinates_of(coordinates), {"left_out": limit.label})
    if "time_bounds" in winds:
        result["time_bounds"] = winds["time_bounds"].variable.compute().copy()
        result["time_bounds"].encoding, result["time"].attrs["bounds"] = {}, "time_bounds"
    title = f"Wind from {ends}" + ", less the domain median" * anomaly
    return stamp(result, "vertical_section", title)


def _path(winds: xr.Dataset, line: Sequence[Sequence[float]] | None) -> np.ndarray:
    """The distance in km, latitude, longitude and heading of evenly spaced points on the line."""
    nodes = np.stack(node_positions(winds), axis=-1)
    try:
        corners = nodes[len(nodes) // 2, [0, -1]] if line is None else np.array(line, float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.all(np.abs(corners) <= (90, 720)):
        raise TomoError(
            "A line is two or more places, each a latitude within ±90° and then a longitude."
        )
    north, east = corners.T
    headings, _, lengths = map(np.asarray, _EARTH.inv(east[:-1], north[:-1], east[1:], north[1:]))
    if not lengths.size or lengths.min() < 1:
        raise TomoError("The line has no length. Give places that differ from one to the next.")
    points = unit_vectors(nodes[..., 0], nodes[..., 1])
    gaps = [np.linalg.norm(np.diff(points, axis=n), axis=-1) for n in (0, 1)]
    spacing = _EARTH.a * min((np.median(gap) for gap in gaps if gap.size), default=1)
    count = int(np.clip(_POINTS_PER_NODE * lengths.sum() / max(spacing, 1) + 1, 2, _MOST_POINTS))
    distance, starts = np.linspace(0, lengths.sum(), count), np.cumsum(lengths) - lengths
    leg = np.searchsorted(starts, distance, side="right") - 1
    east, north, back = _EARTH.fwd(east[leg], north[leg], headings[leg], distance - starts[leg])
    return np.stack([distance / 1e3, north, east, back + 180])


def _cut(
    winds: xr.Dataset,
    at: np.ndarray,
    heading: np.ndarray,
    limit: Limit,
    anomaly: bool,
) -> dict[str, xr.Variable]:
    inside, corner = np.isfinite(at).all(axis=0), np.floor(np.nan_to_num(at)).astype(int)
    nodes = corner[..., None] + np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, None]
    shares = np.prod(1 - np.abs(np.nan_to_num(at)[..., None] - nodes), axis=0) * inside[:, None]
    # A grid that goes round the globe closes on its first column.
    rows, columns = nodes % np.reshape(winds["u"].shape[2:], (2, 1, 1))

    def on_line(field: Any) -> np.ndarray:
        values = np.asarray(field, float)[:, :, rows, columns]
        weight = np.sum(shares * np.isfinite(values), axis=-1)
        return np.nansum(shares * values, axis=-1) / np.where(weight > 0.5, weight, np.nan)

    pairs = {}
    for c in (c for c in COMPONENTS if c in winds):
        wind, error = (array.values for array in measured(winds, c, 0))
        if anomaly:
            wind = wind - map_medians(np.where(limit.mask(winds, c), wind, np.nan))[..., None, None]
        pairs[c] = np.array([on_line(wind), on_line(error)])
        if limit.least and (seen := limit.values(winds, c)) is not None:
            pairs[c][:, on_line(seen) < limit.least] = np.nan
    sine, cosine = np.sin(np.radians(heading)), np.cos(np.radians(heading))
    for name, (east, north) in {"along": (sine, cosine), "across": (-cosine, sine)}.items():
        u, v = east * pairs["u"], north * pairs["v"]
        pairs[name] = np.array([u[0] + v[0], np.hypot(u[1], v[1])])
    dims, variables = ("time", "altitude", "distance"), {}
    for name, (wind, error) in pairs.items():
        variables[name] = described(dims, wind, _TEXTS[name], SPEED)
        if f"{name if name in COMPONENTS else 'u'}_error" in winds:
            text, error = (
                f"standard error of the {_TEXTS[name]}",
                np.where(error > 0, error, np.nan),
            )
            variables[f"{name}_error"] = described(dims, error, text, SPEED)
    # CF puts other axes before time.
    return {name: variable.transpose("distance", ...) for name, variable in variables.items()}

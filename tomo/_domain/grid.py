"""The nodes at which a wind field is reported."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj
import xarray as xr

from tomo._config.domain import GridSection, axis_size, axis_values
from tomo._core import cf
from tomo._core.errors import TomoError
from tomo._core.memory import available_bytes

MAX_NODES = 50_000_000
KM_PER_DEGREE = 111.195
_BYTES_PER_NODE = 400
_AUTOMATIC_NODES = 20

Axis = tuple[float, float, float]


@dataclass(frozen=True)
class Grid:
    """Levels above the ellipsoid, over columns that are regular in degrees or in kilometres.

    A Cartesian grid's x and y are azimuthal equidistant coordinates about its centre. On either
    kind, u and v are true east and north at each node.
    """

    section: GridSection
    """The settings, with nothing left open."""

    @property
    def cartesian(self) -> bool:
        return self.section.kind == "cartesian"

    @property
    def dims(self) -> tuple[str, str, str]:
        return ("altitude", "y", "x") if self.cartesian else ("altitude", "latitude", "longitude")

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """[first, last, step] along each of `dims`."""
        grid = self.section
        rows, columns = (
            (grid.y_km, grid.x_km) if self.cartesian else (grid.latitude, grid.longitude)
        )
        assert grid.altitude_km and rows and columns
        return grid.altitude_km, rows, columns

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis_size(axis) for axis in self.axes)

    @property
    def altitude_km(self) -> np.ndarray:
        return axis_values(self.axes[0])

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of every column, as 2-D arrays in degrees."""
        across, along = np.meshgrid(axis_values(self.axes[2]), axis_values(self.axes[1]))
        if not self.section.centre:
            return along, across
        longitude, latitude = projection(self.section.centre)(across, along, inverse=True)
        return latitude, unwrap(longitude, self.section.centre[1])

    def place(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points along the grid's rows and columns: (y, x) or (latitude, longitude)."""
        if self.section.centre:
            x, y = projection(self.section.centre)(longitude, latitude)
            return y, x
        return np.asarray(latitude), unwrap(longitude, sum(self.axes[2][:2]) / 2)

    def coordinates(self) -> dict[str, xr.Variable]:
        """CF coordinates. A Cartesian grid also has the grid mapping `crs`."""
        north, east = cf.attributes("latitude"), cf.attributes("longitude")
        rows, columns = (axis_values(axis) for axis in self.axes[1:])
        coordinates = {"altitude": altitude_coordinate(self.altitude_km)}
        if not self.section.centre:
            return coordinates | {
                "latitude": xr.Variable("latitude", rows, north | {"axis": "Y"}),
                "longitude": xr.Variable("longitude", columns, east | {"axis": "X"}),
            }
        for name, values in (("y", rows), ("x", columns)):
            coordinates[name] = xr.Variable(name, values, cf.attributes(name, axis=name.upper()))
        mapping = {
            "long_name": "map projection of x and y",
            "grid_mapping_name": "azimuthal_equidistant",
            "latitude_of_projection_origin": self.section.centre[0],
            "longitude_of_projection_origin": self.section.centre[1],
            "false_easting": 0.0,
            "false_northing": 0.0,
            "semi_major_axis": 6378137.0,
            "inverse_flattening": 298.257223563,
        }
        return coordinates | {
            "latitude": xr.Variable(("y", "x"), self.columns[0], north),
            "longitude": xr.Variable(("y", "x"), self.columns[1], east),
            "crs": xr.Variable((), np.int32(0), mapping),
        }


def altitude_coordinate(altitude_km: np.ndarray) -> xr.Variable:
    """The CF altitude axis of every product."""
    attributes = cf.attributes("altitude", "height above the WGS84 ellipsoid", axis="Z")
    return xr.Variable("altitude", np.asarray(altitude_km, float), attributes)


def projection(centre: tuple[float, float]) -> pyproj.Proj:
    """The azimuthal equidistant map about (latitude, longitude), in km."""
    return pyproj.Proj(proj="aeqd", lat_0=centre[0], lon_0=centre[1], ellps="WGS84", units="km")


def unwrap(longitude: np.ndarray, about: float) -> np.ndarray:
    """Longitudes within 180° of `about`."""
    return (np.asarray(longitude) - about + 180) % 360 - 180 + about


def centre_of(latitude: np.ndarray, longitude: np.ndarray) -> tuple[float, float]:
    """The centre of points on the globe, right across the date line and the poles too."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    parts = (np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi))
    x, y, z = (float(np.mean(part)) for part in parts)
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def build_grid(
    section: GridSection, latitude: np.ndarray, longitude: np.ndarray, altitude_km: np.ndarray
) -> Grid:
    """The grid of a run file, with whatever it leaves open chosen to cover these points.

    The automatic grid is geographic, or Cartesian where the points come within 5° of a pole.
    """
    cartesian = section.kind == "cartesian" or section.centre or section.x_km or section.y_km
    if not (cartesian or section.kind or section.latitude or section.longitude):
        cartesian = np.percentile(np.abs(latitude), 99) > 85
    chosen: dict[str, object] = {"altitude_km": section.altitude_km or covering_axis(altitude_km)}
    if cartesian:
        middle = centre_of(latitude, longitude) if section.centre is None else None
        centre = section.centre or tuple(np.round(middle or (), 2).tolist())
        x, y = projection((centre[0], centre[1]))(longitude, latitude)
        chosen |= {"kind": "cartesian", "centre": centre}
        chosen |= {
            "x_km": section.x_km or covering_axis(x),
            "y_km": section.y_km or covering_axis(y),
        }
    else:
        chosen["kind"] = "geographic"
        chosen["latitude"] = section.latitude or covering_axis(latitude, limit=90)
        chosen["longitude"] = section.longitude or covering_axis(
            unwrap(longitude, centre_of(latitude, longitude)[1])
        )
    grid = Grid(section.model_copy(update=chosen))
    _check_size(grid)
    return grid


def covering_axis(values: np.ndarray, limit: float = math.inf) -> Axis:
    """About 20 nodes at round numbers, over all but the outermost 0.5% of values on each side."""
    low, high = np.percentile(values, [0.5, 99.5])
    wanted = max(high - low, 1e-3) / _AUTOMATIC_NODES
    decade = 10.0 ** math.floor(math.log10(wanted))
    step = min((decade * n for n in (1, 2, 2.5, 5, 10)), key=lambda s: abs(math.log(s / wanted)))
    first, last = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    return round(max(first, -limit), 9), round(min(last, limit), 9), round(step, 9)


def _check_size(grid: Grid) -> None:
    nodes = math.prod(grid.shape)
    fitting = min(MAX_NODES, available_bytes() // _BYTES_PER_NODE)
    if nodes > fitting:
        raise TomoError(
            f"The grid is too large for memory: {' × '.join(f'{n:,}' for n in grid.shape)} is "
            f"{nodes:,} nodes, and at most {fitting:,} fit. In [grid], each axis is "
            "[first, last, step]: use larger steps or a smaller region."
        )

"""How a grid's columns lie on a map, and the map's parallels and meridians."""

import json
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from tomo._core.errors import TomoError
from tomo._domain.grid import centre_of, projection, unwrap
from tomo._plots.coastlines import coastlines

_PIXELS = 420
_LONE_HALF_WIDTH = {"x": 10.0, "y": 10.0, "latitude": 0.1, "longitude": 0.1}


class MapFrame:
    """An azimuthal equidistant map in km that holds a geographic or Cartesian grid.

    Fields are resampled onto the map's pixels, so that the date line, the poles and grids of any
    size need no special treatment. Panels of one grid can share a frame.
    """

    def __init__(self, layout: xr.Dataset | xr.DataArray) -> None:
        self.cartesian = "x" in layout.dims and "y" in layout.dims
        self.dims = ("y", "x") if self.cartesian else ("latitude", "longitude")
        if not all(layout.sizes.get(name) for name in self.dims):
            raise TomoError(
                "A map needs the dimensions latitude and longitude, or y and x, and this has "
                f"{', '.join(map(str, layout.dims)) or 'none'}. For profiles, see tomo keogram."
            )
        rows, columns = (np.asarray(layout[name], float) for name in self.dims)
        self._axes = rows, (columns if self.cartesian else np.unwrap(columns, period=360))
        columns = self._axes[1]
        closing = 2 * columns[-1] - columns[-2:][0]
        self._wraps = not self.cartesian and abs(abs(closing - columns[0]) - 360) < 1e-6
        columns = np.append(columns, closing) if self._wraps else columns
        self._edges = [_edges(rows, self.dims[0]), _edges(columns, self.dims[1])]
        across, along = np.meshgrid(*(np.linspace(e[0], e[-1], 49) for e in self._edges[::-1]))
        if self.cartesian:
            self.centre = _origin(layout)
        else:
            along = np.clip(along, -90, 90)
            self.centre = centre_of(along, across)
            if np.ptp(across) > 359:  # A cap has no middle meridian of its own.
                self.centre = (90.0 if along.mean() >= 0 else -90.0, 0.0)
        self._projection = projection(self.centre)
        x, y = (across, along) if self.cartesian else self.project(along, across)
        self.extent = (float(x.min()), float(x.max()), float(y.min()), float(y.max()))
        """Left, right, bottom and top."""
        self.width, self.height = float(np.ptp(x)), float(np.ptp(y))
        self.x, self.y = self.lattice(_PIXELS)
        self._pixels = self.locate(self.x, self.y)

    def project(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The map's x and y of points given in degrees."""
        east, north = np.broadcast_arrays(longitude, latitude)
        x, y = self._projection(east, north)
        return np.asarray(x), np.asarray(y)

    def lattice(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres of squares that tile the map, `count` along its longer side."""
        sides = ((self.extent[0], self.width), (self.extent[2], self.height))
        counts = [max(round(count * size / max(self.width, self.height)), 2) for _, size in sides]
        x, y = np.meshgrid(
            *(
                a + size * (np.arange(n) + 0.5) / n
                for (a, size), n in zip(sides, counts, strict=True)
            )
        )
        return x, y

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Fractional row and column numbers, or NaN outside the grid."""
        if not self.cartesian:
            x, y = self._projection(x, y, inverse=True)
            x = unwrap(x, self._edges[1][[0, -1]].mean())
        numbers = []
        for place, edges in zip((y, x), self._edges, strict=True):
            index = np.clip(np.arange(edges.size) - 1, 0, edges.size - 3)
            order = np.argsort(edges)
            numbers.append(np.interp(place, edges[order], index[order], np.nan, np.nan))
        return np.array(numbers)

    def values(self, field: ArrayLike) -> np.ndarray:
        """A field on the grid as rows and columns."""
        if isinstance(field, xr.DataArray):
            field = field.transpose(*self.dims)
        return np.asarray(field, float)

    def resample(self, field: ArrayLike, at: np.ndarray | None = None) -> np.ndarray:
        """A field, linearly interpolated to the pixels or to places from `locate`."""
        at, values = self._pixels if at is None else at, self.values(field)
        values = np.c_[values, values[:, 0]] if self._wraps else values
        known, inside = np.isfinite(values), np.isfinite(at).all(axis=0)
        at_places = partial(
            map_coordinates, coordinates=np.where(inside, at, 0), order=1, mode="nearest"
        )
        weight = 1.0 if known.all() else at_places(known.astype(float))
        return at_places(np.where(known, values, 0.0)) / np.where(
            (weight > 0.5) & inside, weight, np.nan
        )

    @cached_property
    def east(self) -> np.ndarray:
        """True east at each node, on the map, as a complex number of length one."""
        across, along = np.meshgrid(*self._axes[::-1])
        if self.cartesian:
            across, along = self._projection(across, along, inverse=True)
        along = np.clip(along, -89.999, 89.999)
        (x0, y0), (x1, y1) = (self.project(along, across + step) for step in (-0.05, 0.05))
        return np.exp(1j * np.arctan2(y1 - y0, x1 - x0))

    @cached_property
    def outlines(self) -> tuple[list[np.ndarray], ...]:
        """Coastlines, and borders, on the map."""
        longitude, latitude = self._projection(self.x.mean(), self.y.mean(), inverse=True)
        reach = float(np.hypot(self.width, self.height)) / 2
        found = (coastlines((latitude, longitude), reach, borders=kind) for kind in (False, True))
        return tuple([np.c_[self.project(*line.T[::-1])] for line in lines] for lines in found)

    def graticule(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each parallel and meridian in view, with its label, such as 68°N."""
        longitude, latitude = self._projection(*self.lattice(60), inverse=True)
        longitude = unwrap(longitude, centre_of(latitude, longitude)[1])
        south, north = np.nanmin(latitude), np.nanmax(latitude)
        west, east = np.nanmin(longitude), np.nanmax(longitude)
        # The labels go along the bottom, where meridians may be much further apart than on top.
        count = np.clip(5 * (east - west) / np.ptp(longitude[0]), 5, 20)
        meridians = MaxNLocator(int(count), steps=[1, 2, 5, 10]).tick_values(west, east)
        if east - west > 200:
            west, east, meridians = -180, 180, range(-150, 181, 30)
        margin = (north - south) / 20, (east - west) / 20
        for value in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(south, north):
            if abs(value) < 90:
                along = np.linspace(west - margin[1], east + margin[1], 200)
                yield _degrees(value, "SN"), np.c_[self.project(value, along)]
        along = np.clip(np.linspace(south - margin[0], north + margin[0], 100), -90, 90)
        for value in meridians:
            yield _degrees(180 - (180 - value) % 360, "WE"), np.c_[self.project(along, value)]


def _edges(axis: np.ndarray, name: str) -> np.ndarray:
    """The nodes, between the two ends of what is drawn."""
    half = np.diff(axis)[[0, -1]] / 2000 if axis.size > 1 else np.full(2, _LONE_HALF_WIDTH[name])
    return np.r_[axis[0] - half[0], axis, axis[-1] + half[1]]


def _origin(layout: xr.Dataset | xr.DataArray) -> tuple[float, float]:
    """The centre of a Cartesian grid."""
    try:
        mapping = layout["crs"].attrs
        origin = [mapping[f"{name}_of_projection_origin"] for name in ("latitude", "longitude")]
    except KeyError:
        origin = json.loads(layout.attrs.get("settings", "{}")).get("grid", {}).get("centre")
    if not origin:
        raise TomoError("This Cartesian grid has lost its variable crs. Keep it when selecting.")
    return float(origin[0]), float(origin[1])


def _degrees(value: ArrayLike, sides: str) -> str:
    number = round(float(np.asarray(value)), 6)
    return f"{abs(number):g}°{sides[number >= 0]}"

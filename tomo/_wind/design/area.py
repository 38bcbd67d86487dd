"""Where a new station may stand."""

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from tomo._config.design import DesignSection
from tomo._config.domain import GridSection
from tomo._core.errors import TomoError
from tomo._domain.grid import Grid, centre_of, projection, unwrap
from tomo._plots.coastlines import is_land

_FINE = 301


class Area:
    """The sites that meet all of the limits in [design]; without limits, those under the grid.

    Positions are km on an azimuthal equidistant map about `centre`.
    """

    def __init__(self, settings: DesignSection, region: Grid) -> None:
        self._settings, self._region = settings, region
        latitude, longitude = self._hull()
        self.centre = centre_of(latitude, longitude)
        self.projection = projection(self.centre)
        x, y = self.projection(longitude, latitude)
        self._bounds = (y.min(), y.max()), (x.min(), x.max())
        y, x = np.meshgrid(*(np.linspace(*bounds, _FINE) for bounds in self._bounds))
        fine = np.c_[x.ravel(), y.ravel()]
        self.points = fine[self.allows(*self.degrees(fine))]
        """A fine lattice of allowed positions."""
        if not len(self.points):
            raise TomoError(
                "The allowed area is empty: no site meets all of latitude, longitude, polygon and "
                "land_only in [design]. Widen one of them."
            )
        self._tree = KDTree(self.points)

    def allows(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        settings = self._settings
        allowed = np.isfinite(latitude)
        if settings.latitude:
            allowed &= _within(latitude, settings.latitude)
        if settings.longitude:
            allowed &= _within(unwrap(longitude, sum(settings.longitude) / 2), settings.longitude)
        if settings.polygon:
            corners = np.c_[self.projection(*np.array(settings.polygon).T[::-1])]
            points = np.c_[self.projection(np.ravel(longitude), np.ravel(latitude))]
            allowed &= Outline(corners).contains_points(points).reshape(allowed.shape)
        elif not (settings.latitude or settings.longitude):
            rows, columns = self._region.place(latitude, longitude)
            allowed &= _within(rows, self._region.axes[1]) & _within(columns, self._region.axes[2])
        return allowed & is_land(latitude, longitude) if settings.land_only else allowed

    def degrees(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of positions."""
        longitude, latitude = self.projection(points[..., 0], points[..., 1], inverse=True)
        return np.asarray(latitude), np.asarray(longitude)

    def nearest(self, latitude: float, longitude: float) -> tuple[float, float]:
        """The site itself if it is allowed, and otherwise the nearest that is."""
        if self.allows(np.array([latitude]), np.array([longitude]))[0]:
            return latitude, longitude
        found = self.degrees(self.points[self._tree.query(self.projection(longitude, latitude))[1]])
        return float(found[0]), float(found[1])

    def lattice(self, size: int) -> Grid:
        """`size` × `size` sites that enclose the area."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        step = np.maximum(high - low, 0.1) / (size - 1)
        x, y = (
            (a, a + d * (size - 1), d) for a, d in zip(low.tolist(), step.tolist(), strict=True)
        )
        level = (0.0, 0.0, 1.0)
        return Grid(
            GridSection(kind="cartesian", centre=self.centre, x_km=x, y_km=y, altitude_km=level)
        )

    def _hull(self) -> tuple[np.ndarray, np.ndarray]:
        """Points whose bounding box holds the area."""
        settings, (latitude, longitude) = self._settings, self._region.columns
        if settings.polygon:
            latitude, longitude = np.array(settings.polygon).T
        elif settings.latitude or settings.longitude:
            spans = (settings.latitude or latitude, settings.longitude or longitude)
            latitude, longitude = np.meshgrid(*(np.linspace(np.min(s), np.max(s)) for s in spans))
        return latitude, longitude


def _within(values: np.ndarray, span: tuple[float, ...]) -> np.ndarray:
    return (values >= span[0] - 1e-9) & (values <= span[1] + 1e-9)

"""Where points fall among the nodes of a gridded file, as fractional indices."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tomo._domain.grid import centre_of, projection, unwrap


def fractional_index(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The index along an ascending or descending axis, held at its ends."""
    order = np.argsort(nodes)
    return np.interp(values, nodes[order], order)


def horizontal_indices(
    field: xr.Dataset, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column, and whether each point lies within a node's spacing of the field."""
    latitude, longitude = np.broadcast_arrays(latitude, longitude)
    north, east = (
        np.asarray(field[name], float) * field[name].factor if name in field else np.zeros(())
        for name in ("latitude", "longitude")
    )
    if north.ndim == 2:
        return _curvilinear(north, east, latitude, longitude)
    row, column, near = 0 * latitude, 0 * latitude, np.ones(latitude.shape, bool)
    if north.ndim:
        row, near = fractional_index(latitude, north), _near(latitude, north)
    if east.ndim:
        east = np.unwrap(east, period=360)
        spacing = (east[-1] - east[0]) / (east.size - 1)
        if 360 - 1.5 * abs(spacing) < np.ptp(east) < 360:
            east = np.append(east, east[0] + np.copysign(360, spacing))
        longitude = unwrap(longitude, (east[0] + east[-1]) / 2)
        column, near = fractional_index(longitude, east), near & _near(longitude, east)
    return row, column, near


def _near(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    spacing = np.ptp(nodes) / (nodes.size - 1)
    return (values >= nodes.min() - spacing) & (values <= nodes.max() + spacing)


def _curvilinear(
    north: np.ndarray, east: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest node, plus the offset from it in the grid's local axes."""
    flatten = projection(centre_of(north, east))
    nodes = np.stack(flatten(east, north), axis=-1)
    points = np.stack(flatten(longitude, latitude), axis=-1)
    nearest = np.unravel_index(KDTree(nodes.reshape(-1, 2)).query(points)[1], north.shape)
    axes = np.stack(np.gradient(nodes, axis=(0, 1)), axis=-1)[nearest]
    offset = np.linalg.solve(axes, (points - nodes[nearest])[..., None])[..., 0]
    row, column = (
        np.clip(nearest[axis] + offset[..., axis], 0, north.shape[axis] - 1) for axis in (0, 1)
    )
    return row, column, np.all(np.abs(offset) <= 1, axis=-1)

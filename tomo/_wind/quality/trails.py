"""Rows that must be held out together, since one would give the other away."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tomo._domain.steps import Observations

_SECONDS = 2.0
_DEGREES = 3.0
_HEIGHT_SHARE = 0.25
"""Pulse-code copies lie up to 15 km off in range."""
_NEIGHBOURS = 8
_LARGEST_TRAIL = 30


def trails_of(rows: Observations) -> np.ndarray:
    """A number for each row, which the echoes of one trail on one link share.

    It is more generous than the readers' merging, because here a false match loses no data.
    """
    depth = np.log(np.maximum(np.abs(rows.altitude_km), 1e-3)) / _HEIGHT_SHARE
    points = np.column_stack(
        [
            (rows.time - rows.time[0]) / _SECONDS,
            rows.line_of_sight / np.radians(_DEGREES),
            depth,
            2.0 * rows.link,
        ]
    )
    distance, other = KDTree(points).query(points, _NEIGHBOURS, p=np.inf, distance_upper_bound=1)
    near = np.isfinite(distance)
    pairs = coo_array((np.ones(near.sum()), (near.nonzero()[0], other[near])), (rows.size,) * 2)
    trail = connected_components(pairs, directed=False)[1]
    # A scan of a weather or ocean radar has one time for many rows, which are no trail.
    _, instant, sharing = np.unique(
        points[:, [0, -1]], axis=0, return_inverse=True, return_counts=True
    )
    scanned = (sharing[instant] > _LARGEST_TRAIL) | (np.bincount(trail)[trail] > _LARGEST_TRAIL)
    trail[scanned] = rows.size + np.flatnonzero(scanned)
    # Numbered by first row, so that the choice depends on the data alone.
    _, first, trail = np.unique(trail, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[trail]

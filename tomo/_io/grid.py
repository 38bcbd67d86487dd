"""The rows of a table as arrays on time and height."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._io.arrays import ArrayTable
from tomo._io.screening import stray_rows, where
from tomo._io.streams import check_size
from tomo._io.text import Table


def to_grid(
    table: Table | ArrayTable, axes: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Columns of `values` on the sorted values of the columns in `axes`, with NaN in the gaps.

    Rows with no place or a stray date, and repeated rows, are counted and left out. Rows that
    disagree are refused.
    """
    placed: np.ndarray = np.all([pd.notna(axis) for axis in axes.values()], axis=0)
    if not placed.any():
        raise TomoError(f"{table.path} has no row with its {' and '.join(axes)} given.")
    if lost := np.any([pd.notna(column[~placed]) for column in values.values()], axis=0).sum():
        warn(f"{table.path}: {lost:,} rows with no {' or no '.join(axes)} are left out.")
    if "time" in axes and axes["time"].dtype.kind == "M":
        placed &= ~stray_rows(axes["time"], lambda row: where(table, row))
    rows = np.flatnonzero(placed)
    found = [np.unique(axis[rows], return_inverse=True) for axis in axes.values()]
    coordinates, places = zip(*found, strict=True)
    shape = tuple(map(len, coordinates))
    size = 8 * len(values) * np.prod(shape, dtype=float)
    check_size(f"{table.path}, as a grid of {' by '.join(map(str, shape))},", size)
    grids, flat = {}, np.ravel_multi_index(places, shape)
    for name, column in values.items():
        grid, given = np.full(shape, np.nan), ~np.isnan(column := column[rows])
        cells, first = np.unique(np.asarray(flat)[given], return_index=True)
        grid.flat[cells] = column[given][first]
        if (clash := rows[given & (grid[places] != column)]).size:
            at = ", ".join(str(pd.Index(axis)[clash[0]]) for axis in axes.values())
            raise TomoError(
                f"{where(table, clash[0])} gives another {name} for {at}, which appears more than "
                "once. Keep one instrument or beam in a table, and check that its times are "
                "complete."
            )
        grids[name] = (tuple(axes), grid)
    if repeats := rows.size - np.unique(flat).size:
        warn(f"{table.path}: {repeats:,} duplicate rows are left out.")
    return xr.Dataset(grids, dict(zip(axes, coordinates, strict=True)))

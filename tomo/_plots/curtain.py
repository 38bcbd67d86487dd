"""Colour plots against time, which most of the analyses' figures are made of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter
from matplotlib.figure import Figure

from tomo._plots.style import MASKED, centred_norm

WINDS = {"u": "Eastward", "v": "Northward", "w": "Upward"}
SEASON_COLOURS = {
    "all": "black",
    "DJF": "#0072b2",
    "MAM": "#009e73",
    "JJA": "#d55e00",
    "SON": "#cc79a7",
}
AXIS_LABELS = {
    "altitude": "Altitude (km)",
    "latitude": "Latitude (°N)",
    "longitude": "Longitude (°E)",
}

_MOST_COLUMNS = 2000


def curtain(
    axes: Axes, array: xr.DataArray, cmap: Colormap, norm: Normalize, blend: str = "mean"
) -> QuadMesh:
    """Draw values on (time or day_of_year, one other axis). Gaps are grey.

    A long record is thinned by `blend`: "mean", or "first" for phases and flags.
    """
    yearly = "day_of_year" in array.dims
    if yearly:
        dates = np.datetime64("1999-12-31T12") + array["day_of_year"].values.astype(
            "timedelta64[D]"
        )
        array = array.rename(day_of_year="time").assign_coords(time=dates)
    array = array.transpose("time", ...)
    time, across = array["time"].values.astype("datetime64[s]"), str(array.dims[1])
    step = np.median(np.diff(time).astype(int)) if time.size > 1 else 3600
    offset = (time - time[0]).astype(int) + step / 2
    width = step * np.ceil(offset[-1] / step / _MOST_COLUMNS)
    table = pd.DataFrame(array.values).groupby((offset // width).astype(int)).agg(blend)
    table = table.reindex(range(table.index[-1] + 1))
    edges = time[0] + (np.arange(len(table) + 1) * width - step / 2).astype("timedelta64[s]")
    levels = cell_edges(array[across].values)
    mesh = axes.pcolormesh(edges, levels, table.T, cmap=cmap, norm=norm, rasterized=True)
    label = AXIS_LABELS.get(across, across.capitalize())
    axes.set(facecolor=MASKED, ylabel=label, xlabel=None if yearly else "Time (UTC)")
    date_axis(axes)
    if yearly:
        axes.xaxis.set_major_formatter(DateFormatter("%b"))
    return mesh


def date_axis(axes: Axes) -> None:
    """Short date labels along x."""
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def cell_edges(centres: np.ndarray, lone_width: float = 1.0) -> np.ndarray:
    """The edges of cells about these centres, along the last axis."""
    if centres.shape[-1] == 1:
        return centres + lone_width * np.array([-0.5, 0.5])
    wider = np.pad(centres, [(0, 0)] * (centres.ndim - 1) + [(1, 1)], "reflect", reflect_type="odd")
    return (wider[..., 1:] + wider[..., :-1]) / 2


def gated_curtain(
    axes: Axes,
    bounds: np.ndarray,
    altitude: np.ndarray,
    values: np.ndarray,
    cmap: Colormap,
    norm: Normalize,
    lone_width: float = 1.0,
) -> QuadMesh:
    """Draw profiles on (time, gate) that each have their own start, end and gates. Gaps are grey.

    `bounds` is on (time, 2), as dates or numbers. `altitude` broadcasts with the values, and may be
    NaN where they are.
    """
    gates = pd.DataFrame(np.broadcast_to(altitude, values.shape))
    gates = gates.ffill(axis=1).bfill(axis=1).ffill().bfill()
    heights = np.repeat(cell_edges(gates.to_numpy(), lone_width), 2, axis=0)
    cells = np.repeat(np.asarray(values, float), 2, axis=0)[:-1]
    cells[1::2] = np.nan
    time = np.broadcast_to(bounds.reshape(-1, 1), heights.shape)
    axes.set(facecolor=MASKED, ylabel=AXIS_LABELS["altitude"])
    return axes.pcolormesh(time, heights, cells, cmap=cmap, norm=norm, rasterized=True)


def curtain_row(
    figure: Figure,
    row: Sequence[Axes] | np.ndarray,
    panels: dict[str, xr.DataArray],
    cmap: Colormap,
    label: str,
    norm: Normalize | None = None,
    blend: str = "mean",
) -> None:
    """Titled curtains side by side with one colour bar, centred on zero unless `norm` is given."""
    norm = norm or centred_norm(*panels.values())
    for axes, (title, array) in zip(row, panels.items(), strict=True):
        mesh = curtain(axes, array, cmap, norm, blend)
        axes.set_title(title, loc="left", size=10)
    figure.colorbar(mesh, ax=list(row), label=label, pad=0.015, aspect=14)


def magnitude_norm(*fields: xr.DataArray) -> Normalize:
    """A colour scale from zero that holds 99% of the values."""
    return Normalize(0, centred_norm(*fields).vmax)


def filled_levels(result: xr.Dataset, *names: str) -> xr.Dataset:
    """The result from the lowest to the highest altitude at which these variables have values."""
    counts = sum(result[name].count(set(result[name].dims) - {"altitude"}) for name in names)
    levels = np.flatnonzero(counts)
    return result.isel(altitude=slice(levels[0], levels[-1] + 1)) if levels.size else result


def tidy(axes: Axes, title: str, xlabel: str, ylabel: str = AXIS_LABELS["altitude"]) -> None:
    """Label a line plot."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, loc="left", size=10)
    axes.grid(color="0.92", zorder=0)
    axes.set_axisbelow(True)


def legend(axes: Axes) -> None:
    """A small legend, if anything is labelled."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, frameon=False)

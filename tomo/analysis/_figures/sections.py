"""The figure of a vertical section."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tomo._core.pieces import time_cuts
from tomo._plots.curtain import AXIS_LABELS, WINDS, cell_edges, magnitude_norm
from tomo._plots.selection import describe, select_time
from tomo._plots.style import DIVERGING, MASKED, SEQUENTIAL, centred_norm, literal, new_figure


def plot_vertical_section(section: xr.Dataset, time: Any = None) -> Figure:
    """Each wind and its error against distance and height, by default at the best-filled step."""
    if time is None and "time" in section.dims:
        u, others = section["u"], ("distance", "altitude")
        filled = np.concatenate([u.isel(time=cut).count(others) for cut in time_cuts(u)])
        section = section.isel(time=int(filled.argmax()))
    step = select_time(section, time).transpose("altitude", "distance", ...).compute()
    components = [c for c in WINDS if c in step and (c != "w" or step[c].notnull().any())]
    columns = 1 + ("u_error" in step)
    panel = (5.5 if columns == 2 else 9, 2.6)
    figure, grid = new_figure(len(components), columns, panel, sharex=True, sharey=True)
    edges = [cell_edges(step[dim].values.astype(float)) for dim in ("distance", "altitude")]
    for row, c in zip(grid, components, strict=True):
        alike = "w" if c == "w" else "uv"
        kinds = (
            ("", "wind", DIVERGING, centred_norm),
            ("_error", "error", SEQUENTIAL, magnitude_norm),
        )
        for axes, (end, text, colours, scale) in zip(row, kinds, strict=False):
            if c + end not in step:
                continue
            norm = scale(*(step[k + end] for k in alike if k + end in step))
            mesh = axes.pcolormesh(*edges, step[c + end], cmap=colours, norm=norm, rasterized=True)
            figure.colorbar(mesh, label="m/s", pad=0.015, aspect=14)
            axes.set(facecolor=MASKED, xlabel="Distance (km)", ylabel=AXIS_LABELS["altitude"])
            axes.set_title(f"{WINDS[c]} {text}", loc="left", size=10)
            axes.label_outer()
    when = describe(step.drop_vars("altitude"))
    figure.suptitle(f"{literal(step.attrs['title'])}\n{when}", size=11, weight="bold")
    hidden = " The upward wind is unresolved throughout." * ("w" in step and "w" not in components)
    figure.supxlabel(f"Grey: off the grid, or {literal(step.attrs['left_out'])}.{hidden}", size=8.5)
    return figure

"""Electron density against time and altitude."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from tomo._core.errors import TomoError
from tomo._plots.curtain import cell_edges, date_axis, gated_curtain
from tomo._plots.style import MASKED, SEQUENTIAL, new_figure
from tomo.dregion._flags import CLUTTER, SPORADIC_E
from tomo.dregion._open import open_record


def plot_density(record: xr.Dataset) -> Figure:
    """One panel for each run of profiles, up to the first twelve."""
    record = open_record(record)
    if "sample_longitude" in record.coords:
        raise TomoError("A global model has no single time axis. Draw it with compare_models.")
    record = record.sortby("time").transpose(*record["time"].dims, ...)
    steps = np.diff(record["time"].values)
    usual = np.median(steps) if steps.size else np.timedelta64(0)
    breaks = np.flatnonzero(steps > max(np.timedelta64(1, "h"), 3 * usual)) + 1
    runs = np.split(np.arange(record["time"].size), breaks)
    shown, columns = runs[:12], min(len(runs), 2)
    figure, axes = new_figure(
        -(-len(shown) // columns), columns, (8 if columns == 1 else 5, 3.4), sharey=True
    )
    density = record["electron_density"]
    altitude = record["altitude"].variable.set_dims(density.sizes).values
    low = density.values[(altitude <= 100) & (density.values > 0)]
    top = np.percentile(low, 99) if low.size else 1e11
    norm = LogNorm(top / 3e3, top)
    flags = (
        record["flag"].fillna(0).values.astype(int)
        if "flag" in record
        else np.zeros(density.shape, int)
    )
    for rows, panel in zip(shown, axes.flat, strict=False):
        edges = cell_edges(dates.date2num(record["time"].values[rows]), 1 / 1440)
        draw = partial(gated_curtain, panel, np.c_[edges[:-1], edges[1:]], altitude[rows])
        doubtful = np.where(flags[rows] & (CLUTTER | SPORADIC_E), 1, np.nan)
        mesh = draw(np.maximum(density.values[rows], 1), SEQUENTIAL, norm)
        draw(doubtful, ListedColormap([MASKED]), Normalize(0, 1))
        date_axis(panel)
        panel.set(xlabel="Time (UTC)", facecolor="white")  # Here grey marks doubt, and not gaps.
    for panel in axes.flat[len(shown) :]:
        panel.remove()
    if np.nanmin(altitude) < 100 and np.nanmax(altitude) > 120:
        axes[0, 0].set_ylim(np.nanmin(altitude), 120)
    figure.colorbar(mesh, ax=figure.axes, label="Electron density (m⁻³)", extend="both")
    notes = ["Grey: clutter or sporadic E."] * bool((flags & (CLUTTER | SPORADIC_E)).any())
    notes += [f"The first 12 of {len(runs)} sessions."] * (len(runs) > 12)
    figure.suptitle(" ".join(notes), fontsize="medium")
    return figure

"""Each link's health through a run."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from tomo._core.errors import TomoError
from tomo._plots.curtain import curtain, magnitude_norm
from tomo._plots.style import DIVERGING, SEQUENTIAL, centred_norm, literal, new_figure

_MOST_LABELS = 40


def plot_link_health(winds: xr.Dataset) -> Figure:
    """Count, bias, spread and outliers of every link against time. Grey is silent or left out."""
    if "link_count" not in winds or "time" not in winds.dims or not winds.sizes["link"]:
        raise TomoError(
            "This wind field does not record the health of its links. Retrieve it again."
        )
    names = [literal(name)[:24] or "all" for name in winds["link"].values]
    health = winds[[name for name in winds.data_vars if str(name).startswith("link_")]]
    health = health.assign_coords(link=np.arange(len(names))).compute()
    count = health["link_count"].where(health["link_count"] > 0)
    bias, spread = health["link_bias"], health["link_spread"]
    share = (100 * health["link_outliers"] / count).where(spread.notnull())
    outlier_scale = Normalize(0, max(magnitude_norm(share).vmax or 0, 20))
    panels = [
        ("Detections", count, SEQUENTIAL, magnitude_norm(count), "per step"),
        ("Median residual", bias, DIVERGING, centred_norm(bias), "m/s"),
        ("Spread of the residuals", spread, DIVERGING, LogNorm(1 / 3, 3), "÷ predicted"),
        ("Outliers", share, SEQUENTIAL, outlier_scale, "%"),
    ]
    if (false := health.get("link_vertical_bias")) is not None and false.notnull().any():
        panels.append(("False vertical wind", false, DIVERGING, centred_norm(false), "m/s"))
    height = float(np.clip(0.5 + 0.18 * len(names), 1.25, 6))
    figure, grid = new_figure(len(panels), 1, (9, height), sharex=True)
    rows = np.arange(0, len(names), -(-len(names) // _MOST_LABELS))
    for axes, (title, values, colours, norm, unit) in zip(grid[:, 0], panels, strict=True):
        bar = figure.colorbar(curtain(axes, values, colours, norm), pad=0.015, aspect=8, label=unit)
        if isinstance(norm, LogNorm):
            bar.set_ticks([0.5, 1, 2], labels=["0.5", "1", "2"])
            bar.minorticks_off()
        axes.hlines(np.arange(1, len(names)) - 0.5, *axes.get_xlim(), color="white", lw=0.8)
        axes.set_yticks(rows, [names[row] for row in rows], size=8)
        axes.set(ylabel=None, ylim=(len(names) - 0.5, -0.5))
        axes.set_title(title, loc="left", size=10)
        axes.label_outer()
    return figure

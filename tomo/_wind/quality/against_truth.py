"""A retrieval beside the simulated truth."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomo._core.measured import map_limit
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import (
    RESPONSE_COLOURS,
    MapPanel,
    reference_speed,
    stations_of,
)
from tomo._plots.maps import COMPONENT_NAMES, add_legend, tidy_bar
from tomo._plots.selection import describe, select_altitude, select_time
from tomo._plots.style import centred_norm, new_figure

_TITLES = ("Truth", "Retrieval", "Error", "Response")


def plot_against_truth(
    winds: xr.Dataset, truth: xr.Dataset, *, time: Any = None, altitude: float | None = None
) -> Figure:
    """Truth, retrieval, error and response of u and v, on one level of one step.

    The truth's mean over the measured area is taken off both, since a tide would hide the rest.
    """
    level = select_altitude(select_time(winds, time), altitude)
    true = truth.sel(time=level["time"], altitude=level["altitude"])
    frame, sites, grey = MapFrame(winds), stations_of(winds), map_limit(winds)
    both = grey.values(level, "uv")
    measured = {name: grey.mask(level, name) for name in "uv"}
    mean = {n: float(true[n].where(measured[n]).mean().fillna(true[n].mean())) for n in "uv"}
    true_wind, wind = ({n: part[n] - mean[n] for n in "uv"} for part in (true, level))
    norm = centred_norm(*(1.1 * part for part in true_wind.values()))
    reference = reference_speed(np.hypot(true_wind["u"], true_wind["v"]))

    height = 2.9 * float(np.clip(frame.height / frame.width, 0.5, 1.6))
    figure, grid = new_figure(2, 4, (3.1, height + 0.9))
    figure.get_layout_engine().set(h_pad=0.07)  # type: ignore[union-attr, call-arg]
    images = []
    for row, name in enumerate("uv"):
        panels = [
            MapPanel(axes, frame, left=column == 0, bottom=row == 1)
            for column, axes in enumerate(grid[row])
        ]
        response, error = level[f"{name}_response"], wind[name] - true_wind[name]
        fields = (true_wind[name], wind[name], error)
        images = [panel.field(f, norm=norm) for panel, f in zip(panels, fields, strict=False)]
        images.append(panels[3].field(response, RESPONSE_COLOURS, Normalize(0, 1)))
        panels[0].arrows(true_wind["u"], true_wind["v"], reference, count=16, key=row == 0)
        panels[1].arrows(
            wind["u"],
            wind["v"],
            reference,
            response=both,
            threshold=grey.least,
            count=16,
            key=False,
        )
        if (measure := grey.values(level, name)) is not None:
            for panel in panels[1:3]:
                panel.grey_out(measure, grey.least)
        for panel in panels[1:]:
            panel.contours(response)
        for panel in panels:
            panel.stations(sites, names=panel is panels[3])
        actual, stated = (
            float((part.where(measured[name]) ** 2).mean()) ** 0.5
            for part in (error, level[f"{name}_error"])
        )
        panels[0].note(f"Mean of {mean[name]:.0f} m/s taken off".replace("-", "−"))
        panels[2].note(f"RMS {actual:.1f} m/s, stated {stated:.1f}")
        grid[row, 0].set_ylabel(f"{COMPONENT_NAMES[name]} {name}", size=11)
    for axes, title in zip(grid[0], _TITLES, strict=True):
        axes.set_title(title, loc="left", size=12, weight="bold")
    bars: dict[str, Any] = {"location": "bottom", "pad": 0.02}
    label = "Wind less its mean, and retrieval less truth (m/s)"
    tidy_bar(figure.colorbar(images[0], ax=grid[:, :3], label=label, shrink=0.6, aspect=50, **bars))
    label = "Measurement response"
    tidy_bar(figure.colorbar(images[3], ax=grid[:, 3], label=label, shrink=0.9, aspect=25, **bars))
    count = f", {int(level['detection_count']):,} meteors" if "detection_count" in level else ""
    figure.suptitle(f"A simulated sky and its retrieval: {describe(level)}{count}", size=11)
    add_legend(figure, grey, bool(sites))
    return figure

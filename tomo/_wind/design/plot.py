"""The figure of a network design."""

from typing import Any

import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from tomo._config import Config
from tomo._core.measured import Limit
from tomo._domain.grid import Grid
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import MAGNITUDE, RESPONSE_COLOURS, MapPanel, stations_of
from tomo._plots.maps import add_legend, map_figure, tidy_bar
from tomo._plots.selection import select_altitude
from tomo._plots.style import literal
from tomo._wind.design.area import Area

_GAIN = ListedColormap(cm.bamako_r(np.linspace(0, 0.72, 256)))
_NEW: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "#ffd23f"}


def plot_design(design: xr.Dataset, altitude: float | None = None) -> Figure:
    """Predicted error and response on one level; with new stations, gain by site and after too."""
    level, frame, sites = select_altitude(design, altitude), MapFrame(design), stations_of(design)
    new = {}
    if "new_name" in design:
        places = zip(design["new_latitude"].values, design["new_longitude"].values, strict=True)
        new = dict(zip(design["new_name"].values, places, strict=True))
    stages = {"": "now", "_after": "with the new stations"} if new else {"": ""}
    figure, grid = map_figure(frame, len(stages), 2 + (bool(new) or "station" in design.dims), 3.7)
    errors = {s: (level[f"u_error{s}"] + level[f"v_error{s}"]) / 2 for s in stages}
    norm = Normalize(min(float(e.min()) for e in errors.values()), float(errors[""].max()))
    for row, (suffix, words) in zip(grid, stages.items(), strict=False):
        response = np.minimum(level[f"u_response{suffix}"], level[f"v_response{suffix}"])
        panels = MapPanel(row[0], frame), MapPanel(row[1], frame, left=False)
        _bar(panels[0].field(errors[suffix], MAGNITUDE, norm), "Mean of u and v (m/s)")
        _bar(panels[1].field(response, RESPONSE_COLOURS, Normalize(0, 1)), "Lower of u and v")
        panels[0].note(f"Whole region: {float(design['mean_error' + suffix]):.2f} m/s")
        for panel, title in zip(panels, ("Error", "Response"), strict=True):
            panel.contours(response)
            panel.stations(sites)
            panel.stations(new if suffix else {}, **_NEW)
            panel.axes.set_title(f"{title} {words}", loc="left", size=10)
    if "station" in design.dims:
        _losses(grid[0, 2], design)
    elif new:
        panel = MapPanel(grid[0, 2], frame)
        drop = errors[""] - errors["_after"]
        _bar(panel.field(drop, _GAIN, Normalize(0, float(drop.max()))), "Mean of u and v (m/s)")
        panel.stations(sites)
        panel.stations(new, **_NEW)
        panel.axes.set_title("Drop in error", loc="left", size=10)
    if new:
        panel = _gain(grid[1, 2], design)
        panel.stations(sites)
        panel.stations(new, **_NEW)
    figure.suptitle(f"Predicted at {float(level['altitude']):g} km", size=11, weight="bold")
    add_legend(figure, Limit(least=0), True)
    return figure


def _bar(image: AxesImage, label: str) -> None:
    axes = image.axes
    tidy_bar(axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.035, 0.8)), label=label))


def _gain(axes: Axes, design: xr.Dataset) -> MapPanel:
    config = Config.model_validate_json(design.attrs["settings"])
    area = Area(config.design, Grid(config.grid))
    panel = MapPanel(axes, xr.Dataset(coords=area.lattice(config.design.map_size).coordinates()))
    gain, frame = design["gain"].values[0], panel.frame
    image = panel.field(gain, _GAIN, Normalize(gain.min(), gain.max()))
    allowed = area.allows(*area.degrees(np.stack([frame.x, frame.y], axis=-1)))
    image.set_data(np.where(allowed, frame.resample(gain), np.nan))
    for_error = config.design.objective == "error"
    _bar(image, "Drop in mean error (m/s)" if for_error else "Added information (nats)")
    axes.set_title(f"Gain by site of a first new {config.design.kind}", loc="left", size=10)
    if not allowed.all():
        panel.note("Grey: not allowed")
    return panel


def _losses(axes: Axes, design: xr.Dataset) -> None:
    losses = design["loss_error"].sortby(design["loss_error"])
    names = [literal(name)[:30] for name in losses["station_name"].values]
    bars = axes.barh(range(len(names)), losses, 0.6, color=MAGNITUDE(0.75), tick_label=names)
    axes.bar_label(bars, fmt="%.2f", padding=3, size=8)
    axes.margins(x=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.set_xlabel("Rise in mean error (m/s)", size=9)
    axes.set_title("Cost of losing a station", loc="left", size=10)

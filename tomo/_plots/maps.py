"""Wind maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from tomo._core.errors import TomoError, warn
from tomo._core.measured import Limit, map_limit
from tomo._core.output import PathLike
from tomo._io.product import open_product
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import (
    MAGNITUDE,
    RESPONSE_COLOURS,
    WIND_COLOURS,
    MapPanel,
    legend_entries,
    reference_speed,
    stations_of,
)
from tomo._plots.selection import describe, select_altitude, select_time
from tomo._plots.style import centred_norm, literal, new_figure

MAX_PANELS = 48
COMPONENT_NAMES = {"u": "Eastward wind", "v": "Northward wind", "w": "Upward wind"}


def plot_winds(
    winds: xr.Dataset | PathLike,
    *,
    time: Any = None,
    altitude: float | Sequence[float] | None = None,
    variable: str | Sequence[str] = ("u", "v"),
    anomaly: bool = False,
    min_response: float | None = None,
    limit: float | None = None,
) -> Figure:
    """Draw wind maps with arrows, stations and the 0.4 and 0.7 contours of the response.

    Parameters
    ----------
    winds
        A wind field, or its file.
    time
        One or more times in UTC. By default, the step with the most detections.
    altitude
        One or more heights in km. By default, the level with the highest response.
    variable
        What the colours show: "speed", or any variables on the grid, such as "w" or "u_error".
    anomaly
        Take each map's mean wind off, so that the structure under a strong tide shows.
    min_response
        Winds with a lower response are grey. With 0, everything is shown. By default they are
        grey where ``*_resolved`` is below 0.3 or, in a file without it, the response below 0.4.
    limit
        The end of the colour scale of winds and errors. By default it holds 99% of what is shown.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each time, height and variable. Its `savefig` writes it.

    Examples
    --------
    >>> import tomo
    >>> figure = plot_winds(tomo.simulate(hours=1).truth, altitude=90, variable="speed")
    """
    if not isinstance(winds, xr.Dataset):
        with open_product(winds, variables=("u", "v"), lazy=True) as opened:
            return plot_winds(
                opened,
                time=time,
                altitude=altitude,
                variable=variable,
                anomaly=anomaly,
                min_response=min_response,
                limit=limit,
            )
    frame, names = MapFrame(winds), _listed(variable)
    times, heights = _listed(time), _listed(altitude)
    grey = map_limit(winds, min_response)
    _check(winds, frame, names, limit)
    if not 0 < (count := len(times) * len(heights) * len(names)) <= MAX_PANELS:
        raise TomoError(f"That is {count} maps, and a figure holds 1 to {MAX_PANELS}.")
    levels = [
        _prepared(select_altitude(select_time(winds, moment), height), anomaly, grey)
        for moment in times
        for height in heights
    ]
    panels = [(level, name) for level in levels for name in names]
    columns = len(names) if len(names) > 1 else int(np.ceil(len(levels) ** 0.5))
    figure, grid = map_figure(frame, -(-count // columns), columns, 4.6 if count < 5 else 3.6)
    scales = {name: _scale(levels, name, names, grey, limit) for name in names}
    reference = reference_speed([_shown(level, "speed", grey) for level in levels])
    sites = stations_of(winds)
    for number, (axes, (level, name)) in enumerate(zip(grid.flat, panels, strict=False)):
        panel = MapPanel(axes, frame, left=number % columns == 0, bottom=number >= count - columns)
        image = panel.field(level[name], *scales[name])
        overlay(panel, level, name, reference, grey)
        panel.stations(sites)
        axes.set_title(name_of(level, name), loc="left", size=10)
        if notes := [describe(level)] * (len(levels) > 1) + level.attrs["notes"]:
            panel.note("\n".join(notes))
        bar = axes.inset_axes((1.03, 0.1, 0.035, 0.8))
        units = str(level[name].attrs.get("units", "")).replace("m s-1", "m/s")
        label = literal(name) + (f" ({literal(units)})" if units not in ("", "1") else "")
        tidy_bar(figure.colorbar(image, cax=bar, label=label))
    for axes in grid.flat[count:]:
        axes.remove()
    if len(levels) == 1:
        figure.suptitle(describe(levels[0]), size=11, weight="bold")
    add_legend(figure, grey if "u_response" in winds else None, bool(sites))
    return figure


def overlay(panel: MapPanel, level: xr.Dataset, name: str, reference: float, grey: Limit) -> None:
    """Add the contours of the response and, to a map of wind, the grey and the arrows."""
    if (response := _measure(level, name, Limit())) is not None:
        panel.contours(response)
    if _is_wind(name):
        own, both = (_measure(level, n, grey) if grey.least else None for n in (name, "speed"))
        if own is not None:
            panel.grey_out(own, grey.least)
        panel.arrows(level["u"], level["v"], reference, response=both, threshold=grey.least)


def map_figure(frame: MapFrame, rows: int, columns: int, size: float) -> tuple[Figure, np.ndarray]:
    """A figure whose panels have the shape of the map, with room for labels and colour bars."""
    shape = np.array([frame.width, frame.height]) / max(frame.width, frame.height)
    width, height = np.maximum(shape, (0.6, 0.3)) * size
    return new_figure(rows, columns, (width + 0.9 + 0.4 / columns, height + 0.35 + 0.8 / rows))


def add_legend(figure: Figure, grey: Limit | None, stations: bool) -> None:
    """Explain the marks, under the maps."""
    if entries := legend_entries(grey, stations):
        across = 4 if figure.get_figwidth() > 7 else 2
        figure.legend(
            handles=entries, loc="outside lower center", ncols=across, frameon=False, fontsize=8.5
        )


def tidy_bar(bar: Any) -> None:
    """Give a colour bar the light frame and small type of the maps."""
    bar.outline.set(edgecolor="0.45", linewidth=0.6)
    bar.ax.tick_params(length=2, width=0.6, color="0.45", labelsize=8, labelcolor="0.3")
    for axis in (bar.ax.xaxis, bar.ax.yaxis):
        axis.label.set_size(9)


def _measure(level: xr.Dataset, name: str, limit: Limit) -> xr.DataArray | None:
    """That of a variable's component, or else the lower of those of u and v."""
    component = name.split("_")[0]
    return limit.values(level, component if component in COMPONENT_NAMES else "uv")


def name_of(level: xr.Dataset, name: str) -> str:
    """A panel's title."""
    component, _, quantity = name.partition("_")
    if component in COMPONENT_NAMES:
        return literal(f"{COMPONENT_NAMES[component]} {quantity.replace('_', ' ')}".strip())
    return literal(level[name].attrs.get("long_name", name))[:40]


def _listed(choice: Any) -> list[Any]:
    return list(np.asarray(choice)) if np.ndim(choice) else [choice]


def _is_wind(name: str) -> bool:
    return not name.endswith(("_error", "_response", "_resolved"))


def _check(winds: xr.Dataset, frame: MapFrame, names: list[str], limit: float | None) -> None:
    allowed = {"time", "altitude", *frame.dims}
    fields = [str(n) for n, v in winds.items() if set(frame.dims) <= set(v.dims) <= allowed]
    if missing := [name for name in ("u", "v", *names) if name not in (*fields, "speed")]:
        raise TomoError(
            f"There is no {missing[0]} on the grid. Choose from {', '.join([*fields, 'speed'])}."
        )
    if limit is not None and not 0 < limit < np.inf:
        raise TomoError(f"limit is {limit:g}, and must be a positive speed.")


def _prepared(level: xr.Dataset, anomaly: bool, grey: Limit) -> xr.Dataset:
    """One level in memory, with its speed and the notes that its panels should carry."""
    level, notes = level.compute(), []
    if level["u"].isnull().all():
        warn(f"There are no winds at {describe(level)}; see the status of that step.")
        notes.append("No winds were retrieved")
    elif anomaly:
        means = [_shown(level, name, grey).mean().fillna(level[name].mean()) for name in "uv"]
        for name, mean in zip("uv", means, strict=True):
            level[name] = level[name].copy(data=level[name].values - float(mean))
        notes.append("Less the mean: u {:.0f}, v {:.0f} m/s".format(*map(float, means)))
    speed = (level["u"] ** 2 + level["v"] ** 2) ** 0.5
    speed.attrs = {"long_name": "Horizontal wind speed", "units": "m s-1"}
    return level.assign(speed=speed).assign_attrs(notes=notes)


def _shown(level: xr.Dataset, name: str, grey: Limit) -> xr.DataArray:
    measure = _measure(level, name, grey) if _is_wind(name) and grey.least else None
    return level[name] if measure is None else level[name].where(~(measure < grey.least))


def _scale(
    levels: list[xr.Dataset], name: str, names: list[str], grey: Limit, limit: float | None
) -> tuple[Colormap, Normalize]:
    """One scale for a variable on all its panels, which u and v share."""
    if name.endswith(("_response", "_resolved")):
        return RESPONSE_COLOURS, Normalize(0, 1)
    partner = name.translate(str.maketrans("uv", "vu"))[0] + name[1:]
    fields = [_shown(level, n, grey) for level in levels for n in {name, partner} & set(names)]
    end = limit or centred_norm(*fields).vmax or 1.0
    if name == "speed" or name.endswith("_error"):
        return MAGNITUDE, Normalize(0, end)
    return WIND_COLOURS, Normalize(-end, end)

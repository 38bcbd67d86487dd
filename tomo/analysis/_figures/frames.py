"""The frames of an animation. The map is laid out once, and only its winds are drawn again."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.measured import Limit
from tomo._plots import maps
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import MapPanel, reference_speed, stations_of
from tomo._plots.selection import describe
from tomo._plots.style import literal

_MOST_PANELS = 4


def map_frames(
    level: xr.Dataset, names: list[str], anomaly: bool, grey: Limit, limit: float | None
) -> Iterator[Image.Image]:
    """One picture for each time of one level."""
    frame = MapFrame(level)
    maps._check(level, frame, names, limit)
    if not 1 <= len(names) <= _MOST_PANELS:
        raise TomoError(f"An animation shows 1 to {_MOST_PANELS} variables.")
    level = level.compute()
    steps = [maps._prepared(level.isel(time=n), anomaly, grey) for n in range(level.sizes["time"])]
    scales = {name: maps._scale(steps, name, names, grey, limit) for name in names}
    reference = reference_speed([maps._shown(step, "speed", grey) for step in steps])
    figure, grid = maps.map_figure(frame, 1, len(names), 4.6)
    canvas, sites = FigureCanvasAgg(figure), stations_of(level)
    panels = {}
    for axes, name in zip(grid.flat, names, strict=True):
        panel = MapPanel(axes, frame)
        image = panel.field(steps[0][name], *scales[name])
        panel.stations(sites)
        axes.set_title(maps.name_of(steps[0], name), loc="left", size=10)
        units = str(steps[0][name].attrs.get("units", "1")).replace("m s-1", "m/s")
        label = literal(name if units == "1" else f"{name} ({units})")
        maps.tidy_bar(
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.035, 0.8)), label=label)
        )
        panels[name] = panel, image, set(axes.get_children())
    maps.add_legend(figure, grey if "u_response" in level else None, bool(sites))

    with progress("Drawing frames", len(steps)) as advance:
        for step in steps:
            figure.suptitle(describe(step), size=11, weight="bold")
            for name, (panel, image, fixed) in panels.items():
                for artist in set(panel.axes.get_children()) - fixed:
                    artist.remove()
                image.set_data(frame.resample(step[name]))
                maps.overlay(panel, step, name, reference, grey)
                if step.attrs["notes"]:
                    panel.note("\n".join(step.attrs["notes"]))
            canvas.draw()
            figure.set_layout_engine("none")  # The maps must not shift between frames.
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize()
            advance()

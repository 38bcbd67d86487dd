"""The figure of a list of waves."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomo._plots.curtain import date_axis, legend, tidy
from tomo._plots.style import SEQUENTIAL

_BARS: dict[str, Any] = {"fmt": "none", "ecolor": "0.45", "elinewidth": 0.8}


def plot_waves(waves: xr.Dataset) -> Figure:
    """Each wave's direction and speed, its wavelengths, and its periods, coloured by amplitude."""
    if not waves.sizes["wave"]:
        figure = Figure(figsize=(6, 1))
        figure.text(0.5, 0.5, "No wave stands out from the noise.", ha="center", va="center")
        return figure
    figure = Figure(figsize=(12, 4), layout="constrained")
    compass = figure.add_subplot(
        131, projection="polar", theta_offset=np.pi / 2, theta_direction=-1
    )
    scales, periods = figure.add_subplot(132), figure.add_subplot(133)
    own = {str(name): array.values for name, array in waves.variables.items()}
    for name in ("direction", "direction_error"):
        own[name] = np.radians(own[name])
    dots = {"c": own["amplitude"], "cmap": SEQUENTIAL, "ec": "black", "lw": 0.4, "zorder": 3}
    dots |= {
        "norm": Normalize(0, 1.1 * own["amplitude"].max()),
        "s": 45 if waves.sizes["wave"] < 100 else 12,
    }
    for axes, x, y in (
        (compass, "direction", "phase_speed"),
        (scales, "horizontal_wavelength", "vertical_wavelength"),
    ):
        axes.errorbar(own[x], own[y], own[f"{y}_error"], own[f"{x}_error"], **_BARS)
        points = axes.scatter(own[x], own[y], **dots)
    compass.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    compass.set_ylim(0, 1.15 * np.max(own["phase_speed"] + own["phase_speed_error"]))
    compass.set_title("Direction of travel, and phase speed (m/s)", size=10)
    tidy(scales, "Wavelengths (positive: phase descends)", "Horizontal (km)", "Vertical (km)")
    scales.axhline(0, color="0.3", lw=0.6)
    scales.set_xlim(0, 1.1 * scales.get_xlim()[1])
    scales.set_ylim(1.1 * np.array(scales.get_ylim()))

    half = (own["end"] - own["start"]) / 2
    periods.errorbar(own["time"], own["period"], own["period_error"], half, **_BARS)
    periods.scatter(own["time"], own["period"], label="observed", **dots)
    intrinsic = own["intrinsic_period"], own["intrinsic_period_error"]
    periods.errorbar(
        own["time"] + half / 5, *intrinsic, fmt="x", c="#d55e00", lw=0.8, label="intrinsic"
    )
    tidy(periods, "Periods", "Time (UTC)", "Hours")
    periods.set_ylim(0, 1.15 * periods.get_ylim()[1])
    date_axis(periods)
    legend(periods)
    figure.colorbar(points, ax=periods, label="Amplitude (m/s)", aspect=25)
    return figure

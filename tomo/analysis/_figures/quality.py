"""The figure of a run's quality."""

import xarray as xr
from matplotlib.figure import Figure

from tomo._core.errors import TomoError
from tomo._plots.curtain import date_axis, tidy
from tomo._plots.style import new_figure

_PER_STEP = {
    "detection_count": ("Detections", "A step"),
    "outlier_count": ("Rejected as outliers", "A step"),
    "degrees_of_freedom": ("Degrees of freedom", "A step"),
    "chi_square": ("Chi-square (1 is a good fit)", "A detection"),
}


def plot_quality(winds: xr.Dataset) -> Figure:
    """The fit's numbers against time, with unsolved steps marked."""
    names = [name for name in _PER_STEP if name in winds and winds[name].dims == ("time",)]
    if not names:
        raise TomoError("The file has no detection counts or fit statistics.")
    figure, grid = new_figure(len(names), 1, (9, 1.5), sharex=True)
    time = winds["time"].values
    unsolved = time[winds["status"].values != 0] if "status" in winds else time[:0]
    for axes, name in zip(grid.flat, names, strict=True):
        axes.plot(time, winds[name], ".-", color="#0072b2", lw=1, ms=4 if time.size < 200 else 1)
        axes.vlines(
            unsolved, 0, 1, transform=axes.get_xaxis_transform(), color="#d55e00", alpha=0.4
        )
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        tidy(axes, _PER_STEP[name][0], "", _PER_STEP[name][1])
    date_axis(grid[-1, 0])
    grid[-1, 0].set_xlabel("Time (UTC)" + "; orange steps have no winds" * bool(unsolved.size))
    return figure

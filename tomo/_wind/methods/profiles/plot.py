"""Altitude-time plots of wind profiles and their gradients."""

import numpy as np
import xarray as xr
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from tomo._plots.style import DIVERGING, MASKED, SEQUENTIAL, centred_norm, new_figure

_SHOWN = (
    "u",
    "v",
    "w",
    "divergence",
    "vorticity",
    "stretching_deformation",
    "shearing_deformation",
)


def plot_profiles(winds: xr.Dataset) -> Figure:
    """One row for each quantity: its values on the left and their errors on the right."""
    names = [name for name in _SHOWN if name in winds and winds[name].notnull().any()]
    figure, axes = new_figure(len(names), 2, panel=(5.5, 2.3), sharex=True, sharey=True)
    bounds, altitude = winds["time_bounds"].values, winds["altitude"].values
    spacing = altitude[1] - altitude[0] if altitude.size > 1 else 1.0
    edges = np.append(bounds[:, 0], bounds[-1, 1]), np.append(altitude, altitude[-1] + spacing)
    for name, row in zip(names, axes, strict=True):
        scale, unit = (1.0, "m/s") if name in "uvw" else (1e3, "m/s per km")
        value, error = (winds[key].values.T * scale for key in (name, f"{name}_error"))
        # Poorly determined bins at the layer's edges must not set the colour scale.
        usual = np.nanpercentile(error, 90)
        styles = (
            {"cmap": DIVERGING, "norm": centred_norm(value[error <= usual])},
            {"cmap": SEQUENTIAL, "vmin": 0, "vmax": usual},
        )
        titles = winds[name].attrs["long_name"].capitalize(), "Standard error"
        for axis, field, style, title in zip(row, (value, error), styles, titles, strict=True):
            mesh = axis.pcolormesh(
                edges[0], edges[1] - spacing / 2, field, rasterized=True, **style
            )
            figure.colorbar(mesh, label=unit, extend="both" if field is value else "max")
            axis.set(title=title, facecolor=MASKED)
        row[0].set_ylabel("Altitude (km)")
    for axis in axes[-1]:
        axis.xaxis.set_major_formatter(ConciseDateFormatter(axis.xaxis.get_major_locator()))
        axis.set_xlabel("Time (UTC)")
    return figure

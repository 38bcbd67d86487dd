"""Altitude-time plots of wind profiles and their gradients."""

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomo._plots.curtain import curtain
from tomo._plots.style import DIVERGING, SEQUENTIAL, centred_norm, new_figure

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
    for name, row in zip(names, axes, strict=True):
        scale, unit = (1.0, "m/s") if name in "uvw" else (1e3, "m/s per km")
        value, error = (winds[key] * scale for key in (name, f"{name}_error"))
        # Poorly determined bins at the layer's edges must not set the colour scale.
        usual = float(np.nanpercentile(error, 90))
        norm = centred_norm(value.where(error <= usual))
        panels = (
            (value, winds[name].attrs["long_name"].capitalize(), DIVERGING, norm, "both"),
            (error, "Standard error", SEQUENTIAL, Normalize(0, usual), "max"),
        )
        for axis, (field, title, colours, norm, ends) in zip(row, panels, strict=True):
            figure.colorbar(curtain(axis, field, colours, norm), label=unit, extend=ends)
            axis.set_title(title)
            axis.label_outer()
    return figure

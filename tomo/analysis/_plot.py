"""One call for the figure of any analysis."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo.analysis._winds import seasons_as_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = {
    "tides": "tides.plot_tides",
    "daily_tides": "tides.plot_tides",
    "seasonal_tides": "tides.plot_seasonal_tides",
    "altitude_time": "tides.plot_section",
    "keogram": "tides.plot_section",
    "vertical_section": "sections.plot_vertical_section",
    "waves": "wave_list.plot_waves",
    "spectra": "waves.plot_spectra",
    "kinematics": "waves.plot_kinematics",
    "comparison": "comparison.plot_comparison",
    "mf_factors": "comparison.plot_factors",
    "merged_winds": "comparison.plot_merged",
}
_CHOICES = {
    "spectra": ("time", "altitude"),
    "kinematics": ("time", "altitude", "vortices"),
    "vertical_section": ("time",),
}


def plot(
    result: xr.Dataset,
    *,
    time: Any = None,
    altitude: float | None = None,
    vortices: pd.DataFrame | None = None,
) -> "Figure":
    """Draw the result of an analysis, fresh or read back from its file.

    Parameters
    ----------
    result
        From any call of `tomo.analysis` that returns a Dataset, except `vertical_wavelength`.
    time, altitude
        For `spectra` and `kinematics`, the day or step and the level, and for `vertical_section`
        the step. By default, the best filled.
    vortices
        For `kinematics`, events from `find_vortices` to mark. The first sets the default map.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes it.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.plot(tomo.analysis.kinematics(winds)).savefig("vorticity.png")
    """
    kind = result.attrs.get("format_name") if isinstance(result, xr.Dataset) else None
    if kind not in _FIGURES:
        raise TomoError(
            f"plot draws these results of tomo.analysis: {', '.join(_FIGURES)}. "
            "For wind maps, use tomo.plot_winds."
        )
    given = {"time": time, "altitude": altitude, "vortices": vortices}
    choices = {name: value for name, value in given.items() if value is not None}
    if unused := choices.keys() - _CHOICES.get(kind, ()):
        raise TomoError(f"The figure of {kind} takes no {unused.pop()}. Select from the result.")
    module, name = _FIGURES[kind].split(".")
    return getattr(import_module(f"tomo.analysis._figures.{module}"), name)(
        seasons_as_axis(result), **choices
    )

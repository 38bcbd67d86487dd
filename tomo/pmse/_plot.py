"""The figure of each kind of result."""

from typing import TYPE_CHECKING

import xarray as xr

from tomo._core.errors import TomoError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset) -> "Figure":
    """Draw the result of `detect`, `climatology`, `layer_statistics`, `trends` or `tomo.trend`.

    The title says so if the record or the indices were simulated.

    Parameters
    ----------
    result
        The Dataset that one of those calls returned.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes it.

    Examples
    --------
    >>> from tomo.pmse import detect, simulate_density
    >>> plot(detect(simulate_density(2010, 2010)[:240])).get_suptitle()
    'Detected echoes (SIMULATED DATA)'
    """
    from tomo._trends.plot import plot_trend
    from tomo.pmse import _plot_climatology, _plot_layers

    painters = {
        "pmse_detection": _plot_layers.plot_detection,
        "pmse_layers": _plot_layers.plot_layers,
        "pmse_climatology": _plot_climatology.plot_climatology,
        "pmse_trends": _plot_climatology.plot_trends,
        "trend": plot_trend,
    }
    painter = painters.get(getattr(result, "attrs", {}).get("format_name", ""))
    if painter is None:
        raise TomoError(
            "plot takes a Dataset of detect, climatology, layer_statistics, trends or tomo.trend."
        )
    return painter(result)

"""The HTML report of a wind field."""

import xarray as xr

from tomo._config import ConfigLike
from tomo._core.output import PathLike, atomic_path, check_destination
from tomo._io.paths import Paths
from tomo.analysis._winds import checked_field


def report(
    winds: xr.Dataset,
    path: PathLike,
    *,
    title: str = "Wind field",
    detections: xr.Dataset | Paths | None = None,
    config: ConfigLike = None,
) -> None:
    """Write one HTML page that needs no network and no other file.

    It has maps under time and height sliders, keograms, a vertical section, tides, waves, the
    health of each link, and the quality of the run. A part that cannot be made says why.

    Parameters
    ----------
    winds
        A wind field.
    path
        The page, ending in .html.
    title
        Its heading.
    detections
        Those that `winds` was retrieved from, or their files. They add the momentum flux, the
        correlation functions and the temperature.
    config
        The run file for the detections. By default, the settings that `winds` records.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.report(winds, "report.html")  # doctest: +SKIP
    """
    from tomo.analysis._report.page import page

    check_destination(path, (".html", ".htm"))
    parts = page(checked_field(winds, "maps"), title, detections, config)
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.writelines(parts)

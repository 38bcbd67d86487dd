"""The HTML report of a wind field."""

import xarray as xr

from tomo._core.output import PathLike, check_destination, write_text
from tomo.analysis._winds import checked_field


def report(winds: xr.Dataset, path: PathLike, *, title: str = "Wind field") -> None:
    """Write one HTML page that needs no network and no other file.

    It has maps of wind, error and response under time and height sliders, altitude-time plots,
    keograms, tides, and the quality of the run. A part that the record is too short for says so.
    """
    from tomo.analysis._report.page import page

    check_destination(path, (".html", ".htm"))
    write_text(page(checked_field(winds, "maps"), title), path)

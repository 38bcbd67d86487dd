"""tomo plot"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say

_SEVERAL = Parameter(consume_multiple=True)


def plot(
    file: Path,
    /,
    *,
    out: Annotated[Path, Parameter(alias="--figure")],
    time: Annotated[list[str] | None, _SEVERAL] = None,
    altitude: Annotated[list[float] | None, _SEVERAL] = None,
    variable: Annotated[list[str] | None, _SEVERAL] = None,
    anomaly: bool = False,
    min_response: float | None = None,
    limit: float | None = None,
) -> None:
    """Draw wind maps with arrows, stations and the 0.4 and 0.7 response contours.

    Example: tomo plot winds.nc --time 2020-01-15T03:30 --altitude 86 90 --out map.png

    Parameters
    ----------
    file
        A wind field (.nc or .zarr).
    out
        The figure (.png, .pdf or .svg).
    time
        One or more times in UTC (default: the step with the most detections).
    altitude
        One or more heights in km (default: the level with the highest response).
    variable
        What the colours show, such as w, speed, u_error or v_resolved (default: u v).
    anomaly
        Take each map's mean wind off.
    min_response
        Grey out by this response, and not by the resolved share; 0 shows all.
    limit
        The end of the colour scale, in m/s.
    """
    from tomo._core.output import FIGURE_SUFFIXES, check_destination
    from tomo._plots.maps import plot_winds
    from tomo._plots.style import save_figure

    check_destination(out, FIGURE_SUFFIXES, [file])
    figure = plot_winds(
        file,
        time=time or None,
        altitude=altitude or None,
        variable=variable or ("u", "v"),
        anomaly=anomaly,
        min_response=min_response,
        limit=limit,
    )
    save_figure(figure, out)
    say(f"Wrote {out}" + (f": {figure.get_suptitle()}." if figure.get_suptitle() else "."))

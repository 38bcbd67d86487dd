"""tomo animate"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say


def animate(
    files: list[Path],
    /,
    *,
    out: Path,
    altitude: float | None = None,
    variable: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    anomaly: bool = False,
    min_response: float | None = None,
    limit: float | None = None,
    fps: float = 4,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Animate wind maps, one frame a step.

    Example: tomo animate winds.nc --altitude 90 --anomaly --out winds.gif

    Parameters
    ----------
    files
        Wind fields.
    out
        The animation (.gif or .webp).
    altitude
        The height in km (default: the level with the highest response).
    variable
        What the colours show, such as w, speed, u_error or v_response (default: u v).
    anomaly
        Take each map's mean wind off.
    min_response
        Grey out by this response, and not by the resolved share; 0 shows all.
    limit
        The end of the colour scale, in m/s.
    fps
        Frames a second.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import opened_winds
    from tomo._core.output import check_destination
    from tomo.analysis._animate import SUFFIXES

    check_destination(out, SUFFIXES, files)
    with opened_winds(files, start, end) as winds:
        analysis.animate(
            winds,
            out,
            altitude=altitude,
            variable=variable or ("u", "v"),
            anomaly=anomaly,
            min_response=min_response,
            limit=limit,
            fps=fps,
        )
    say(f"Wrote {out}: {winds.sizes['time']:,} frames.")

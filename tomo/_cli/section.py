"""tomo section"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say


def section(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    line: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    time: str | None = None,
    anomaly: bool = False,
    min_response: float | None = None,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Cut a wind field from top to bottom along any line.

    Example: tomo section winds.nc --line 68 17 70 26 --anomaly --figure section.png

    Parameters
    ----------
    files
        Wind fields.
    out
        The numbers (.nc), or the figure (.png, .pdf or .svg).
    figure
        The figure of one step.
    line
        The latitude and longitude of two or more places (default: the grid's middle row).
    time
        Take only the step at this time (default: all, and the best filled for the figure).
    anomaly
        Take each map's median off.
    min_response
        Leave out where the response is lower (default: where maps are grey).
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    import numpy as np

    from tomo import analysis
    from tomo._cli._analysis import deliver, opened_winds
    from tomo._cli._outputs import Outputs
    from tomo._core.errors import warn
    from tomo._core.output import FIGURE_SUFFIXES
    from tomo._core.pieces import values_of
    from tomo._core.scratch import scratch_beside

    if out and not figure and out.suffix.lower() in FIGURE_SUFFIXES:
        out, figure = None, out
    outputs = Outputs(files, out, figure, required=True)
    places = [line[n : n + 2] for n in range(0, len(line), 2)] if line else None
    with opened_winds(files, start, end) as winds, scratch_beside(out):
        result = analysis.vertical_section(
            winds, places, time=time, anomaly=anomaly, min_response=min_response
        )
    filled = sum(np.isfinite(part).sum() for part in values_of(result["u"])) / result["u"].size
    length = float(result["distance"][-1])
    say(f"{result.attrs['title']}: {length:,.0f} km, {filled:.0%} resolved.")
    if not filled:
        warn(
            "Nothing on this line is resolved. Move it nearer the radars, or lower --min-response."
        )
    deliver(outputs, result)

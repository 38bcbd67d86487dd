"""tomo keogram"""

from functools import partial
from pathlib import Path

from tomo._core.console import say
from tomo._core.measured import MIN_RESPONSE


def keogram(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    altitude: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    anomaly: bool = False,
    min_response: float = MIN_RESPONSE,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Draw altitude-time plots and keograms.

    With no place, the domain median against time and altitude. With --latitude and --longitude, the
    column above that place. With only one of them, or --altitude, a keogram along that line.

    Example: tomo keogram winds.nc --altitude 90 --longitude 22 --anomaly --figure keogram.png

    Parameters
    ----------
    files
        Wind fields, or profiles.
    out
        The numbers (.nc), or the figure (.png, .pdf or .svg).
    figure
        The figure.
    altitude
        The keogram's height in km (default: the level with the highest response).
    latitude
        Degrees north.
    longitude
        Degrees east.
    anomaly
        Take the domain median off.
    min_response
        Nodes with a lower response are left out.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import deliver, opened_winds
    from tomo._cli._outputs import Outputs
    from tomo._core.output import FIGURE_SUFFIXES
    from tomo.analysis._winds import require_values

    if out and not figure and out.suffix.lower() in FIGURE_SUFFIXES:
        out, figure = None, out
    outputs = Outputs(files, out, figure, required=True)
    along_a_line = altitude is not None or (latitude is None) != (longitude is None)
    cut = partial(analysis.keogram, altitude=altitude) if along_a_line else analysis.altitude_time
    with opened_winds(files, start, end) as winds:
        result = cut(
            winds,
            latitude=latitude,
            longitude=longitude,
            anomaly=anomaly,
            min_response=min_response,
        )
    require_values(result["u"].count() + result["v"].count(), min_response)
    filled = float(result["u"].notnull().mean())
    say(f"{result.attrs['title']}: {result.sizes['time']:,} steps, {filled:.0%} filled.")
    deliver(outputs, result)

"""tomo spectra"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say, say_table
from tomo._core.measured import MIN_RESPONSE

_SEVERAL = Parameter(consume_multiple=True)
_MOST_ROWS = 20


def spectra(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    altitude: Annotated[list[float] | None, _SEVERAL] = None,
    time: str | None = None,
    transition: float | None = None,
    detections: Annotated[list[Path] | None, _SEVERAL] = None,
    config: Path | None = None,
    min_response: float = MIN_RESPONSE,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Compute daily horizontal wavelength spectra, their slopes, and the retrieval's response.

    Example: tomo spectra winds.nc --altitude 90 --out spectra.nc --figure spectra.png

    Parameters
    ----------
    files
        Wind fields.
    out
        The spectra (.nc).
    figure
        The figure of one day and level (.png, .pdf or .svg).
    altitude
        One or more heights in km (default: the level with the highest response).
    time
        The figure's day (default: the one with the most rows).
    transition
        Hold the wavelength, in km, at which the slope changes.
    detections
        The files that the winds came from, to measure the response and not estimate it.
    config
        The run file to read them with (default: the settings in the wind field).
    min_response
        Nodes with a lower response count as gaps.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from itertools import islice, product

    from tomo import analysis
    from tomo._cli._analysis import cell, deliver, detections_behind, opened_winds
    from tomo._cli._outputs import Outputs

    outputs = Outputs([*files, *(detections or ())], out, figure)
    with opened_winds(files, start, end) as winds:
        result = analysis.spectra(
            winds,
            altitude=altitude or None,
            detections=detections_behind(winds, detections, config),
            transition_km=transition,
            min_response=min_response,
        )
    rows, columns = [], (("slope", 1), ("long_slope", 1), ("short_slope", 1), ("transition", 0))
    cases = list(product(result["time"].values, result["altitude"].values, "uv"))
    for day, height, c in islice(cases, _MOST_ROWS):
        own = result.sel(time=day, altitude=height)
        numbers = (cell(own[f"{c}_{n}"], digits, own[f"{c}_{n}_error"]) for n, digits in columns)
        rows.append((f"{day.astype('datetime64[D]')} {height:g} km {c}", *numbers))
    say_table(("", "Slope", "Long waves", "Short waves", "Transition (km)"), rows)
    if len(cases) > _MOST_ROWS:
        say(f"{len(cases) - _MOST_ROWS:,} more rows are in the output file.")
    say(f"A dash means not determined. The response is {result.attrs['response_source']}.")
    deliver(outputs, result, time=time)

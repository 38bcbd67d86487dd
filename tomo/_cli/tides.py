"""tomo tides"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say, say_table
from tomo._core.measured import MIN_RESPONSE


def tides(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    days: int | None = None,
    seasons: bool = False,
    periods: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    cycles: float = 2.0,
    median: bool = False,
    latitude: float | None = None,
    longitude: float | None = None,
    min_response: float = MIN_RESPONSE,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Split winds into mean wind, tides and gravity waves.

    Example: tomo tides winds.nc --days 5 --out tides.nc --figure tides.png

    Parameters
    ----------
    files
        Wind profiles or wind fields.
    out
        The result (.nc), with vertical wavelengths.
    figure
        Its figure (.png, .pdf or .svg).
    days
        Give one value a day, the mean over this many days, and not one for every step.
    seasons
        Give one profile for each season, and not one for every step.
    periods
        In hours (default: 24 12 8).
    cycles
        Each tide's window, in its own periods.
    median
        Of a wind field, use the domain median and not every node.
    latitude
        With --longitude, use only the column above this place.
    longitude
        See --latitude.
    min_response
        Nodes with a lower response count as gaps.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import cell, deliver, opened_winds, typical
    from tomo._cli._outputs import Outputs
    from tomo._core.errors import TomoError
    from tomo._core.scratch import scratch_beside
    from tomo.diagnostics._phase_slope import MIN_LEVELS

    outputs = Outputs(files, out, figure, required=True)
    if seasons and days is not None:
        raise TomoError("Give --days or --seasons, not both.")
    with opened_winds(files, start, end) as winds, scratch_beside(out):
        if median or latitude is not None or longitude is not None:
            winds = analysis.altitude_time(
                winds, latitude=latitude, longitude=longitude, min_response=min_response
            )
        result = analysis.tides(
            winds, periods=periods or (24, 12, 8), cycles=cycles, min_response=min_response
        )
        if seasons:
            result = analysis.seasonal_tides(result)
        elif days is not None:
            result = analysis.daily_tides(result, days=days)
        if result.sizes.get("altitude", 0) >= MIN_LEVELS:
            result = result.assign(analysis.vertical_wavelength(result).data_vars)

    names = ("u_amplitude", "u_amplitude_error", "v_amplitude", "v_amplitude_error")
    rows = []
    for period in result["period"].values:
        tide = result.sel(period=period)
        u, u_error, v, v_error, length = (
            typical(tide.get(name)) for name in (*names, "u_vertical_wavelength")
        )
        rows.append((f"{period:g} h", cell(u, 1, u_error), cell(v, 1, v_error), cell(length, 0)))
    say("Medians over the record:")
    say_table(("Tide", "u amplitude (m/s)", "v amplitude (m/s)", "Vertical wavelength (km)"), rows)
    deliver(outputs, result)

"""tomo kinematics"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say, say_table
from tomo._core.measured import MIN_RESPONSE

_MOST_ROWS = 20


def kinematics(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    vortices: Path | None = None,
    time: str | None = None,
    altitude: float | None = None,
    size: tuple[float, float] = (50, 400),
    false_alarm: float = 0.01,
    detections: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    config: Path | None = None,
    min_response: float = MIN_RESPONSE,
    seed: int = 0,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Find divergence, vorticity, residual winds, vortices and body forces.

    Example: tomo kinematics winds.nc --out kinematics.nc --vortices events.csv --figure maps.png

    Parameters
    ----------
    files
        Wind fields.
    out
        Divergence, vorticity, residual winds and vertical wind histograms (.nc).
    figure
        Their maps at one time and height (.png, .pdf or .svg).
    vortices
        The list of vortices and body forces (.csv).
    time
        The figure's time in UTC (default: that of the strongest event, or the best-filled map).
    altitude
        The figure's height in km.
    size
        The smallest and largest vortex to seek, in km.
    false_alarm
        The accepted chance that waves alone put anything on the list.
    detections
        The files that the winds came from, for errors from the full posterior.
    config
        The run file to read them with (default: the settings in the wind field).
    min_response
        Nodes with a lower response are left out.
    seed
        For the posterior samples.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli import _analysis as shared
    from tomo._cli._outputs import Outputs
    from tomo._core.errors import TomoError, warn
    from tomo._core.output import write_table
    from tomo._core.scratch import scratch_beside
    from tomo._plots.selection import select_altitude, select_time

    inputs = [*files, *(detections or ())]
    outputs = Outputs(inputs, out, figure, others=[(vortices, [".csv"])])
    with shared.opened_winds(files, start, end) as winds, scratch_beside(out):
        if time is not None or altitude is not None:
            select_altitude(select_time(winds, time), altitude)  # Refuse before the long work.
        result = analysis.kinematics(
            winds,
            detections=shared.detections_behind(winds, detections, config),
            min_response=min_response,
            seed=seed,
        )
        try:
            events = analysis.find_vortices(
                winds, size_km=size, false_alarm=false_alarm, min_response=min_response
            )
        except TomoError as error:
            if vortices:
                raise
            events = None
            warn(f"Vortices were not sought. {error}")

    for name in ("divergence", "vorticity"):
        spread, doubt = shared.spread(result[name]), shared.typical(result[f"{name}_error"])
        say(f"{name.capitalize()}: spread {spread:.1e} s⁻¹, median error {doubt:.1e} s⁻¹.")
    say(f"Errors: {result.attrs['error_source']}.")
    if events is not None:
        smallest, largest = events.attrs["size_km"]
        found = len(events) or "none"
        say(f"Vortices and body forces of {smallest:.0f} to {largest:.0f} km: {found}.")
        header = ("Kind", "Time (UTC)", "km", "Latitude", "Longitude", "Size (km)", "m/s", "σ")
        shown = events.head(_MOST_ROWS).assign(
            time=lambda e: e["time"].map("{:%Y-%m-%d %H:%M}".format)
        )
        names = [
            "kind",
            "time",
            "altitude_km",
            "latitude",
            "longitude",
            "size_km",
            "speed",
            "significance",
        ]
        if len(events):
            say_table(header, shown[names].itertuples(index=False))
        if vortices:
            write_table(events, vortices)
    shared.deliver(outputs, result, time=time, altitude=altitude, vortices=events)

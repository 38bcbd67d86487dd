"""tomo waves"""

from pathlib import Path

from tomo._core.console import say, say_table
from tomo._core.measured import MIN_RESPONSE

_MOST_ROWS = 20


def waves(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    window: float = 8.0,
    altitude: tuple[float, float] | None = None,
    false_alarm: float = 0.01,
    min_response: float = MIN_RESPONSE,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """List the waves that stand out: wavelengths, direction, periods, speed and amplitude.

    Example: tomo waves winds.nc --altitude 84 96 --out waves.csv --figure waves.png

    Parameters
    ----------
    files
        Wind fields.
    out
        The list, as .nc or .csv.
    figure
        Its figure (.png, .pdf or .svg).
    window
        About how many hours are fitted together.
    altitude
        The lowest and highest level to use, in km (default: all).
    false_alarm
        The accepted chance that noise puts anything on one window's list.
    min_response
        Nodes with a lower response are left out.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import opened_winds
    from tomo._cli._outputs import Outputs
    from tomo.analysis._wave_table import wave_summary, wave_table

    outputs = Outputs(files, out, figure, csv=True)
    with opened_winds(files, start, end) as winds:
        result = analysis.find_waves(
            winds,
            window_h=window,
            altitude=altitude,
            false_alarm=false_alarm,
            min_response=min_response,
        )
    if result.sizes["wave"]:
        say_table(*wave_table(result, _MOST_ROWS))
    say(wave_summary(result, _MOST_ROWS))
    columns = [*result.coords, *result.data_vars]
    outputs.write(result, lambda: analysis.plot(result), lambda: result.to_dataframe()[columns])

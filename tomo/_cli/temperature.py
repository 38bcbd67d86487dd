"""tomo temperature"""

from pathlib import Path
from typing import TYPE_CHECKING

from tomo._core.console import say, say_table

if TYPE_CHECKING:
    import xarray as xr

_MOST_LINES = 31


def temperature(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    config: Path | None = None,
    figure: Path | None = None,
    step: str = "1d",
    gradient: float | None = None,
    gradient_error: float = 1.0,
) -> None:
    """Estimate the temperature near 90 km from the echoes' decay times.

    Example: tomo temperature mp*.mpd --out temperature.nc --figure temperature.png

    Parameters
    ----------
    files
        Detections with decay times: files or folders, of any length.
    out
        Write the temperature, diffusion and their errors, as .nc.
    config
        A run file.
    figure
        Draw them, as .png, .pdf or .svg.
    step
        The period of each value, in whole hours or days.
    gradient
        The temperature gradient in K/km. By default that of NRLMSIS for the place and season.
    gradient_error
        Its standard error in K/km.
    """
    from tomo._cli._statistics import carry_out
    from tomo._wind.statistics import meteor_temperature, plot

    def compute() -> "xr.Dataset":
        return meteor_temperature(
            files, config, step=step, gradient=gradient, gradient_error=gradient_error
        )

    carry_out(files, (out, figure), compute, _summarise, plot.plot_temperature)


def _summarise(result: "xr.Dataset") -> None:
    from tomo._cli._analysis import cell

    periods = [result.isel(time=n) for n in range(min(result.sizes["time"], _MOST_LINES))]
    say_table(
        ("From (UTC)", "Temperature (K)", "Height (km)", "Echoes"),
        (
            (
                str(period["time_bounds"].values[0].astype("datetime64[m]")),
                cell(period["temperature"], 0, period["temperature_error"]),
                cell(period["peak_altitude"]),
                f"{int(period['detection_count']):,}",
            )
            for period in periods
        ),
    )
    if more := result.sizes["time"] - len(periods):
        say(f"And {more:,} more periods.")
    mean = result.drop_dims(["altitude", "bounds"]).to_dataframe().mean()
    say(
        f"Mean {mean['temperature']:.0f} K. Errors: {mean['random_error']:.0f} K random, "
        f"{mean['ratio_error']:.0f} K from the ratio of the errors of height and decay time, and "
        f"{mean['gradient_error']:.0f} K from the gradient of {mean['gradient']:.1f} K/km "
        f"({result.attrs['gradient_source']})."
    )

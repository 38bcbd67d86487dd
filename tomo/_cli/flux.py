"""tomo flux"""

from pathlib import Path
from typing import TYPE_CHECKING

from tomo._core.console import say, say_table

if TYPE_CHECKING:
    import xarray as xr


def flux(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    config: Path | None = None,
    figure: Path | None = None,
    step: str = "10d",
    altitude_km: tuple[float, float, float] | None = None,
) -> None:
    """Estimate momentum flux and wind variances from detections.

    Example: tomo flux mp*.mpd --out flux.nc --figure flux.png

    Parameters
    ----------
    files
        Detections: files or folders, of any length.
    out
        Write the six stresses and their errors, as .nc.
    config
        A run file.
    figure
        Draw them, as .png, .pdf or .svg.
    step
        The averaging period, in whole hours or days.
    altitude_km
        The first and last level, and their spacing. By default the run file's, or every 3 km.
    """
    from tomo._cli._statistics import carry_out
    from tomo._wind.statistics import momentum_flux, plot

    def compute() -> "xr.Dataset":
        return momentum_flux(files, config, step=step, altitude_km=altitude_km)

    carry_out(files, (out, figure), compute, _summarise, plot.plot_flux)


def _summarise(result: "xr.Dataset") -> None:
    from tomo._cli._analysis import cell
    from tomo._wind.statistics.flux import COMPONENTS, GOAL, mean_over_time

    mean, days = mean_over_time(result), float(result["days_observed"].sum())
    say(f"Means over {days:.1f} days, in m²/s²:")
    say_table(
        ("km", *COMPONENTS),
        (
            (f"{float(km):g}", *(cell(at[name], 1, at[f"{name}_error"]) for name in COMPONENTS))
            for km in mean["altitude"][::-1]
            if (at := mean.sel(altitude=km))[list(COMPONENTS)].to_array().notnull().any()
        ),
    )
    if (needed := result["days_needed"].to_series().groupby("altitude").median().dropna()).size:
        say(
            f"An error of {GOAL:g} m²/s² in uw and vw takes {needed.min():,.1f} days of such data "
            f"at {needed.idxmin():g} km, the best level. Thicker levels take fewer."
        )

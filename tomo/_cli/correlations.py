"""tomo correlations"""

from pathlib import Path
from typing import TYPE_CHECKING

from tomo._core.console import say, say_table
from tomo._core.errors import TomoError

if TYPE_CHECKING:
    import xarray as xr


def correlations(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    config: Path | None = None,
    figure: Path | None = None,
    winds: Path | None = None,
    no_prior: bool = False,
    altitude_km: tuple[float, float] | None = None,
) -> None:
    """Measure the wind's correlation and structure functions, and set the prior beside them.

    Example: tomo correlations mp*.mpd --winds winds.nc --figure correlations.png

    Parameters
    ----------
    files
        Detections: files or folders, of any length.
    out
        Write the functions and their errors, as .nc.
    config
        A run file.
    figure
        Draw them, as .png, .pdf or .svg.
    winds
        Take the prior from this wind field. By default it is learned as tomo retrieve does.
    no_prior
        Leave the prior out, which is quicker.
    altitude_km
        The lowest and highest echoes to use. By default the middle 90%.
    """
    import xarray as xr

    from tomo._cli._statistics import carry_out
    from tomo._io.product import open_product
    from tomo._wind.statistics import plot, wind_correlations

    if winds and no_prior:
        raise TomoError("Give either --winds or --no-prior, not both.")
    prior: xr.Dataset | bool = not no_prior
    if winds:
        with open_product(winds, lazy=True) as field:
            prior = xr.Dataset(attrs=field.attrs)

    def compute() -> xr.Dataset:
        return wind_correlations(files, config, prior=prior, altitude_km=altitude_km)

    inputs = [*files, winds] if winds else files
    carry_out(inputs, (out, figure), compute, _summarise, plot.plot_correlations)


def _summarise(result: "xr.Dataset") -> None:
    from tomo._cli._analysis import cell
    from tomo._wind.statistics.correlations import CUTS

    for name, cut in CUTS.items():
        keys = {word: f"{part}_{name}" for part, word in cut.components.items()}
        rows = []
        for index, lag in enumerate(result[f"{name}_lag"].values):
            at = result.isel({f"{name}_lag": index})
            cells = (
                cell(at[key], 0, at[f"{key}_error"])
                + (f" ({cell(at[f'{key}_prior'], 0)})" if f"{key}_prior" in at else "")
                for key in keys.values()
            )
            rows.append((f"{lag:.3g} {cut.units}", *cells))
        say_table((f"{name.capitalize()} lag", *keys), rows)
    say(
        "Correlations in m²/s²" + ", with the prior's in brackets" * ("prior" in result.attrs) + "."
    )

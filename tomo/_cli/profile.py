"""tomo profile"""

from pathlib import Path

from tomo._core.console import say, say_table


def profile(
    files: list[Path],
    /,
    *,
    out: Path,
    config: Path | None = None,
    figure: Path | None = None,
    gradients: bool = False,
    vertical_wind: bool = False,
    link: list[str] | None = None,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Fit wind profiles, and optionally their gradients.

    Example: tomo profile mp*.mpd --out profiles.nc --figure profiles.png

    Parameters
    ----------
    files
        Detections of meteor or MF radars: files or folders.
    out
        The profiles, as .nc or .csv.
    config
        A run file. Its profile and time tables set the bins.
    figure
        Also draw the profiles, as .png, .pdf or .svg.
    gradients
        Also fit divergence, vorticity and deformation.
    vertical_wind
        Also fit the vertical wind.
    link
        Use only this link. May be repeated.
    start
        Leave out detections before this time (UTC).
    end
        Leave out detections from this time on.
    """
    from tomo._cli._detections import chosen_record
    from tomo._cli._outputs import Outputs
    from tomo._config import load_config
    from tomo._core.cf import QUANTITIES
    from tomo._wind.methods.profiles.gradients import gradients_of
    from tomo._wind.methods.profiles.plot import plot_profiles
    from tomo._wind.methods.profiles.wind import profile_of

    outputs = Outputs(files, out, figure, csv=True)
    with chosen_record(files, config, out, start, end, link or ()) as (record, settings):
        if vertical_wind:
            settings = load_config(settings, profile={"vertical_wind": True})
        winds = (gradients_of if gradients else profile_of)(record, settings)

    low, high = winds["altitude"].values[[0, -1]]
    times, levels = winds["u"].shape
    say(f"{times:,} time steps by {levels} levels, {low:g}–{high:g} km.")
    errors = {
        name: winds[f"{name}_error"].to_series() for name in QUANTITIES if f"{name}_error" in winds
    }
    say_table(
        ("Quantity", "Bins filled", "Median error", "Unit"),
        (
            (name, f"{error.notna().mean():.0%}", f"{error.median():.2g}", QUANTITIES[name][1])
            for name, error in errors.items()
            if error.notna().any()
        ),
    )
    rows = winds.drop_vars("time_bounds").rename(altitude="altitude_km")
    outputs.write(winds, lambda: plot_profiles(winds), lambda: rows.to_dataframe().reset_index())

"""tomo validate"""

from pathlib import Path

from tomo._core.console import say, say_table

_COLUMNS = {
    "RMS (m/s)": ("rms", ".2f"),
    "RMS / profile": ("rms_over_profile", ".2f"),
    "Median (m/s)": ("median_absolute", ".2f"),
    "Bias (m/s)": ("bias", "+.2f"),
    "RMS / error": ("normalised_rms", ".2f"),
    "Within 68%": ("within_68", ".0%"),
    "Within 95%": ("within_95", ".0%"),
    "Predicted": ("predicted_share", ".0%"),
}


def validate(
    files: list[Path],
    /,
    *,
    config: Path | None = None,
    out: Path | None = None,
    figure: Path | None = None,
    method: list[str] | None = None,
    fraction: float = 0.1,
    held_out: list[Path] | None = None,
    start: str | None = None,
    end: str | None = None,
    seed: int = 0,
    link: str | None = None,
) -> None:
    """Score each method on held-out trails, or on a held-out link.

    Example: tomo validate day.csv --config run.toml --figure scores.png

    Parameters
    ----------
    files
        Detections: files or folders.
    config
        The run file, with the settings of all the methods.
    out
        Also save the scores and every residual, as .nc.
    figure
        Also draw the error by altitude and the calibration, as .png, .pdf or .svg.
    method
        Score only this method: profile, voxel or optimal. May be repeated.
    fraction
        The share of the trails to hold out, at random.
    held_out
        Score on this file's detections instead. May be repeated.
    start
        Leave out detections before this time (UTC).
    end
        Leave out detections from this time on.
    seed
        Chooses the held-out trails.
    link
        Hold out all of this link, and predict it from the others.
    """
    from tomo._cli._detections import chosen_detections
    from tomo._cli._outputs import Outputs
    from tomo._wind.quality import validation
    from tomo._wind.quality.plot import plot_validation
    from tomo._wind.quality.predictions import METHODS
    from tomo._wind.quality.variables import with_label_variable

    outputs = Outputs([*files, *(held_out or ())], out, figure)
    detections, settings = chosen_detections(files, config, start, end)
    others = chosen_detections(held_out, settings, start, end)[0] if held_out else None
    scores = validation.validate(
        detections,
        settings,
        methods=method or METHODS,
        fraction=fraction,
        held_out=others,
        seed=seed,
        link=link,
    )
    say(
        f"\nScored on {scores.scored_count:,} of {scores.sizes['detection']:,} held-out rows: "
        f"those that all methods predict, less {int(scores['outlier'].sum()):,} gross outliers."
    )
    shown = {title: column for title, column in _COLUMNS.items() if column[0] in scores}
    columns = [[format(x, style) for x in scores[key].values] for key, style in shown.values()]
    say_table(("Method", *shown), zip(scores["retrieval"].values, *columns, strict=True))
    say("The residuals include the measurement noise. RMS / error is 1 when errors are honest.")
    outputs.write(with_label_variable(scores, "retrieval"), lambda: plot_validation(scores))

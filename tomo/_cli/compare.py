"""tomo compare"""

from pathlib import Path

from tomo._core.console import say, say_table


def compare(
    reference: Path,
    other: Path,
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    days: float = 5,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Compare the winds of two instruments.

    Example: tomo compare meteor.nc mf.csv --out comparison.nc --figure comparison.png

    Parameters
    ----------
    reference
        One instrument's profiles or wind field: a file, a folder or a quoted pattern.
    other
        The other instrument's.
    out
        The statistics (.nc).
    figure
        Their figure (.png, .pdf or .svg).
    days
        The running window for R² and for the yearly composites.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import cell, deliver, opened_winds
    from tomo._cli._outputs import Outputs

    outputs = Outputs([reference, other], out, figure)
    with (
        opened_winds([reference], start, end) as first,
        opened_winds([other], start, end) as second,
    ):
        result = analysis.compare(first, second, days=days)
    result = result.assign_attrs(reference=reference.name, other=other.name)

    rows = []
    for altitude in result["altitude"].values:
        level = result.sel(season="all", altitude=altitude)
        numbers = [
            text
            for c in "uv"
            for text in (
                cell(level[f"{c}_r_squared"], 2),
                cell(level[f"{c}_slope"], 2, level[f"{c}_slope_error"]),
                cell(level[f"{c}_bias"]),
            )
        ]
        if level["u_count"] or level["v_count"]:
            rows.append((f"{altitude:g}", f"{int(level['u_count']):,}", *numbers))
    say(f"{other} against {reference}; biases are in m/s.")
    say_table(("km", "Pairs", *(f"{c} {n}" for c in "uv" for n in ("R²", "slope", "bias"))), rows)
    deliver(outputs, result)

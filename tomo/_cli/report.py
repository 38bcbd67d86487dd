"""tomo report"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.console import say


def report(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    title: str | None = None,
    detections: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    config: Path | None = None,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Write a self-contained HTML report of a wind field. It needs no network.

    Example: tomo report winds.nc --out report.html

    Parameters
    ----------
    files
        Wind fields.
    out
        The page (default: the first file's name, ending in .html).
    title
        Its heading (default: the first file's name).
    detections
        The files that the winds came from, to add their momentum flux, correlations and
        temperature. They are used whole, whatever --start and --end say.
    config
        The run file to read them with (default: the settings in the wind field).
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    from tomo import analysis
    from tomo._cli._analysis import opened_winds
    from tomo._core.output import check_destination

    first = files[0] if files[0].name else files[0].resolve() / "report"
    out = check_destination(out or first.with_suffix(".html"), (".html", ".htm"), files)
    with opened_winds(files, start, end) as winds:
        analysis.report(
            winds, out, title=title or files[0].name, detections=detections or None, config=config
        )
    say(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB). Open it in a browser.")

"""What the D-region commands share: their inputs, and writing what they find."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tomo._core.console import say
from tomo._core.errors import TomoError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Kind = Literal["auto", "fitted", "power"]


def check_outputs(
    out: Path | None,
    figures: Iterable[Path | None],
    inputs: Iterable[Path | None] = (),
    suffixes: tuple[str, ...] = (".nc",),
) -> None:
    """Refuse, before the work, an output that could not be written."""
    from tomo._core.output import check_destination
    from tomo._plots.style import FIGURE_SUFFIXES

    taken = [path for path in inputs if path]
    for path, endings in ((out, suffixes), *((figure, FIGURE_SUFFIXES) for figure in figures)):
        if path:
            taken.append(check_destination(path, endings, taken))


def chosen_record(
    files: list[Path], kind: Kind, start: str | None, end: str | None
) -> "xr.Dataset":
    """The files' electron density between these times."""
    from tomo._core.times import parse_time
    from tomo.dregion._open import open_record

    record = open_record(files, kind)
    for option, text, keeps in (("--start", start, "__ge__"), ("--end", end, "__lt__")):
        if text is None:
            continue
        time = record["time"].values
        if not (kept := getattr(time, keeps)(parse_time(text, option).to_datetime64())).any():
            first, last = time[[0, -1]].astype("datetime64[m]")
            raise TomoError(f"{option} {text} leaves nothing: the record covers {first} to {last}.")
        record = record.isel({record["time"].dims[0]: kept})
    return record


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that the calls keep their own defaults for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def write(
    result: "xr.Dataset",
    out: Path | None,
    figure: Path | None,
    table: "Callable[[], pd.DataFrame] | None" = None,
    others: Iterable[Path | None] = (),
) -> None:
    """Save the result and its figure, and say so. `table` gives the form for a .csv output."""
    from tomo._core.output import write_netcdf, write_table
    from tomo._plots.style import save_figure
    from tomo.dregion import plot

    if out and table and out.suffix.lower() == ".csv":
        write_table(table(), out)
    elif out:
        write_netcdf(result, out)
    if figure:
        save_figure(plot(result), figure)
    if written := [str(path) for path in (out, figure, *others) if path]:
        say(f"Wrote {', '.join(written)}.")

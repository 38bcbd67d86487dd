"""What the D-region commands share: their inputs and options."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tomo._core.errors import TomoError

if TYPE_CHECKING:
    import xarray as xr

Kind = Literal["auto", "fitted", "power"]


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

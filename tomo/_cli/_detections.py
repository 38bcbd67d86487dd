"""What the commands that work on detections share: reading them, and optional outputs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tomo._config import Config, load_config
from tomo._config.simulation import parse_moment
from tomo._core.console import say
from tomo._core.errors import TomoError
from tomo._core.output import check_destination, write_netcdf
from tomo._io.detections import account_of, config_of, read_detections


class Outputs:
    """A netCDF file and a figure, either of which may not be wanted. Checked when made."""

    def __init__(self, inputs: Sequence[Path], out: Path | None, figure: Path | None) -> None:
        from tomo._plots.style import FIGURE_SUFFIXES

        self.out = out and check_destination(out, (".nc",), inputs)
        self.figure = figure and check_destination(figure, FIGURE_SUFFIXES, inputs)

    def write(self, result: xr.Dataset, draw: Callable[[], Any]) -> None:
        from tomo._plots.style import save_figure

        if self.out:
            write_netcdf(result, self.out)
        if self.figure:
            save_figure(draw(), self.figure)
        if written := [str(path) for path in (self.out, self.figure) if path]:
            say(f"Wrote {' and '.join(written)}.")


def chosen_detections(
    files: Sequence[Path],
    config: Path | Config | None,
    start: str | None = None,
    end: str | None = None,
    links: Sequence[str] = (),
) -> tuple[xr.Dataset, Config]:
    """The rows with start ≤ time < end on these links, and the settings. Prints what was read."""
    settings = load_config(config)
    first, last = _moment("--start", start), _moment("--end", end)
    detections = read_detections(files, settings)
    account = account_of(detections)
    for line in account.lines():
        say(line)
    if unknown := [name for name in links if name not in account.links]:
        raise TomoError(
            f"There is no link {unknown[0]!r}. The files hold {', '.join(account.links)}."
        )
    time = detections["time"].values
    wanted = np.isin(detections["link"].values, links) if links else np.ones(time.size, bool)
    wanted &= (True if first is None else time >= first) & (True if last is None else time < last)
    if not wanted.any():
        span = np.array([time.min(), time.max()], "datetime64[s]")
        raise TomoError(
            f"No detection lies between --start and --end. They run from {span[0]} to {span[1]}."
        )
    if not wanted.all():
        say(f"Selected {wanted.sum():,} of them.")
        detections = detections.isel(detection=wanted)
    return detections, config_of(account, settings)


def _moment(option: str, text: str | None) -> np.datetime64 | None:
    try:
        return None if text is None else np.datetime64(parse_moment(text))
    except ValueError as error:
        raise TomoError(f"{option}: {error}.") from None

"""A command's files: checked before its work starts, then written and named."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from tomo._core.console import say
from tomo._core.errors import TomoError
from tomo._core.output import FIGURE_SUFFIXES, check_destination, write_netcdf, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outputs:
    """A result, its figure and its table, any of which may not be wanted.

    With `csv`, an `out` that ends in .csv is the table. `others` are further paths, each with the
    endings that it may have, which the command writes itself before it calls `write`.
    """

    def __init__(
        self,
        inputs: Iterable[object],
        out: Path | None,
        figure: Path | None,
        table: Path | None = None,
        *,
        others: Iterable[tuple[Path | None, Sequence[str]]] = (),
        csv: bool = False,
        required: bool = False,
    ) -> None:
        sources = [str(source) for source in inputs if source]
        endings = (".nc", ".csv") if csv and not table else (".nc",)
        kinds = ((out, endings), (table, (".csv",)), (figure, FIGURE_SUFFIXES), *others)
        self._paths = [check_destination(path, ends, sources) for path, ends in kinds if path]
        if required and not self._paths:
            raise TomoError("Say what to write: --out result.nc, --figure figure.png, or both.")
        self.check_apart_from()
        if out and out.suffix.lower() == ".csv":
            out, table = None, out
        self._out, self._figure, self._table = out, figure, table

    def check_apart_from(self, *others: "Outputs") -> None:
        """Refuse a name that is given twice."""
        paths = [path.resolve() for each in (self, *others) for path in each._paths]
        if len(set(paths)) < len(paths):
            raise TomoError("Two outputs have the same name. Give each its own.")

    def write(
        self,
        result: xr.Dataset,
        draw: Callable[[], "Figure"],
        tabulate: Callable[[], pd.DataFrame] = pd.DataFrame,
    ) -> None:
        """The result comes first, so that a figure which cannot be drawn does not lose it."""
        if self._out:
            write_netcdf(result, self._out)
        if self._table:
            write_table(tabulate(), self._table)
        if self._figure:
            from tomo._plots.style import save_figure

            save_figure(draw(), self._figure)
        if self._paths:
            say(f"Wrote {', '.join(map(str, self._paths))}.")

"""What the commands flux, correlations and temperature share."""

from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from tomo._cli._outputs import Outputs
from tomo._core.console import say
from tomo._io.detections import account_of


def carry_out(
    inputs: Sequence[Path],
    outputs: tuple[Path | None, Path | None],
    compute: Callable[[], xr.Dataset],
    summarise: Callable[[xr.Dataset], None],
    draw: Callable[[xr.Dataset], Figure],
) -> None:
    """Check the netCDF file and figure, compute, say what was found, and write them."""
    checked = Outputs(inputs, *outputs)
    result = compute()
    for line in account_of(result).lines():
        say(line)
    say(f"Kept but not used: {result.attrs['detections_not_used']}.")
    summarise(result)
    checked.write(result, lambda: draw(result))

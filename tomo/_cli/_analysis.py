"""What the analysis commands share: opening winds, and writing a result and its figure."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tomo._cli._outputs import Outputs
from tomo._core import pieces, scratch
from tomo._core.errors import TomoError
from tomo._core.times import parse_period
from tomo._io.binary import container_of
from tomo._io.detections import read_detections
from tomo._io.paths import is_zarr
from tomo._io.product import open_product
from tomo._io.winds import read_winds
from tomo.analysis import plot
from tomo.analysis._wave_table import cell as cell
from tomo.analysis._winds import checked, horizontal_dims, seasons_as_labels, settings_of


@contextmanager
def opened_winds(
    files: Sequence[Path], start: str | None = None, end: str | None = None
) -> Iterator[xr.Dataset]:
    """Wind fields, read as they are needed, or else profiles; from `start` to before `end`."""
    first, last = parse_period(start, end)
    name = f"{files[0]}" + f" and {len(files) - 1} more" * (len(files) > 1)
    with ExitStack() as stack:
        fields = [
            stack.enter_context(field) for path in files if (field := _field(path)) is not None
        ]
        if fields and len(fields) < len(files):
            raise TomoError(f"{name}: give either wind fields or profiles, not both.")
        parts = [checked(part, name) for part in fields or [read_winds(files)]]
        times = np.concatenate([part["time"].values for part in parts])
        if last is not None:
            last -= np.timedelta64(1, "us")
        parts = [part.sel(time=slice(first, last)) for part in parts]
        parts = [part for part in parts if part.sizes["time"]]
        if not parts:
            span = " to ".join(
                str(time.astype("datetime64[m]")) for time in (min(times), max(times))
            )
            raise TomoError(f"{name} runs from {span}, with nothing between --start and --end.")
        yield parts[0] if len(parts) == 1 else checked(_joined(parts, name), name)


def detections_behind(
    winds: xr.Dataset, files: Sequence[Path] | None, config: Path | None
) -> xr.Dataset | None:
    """The detections, if given, read by default with the settings that the winds record."""
    if not files:
        return None
    return read_detections(files, config or settings_of(winds))


def deliver(outputs: Outputs, result: xr.Dataset, **choices: Any) -> None:
    """Write an analysis and draw it, as asked."""
    outputs.write(seasons_as_labels(result), lambda: plot(result, **choices))


def typical(values: xr.DataArray | None) -> float:
    """The median of the values that are not missing, or NaN if none are."""
    return np.nan if values is None else pieces.quantile(lambda: pieces.values_of(values), 0.5)


def spread(values: xr.DataArray) -> float:
    """The standard deviation of the values that are not missing."""
    sums = [(np.isfinite(p).sum(), np.nansum(p), np.nansum(p**2)) for p in pieces.values_of(values)]
    count, total, squares = np.sum(sums, axis=0)
    return float(np.sqrt(max(squares / count - (total / count) ** 2, 0))) if count else np.nan


def _field(path: Path) -> xr.Dataset | None:
    """The wind field in a file, or None if it holds something else."""
    if not (is_zarr(path) or (path.is_file() and container_of(path) in ("hdf5", "netcdf3"))):
        return None
    if path.suffix.lower() in (".h5", ".hdf5"):
        return None
    dataset = open_product(path, lazy=True)
    if "u" in dataset and horizontal_dims(dataset["u"]):
        return dataset
    dataset.close()
    return None


def _joined(parts: list[xr.Dataset], name: str) -> xr.Dataset:
    """The fields end to end. Their large variables stay in their files."""
    parts = sorted(parts, key=lambda part: part["time"].values[0])
    large = [n for n, array in parts[0].items() if "time" in array.dims and array.ndim > 2]
    shared = [n for n in large if all(n in p and p[n].dims == parts[0][n].dims for p in parts)]
    small = [p.drop_vars([n for n in p if p[n].ndim > 2]) for p in parts]
    if all("link" in part.indexes for part in small):  # Each run names only the links that it had.
        small = list(xr.align(*small, join="outer", exclude=set(small[0].dims) - {"link"}))
    else:
        small = [part.drop_dims("link", errors="ignore") for part in small]
    try:
        joined = xr.concat(
            small, "time", data_vars="minimal", coords="minimal", compat="equals", join="exact"
        )
    except ValueError:
        raise TomoError(f"{name} are not all on one grid. Give files from one run file.") from None
    for n in shared:
        values = scratch.as_data(scratch.Joined([part[n].variable for part in parts]))
        joined[n] = xr.Variable(parts[0][n].dims, values, parts[0][n].attrs)
    return joined

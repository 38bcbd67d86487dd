"""Opening a record of electron density, from files or from memory."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError
from tomo._io.electron_density import read_electron_density
from tomo._io.paths import Paths, expand_paths
from tomo._io.product import open_product
from tomo.dregion._site import site_of

Record = xr.Dataset | xr.DataArray | Paths
Kind = Literal["auto", "fitted", "power"]

_OUR_OWN = ("dregion_density", "dregion_model")


def open_record(record: Record, kind: Kind = "auto") -> xr.Dataset:
    """A Dataset with `electron_density`, `altitude` and `time`, from files if need be."""
    if isinstance(record, xr.DataArray):
        record = record.to_dataset(name="electron_density").assign_attrs(record.attrs)
    if not isinstance(record, xr.Dataset):
        record = _read(record, kind)
    if missing := [
        n for n in ("electron_density", "altitude", "time") if n not in record.variables
    ]:
        raise TomoError(
            f"The record has no {missing[0]}. It needs electron_density by time and altitude, as "
            "tomo.read_electron_density gives."
        )
    if record["time"].dtype.kind != "M":
        raise TomoError("The record's time must hold dates and times, in UTC.")
    if record["electron_density"].ndim != 2 or record["time"].ndim != 1:
        axes = ", ".join(map(str, record["electron_density"].dims))
        raise TomoError(f"electron_density is on ({axes}), but must be on time and altitude alone.")
    return record


def _read(paths: Paths, kind: Kind) -> xr.Dataset:
    """Our own results are opened whole, since the general reader keeps no flags and no terms."""
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    in_netcdf = all(str(name).endswith(".nc") or _holds_netcdf(Path(str(name))) for name in given)
    if not (given and in_netcdf):
        return read_electron_density(given, kind=kind)
    files, names, place = expand_paths(given, (".nc",)), set(), {}
    for path in files:
        with open_product(path, lazy=True) as stored, suppress(TomoError):
            names.add(stored.attrs.get("format_name"))
            place[path] = site_of(stored, None, None)
    for path, site in place.items():
        if np.hypot(*np.subtract(site, place[first := next(iter(place))])) > 0.5:
            raise TomoError(f"{first} and {path} are from different sites. Give one at a time.")
    if len(names) > 1 or names.isdisjoint(_OUR_OWN):
        if "dregion_density" in names:
            raise TomoError(
                "Calibrated files cannot be mixed with others. Give one kind at a time."
            )
        where = next(iter(place.values()))._asdict() if place else {}
        return read_electron_density(files, kind=kind).assign_attrs(where)
    parts = [open_product(path) for path in files]
    if len(parts) == 1:
        return parts[0]
    levels = parts[0]["altitude"]
    for path, part in zip(files, parts, strict=True):
        if "time" not in part.dims or not np.array_equal(part["altitude"], levels):
            raise TomoError(f"{path} is not on the same axes as {files[0]}. Give one at a time.")
    joined = xr.concat(parts, "time", data_vars="all", coords="minimal", compat="override")
    if joined.indexes["time"].has_duplicates:
        raise TomoError(f"{files[0]} and the files after it overlap in time. Give each time once.")
    return joined.sortby("time")


def _holds_netcdf(folder: Path) -> bool:
    return folder.is_dir() and any(folder.glob("*.nc"))

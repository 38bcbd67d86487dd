"""Writing results: atomically, with a format version, and as CF netCDF."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import pieces
from tomo._core.errors import TomoError
from tomo._version import __version__

PathLike = str | os.PathLike[str]

FORMAT_VERSIONS = {"pmse_climatology": 2, "wind field": 2}
"""The present version of each format that is past its first."""

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_destination(
    path: PathLike, suffixes: Iterable[str], inputs: Iterable[PathLike] = ()
) -> Path:
    """Refuse, before any long work, an output that could not be written or is also an input."""
    path, suffixes = Path(path), tuple(suffixes)
    if path.suffix.lower() not in suffixes:
        raise TomoError(f"{path}: the output's name must end in {' or '.join(suffixes)}.")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise TomoError(f"{path} is a folder. Give the name of a file to write.")
    if any(Path(source).resolve() == path.resolve() for source in inputs):
        raise TomoError(f"{path} is also an input. Give the output another name.")
    folder = folder_beside(path)
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise TomoError(f"{path}: cannot write in {folder}. Choose another place.")
    return path


def folder_beside(path: Path) -> Path:
    """The nearest folder of an output that exists, where there is likely to be room."""
    return next(parent for parent in path.resolve().parents if parent.exists())


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name that replaces `path` only if the block finishes."""
    path = Path(path)
    partial = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise TomoError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder and its free space; an earlier file of that name is untouched."
        ) from error


def stamp(dataset: xr.Dataset, kind: str, title: str, version: int = 1) -> xr.Dataset:
    """Add the global attributes that every result carries: what it is and which format it has."""
    return dataset.assign_attrs(
        Conventions="CF-1.11",
        title=title,
        source=f"tomo {__version__}",
        history=f"Computed by tomo {__version__}",
        tomo_version=__version__,
        format_name=kind,
        format_version=np.int32(version),
    )


def check_format(dataset: xr.Dataset, source: PathLike, newest: int | None = None) -> None:
    """Refuse one of our files if it comes from a later release than this one."""
    newest = newest or FORMAT_VERSIONS.get(str(dataset.attrs.get("format_name")), 1)
    version = dataset.attrs.get("format_version", newest)
    if "tomo_version" in dataset.attrs and not str(version).isdigit():
        raise TomoError(f"{source}: its format_version, {version!r}, is damaged. Write it again.")
    if "tomo_version" in dataset.attrs and int(version) > newest:
        raise TomoError(
            f"{source} has format version {version}, and this tomo reads up to {newest}. "
            "Upgrade tomo."
        )


def _bounds(dataset: xr.Dataset) -> set[str]:
    return {v.attrs["bounds"] for v in dataset.variables.values() if "bounds" in v.attrs}


def cf_encoding(dataset: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Encodings that CF asks for: one time unit, and no fill value on coordinates and bounds."""
    bounds = _bounds(dataset)
    encoding: dict[str, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        entry = encoding[str(name)] = {}
        if variable.dtype.kind == "M":
            entry.update(units="seconds since 1970-01-01", calendar="standard", dtype="float64")
        if variable.dtype.kind in "fM" and (name in dataset.coords or name in bounds):
            entry["_FillValue"] = None
    return encoding


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a stamped result as CF netCDF. Large variables on disk are copied in pieces."""
    if "format_version" not in dataset.attrs:
        raise AssertionError("a result must be stamped before it is written")
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M" and name not in _bounds(dataset):
            variable.attrs = {"units_metadata": "leap_seconds: none", **variable.attrs}
    large = [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.size > pieces.PIECE and array.dtype.kind == "f" and not pieces.in_memory(array)
    ]
    rest = dataset.drop_vars(large)
    encoding = cf_encoding(rest)
    for dim in rest.sizes.keys() & rest.variables.keys():
        if rest[dim].size and all(isinstance(label, str) for label in rest[dim].values.flat):
            encoding[str(dim)]["dtype"] = "S1"  # CF takes labels on an axis only as characters.
    with atomic_path(path) as partial:
        try:
            rest.to_netcdf(partial, engine="netcdf4", encoding=encoding)
            if large:
                _append_in_pieces(dataset[large], partial)
        except RuntimeError as error:  # How the netCDF library reports a full disk.
            raise OSError(str(error)) from error


def _append_in_pieces(dataset: xr.Dataset, path: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        file.set_fill_off()  # Every value is about to be written.
        unclaimed = set(getattr(file, "coordinates", "").split())
        for dim in dataset.sizes.keys() - file.dimensions.keys():
            file.createDimension(str(dim), dataset.sizes[dim])
        work = []
        for name, array in dataset.data_vars.items():
            dims = tuple(map(str, array.dims))
            stored = file.createVariable(str(name), array.dtype, dims, fill_value=np.nan)
            labels = sorted(str(label) for label in array.coords if label not in dims)
            stored.setncatts(array.attrs | ({"coordinates": " ".join(labels)} if labels else {}))
            unclaimed -= set(labels)
            work += [(stored, array, block) for block in pieces.blocks(pieces.time_first(array))]
        if unclaimed:
            file.coordinates = " ".join(sorted(unclaimed))
        elif "coordinates" in file.ncattrs():
            file.delncattr("coordinates")
        with pieces.shown("Writing", work) as parts:
            for stored, array, block in parts:
                stored[tuple(block[dim] for dim in array.dims)] = array.variable.isel(block).values


def write_table(table: pd.DataFrame, path: PathLike, version: int = 1) -> None:
    """Write CSV with a `format_version` column.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    table = table.rename(columns=_as_text).assign(format_version=version)
    for name in table.columns:
        if table[name].dtype.kind in "OUT":
            table[name] = table[name].map(_as_text)
    with atomic_path(path) as partial:
        table.to_csv(partial, index=False, date_format="%Y-%m-%dT%H:%M:%S.%fZ")


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

"""One file or array of a record, in a standard layout and not yet loaded."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.fills import find_fills
from tomo._core.units import factor_to
from tomo._io.binary import reading
from tomo._io.paths import Paths, expand_paths
from tomo._io.product import open_product
from tomo._io.screening import read_each, stray_rows
from tomo.pmse import _radars
from tomo.pmse._quantities import (
    DENSITY,
    HEIGHT_NAMES,
    NAMES,
    POWER,
    REFLECTIVITY,
    Meaning,
    Scale,
    check_linear,
    meaning,
)
from tomo.pmse._tables import read_record_table
from tomo.pmse._timing import SECOND

Source = Paths | xr.DataArray | xr.Dataset

ARRAY_SUFFIXES = (".nc", ".nc4", ".cdf", ".zarr")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
EITHER = "either"
"""As a fallback: tell density from reflectivity by the size of the values."""
EISCAT_SUFFIXES = (".mat", ".hdf5", ".h5", ".hdf")


@dataclass(frozen=True)
class Piece:
    """Values on rising times and, unless the gates move, rising altitudes."""

    name: str
    stored: xr.Variable
    meaning: Meaning
    times: np.ndarray
    """Nanoseconds since 1970."""
    altitude: np.ndarray
    """km, by gate or by time and gate."""
    stamps: np.ndarray
    """The times as they were given, before rounding."""
    bounds: np.ndarray | None
    """Each sample's start and end in nanoseconds, if the file gives them."""
    radars: list[_radars.Period]
    attrs: dict[str, Any]
    close: Callable[[], None]
    on_disk: bool = False
    """Whether the values are read only when asked for, which reopens the file if need be."""

    @property
    def bytes_held(self) -> int:
        return 32 * len(self.times) + 50_000 + (0 if self.on_disk else self.stored.nbytes)

    @property
    def site(self) -> dict[str, Any]:
        """The attributes that results inherit."""
        kept = ("latitude", "longitude", "simulated")
        return {key: self.attrs[key] for key in kept if key in self.attrs}

    def values(self, rows: slice = slice(None)) -> np.ndarray:
        """Linear SI values."""
        with reading(self.name, "netCDF"):
            return self.meaning.linear(self.stored[rows].values)


def open_pieces(
    source: Source, variable: str | None, scale: Scale | None, fallback: str | None = None
) -> Iterator[tuple[Piece, Callable[[], Piece]]]:
    """Each piece in turn, with a function that opens it again, so that few need be open at once."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        reopen = partial(piece_of, "The record", source, variable, scale, fallback)
        return iter([(reopen(), reopen)])
    if isinstance(source, np.ndarray) or hasattr(source, "columns"):
        raise TomoError("The record must be files, or a DataArray on time and altitude.")
    paths = expand_paths(source, ARRAY_SUFFIXES + TABLE_SUFFIXES + EISCAT_SUFFIXES)
    eiscat = [path for path in paths if {*EISCAT_SUFFIXES} & {*map(str.lower, path.suffixes)}]
    found = {p: partial(_open, p, variable, scale, fallback) for p in paths if p not in eiscat}
    if eiscat:
        found[eiscat[0]] = partial(_open_eiscat, eiscat)
    return ((piece, found[path]) for path, piece in read_each(found, lambda p: found[p](), source))


def _open(path: Path, variable: str | None, scale: Scale | None, fallback: str | None) -> Piece:
    if {*ARRAY_SUFFIXES} & {*map(str.lower, path.suffixes)}:
        piece = piece_of(str(path), open_product(path, lazy=True), variable, scale, fallback)
        return replace(piece, on_disk=path.suffix.lower() in ARRAY_SUFFIXES)
    table = read_record_table(path, variable)
    if table is None:
        return _open_eiscat([path])
    return piece_of(str(path), table, None, scale, fallback)


def _open_eiscat(paths: list[Path]) -> Piece:
    from tomo._io.electron_density import read_electron_density

    return piece_of(str(paths[0]), read_electron_density(paths), DENSITY, None, None)


def piece_of(
    name: str,
    data: xr.DataArray | xr.Dataset,
    variable: str | None,
    scale: Scale | None,
    fallback: str | None,
) -> Piece:
    """Find the values, times and altitudes in an array or a dataset."""
    array = data if isinstance(data, xr.DataArray) else _choose(name, data, variable)
    beside = data.coords if isinstance(data, xr.DataArray) else data
    lower = {str(key).lower(): key for key in beside.variables}
    named_first = sorted(beside.variables.items(), key=lambda item: item[0] not in array.dims)
    clocks = [v for _, v in named_first if v.dtype.kind == "M" and v.ndim == 1]
    time = next((v for v in clocks if v.dims[0] in array.dims), None)
    height = next((beside.variables[lower[key]] for key in HEIGHT_NAMES if key in lower), None)
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise TomoError(f"{name}: expected numbers on time and altitude, not on {array.dims}.")
    if time is None:
        raise TomoError(
            f"{name} has no times. Give it a time coordinate; in a file, with units such as "
            "'seconds since 1970-01-01'."
        )
    along = time.dims[0]
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        time = xr.Variable(along, pd.DatetimeIndex(time.to_index()).tz_convert(None), time.attrs)
    (gate,) = set(array.dims) - {along}
    if height is None or gate not in height.dims or not set(height.dims) <= set(array.dims):
        raise TomoError(f"{name} has no altitudes. Give it an altitude coordinate, in km.")
    if array.size == 0 or np.isnat(time.values).all():
        raise TomoError(f"{name} holds no samples.")

    times = _rounded(time.values)
    rows: slice | np.ndarray = slice(None)
    stray = stray_rows(time.values, lambda _: name)
    if (untimed := np.isnat(time.values) | stray).any() or (times[1:] <= times[:-1]).any():
        rows = np.flatnonzero(~untimed)[np.unique(times[~untimed], return_index=True)[1]]
        if lost := len(times) - len(rows) - stray.sum():
            warn(f"{name}: left out {lost} profiles with no time or a repeated one.")
    altitude = height.transpose(..., gate).values
    if altitude.dtype.kind not in "fiu" or not np.isfinite(altitude).any():
        raise TomoError(f"{name}: the altitudes must be numbers, in km.")
    unit = height.attrs.get("units") or ("m" if np.nanmax(altitude) > 10_000 else "km")
    # Rounding to a centimetre undoes float32 storage, which would move gates across a limit.
    decimals = 4 if altitude.dtype == np.float32 else 5
    altitude = (altitude * factor_to("km", unit, f"{name}: altitude")).astype(float).round(decimals)
    gates: slice | np.ndarray = slice(None)
    if altitude.ndim == 2:
        altitude = altitude[rows]
        altitude = altitude[0] if (altitude == altitude[:1]).all() else altitude
    if altitude.ndim == 1 and not (np.diff(altitude) > 0).all():
        gates = np.argsort(altitude)[: np.isfinite(altitude).sum()]
        altitude = altitude[gates]
        if (np.diff(altitude) == 0).any():
            raise TomoError(f"{name}: an altitude appears twice. Keep one beam or one profile.")

    attrs = {str(k).removeprefix("station_"): v for k, v in (data.attrs | array.attrs).items()}
    for key in ("latitude", "longitude"):
        if key in lower and beside.variables[lower[key]].size == 1:
            attrs[key] = beside.variables[lower[key]].values.item()
    stored = array.variable.isel({along: rows, gate: gates}).transpose(along, gate)
    sample = _sample(name, stored)
    stated = np.isin(sample, array.attrs.get("missing_value", ()))
    fill = stated | find_fills(np.where(stated, np.nan, sample), heavy_tails=True)
    # On a logarithmic scale the large fills are blanks, which may mean "no echo".
    fills = np.unique(sample[fill & ((np.abs(sample) <= 900) | (scale in (None, "linear")))])
    sample = np.where(fill, np.nan, sample)
    if fallback == EITHER:
        fallback = DENSITY if np.fmax.reduce(sample, None) > 1 else REFLECTIVITY
    label = str(array.name or "the variable")
    what = meaning(name, label, array.attrs.get("units"), sample, scale, fallback)
    what = replace(what, fills=tuple(fills))
    check_linear(name, what.quantity, what.linear(sample), what.scale)
    bounds = _bounds(beside.variables, time)
    return Piece(
        name=name,
        stored=stored,
        meaning=what,
        times=times[rows],
        altitude=altitude,
        stamps=time.values[rows],
        bounds=None if bounds is None else bounds[rows],
        radars=_own_radars(name, attrs, beside.variables.get("radar"), times[rows], rows),
        attrs=attrs,
        close=data.close,
    )


def _choose(name: str, dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    planes = [str(key) for key, value in dataset.data_vars.items() if value.ndim >= 2]
    if variable is None:
        usual = [key for quantity in (REFLECTIVITY, POWER, DENSITY) for key in NAMES[quantity]]
        matches = [key for wanted in usual for key in planes if key.lower() == wanted]
        variable = matches[0] if matches else planes[0] if len(planes) == 1 else None
    if variable not in planes:
        raise TomoError(
            f"{name} has no variable {variable or 'reflectivity, power or electron_density'} on "
            f"time and altitude. Name the variable to use; it has: {', '.join(planes) or 'none'}."
        )
    return dataset[variable]


def _sample(name: str, stored: xr.Variable) -> np.ndarray:
    """A few stretches of a variable, which are cheap to read even from a compressed file."""
    with reading(name, "netCDF"):
        if len(stored) <= 1000:
            return stored.values
        starts = np.linspace(0, len(stored) - 100, 3).astype(int)
        return np.concatenate([stored[start : start + 100].values for start in starts])


def _bounds(variables: Any, time: xr.Variable) -> np.ndarray | None:
    edges = variables.get(time.attrs.get("bounds", "time_bounds"))
    seconds = variables.get("integration_time")
    if edges is not None and edges.dtype.kind == "M" and edges.ndim == 2:
        bounds = _rounded(edges.transpose(*time.dims, ...).values)
    elif seconds is not None and seconds.dims == time.dims and seconds.dtype.kind in "fiu":
        halves = np.outer(np.nan_to_num(seconds.values).round(3), [-SECOND / 2, SECOND / 2])
        bounds = _rounded(time.values)[:, None] + halves.round().astype(np.int64)
    else:
        return None
    return bounds if (bounds[:, 1] > bounds[:, 0]).all() else None


def _rounded(times: np.ndarray) -> np.ndarray:
    """Nanoseconds, to the millisecond: floating-point days come back a few microseconds off."""
    return (times.astype("datetime64[ns]").view(np.int64) + 500_000) // 10**6 * 10**6


def _own_radars(
    name: str, attrs: dict[str, Any], names: xr.Variable | None, times: np.ndarray, rows: Any
) -> list[_radars.Period]:
    if "radars" in attrs:
        try:
            return _radars.periods(list(json.loads(attrs["radars"])))
        except (ValueError, TypeError) as error:
            raise TomoError(f"{name}: its attribute 'radars' is damaged: {error}") from error
    if names is not None and names.ndim == 1:
        return _radars.named_periods(names.values.astype(str)[rows], times)
    label = attrs.get("radar", "") if names is None else names.values.astype(str).item()
    return _radars.named_periods(np.array([str(label)] * 2), times[[0, -1]])

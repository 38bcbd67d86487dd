"""Named arrays, from netCDF or from memory, behind the same calls as a text `Table`."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.times import parse_times
from tomo._io.epochs import numbers_to_times
from tomo._io.remarks import use_column
from tomo._io.text import normalise

_FILL_ATTRIBUTES = ("fillvalue", "fill_value", "fillval", "missing_value", "missing", "nodata")


class ArrayTable:
    """The columns of a Dataset, a DataFrame or a dictionary."""

    def __init__(self, source: object, columns: Mapping[Any, Any]) -> None:
        self.path = source
        self.dropped = Counter[str]()
        self._columns = {normalise(str(name)): columns[name] for name in columns}
        self.names = tuple(self._columns)

    def __contains__(self, name: str) -> bool:
        return normalise(name) in self._columns

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((normalise(name) for name in names if name in self), None)

    def unit(self, name: str) -> str | None:
        """The column's `units` attribute."""
        unit = getattr(self._column(name), "attrs", {}).get("units")
        return None if unit is None else str(unit)

    def numbers(self, name: str) -> np.ndarray:
        """Float64, NaN where missing or where the column's attributes say that it is."""
        try:
            values = np.asarray(self._column(name), dtype=float)
        except (TypeError, ValueError):
            raise TomoError(f"{self.path}: {name} does not hold numbers.") from None
        return np.where(_is_valid(values, self._column(name)), values, np.nan)

    def labels(self, name: str) -> pd.Categorical:
        """Trimmed text, with "" where missing."""
        codes, distinct = pd.factorize(np.asarray(self._column(name)))
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in distinct]
        merged, names = pd.factorize(np.array([t.strip() for t in (*texts, "")], dtype=object))
        return pd.Categorical.from_codes(merged[codes], names)

    def times(
        self, name: str | None = None, *, date_order: str | None = None, unit: str | None = None
    ) -> np.ndarray:
        """UTC as datetime64[ns], NaT where missing."""
        name = name or "time"
        values = np.asarray(self._column(name))
        try:
            if values.dtype.kind in "fiu":
                place = f"{self.path}: {name}"
                return numbers_to_times(self.numbers(name), unit or self.unit(name), place=place)
            return parse_times(values, name)
        except (TypeError, ValueError):
            raise TomoError(
                f"{self.path}: {name} does not hold times that tomo can read. Give it units such "
                'as "seconds since 1970-01-01", in the standard calendar.'
            ) from None

    def _column(self, name: str) -> Any:
        if name not in self:
            raise TomoError(f"{self.path} has no {name}. It holds {', '.join(self.names[:40])}.")
        use_column(normalise(name))
        return self._columns[normalise(name)]


def _is_valid(values: np.ndarray, column: Any) -> np.ndarray:
    """By the fill value and the valid range, of which xarray applies only CF's own fills."""
    stated = {}
    for key, value in getattr(column, "attrs", {}).items():
        with suppress(TypeError, ValueError):
            stated[normalise(str(key))] = np.asarray(value, float).ravel()
    valid = np.isfinite(values)
    for fill in (fill for key in _FILL_ATTRIBUTES for fill in stated.get(key, ())):
        valid &= ~np.isclose(values, fill, 1e-7, 0)
    ends = [*stated.get("valid_min", [-np.inf]), *stated.get("valid_max", [np.inf])]
    limits = np.array(stated.get("valid_range", ends))
    # Limits in whole numbers are those of the packed values.
    packing = getattr(column, "encoding", {})
    given = [v for k, v in getattr(column, "attrs", {}).items() if str(k).startswith("valid_")]
    if given and np.asarray(given[0]).dtype.kind in "iu":
        limits = limits * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    if limits.size == 2 and limits[0] != limits[1]:
        slack = 1e-6 * np.abs(values)
        valid &= ~(values + slack < limits.min()) & ~(values - slack > limits.max())
    return valid


def mend_zones(dataset: xr.Dataset, path: object) -> None:
    """Apply a zone with no sign in the units of a time, and refuse a name. xarray misreads both."""
    for name, time in list(dataset.variables.items()):
        units = str(time.encoding.get("units", "")).strip()
        zone = re.fullmatch(r"(.* since .*\d:\d\d(?:\.\d*)?) +(\d\d?(?::?\d\d)?|[A-Za-z]+)", units)
        if time.dtype.kind != "M" or not zone or zone[2].upper() in ("UTC", "UT", "GMT", "Z"):
            continue
        if zone[2].isalpha():
            raise TomoError(
                f"{path}: {name} is in the zone {zone[2]}. Give its offset in the units, as in "
                f'"{zone[1]} +09:00".'
            )
        read, meant = (
            xr.decode_cf(xr.Dataset({"epoch": ((), 0, {"units": text})}))["epoch"].values
            for text in (units, f"{zone[1]} +{zone[2]}")
        )
        dataset[name] = xr.Variable(time.dims, time.values + (meant - read), time.attrs)

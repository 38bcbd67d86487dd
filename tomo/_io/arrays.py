"""Named arrays, from netCDF or from memory, behind the same calls as a text `Table`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError
from tomo._core.times import parse_times
from tomo._io.epochs import numbers_to_times
from tomo._io.text import normalise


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
        """Float64, NaN where missing."""
        try:
            values = np.asarray(self._column(name), dtype=float)
        except (TypeError, ValueError):
            raise TomoError(f"{self.path}: {name} does not hold numbers.") from None
        return np.where(np.isfinite(values), values, np.nan)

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
                return numbers_to_times(self.numbers(name), unit or self.unit(name))
            return parse_times(values, name)
        except (TypeError, ValueError):
            raise TomoError(
                f"{self.path}: {name} does not hold times that tomo can read. Give it units such "
                'as "seconds since 1970-01-01", in the standard calendar.'
            ) from None

    def _column(self, name: str) -> Any:
        if name not in self:
            raise TomoError(f"{self.path} has no {name}. It holds {', '.join(self.names[:40])}.")
        return self._columns[normalise(name)]

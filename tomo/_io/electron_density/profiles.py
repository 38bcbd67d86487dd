"""What every format's reader gives: records, with their gates one after another."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

FITTED, POWER = "fitted", "power"
NO_GATE, GOOD, NO_FIT, FAILED = -1, 0, 2, 3
STATUSES = ("no_gate", "good", "iteration_limit", "no_fit", "failed")
"""From -1 upwards. The others are GUISDAP's."""

_EARTH_RADIUS_KM = 6372.0


@dataclass(frozen=True)
class Profiles:
    """One file's profiles of one kind."""

    start: np.ndarray
    end: np.ndarray
    azimuth: np.ndarray
    elevation: np.ndarray
    record: np.ndarray
    """For each gate, the index of its record, ascending."""
    gates: dict[str, np.ndarray]
    """electron_density, and any of its error, status, altitude and range (both in km)."""
    site: tuple[float, float, float] | None = None
    """Latitude, longitude and altitude in km."""

    def __post_init__(self) -> None:
        records = {len(values) for values in (self.start, self.end, self.azimuth, self.elevation)}
        if len(records) > 1 or {values.shape for values in self.gates.values()} != {
            self.record.shape
        }:
            raise ValueError("its arrays differ in length")

    def take(self, gates: np.ndarray) -> Self:
        """With only these gates."""
        chosen = {name: values[gates] for name, values in self.gates.items()}
        return replace(self, record=self.record[gates], gates=chosen)

    def altitude(self) -> np.ndarray:
        """Each gate's altitude in km, from its range where the file gives none."""
        given = self.gates.get("altitude", np.full(self.record.shape, np.nan))
        if "range" not in self.gates or not np.isnan(given).all():
            return given
        radius, reach = _EARTH_RADIUS_KM + (self.site[2] if self.site else 0), self.gates["range"]
        sine = np.sin(np.radians(self.elevation))[self.record]
        return np.sqrt(radius**2 + reach**2 + 2 * radius * reach * sine) - _EARTH_RADIUS_KM

    def one_profile(self, number: int | None) -> Self:
        """Of the profiles that each record joins, the one of this number, or else the lowest."""
        reach = self.gates.get("range", self.gates.get("altitude"))
        assert reach is not None
        opens_record = np.diff(self.record, prepend=-1) > 0
        opens = opens_record | (np.diff(reach, prepend=-np.inf) < 0)
        piece, firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
        if number is not None:
            return self.take(piece - np.maximum.accumulate(piece * opens_record) == number)
        order = np.lexsort((reach[firsts], self.record[firsts]))
        lowest = order[np.diff(self.record[firsts][order], prepend=-1) > 0]
        return self.take(np.isin(piece, lowest))

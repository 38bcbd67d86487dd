"""Rows whose dates lie far from the rest of their file, and would otherwise set a run's period."""

from dataclasses import dataclass, field

import numpy as np

from tomo._core.times import strays
from tomo.forward._ordering import stable_order

STRAY = "date far from the rest"

_FEW_ROWS = 10
"""Too few for any wind."""
_DAY, _YEAR = np.timedelta64(1, "D"), np.timedelta64(366, "D")
_RESETS = np.array(["1899-12-30", "1904-01-01", "1970-01-01", "1980-01-01"], "datetime64[m]")
_AFTER_RESETS = np.stack([_RESETS, _RESETS + 14 * _DAY], axis=1).ravel()
"""The start and end of each one's fortnight."""
_NONE = np.empty(0, "datetime64[m]")


@dataclass
class Strays:
    """Follows a run's rows file by file, and holds no more than one file's minutes."""

    minutes: dict[int, np.ndarray] = field(default_factory=dict)
    """The stray minutes of each file that has any, by its number."""
    first: dict[int, str] = field(default_factory=dict)
    """The place and time of the first stray row of those files."""
    span: np.ndarray = field(default_factory=lambda: _NONE)
    """The first and last minute of the other rows."""
    _parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)
    _reset: dict[int, tuple[np.ndarray, str]] = field(default_factory=dict)

    def add(self, time: np.ndarray, lines: np.ndarray) -> None:
        """Take in rows of the present file, each with its line or row number."""
        minute = time.astype("datetime64[ns]", copy=False).view(np.int64) // 60_000_000_000
        if minute.size:
            starts = np.flatnonzero(np.r_[True, minute[1:] != minute[:-1]])
            self._parts.append((minute[starts], np.diff(starts, append=minute.size), lines[starts]))
        if len(self._parts) > 16:
            self._parts = [self._joined()]

    def end_file(self, number: int, place: str) -> None:
        """Judge the present file. `place` precedes a line's number, as in "a.csv, line"."""
        if not self._parts:
            return
        minutes, counts, lines = self._joined()
        minutes, self._parts = minutes.view("datetime64[m]"), []
        reset = np.searchsorted(_AFTER_RESETS, minutes, "right") % 2 == 1

        def first_of(chosen: np.ndarray) -> str:
            first = np.flatnonzero(chosen)[lines[chosen].argmin()]
            return f"{place} {lines[first]} ({minutes[first]})"

        if reset.all():
            self._reset[number] = minutes, first_of(reset)
            return
        stray = reset & (minutes[-1] - minutes > _YEAR)
        stray[~stray] = strays(minutes[~stray])
        stray[~stray] = _lone_ends(minutes[~stray], counts[~stray])
        if stray.any():
            self.minutes[number], self.first[number] = minutes[stray], first_of(stray)
        self._widen(minutes[~stray])

    def end_run(self) -> None:
        """Judge the files that were written wholly after a clock's reset, by the other files."""
        for number, (minutes, first) in self._reset.items():
            if self.span.size and self.span[-1] - minutes[-1] > 11 * _YEAR:
                self.minutes[number], self.first[number] = minutes, first
            else:
                self._widen(minutes)

    def among(self, time: np.ndarray, file: np.ndarray) -> np.ndarray:
        """Which of these rows, with these file numbers in ascending order, are stray."""
        found = np.zeros(len(time), bool)
        for number, minutes in self.minutes.items():
            rows = slice(*np.searchsorted(file, [number, number + 1]))
            found[rows] = np.isin(time[rows].astype("datetime64[m]"), minutes)
        return found

    def warnings(self, count: int | None = None) -> list[str]:
        """What to say of the stray rows, if there are any."""
        places = [self.first[number] for number in sorted(self.first)]
        more = f", and in {len(places) - 3:,} more files" if len(places) > 3 else ""
        rows = "Rows are" if count is None else f"{count:,} row{' is' if count == 1 else 's are'}"
        said = (
            f"{rows} left out for a {STRAY}: {'; '.join(places[:3])}{more}. Mend the date or, if "
            "it is right, save such rows in a file of their own."
        )
        return [said] if places else []

    def _joined(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        minutes, counts, lines = map(np.concatenate, zip(*self._parts, strict=True))
        order = stable_order(minutes)
        starts = np.flatnonzero(np.r_[True, np.diff(minutes[order]) > 0])
        first = order[starts]
        return minutes[first], np.add.reduceat(counts[order], starts), lines[first]

    def _widen(self, minutes: np.ndarray) -> None:
        self.span = np.sort(np.r_[self.span, minutes[[0, -1]]])[[0, -1]]


def _lone_ends(minutes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A few rows before or after a dense record, beyond two days and half of its length."""
    starts = np.flatnonzero(np.r_[True, np.diff(minutes) > 2 * _DAY])
    sizes = np.add.reduceat(counts, starts)
    dense = np.repeat(sizes >= _FEW_ROWS, np.diff(starts, append=len(minutes)))
    if not dense.any():
        return dense
    first, last = minutes[dense][[0, -1]]
    lone = ~dense & (np.maximum(first - minutes, minutes - last) > (last - first) / 2)
    return lone & (20 * counts[~dense].sum() <= counts.sum())

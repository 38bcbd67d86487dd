"""A record of reflectivity on a regular grid, read one window at a time."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo._core.times import parse_duration
from tomo.diagnostics._echoes import METEOR_REACH, average_slots, meteor_echoes
from tomo.diagnostics._occurrence import reflectivity_threshold
from tomo.pmse import _levels, _radars, _timing
from tomo.pmse._options import Options
from tomo.pmse._pieces import Piece
from tomo.pmse._quantities import DENSITY, MAX_REFLECTIVITY, POWER, check_calibrated
from tomo.pmse._timing import DAY, SECOND

THRESHOLD = 1e-15
ALTITUDES = (70.0, 100.0)
MIN_COVERAGE = 0.5
METEORS, EXCLUDED, IMPOSSIBLE = "meteor echo", "excluded interval", "fill or impossible value"
_NO_RADAR, _THIN = "power outside every radar's period", "average less than half observed"
_BLOCK_ROWS = 4096
_KEPT_BYTES = 300_000_000
"""Pieces are kept from the first look, to save decoding them twice, until they hold this much."""


@dataclass
class _Opened:
    piece: Piece
    slots: np.ndarray
    seconds: np.ndarray
    joined: np.ndarray
    overlap: np.ndarray
    gates: slice | None
    """The gates that are the levels, if the piece needs no averaging at all."""


class Record:
    """Slots count `step`s since 1970, and `altitude` holds the centres of the levels in km."""

    def __init__(
        self, pieces: Iterable[tuple[Piece, Callable[[], Piece]]], options: Options
    ) -> None:
        self.step = parse_duration(options.step, "The step").value
        if self.step < 10 * SECOND or DAY % self.step:
            raise TomoError(f"The step must divide a day and be at least 10 s, not {options.step}.")
        self.radars = _radars.periods(options.radars)
        self.attrs: dict[str, Any] = {}
        self._removed: Counter[str] = Counter()
        self._excluded = _timing.intervals(options.exclude)
        self._blanks_are_quiet = options.blanks_are_quiet
        self._opened: dict[int, _Opened] = {}
        own: list[_radars.Period] = []
        parts, held = [], 0
        for piece, reopen in pieces:
            piece.close()
            self._check(piece, self.radars or piece.radars)
            own += piece.radars
            self.attrs |= piece.site
            held += piece.bytes_held
            kept = piece if held < _KEPT_BYTES else None
            parts.append((piece.times[[0, -1]], reopen, kept, piece.altitude))
        self.radars = self.radars or _radars.merged(own)
        parts.sort(key=lambda part: part[0][0])
        spans, self._openers, pieces_kept, grids = zip(*parts, strict=True)
        self._kept = dict(enumerate(pieces_kept))
        self._spans = np.array(spans)
        reached, following = np.maximum.accumulate(self._spans[:-1, 1]), self._spans[1:, 0]
        if (following <= reached).any():
            when = pd.Timestamp(following[following <= reached][0])
            warn(f"Files overlap in time, first at {when}. Their values are averaged there.")
        self._shared_slots = bool((following - reached < 0.9 * self.step).any())
        altitudes = ALTITUDES if options.altitudes is None else options.altitudes
        self.altitude, self._edges = _levels.common_levels(list(grids), altitudes)
        first, last = int(self._spans.min()), int(self._spans.max())
        start, end = _timing.time_span(options.start, options.end)
        self.slots = range(
            max(first // self.step, -(-start // self.step)),
            min((last + self.step // 20) // self.step + 1, end // self.step),
        )
        if not self.slots:
            raise _timing.nothing_between(first, last)

    def window(self, first: int, count: int, margin: int = 0, spare: int = 0) -> np.ndarray | None:
        """Reflectivity in `count` slots and `margin` more at each end; None if there is none.

        `spare` rows of NaN follow, so that windows of different lengths can have one shape.
        """
        origin = first - margin
        low, high = max(origin, self.slots.start), min(first + count + margin, self.slots.stop)
        spans = self._spans // self.step
        needed = np.flatnonzero((spans[:, 0] < high) & (spans[:, 1] + 1 >= low)).tolist()
        result = _blank(count + 2 * margin + spare, self.altitude.size)
        counted, inner = range(first, first + count), slice(margin, margin + count)
        sums, found = None, False
        for number in needed:
            opened = self._opened.get(number) or self._open(number)
            begin, end = np.searchsorted(opened.slots, (low, high))
            found |= end > begin
            if opened.gates is not None and end > begin:
                slots = opened.slots[begin:end]
                mine = (slots >= counted.start) & (slots < counted.stop)
                values = self._reflectivity(opened.piece, slice(begin, end), mine)
                unbroken = slots[-1] - slots[0] < len(slots)
                places = slice(slots[0] - origin, slots[-1] - origin + 1)
                result[places if unbroken else slots - origin] = values[:, opened.gates]
            elif end > begin:
                sums = np.zeros((2, *result.shape)) if sums is None else sums
                for row in range(begin, end, _BLOCK_ROWS):
                    rows = range(row, min(row + _BLOCK_ROWS, end))
                    slots, partial_sums = self._average(opened, rows, counted)
                    sums[:, slots - origin] += partial_sums
            if spans[number, 1] + 1 < counted.stop - margin:  # The next window will not need it.
                self._opened.pop(number).piece.close()
        for number in set(self._opened) - set(needed):
            self._opened.pop(number).piece.close()
        if not found:
            return None
        if sums is not None:
            enough = sums[1] >= (MIN_COVERAGE - 1e-6) * self.step / SECOND
            self._removed[_THIN] += int((~enough & (sums[1] > 0))[inner].sum())
            np.divide(sums[0], sums[1], out=result, where=enough, casting="same_kind")
        starts = (origin + np.arange(len(result))) * self.step
        if (heated := _timing.touching(starts, starts + self.step, self._excluded)).any():
            self._removed[EXCLUDED] += int(np.isfinite(result[inner][heated[inner]]).sum())
            result[heated] = np.nan
        return result

    def finish(self) -> dict[str, Any]:
        """Close the files, report what was left out, and give the attributes of a result."""
        while self._opened:
            self._opened.popitem()[1].piece.close()
        for reason in (IMPOSSIBLE, _NO_RADAR):
            if self._removed[reason]:
                warn(f"{self._removed[reason]} samples count as not observed: {reason}.")
        attrs = {**self.attrs, "samples_removed": json.dumps(+self._removed)}
        return attrs | ({"radars": _radars.to_json(self.radars)} if self.radars else {})

    def _check(self, piece: Piece, radars: list[_radars.Period]) -> None:
        if piece.meaning.quantity == DENSITY:
            raise TomoError(
                f"{piece.name} holds electron density, and this needs reflectivity or power. "
                "Use tomo pmse layers, or tomo.pmse.layer_statistics."
            )
        if piece.altitude.ndim != 1:
            raise TomoError(f"{piece.name}: its gates move. Give each set of gates its own file.")
        unknown = [period.name for period in radars if period.system_constant is None]
        if piece.meaning.quantity == POWER and (unknown or not radars):
            raise TomoError(
                f"{piece.name} holds power, which needs the system of "
                f"{'the radar ' + unknown[0] if unknown else 'its radar'}. Give the radars: "
                "'andoya', a built-in name such as 'MAARSY', or a table with the parameters."
            )
        usual = np.median(np.diff(piece.times[:100_000])) if len(piece.times) > 1 else 0
        if usual > 1.1 * self.step:
            raise TomoError(
                f"{piece.name} has a sample every {usual / SECOND:g} s, so some steps of "
                f"{self.step / SECOND:g} s would be gaps. Give a step at least that long."
            )

    def _open(self, number: int) -> _Opened:
        piece = self._kept.pop(number, None) or self._openers[number]()
        # Radars interleave experiments, so a sample stands for the time until the next.
        lengths, joined = _timing.sample_lengths(piece.times, alone=self.step)
        whole = lengths > 0.9 * self.step
        # A clock that runs a little early must not put a ready-made average in the slot before.
        slots = np.maximum.accumulate((piece.times + whole * (self.step // 20)) // self.step)
        overlap = _levels.overlap(piece.altitude, self._edges)
        lowest = int(overlap[:, 0].argmax())
        identity = (
            np.array_equal(overlap, np.eye(len(overlap), self.altitude.size, -lowest))
            and overlap.any(0).all()
        )
        ready = identity and whole.all() and np.diff(slots).all() and not self._shared_slots
        gates = slice(lowest, lowest + self.altitude.size) if ready else None
        self._opened[number] = _Opened(piece, slots, lengths / SECOND, joined, overlap, gates)
        return self._opened[number]

    def _reflectivity(self, piece: Piece, rows: slice, tallied: np.ndarray) -> np.ndarray:
        """Some rows as reflectivity. What is removed is counted in the `tallied` ones."""
        values = given = piece.values(rows)
        if self._blanks_are_quiet:
            values = np.where(np.isnan(values), 0, values)
        if piece.meaning.quantity == POWER:
            period = _radars.locate(self.radars, piece.times[rows])
            constants = np.array([*(radar.system_constant for radar in self.radars), np.nan])
            self._removed[_NO_RADAR] += int(np.isfinite(values[tallied & (period < 0)]).sum())
            values = values * (constants[period, None] * (piece.altitude * 1e3) ** 2)
        if np.fmax(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > MAX_REFLECTIVITY:
            impossible = np.abs(values) > MAX_REFLECTIVITY
            check_calibrated(piece.name, piece.meaning, given, impossible)
            self._removed[IMPOSSIBLE] += int(impossible[tallied].sum())
            values = np.where(impossible, np.nan, values)
        return values

    def _average(self, opened: _Opened, rows: range, counted: range) -> tuple[np.ndarray, ...]:
        """The slots of some rows, with the rows' weighted sums and weights, less meteor echoes."""
        wider = slice(max(rows.start - METEOR_REACH, 0), rows.stop + METEOR_REACH)
        slots, local = np.unique(opened.slots[wider], return_inverse=True)
        number = wider.start + np.arange(len(local))
        own = (number >= rows.start) & (number < rows.stop)
        tallied = own & (slots[local] >= counted.start) & (slots[local] < counted.stop)
        used = opened.overlap.any(axis=1)
        values = self._reflectivity(opened.piece, wider, tallied)[:, used].astype(float)
        seconds = opened.seconds[wider]
        # In ready-made averages a meteor cannot be told from a short echo.
        brief = (seconds < 0.9 * self.step / SECOND)[:, None]
        floor = reflectivity_threshold(opened.piece.altitude[used] * 1e3, THRESHOLD)
        by_row = (values, np.where(brief, floor, np.inf), seconds, opened.joined[wider], own, local)
        size = _BLOCK_ROWS + 2 * METEOR_REACH
        with double_precision():
            padded = (_timing.padded_rows(array, size) for array in by_row)
            sums, meteors = jax.device_get(_average_block(*padded, opened.overlap[used]))
        self._removed[METEORS] += int(meteors[: len(own)][tallied].sum())
        kept = np.unique(local[own])
        return slots[kept], sums[:, kept]


def _blank(rows: int, columns: int) -> np.ndarray:
    """NaN, starting on a multiple of 64 bytes so that JAX on a CPU takes it without a copy."""
    memory = np.full(rows * columns + 16, np.nan, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * columns].reshape(rows, columns)


@jax.jit
def _average_block(*arrays: jax.Array) -> tuple[jax.Array, jax.Array]:
    values, floor, seconds, joined, own, slot, overlap = arrays
    meteors, _ = meteor_echoes(values, floor, seconds, joined)
    clean = jnp.where(meteors, jnp.nan, values)
    return jnp.stack(average_slots(clean, seconds * own, slot, overlap)), meteors.sum(axis=1)

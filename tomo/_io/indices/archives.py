"""The index archives whose text has a fixed layout and no header line."""

import re
from collections.abc import Callable
from pathlib import Path
from statistics import mode

import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._io.epochs import compose_times
from tomo._io.indices.tables import table_indices
from tomo._io.text import first_lines, read_table

_KP = tuple(f"kp{slot}" for slot in range(1, 9))
_DATE = ("year", "month", "day")


def celestrak(path: Path) -> pd.DataFrame:
    """CelesTrak's text form, up to the end of its observations."""
    ended = False

    def observed_only(text: bytes) -> bytes:
        nonlocal ended
        observed, marker, _ = (b"" if ended else text).partition(b"END OBSERVED")
        ended |= bool(marker)
        return re.sub(rb"(?m)^[A-Z].*", b"", observed)

    words = {1: _DATE, 6: _KP, 23: ("ap",), 26: ("isn", "f107_adj", "f107_source"), 31: ("f107",)}
    indices = _read(path, 33, words, repair=observed_only)
    if not ended:
        warn(f"{path} has no line END OBSERVED, so it is cut off. Download it again.")
    return indices


def gfz(path: Path) -> pd.DataFrame:
    """GFZ's daily file of Kp, ap, sunspot number and F10.7, or its file of Kp, Hp30 or Hp60."""
    rows = _first_rows(path)
    if len(rows[0]) != 10:
        return _read(path, 28, {1: _DATE, 8: _KP, 24: ("ap", "sn", "f107", "f107_adj")})
    # The three look alike, but for the way from the start of an interval to its middle.
    hours = mode(2 * round(row[4] - row[3], 2) for row in rows)
    if not (pair := {3: ("kp", "ap"), 1: ("hp60", "ap60"), 0.5: ("hp30", "ap30")}.get(hours)):
        raise TomoError(f"{path} has intervals of {hours:g} h, so it is not Kp, Hp30 or Hp60.")
    return _read(path, 10, {1: (*_DATE, "hour"), 8: pair}, in_slots=True)


def omni(path: Path) -> pd.DataFrame:
    """OMNI2's hourly or daily averages."""
    width = len(_first_rows(path)[0])
    words = {1: ("year", "doy", "hour"), 39: ("kp_tenths", "sn"), 50: ("ap", "f107_adj")}
    return _read(path, width, words | ({56: ("lyman_alpha",)} if width == 57 else {}))


def _first_rows(path: Path) -> list[list[float]]:
    """Those of the first lines that are all numbers, and of the usual width."""
    number = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)").fullmatch
    rows = [row for row in map(str.split, first_lines(path)) if row and all(map(number, row))]
    if not rows:
        raise TomoError(f"{path} is damaged: no line of it is all numbers. Download it again.")
    width = mode(map(len, rows))
    return [[*map(float, row)] for row in rows if len(row) == width]


def _read(
    path: Path,
    width: int,
    runs: dict[int, tuple[str, ...]],
    repair: Callable[[bytes], bytes] = bytes,
    in_slots: bool = False,
) -> pd.DataFrame:
    """Given the runs of known columns by their first word's number. Damage costs only its line."""
    names = [f"word{number}" for number in range(1, width + 1)]
    for first, run in runs.items():
        names[first - 1 : first - 1 + len(run)] = run

    def too_short_if_garbled(text: bytes) -> bytes:
        return re.sub(rb"(?m)^[ \t]*\d[-+\d. \t]*+[^-+\d.\s].*", b"0", repair(text))

    table = read_table(path, names=names, repair=too_short_if_garbled, skip_broken=True)
    month, day = (None, "doy") if "doy" in table else (table.numbers("month"), "day")
    hour = table.numbers("hour") if "hour" in table else 0
    times = compose_times(table.numbers("year"), month, table.numbers(day), hour)
    return table_indices(table, archive=True, times=times, in_slots=in_slots)

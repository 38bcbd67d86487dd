"""The index archives whose text has a fixed layout and no header line."""

import re
from pathlib import Path

import pandas as pd

from tomo._core.errors import warn
from tomo._io.indices.tables import table_indices
from tomo._io.text import first_lines, read_table

_KP = tuple(f"kp{slot}" for slot in range(1, 9))
_DATE = ("year", "month", "day")


def celestrak(path: Path) -> pd.DataFrame:
    """CelesTrak's text form, up to the end of its observations."""
    names = _named(33, {1: _DATE, 6: _KP, 23: ("ap",), 26: ("isn", "f107_adj"), 31: ("f107",)})
    ended = False

    def observed_only(text: bytes) -> bytes:
        nonlocal ended
        observed, marker, _ = (b"" if ended else text).partition(b"END OBSERVED")
        ended |= bool(marker)
        return re.sub(rb"(?m)^[A-Z].*", b"", observed)

    table = read_table(path, names=names, repair=observed_only)
    if not ended:
        warn(f"{path} has no line END OBSERVED, so it is cut off. Download it again.")
    return table_indices(table, others=False)


def gfz(path: Path) -> pd.DataFrame:
    """GFZ's daily file of Kp, ap, sunspot number and F10.7, or its three-hourly one."""
    if _width(path) == 10:
        names = _named(10, {1: (*_DATE, "hour"), 8: ("kp", "ap")})
    else:
        names = _named(28, {1: _DATE, 8: _KP, 24: ("ap", "sn", "f107", "f107_adj")})
    return table_indices(read_table(path, names=names), others=False)


def omni(path: Path) -> pd.DataFrame:
    """OMNI2's hourly or daily averages."""
    width = _width(path)
    words = {1: ("year", "doy", "hour"), 39: ("kp_tenths", "sn"), 50: ("ap", "f107_adj")}
    names = _named(width, words | ({56: ("lyman_alpha",)} if width == 57 else {}))
    return table_indices(read_table(path, names=names), others=False)


def _width(path: Path) -> int:
    rows = (line.split() for line in first_lines(path))
    return next(len(words) for words in rows if words and words[0].isdigit())


def _named(width: int, runs: dict[int, tuple[str, ...]]) -> list[str]:
    """Column names, given the runs of known ones by the number of their first word."""
    names = [f"word{number}" for number in range(1, width + 1)]
    for first, run in runs.items():
        names[first - 1 : first - 1 + len(run)] = run
    return names

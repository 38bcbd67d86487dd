"""What every reader of winds, indices, densities and series does before it trusts a table."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.fills import find_fills, is_usual_fill
from tomo._core.times import strays
from tomo._io.arrays import ArrayTable
from tomo._io.paths import Paths
from tomo._io.text import Table

T = TypeVar("T")

SOURCE_NAMES = (
    *("station", "site", "station_id", "site_id", "station_name", "site_name", "station_code"),
    *("observatory", "location", "radar", "instrument", "kinst"),
)
_INSTRUMENTS = SOURCE_NAMES[-3:]
_FLAGS = ("flag", "quality", "qc", "quality_flag", "qc_flag", "qflag", "valid", "good", "bad")
_STATED_FILL = re.compile(
    r"(?i)(?P<sure>fill[ _]?val(?:ue)?s?|missing[ _]value\b|no[ _]?data)"
    r"[a-z _]{0,30}[:=]?\s*(?P<number>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
    r"|(?:missing|fill)[a-z _]{0,30}[:=]?\s*(?P<other>-\d+(?:\.\d+)?|9{2,}(?:\.\d+)?)"
)


def where(table: Table | ArrayTable, row: int) -> str:
    """The file, and a row's line if it has one."""
    return table.where(row) if isinstance(table, Table) else str(table.path)


def stated_fills(table: Table | ArrayTable) -> list[float]:
    """The fills that a table's titles name, as in "# missing value: -77"."""
    found = _STATED_FILL.finditer("\n".join(getattr(table, "preamble", ())))
    return [float(match["number"] or match["other"]) for match in found]


def without_fills(table: Table | ArrayTable, name: str, *, heavy_tails: bool = False) -> np.ndarray:
    """A column with its fill values as NaN, and a warning that says which they were."""
    values = table.numbers(name)
    fill = np.isin(values, stated_fills(table))
    fill |= find_fills(np.where(fill, np.nan, values), heavy_tails=heavy_tails)
    if fill.any():
        report_fills(where(table, int(fill.argmax())), name, np.unique(values[fill]), fill.sum())
    return np.where(fill, np.nan, values)


def report_fills(place: object, name: object, fills: Collection[float], count: int) -> None:
    """Say what was masked."""
    listed = ", ".join(f"{fill:g}" for fill in list(fills)[:4])
    warn(f"{place}: {listed} is taken for a fill value of {name}, and missing ({count:,} in all).")


def stated_errors(table: Table | ArrayTable, name: str) -> np.ndarray:
    """A column of errors. One that is negative or a fill is not stated, and costs no value."""
    values = table.numbers(name)
    values = np.where((values >= 0) & ~np.isin(values, stated_fills(table)), values, np.nan)
    return np.where(find_fills(values, heavy_tails=True) | is_usual_fill(values), np.nan, values)


def stray_rows(times: np.ndarray, place: Callable[[int], object]) -> np.ndarray:
    """Which rows to leave out for their date, with a warning that names the first's `place`."""
    if (stray := strays(times)).any():
        first = int(stray.argmax())
        warn(
            f"{place(first)}: the date {times[first].astype('datetime64[D]')} is far from the "
            f"rest, and is left out ({stray.sum():,} rows in all). Mend it, or if it is right, "
            "give it in a file of its own."
        )
    return stray


def check_columns(
    table: Table | ArrayTable, times: np.ndarray | None, used: Collection[str] = ()
) -> None:
    """Speak of any column, besides those `used`, that changes what the rows mean.

    Rows from several stations at once are refused. One instrument may follow another.
    """
    for name in (name for name in (*SOURCE_NAMES, *_FLAGS) if name in table and name not in used):
        labels = np.asarray(table.labels(name))
        if len(names := [label for label in pd.unique(labels) if label]) < 2:
            continue
        listed = f"{table.path}: the column {name} holds {', '.join(n[:20] for n in names[:4])}"
        if name in _FLAGS:
            warn(f"{listed}, and is not used. Remove the rows that it marks as bad.")
            continue
        when = pd.Series(0 if times is None else times, range(len(labels)))[labels != ""]
        spans = when.groupby(labels[labels != ""]).agg(["min", "max"]).sort_values("min")
        if (spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any():
            raise TomoError(f"{listed}, whose rows would be mixed. Give one {name} in a table.")
        if name not in _INSTRUMENTS:
            warn(f"{listed}, one after another. They are read as one record.")


def check_one_site(sites: Mapping[Path, Sequence[float] | None]) -> None:
    """Refuse files whose latitudes and longitudes, as far as they are known, differ."""
    known = [(path, site) for path, site in sites.items() if site is not None]
    for path, other in known[1:]:
        first, site = known[0]
        if np.hypot(site[0] - other[0], (site[1] - other[1] + 180) % 360 - 180) > 0.5:
            raise TomoError(f"{first} and {path} are from different sites. Read one at a time.")


def read_each(
    files: Collection[Path], read: Callable[[Path], T], given: Paths
) -> Iterator[tuple[Path, T]]:
    """What `read` makes of each file. One in a `given` folder may fail, with a warning."""
    names = [given] if isinstance(given, str | os.PathLike) else given
    faults, folders = [], {Path(os.path.expanduser(name)) for name in names}  # noqa: PTH111
    with progress("Reading", len(files)) if len(files) > 1 else nullcontext(int) as advance:
        for path in files:
            try:
                part = read(path)
            except TomoError as fault:
                if path in folders or folders.isdisjoint(path.parents):
                    raise
                faults.append(str(fault))
            else:
                yield path, part
            advance()
    if len(faults) == len(files):
        raise TomoError(faults[0])
    for reason in faults[:3]:
        warn(f"Passed over a file: {reason}")
    if len(faults) > 3:
        warn(f"Passed over {len(faults) - 3:,} more files that cannot be read.")

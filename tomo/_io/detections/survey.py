"""What detections files hold, as far as that can be told even without a run file."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tomo._config import Config
from tomo._core.console import progress
from tomo._core.errors import warn
from tomo._io.detections.account import Account
from tomo._io.detections.formats import map_records, place_in
from tomo._io.detections.links import UndescribedLinkError
from tomo._io.detections.read import NoRowsError, iter_detections
from tomo._io.detections.records import POSITION
from tomo._io.detections.strays import Strays
from tomo._io.identify import Format
from tomo._io.remarks import collecting

_SAMPLE_ROWS = 200_000


@dataclass
class Survey:
    """A summary of bounded size, however long the files."""

    account: Account = field(default_factory=Account)
    """Complete only if nothing is `undescribed`."""
    rows: Counter[str] = field(default_factory=Counter)
    """By link: those kept or, if any are `undescribed`, all as the files name them."""
    measured: set[str] = field(default_factory=set)
    """If any are `undescribed`, the links of ranges and angles with no header to locate them."""
    ends: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The transmitter and receiver of those that a table gives by both."""
    span: np.ndarray = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    """The first and last time of those rows, if there are any."""
    positions: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Latitude, longitude and altitude of an even sample of the rows kept."""
    undescribed: str | None = None
    """Why some rows could not be located."""


def survey(files: dict[Path, Format], config: Config, whole_run: bool = True) -> Survey:
    """Read the files as a run would or, if their links are not described, just count them."""
    found, stride = Survey(Account(whole_run=whole_run)), 1
    with collecting():
        try:
            with progress("Reading", len(files)) as advance, suppress(NoRowsError):
                for chunk in iter_detections(files, config, found.account, advance=advance):
                    found.span = _ends(np.r_[found.span, chunk["time"].values])
                    sample = np.stack([chunk[name].values[::stride] for name in POSITION], axis=-1)
                    found.positions = np.concatenate([found.positions, sample])
                    while len(found.positions) > _SAMPLE_ROWS:
                        found.positions, stride = found.positions[::2], 2 * stride
            found.rows = found.account.links
        except UndescribedLinkError as error:
            found.undescribed = str(error)
            _count(files, config, found)
    return found


def _count(files: dict[Path, Format], config: Config, found: Survey) -> None:
    strays, ends = Strays(), [found.span]
    with progress("Counting", len(files)) as advance:
        for number, (path, layout) in enumerate(files.items()):
            for records in map_records(lambda piece: piece, path, layout, config):
                counts = {name: n for name, n in records.link.value_counts().items() if n}
                found.rows.update(counts)
                found.measured.update(() if records.located or records.site else counts)
                found.ends |= records.ends or {}
                assert records.lines is not None
                dated = ~np.isnat(records.time)
                strays.add(records.time[dated], records.lines[dated])
                ends.append(_ends(records.time[dated]))
            strays.end_file(number, place_in(path, layout))
            advance()
    strays.end_run()
    # A chunk that opens or closes with a stray leaves that end known only to the minute.
    exact = np.concatenate(ends)
    exact = exact[np.isin(exact.astype("datetime64[m]"), strays.span)]
    found.span = _ends(np.r_[exact, np.setdiff1d(strays.span, exact.astype("datetime64[m]"))])
    for message in strays.warnings():
        warn(message)


def _ends(times: np.ndarray) -> np.ndarray:
    return times[[times.argmin(), times.argmax()]] if times.size else times

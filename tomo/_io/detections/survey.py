"""What detections files hold, as far as that can be told even without a run file."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tomo._config import Config
from tomo._core.console import progress
from tomo._io.detections.account import Account
from tomo._io.detections.formats import map_records
from tomo._io.detections.links import UndescribedLinkError
from tomo._io.detections.records import POSITION
from tomo._io.detections.screen import screen
from tomo._io.identify import Format

_SAMPLE_ROWS = 200_000


@dataclass
class Survey:
    """A summary of bounded size, however long the files."""

    account: Account = field(default_factory=Account)
    """Complete only if nothing is `undescribed`."""
    rows: Counter[str] = field(default_factory=Counter)
    """By link, as the files name them, before any check or cut."""
    measured: set[str] = field(default_factory=set)
    """The links whose rows are ranges and angles, and have no header to locate them with."""
    span: np.ndarray = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    """The first and last time, if any row has one."""
    positions: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Latitude, longitude and altitude of an even sample of the rows kept."""
    undescribed: str | None = None
    """Why some rows could not be located."""


def survey(files: dict[Path, Format], config: Config) -> Survey:
    """Read the files once."""
    found, stride = Survey(), 1
    with progress("Reading", len(files)) as advance:
        for path, layout in files.items():
            found.account.files += 1
            for records in map_records(lambda piece: piece, path, layout, config):
                counts = {name: n for name, n in records.link.value_counts().items() if n}
                found.rows.update(counts)
                found.measured.update(() if records.located or records.site else counts)
                times = np.r_[found.span, records.time[~np.isnat(records.time)]]
                found.span = times[[times.argmin(), times.argmax()]] if times.size else times
                try:
                    kept = screen(records, config, found.account, cuts=True)
                except UndescribedLinkError as error:
                    found.undescribed = found.undescribed or str(error)
                    continue
                sample = np.stack([kept[name][::stride] for name in POSITION], axis=-1)
                found.positions = np.concatenate([found.positions, sample])
                while len(found.positions) > _SAMPLE_ROWS:
                    found.positions, stride = found.positions[::2], 2 * stride
            advance()
    return found

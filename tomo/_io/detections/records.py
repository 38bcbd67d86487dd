"""What every format's reader gives: rows in our units and conventions, not yet checked."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tomo._config.network import Link, Station
from tomo._core.fills import find_fills, is_usual_fill

MEASURED = ("range_km", "azimuth_deg", "zenith_deg")
POSITION = ("latitude", "longitude", "altitude_km")
SIGHT = ("los_east", "los_north", "los_up")
LOCATED = (*POSITION, *SIGHT)
VELOCITY, ERROR = "radial_velocity", "radial_velocity_error"
ECHO = ("amplitude", "snr_db", "decay_time_s")
"""What some files also say about each echo."""
CHUNK_ROWS = 500_000

Columns = dict[str, np.ndarray]


@dataclass
class Records:
    """Consecutive rows of one file."""

    source: str
    time: np.ndarray
    link: pd.Categorical
    """With "" where the file names none."""
    values: dict[str, np.ndarray]
    """`MEASURED` or `LOCATED`, velocity, error and any of `ECHO`. `LOCATED` may have a zenith."""
    dropped: Counter[str] = field(default_factory=Counter)
    """Rows that the format's own rules have already left out, by reason."""
    in_hertz: bool = False
    """Whether velocity and error are still Doppler shifts."""
    site: tuple[Station | None, Link] | None = None
    """The radar that the file's header describes."""
    lines: np.ndarray | None = None
    """Each row's line in a text file, or its index in a file of arrays."""
    fills: Columns = field(default_factory=dict)
    """Which of the velocities and errors were fills, from `fills_in`."""
    ends: dict[str, tuple[str, str]] | None = None
    """Where `link` is made from columns of stations, the two ends of each that is bistatic."""
    settings_used: frozenset[str] = frozenset()
    """The keys of [columns] that bore on these rows."""

    @property
    def located(self) -> bool:
        return "los_up" in self.values


def fills_in(velocity: np.ndarray, error: np.ndarray | None) -> Columns:
    """Judged on the numbers as they were stored, before any change of unit."""
    found = {VELOCITY: _velocity_fills(velocity)}
    if error is not None:
        found[ERROR] = error < 0
        # A pile of smaller values is a radar's cap on its errors, and so says something.
        if (large := error >= 99).any():
            few = np.unique(error[~large]).size < 4 and (error[large] == error[large][0]).all()
            nines = is_usual_fill(error) | (few & np.isin(error, (99, 99.9, 99.99)))
            found[ERROR] |= large & (nines | find_fills(error, heavy_tails=True))
    return found


def _velocity_fills(velocity: np.ndarray) -> np.ndarray:
    """`find_fills`, in a tenth of the time: of many rows, a sample stands for the slow ones."""
    stride = len(velocity) // 2_000
    if stride < 2 or 100 * np.count_nonzero(velocity == -9.99) > len(velocity):
        return find_fills(velocity)
    found, sample = np.abs(velocity) >= 90, velocity[::stride]
    if (fast := velocity[found]).size:
        found[found] = find_fills(np.r_[fast, sample[np.abs(sample) < 90]])[: fast.size]
    return found


def one_link(name: str, count: int) -> pd.Categorical:
    """The link column of rows that all belong to one link."""
    return pd.Categorical.from_codes(np.zeros(count, np.int8), [name])

"""What every format's reader gives: rows in our units and conventions, not yet checked."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tomo._config.network import Link, Station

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

    @property
    def located(self) -> bool:
        return "los_up" in self.values


def one_link(name: str, count: int) -> pd.Categorical:
    """The link column of rows that all belong to one link."""
    return pd.Categorical.from_codes(np.zeros(count, np.int8), [name])

"""Plasma line values, and the power that was measured at the same place."""

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._io.units import altitudes_km, numbers_in
from tomo.dregion._tables import RANGE, Source, open_columns, require

_FREQUENCY = ("frequency_mhz", "frequency")
# Each optional column's names, its unit, and the value taken without it. The frequency's error is
# that of rounding to the paper's 4.8 kHz.
_OPTIONAL = {
    "frequency_error": (("frequency_error_mhz", "frequency_error"), "MHz", 0.0014),
    "temperature": (("electron_temperature",), "K", 1000.0),
    "temperature_error": (("electron_temperature_error",), "K", 0.0),
    "temperature_ratio": (("temperature_ratio",), "1", 1.0),
}
_UNKNOWN_TEMPERATURE_ERROR = 500.0
_LONGEST_WAIT = np.timedelta64(15, "m")


def read_lines(source: Source) -> pd.DataFrame:
    """Time, range in km, and the line's own fields of `PlasmaLines` in SI units."""
    optional = [name for names, _, _ in _OPTIONAL.values() for name in names]
    table = open_columns(source, "plasma line table", ("time", *RANGE, *_FREQUENCY, *optional))
    lines = pd.DataFrame(
        {
            "time": table.times(),
            "range": altitudes_km(table, require(table, *RANGE)),
            "frequency": numbers_in("MHz", table, require(table, *_FREQUENCY)),
        }
    )
    for field, (names, unit, _) in _OPTIONAL.items():
        lines[field] = numbers_in(unit, table, name) if (name := table.find(*names)) else np.nan
        if (lines[field] < 0).any():
            raise TomoError(f"{table.path}: {name} is negative. Leave unknown values empty.")
    lines.loc[lines["temperature"].isna(), "temperature_error"] = _UNKNOWN_TEMPERATURE_ERROR
    lines = lines.fillna({field: default for field, (_, _, default) in _OPTIONAL.items()})
    if (wild := (lines["frequency"].abs() > 30) | (lines["frequency"].abs() < 0.3)).any():
        raise TomoError(
            f"{table.path}: a plasma line lies at {lines['frequency'][wild].iloc[0]:g} MHz. Give "
            "its offset from the radar's frequency in MHz, and leave unknown values empty."
        )
    usable = lines.dropna().drop_duplicates()
    if dropped := len(lines) - len(usable):
        warn(f"{table.path}: {dropped:,} rows are incomplete or repeated, and are left out.")
    return usable.assign(**{n: 1e6 * usable[n] for n in ("frequency", "frequency_error")})


def match_lines(lines: pd.DataFrame, profiles: xr.Dataset, gains: np.ndarray) -> pd.DataFrame:
    """Each line with the session, the signal and the gain of the nearest profile at its range."""
    reach, time = profiles["level"].values, profiles["time"].values
    row = profiles.indexes["time"].get_indexer(lines["time"], "nearest", tolerance=_LONGEST_WAIT)
    place = np.interp(lines["range"], reach, np.arange(reach.size), np.nan, np.nan)
    near = (row >= 0) & np.isfinite(place)
    where = (
        f"within 15 minutes of a power profile ({time[0].astype('M8[m]')} to "
        f"{time[-1].astype('M8[m]')} UTC) and within its ranges ({reach[0]:g} to {reach[-1]:g} km)"
    )
    if not near.any():
        raise TomoError(f"No plasma line value lies {where}. Check the times and the ranges.")
    if not near.all():
        warn(f"{np.sum(~near):,} plasma line values are left out, since they are not {where}.")
    row, place = row[near], place[near]
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)

    def at_range(values: np.ndarray) -> np.ndarray:
        return values[row, below] + (place - below) * (values[row, above] - values[row, below])

    # Lines that fall on one gate of one profile share its noise, which must count only once.
    gate = row * reach.size + np.round(place)
    _, group, sharing = np.unique(gate, return_inverse=True, return_counts=True)
    return lines[near].assign(
        session=profiles["session"].values[row],
        signal=at_range(profiles["signal"].values),
        signal_error=at_range(profiles["error"].values) * np.sqrt(sharing[group]),
        distance=1e3 * lines["range"][near],
        gain=np.interp(lines["range"][near], reach, gains),
    )

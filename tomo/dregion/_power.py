"""Raw power profiles: reading them, estimating their noise, and integrating them in time."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo._io.paths import expand_paths
from tomo._io.screening import without_fills
from tomo.dregion._tables import RANGE, Source, gridded, open_columns, require

_BREAK = np.timedelta64(1, "h")
_FEWEST_PROFILES = 5


def read_power(source: Source | list[Source]) -> xr.Dataset:
    """`power`, `noise` and any errors on (time, level), where level is the range in km."""
    sources = source if isinstance(source, list | tuple) else [source]
    if all(isinstance(each, str | Path) for each in sources):
        sources = list(expand_paths(sources, (".nc", ".csv", ".txt")))  # type: ignore[arg-type]
    parts = []
    for each in sources:
        names = ("power", "noise", "power_error", "noise_error")
        table = open_columns(each, "power record", (*names, "time", *RANGE))
        units = {table.unit(require(table, name)) or "" for name in names[:2]} - {""}
        if len(units) > 1 or any("db" in unit.lower() for unit in units):
            raise TomoError(f"{table.path}: give power and noise in one linear unit, not in dB.")
        parts.append(
            gridded(
                table,
                RANGE,
                {n: without_fills(table, n, heavy_tails=True) for n in names if n in table},
            )
        )
        if not parts[-1]["level"].equals(parts[0]["level"]):
            raise TomoError(f"{table.path} has other ranges than {sources[0]}. Calibrate it apart.")
        if parts[-1]["level"][0] <= 0:
            raise TomoError(f"{table.path}: a range is not positive. Leave out that gate.")
    joined = xr.concat(parts, "time", data_vars="all").sortby("time")
    if joined.indexes["time"].has_duplicates:
        raise TomoError("The power records overlap in time. Give each profile once.")
    return joined


def integrate(raw: xr.Dataset, seconds: float) -> xr.Dataset:
    """`signal` (power less noise), its `error`, and the `session` of each integration.

    A session is a run of profiles without a break of an hour.
    """
    time = raw["time"].values
    session = np.r_[0, np.cumsum(np.diff(time) > _BREAK)]
    start = time[np.searchsorted(session, session)]
    elapsed = (time - start) / np.timedelta64(1, "s")
    # The nudge keeps a profile whose clock is a moment early in its own integration.
    block = np.floor(elapsed / seconds + 0.02) if seconds else np.arange(time.size)
    signal = raw["power"].values - raw["noise"].values
    variance = sum(_error(raw, name) ** 2 for name in ("power", "noise"))

    def grouped(values: np.ndarray) -> "pd.api.typing.DataFrameGroupBy":
        return pd.DataFrame(values).groupby([session, block])

    count = grouped(signal).count().to_numpy()
    variance = grouped(np.where(np.isnan(signal), np.nan, variance)).mean().to_numpy()
    axes = ("time", "level")
    return xr.Dataset(
        {
            "signal": (axes, grouped(signal).mean().to_numpy()),
            "error": (axes, np.sqrt(variance / np.maximum(count, 1))),
            "session": ("time", grouped(session).first()[0].to_numpy()),
        },
        {"time": grouped(time).mean()[0].dt.round("ms").to_numpy("M8[ns]"), "level": raw["level"]},
    )


def _error(raw: xr.Dataset, name: str) -> np.ndarray:
    """The error as given, or else from the change between one profile and the next.

    The error of a mean of squared voltages is a fixed share of that mean. Medians keep clutter out
    of the share, and neighbouring gates are pooled.
    """
    values = raw[name].values
    given = raw[f"{name}_error"].values if f"{name}_error" in raw else values * np.nan
    if not (np.isnan(given) & np.isfinite(values)).any():
        return given
    if len(values) < _FEWEST_PROFILES:
        raise TomoError(
            f"The noise cannot be estimated from {len(values)} profiles. Give at least "
            f"{_FEWEST_PROFILES}, or add power_error and noise_error."
        )
    level = np.abs(values[1:] + values[:-1]) / 2
    steps = pd.DataFrame(np.abs(np.diff(values, axis=0)) / np.where(level > 0, level, np.inf))
    share = steps.median().rolling(15, 1, center=True).median().to_numpy()
    return np.where(np.isnan(given), share / (0.6745 * np.sqrt(2)) * np.abs(values), given)

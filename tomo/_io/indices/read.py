"""Reading index files, and joining them by day."""

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import cf
from tomo._core.errors import warn
from tomo._core.output import stamp
from tomo._io.identify import INDICES, Format, files_holding
from tomo._io.indices.archives import celestrak, gfz, omni
from tomo._io.indices.tables import madrigal_indices, netcdf_indices, text_indices
from tomo._io.paths import Paths
from tomo._io.screening import read_each

_READERS = {
    Format.CELESTRAK: celestrak,
    Format.GFZ: gfz,
    Format.OMNI: omni,
    Format.MADRIGAL: madrigal_indices,
    Format.NETCDF: netcdf_indices,
}
_SOLAR_FLUX_UNIT = "1e-22 W m-2 Hz-1"
_DESCRIPTIONS = {
    "ap": ("daily planetary amplitude Ap", "1"),
    "kp": ("daily mean of Kp", "1"),
    "kp_median": ("daily median of Kp", "1"),
    **{n.lower(): (f"daily mean of {n}", "1") for n in ("Hp30", "ap30", "Hp60", "ap60")},
    "k": ("daily mean of K", "1"),
    "k_median": ("daily median of K", "1"),
    "f107": ("observed 10.7 cm solar radio flux", _SOLAR_FLUX_UNIT),
    "f107_adjusted": ("10.7 cm solar radio flux at 1 AU", _SOLAR_FLUX_UNIT),
    "f107_burst": ("1 where a radio burst has probably raised f107", "1"),
    "f107_interpolated": ("1 where the archive interpolated f107", "1"),
    "sunspot_number": ("sunspot number", "1"),
    "lyman_alpha": ("solar Lyman-alpha irradiance at 1 AU", "W m-2"),
}


def read_indices(paths: Paths) -> xr.Dataset:
    """Read solar and geomagnetic indices.

    Parameters
    ----------
    paths
        Files, folders or patterns: CelesTrak (CSV or text), GFZ, OMNI2, LASP Lyman-α (netCDF or
        CSV), Penticton, Madrigal, or plain tables with a date. Where two give a value for a day,
        the first counts.

    Returns
    -------
    xarray.Dataset
        Daily values along ``time``, at 00:00 UTC, as far as the files hold them: ``ap``, ``f107``
        (observed), ``lyman_alpha`` (W m⁻²), ``f107_adjusted``, ``f107_burst``,
        ``f107_interpolated``, ``kp``, ``kp_median``, ``k``, ``k_median``, ``hp30``, ``ap30``,
        ``hp60``, ``ap60``, ``sunspot_number``, and a plain table's other columns. Fill values are
        NaN, as is a geomagnetic index of a day that lacks some of its intervals. Predictions are
        left out. Radio bursts are flagged, not removed.

    Examples
    --------
    >>> indices = tomo.read_indices(["SW-All.csv", "lyman_alpha_composite.nc"])  # doctest: +SKIP
    """
    daily, files = pd.DataFrame(), files_holding(paths, INDICES)
    parts = read_each(files, lambda path: _READERS.get(files[path], text_indices)(path), paths)
    for path, part in parts:
        if "f107_adjusted" in part and "f107" not in part:
            part["f107"] = part["f107_adjusted"] / _sun_distance(part.index) ** 2
        old, new = daily.align(part.drop(columns="f107_interpolated", errors="ignore"), "inner")
        # Archives round differently, and Ap is a whole number in some.
        differing = ((old - new).abs() > 0.1 * np.maximum(old.abs(), new.abs())).sum()
        if names := list(differing.index[differing > 0.1 * len(old)]):
            warn(f"{path} disagrees on {', '.join(names)} with an earlier file, which is used.")
        if "f107_interpolated" in part and "f107" in daily:
            part.loc[part.index.isin(daily["f107"].dropna().index), "f107_interpolated"] = 0
        daily = part if daily.empty else daily.combine_first(part)
    daily = daily.asfreq("D")
    if "f107" in daily:
        usual = daily["f107"].rolling(7, center=True, min_periods=3).median()
        daily["f107_burst"] = (daily["f107"] > 1.4 * usual).astype(np.int8)
    if "f107_interpolated" in daily:
        daily["f107_interpolated"] = (daily["f107_interpolated"] == 1).astype(np.int8)
    time = xr.Variable("time", daily.index.to_numpy("datetime64[ns]"), cf.attributes("time"))
    indices = xr.Dataset(coords={"time": time})
    for name in daily:
        about = cf.attributes("", *_DESCRIPTIONS.get(name, (name,)))
        indices[name] = xr.Variable("time", daily[name].to_numpy(copy=True), about)
    return stamp(indices, "indices", "Daily solar and geomagnetic indices")


def _sun_distance(days: pd.DatetimeIndex) -> np.ndarray:
    """In astronomical units at 20 UT, when F10.7 is measured."""
    since_perihelion = (days - pd.Timestamp("2000-01-04")) / pd.Timedelta(days=1) + 20 / 24
    anomaly = 2 * np.pi * since_perihelion.to_numpy() / 365.2596
    return 1 - 0.0167 * np.cos(anomaly) + (0.0167 * np.sin(anomaly)) ** 2

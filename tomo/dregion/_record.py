"""Any record of electron density as samples on chosen levels, each with its place in the day."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.units import factor_to
from tomo.dregion._flags import CLUTTER, SPORADIC_E
from tomo.dregion._site import Site, Sun, site_of, sun_at

_HALF_LAYER_KM = 0.5
_WIDEST_GAP_KM = 6.0


class Samples(NamedTuple):
    site: Site
    time: np.ndarray
    sun: Sun
    levels: np.ndarray
    density: np.ndarray
    """On (sample, level), as is the error, which is NaN where the record gives none."""
    error: np.ndarray


def sample(
    record: xr.Dataset,
    levels: np.ndarray,
    latitude: float | None = None,
    longitude: float | None = None,
    name: str = "electron_density",
) -> Samples:
    """The record at these levels in order of time, without clutter and sporadic E."""
    site, (along,) = site_of(record, latitude, longitude), record["time"].dims
    known = np.flatnonzero(record["time"].notnull().values)
    if not known.size:
        raise TomoError("The record holds no times.")
    record = record.isel({along: known[np.argsort(record["time"].values[known], kind="stable")]})
    field = record[name].transpose(along, ...)

    def spread(name: str, unit: str | None = None) -> np.ndarray:
        stated = record[name].attrs.get("units")
        factor = factor_to(unit, stated, f"The record's {name}") if unit else 1
        return factor * record[name].variable.set_dims(field.sizes).values

    density = spread(name, "m-3" if name == "electron_density" else None).astype(float)
    if "flag" in record:
        doubtful = np.nan_to_num(spread("flag")).astype(int) & (CLUTTER | SPORADIC_E)
        density[doubtful > 0] = np.nan
    errors = [spread(n, "m-3") for n in ("random_error", "electron_density_error") if n in record]
    error = np.where(errors[0] > 0, errors[0], np.nan) if errors else np.full(field.shape, np.nan)
    altitude = spread("altitude", "km").astype(float)
    values = np.array([_at_level(altitude - level, density, error) for level in levels])
    if np.isnan(values[:, 0]).all():
        held = altitude[np.isfinite(density + altitude)]
        span = f"{held.min():.0f} to {held.max():.0f} km" if held.size else "no altitude"
        raise TomoError(
            f"The record has no values at {levels[0]:g} to {levels[-1]:g} km: it covers {span}. "
            "Choose other altitudes, or a power profile (--kind power), which starts lower."
        )
    time = record["time"].values.astype("datetime64[ns]")
    sun = sun_at(time, *_under_the_volume(record, site, float(np.mean(levels))))
    return Samples(site, time, sun, levels, values[:, 0].T, values[:, 1].T)


def _at_level(offset: np.ndarray, density: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A straight line through the gates within the layer and the two nearest, read at the level."""
    near = (np.abs(offset) <= _WIDEST_GAP_KM).any(axis=0)
    offset, density, error = offset[:, near], density[:, near], error[:, near]
    below = np.max(offset, 1, where=offset <= 1e-6, initial=-np.inf, keepdims=True)
    above = np.min(offset, 1, where=offset >= -1e-6, initial=np.inf, keepdims=True)
    used = (np.abs(offset) <= _HALF_LAYER_KM) | (offset == below) | (offset == above)
    used &= np.isfinite(density) & (above - below <= _WIDEST_GAP_KM)
    bracketed = (used & (offset <= 1e-6)).any(axis=1) & (used & (offset >= -1e-6)).any(axis=1)
    count = np.maximum(used.sum(axis=1, keepdims=True), 1)
    mean = np.sum(offset, 1, where=used, keepdims=True) / count
    departure = np.where(used, offset - mean, 0)
    weight = 1 / count - mean * departure / (np.sum(departure**2, 1, keepdims=True) + 1e-12)
    value = np.sum(weight * np.where(used, density, 0), axis=1)
    variance = np.sum((weight * np.where(used, error, 0)) ** 2, axis=1)
    return np.where(bracketed, [value, np.sqrt(variance)], np.nan)


def _under_the_volume(
    record: xr.Dataset, site: Site, height: float
) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of each sample: a beam at 30° is over a degree from its radar."""

    def column(name: str, default: float) -> np.ndarray:
        values = record[name].values if name in record.variables else default
        return np.nan_to_num(np.broadcast_to(values, record["time"].shape), nan=default)

    radius, azimuth = 6371.0, column("azimuth", np.nan)
    elevation = np.radians(np.where(np.isnan(azimuth), 90, column("elevation", 90.0)))
    arc = np.arccos(radius * np.cos(elevation) / (radius + height)) - elevation
    start = column("sample_longitude", site.longitude), np.full(arc.shape, site.latitude)
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(
        *start, np.nan_to_num(azimuth), arc * radius * 1e3
    )
    # The count of days must not jump where the beam crosses the date line.
    return np.asarray(north), start[0] + (east - start[0] + 180) % 360 - 180


def local_variance(position: np.ndarray, values: np.ndarray, span: int) -> np.ndarray:
    """Each value's noise variance, from how far the nearest `span` lie off their neighbours."""
    if values.size < 3:
        return np.full(values.size, np.nan)
    gap = position[2:] - position[:-2]
    share = np.divide(position[1:-1] - position[:-2], gap, np.full(gap.shape, 0.5), where=gap > 0)
    off = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    squares = np.pad(off**2 / (1 + share**2 + (1 - share) ** 2), 1, "edge")
    return pd.Series(squares).rolling(span, 1, center=True).mean().to_numpy()

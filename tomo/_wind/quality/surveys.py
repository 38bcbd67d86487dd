"""The checks that need only one link's own detections (Stober et al. 2021, Sects. 3.1 and 3.3)."""

import numpy as np
import xarray as xr
from scipy.stats import skew

from tomo._config import Config, load_config
from tomo._config.domain import axis_values
from tomo._core.batches import in_batches
from tomo._domain.grid import covering_axis, projection
from tomo._domain.steps import Observations
from tomo._io.detections.geometry import zenith_at
from tomo._wind.links.geometry import places_of
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.profiles.product import thinned
from tomo._wind.quality.variables import median_and_spread
from tomo.forward._link_errors import bragg_crossing

_AZIMUTH = np.arange(0, 361, 10.0)
_ZENITH = np.arange(0, 91, 5.0)
_BASELINE = np.linspace(-0.2, 1.2, 71)
_WELL_FILLED = 20
"""The detections that a bin needs for its vertical wind to count."""


def survey_links(
    rows: Observations, names: list[str], stations: np.ndarray, config: Config
) -> xr.Dataset:
    """Counts, sky maps, heights, residual vertical winds and Bragg crossings, along `link`."""
    axis = covering_axis(rows.altitude_km)
    heights = axis_values((axis[0] - 2 * axis[2], axis[1] + 2 * axis[2], axis[2] / 2))
    parts, vertical_winds = [], []
    for number, name in enumerate(names):
        own = rows.take(rows.link == number)
        middle, spread = median_and_spread(own.altitude_km)
        sky = np.histogram2d(*_directions(own, name, config), (_ZENITH, _AZIMUTH))[0]
        vertical_winds.append(_vertical_winds(own, config))
        variables = {
            "detection_count": np.int32(own.size),
            "median_altitude": middle,
            "altitude_spread": spread,
            "altitude_count": histogram(own.altitude_km, heights, "altitude"),
            "sky_count": (("zenith", "azimuth"), sky.astype(np.int32)),
            **_bragg_check(own, stations[number]),
        }
        parts.append(xr.Dataset(variables))
    survey = xr.concat(parts, "link").assign_coords(
        link=np.array(names, object), zenith=_centres(_ZENITH), azimuth=_centres(_AZIMUTH)
    )
    skewness = [skew(w) if w.size > 2 and np.ptp(w) > 1e-6 else np.nan for w in vertical_winds]
    survey["vertical_wind_skewness"] = "link", skewness
    return survey.assign(distributions(vertical_winds, "vertical_wind"))


def distributions(samples: list[np.ndarray], name: str) -> dict[str, xr.DataArray]:
    """Each link's histogram, on bins that all share, with its median and spread."""
    middle, spread = np.transpose([median_and_spread(values) for values in samples])
    reach = np.max(np.nan_to_num(np.abs(middle) + 4 * spread)) or 1.0
    counts = [histogram(values, np.linspace(-reach, reach, 42), name) for values in samples]
    return {
        f"{name}_count": xr.concat(counts, "link"),
        f"{name}_median": xr.DataArray(middle, dims="link"),
        f"{name}_spread": xr.DataArray(spread, dims="link"),
    }


def histogram(values: np.ndarray, edges: np.ndarray, dim: str) -> xr.DataArray:
    return xr.DataArray(np.histogram(values, edges)[0].astype(np.int32), {dim: _centres(edges)})


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _directions(rows: Observations, name: str, config: Config) -> tuple[np.ndarray, np.ndarray]:
    """Zenith angle and azimuth at the receiver or, without one, those of the line of sight."""
    east, north, up = rows.line_of_sight.T
    zenith = np.degrees(np.arctan2(np.hypot(east, north), up))
    if (link := config.links.get(name)) and link.receiver:
        site = config.stations[link.receiver]
        zenith = zenith_at(site, (rows.latitude, rows.longitude, rows.altitude_km))
        east, north = projection((site.latitude, site.longitude))(rows.longitude, rows.latitude)
    return zenith, np.degrees(np.arctan2(east, north)) % 360


def _vertical_winds(rows: Observations, config: Config) -> np.ndarray:
    """From an unsmoothed profile fit. A mean far from zero points to the interferometer."""
    bins = Bins.of(load_config(config, profile={"smoothing": 0}), rows)
    wind = bins.fit(rows, list(rows.line_of_sight.T), _WELL_FILLED).state[2]
    return np.asarray(wind[np.isfinite(wind)])


def _bragg_check(rows: Observations, stations: np.ndarray) -> dict[str, object]:
    share, miss = np.full((2, 1), np.nan)
    if np.isfinite(stations).all():
        rows = thinned(rows)
        each = np.broadcast_to(stations, (rows.size, 2, 3))
        share, miss = in_batches(bragg_crossing, each, places_of(rows), rows.line_of_sight).T
    return {
        "bragg_count": histogram(share, _BASELINE, "baseline"),
        "bragg_miss": np.median(miss) / 1e3,
    }

"""Simulated records and indices with known properties. They are statistical, not physical."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from tomo._core import cf
from tomo._core.errors import TomoError
from tomo._trends.calendar import Calendar, proxies_on
from tomo._trends.indices import Indices, load_indices
from tomo.diagnostics._occurrence import reflectivity_threshold
from tomo.pmse import _seasons
from tomo.pmse._quantities import DENSITY, REFLECTIVITY
from tomo.pmse._reading import ALTITUDE, DESCRIPTIONS
from tomo.pmse._record import THRESHOLD

MAX_YEARS = 60
_SLOTS = 288
_BLOCK = 4
"""Slots for which an echo keeps its state, so that it lasts 20 min."""
_SOUTHERN_DELAY = 183
_RADARS = (("Old radar", 1e-16), ("New radar", 1e-17))
_SIMULATED = {"simulated": "true"}


def simulate(
    first: int = 1999,
    last: int = 2024,
    *,
    indices: Indices = None,
    rate: float = 72.0,
    trend: float = 0.3,
    season: tuple[float, float] = (136, 241),
    season_trend: tuple[float, float] = (-0.22, 0.24),
    peak_hour: float = 13.0,
    peak_altitude: float = 84.7,
    latitude: float = 69.3,
    longitude: float = 16.04,
    seed: int = 0,
) -> xr.DataArray:
    """Simulate summers of reflectivity from two radars, with outages and meteor echoes.

    Parameters
    ----------
    first, last
        The years in which the first and the last season start.
    indices
        Index files or daily indices. Occurrence rises by 2 percentage points for each standard
        deviation of Ap, and of Lyman-α (or F10.7), in the core months.
    rate, trend
        Occurrence in the core months of the middle year in percent, and its change per year.
    season, season_trend
        The first and last day of the middle year's season, and their changes per year. In the
        south the season comes 183 days later.
    peak_hour, peak_altitude
        The local time and the altitude in km of most frequent echoes.
    latitude, longitude
        Of the radar.
    seed
        Of the random numbers.

    Returns
    -------
    DataArray
        Reflectivity in m⁻¹ at 5 min and 300 m. ``attrs["truth"]`` has what was planted, as JSON.

    Examples
    --------
    >>> simulate(2020, 2020).attrs["simulated"]
    'true'
    """
    years = _years(first, last, seed)
    _seasons.degrees(longitude, {}, "longitude")
    south = (_seasons.degrees(latitude, {}, "latitude") or 0) < 0
    elapsed = years - years.mean()
    rates = rate + trend * elapsed + 2 * _activity(indices, years, south)
    starts, ends = np.rint(np.array(season)[:, None] + np.outer(season_trend, elapsed))
    if not (np.all((rates > 0) & (rates < 100)) and 78 < peak_altitude < 92):
        raise TomoError("Occurrence must stay within 0 to 100%, and the peak within 78 to 92 km.")
    if not (115 <= starts.min() <= starts.max() <= 151 and 214 <= ends.min() <= ends.max() <= 260):
        raise TomoError("Every season must start on days 115 to 151, and end on days 214 to 260.")
    altitude = (78 + 0.3 * np.arange(47)).round(1)
    change = years[len(years) * 2 // 5]
    opening = int(starts.min()) - 10
    days = np.arange(opening, int(ends.max()) + 11)
    delay = _SOUTHERN_DELAY * south
    values = np.empty((len(years), len(days) * _SLOTS, len(altitude)), np.float32)
    for number, year in enumerate(years):
        random = np.random.default_rng([seed, year])
        day = opening + np.arange(-_BLOCK // 2, values.shape[1] + _BLOCK, _BLOCK) / _SLOTS
        hour = 24 * (day + _BLOCK / 2 / _SLOTS) + longitude / 15
        ramps = (starts[number], 152, 213, ends[number] + 1 - _BLOCK / _SLOTS)
        chance = np.interp(day, ramps, (0.4, 1, 1, 0.4), 0, 0) * rates[number] / 100
        chance += 0.7 * np.minimum(chance, 1 - chance) * np.cos((hour - peak_hour) * np.pi / 12)
        limit = _RADARS[int(year >= change)][1]
        _fill_season(values[number], random, chance, altitude, peak_altitude, limit)
    new_years = (years - 1970).astype("datetime64[Y]").astype("datetime64[ns]")
    minutes = 1440 * (opening - 1 + delay) + 5 * np.arange(values.shape[1])
    times = new_years[:, None] + minutes.astype("timedelta64[m]")
    truth = {"year": years, "occurrence": rates, "season_start": starts + delay}
    truth |= {"season_end": ends + delay}
    swap = f"{change}-{'07' if south else '01'}-01"
    radars = [{"name": name, "detection_limit": limit} for name, limit in _RADARS]
    radars[1]["start"] = swap
    attrs = {
        "latitude": latitude,
        "longitude": longitude,
        "radars": json.dumps(radars),
        "truth": json.dumps({name: value.tolist() for name, value in truth.items()}),
    }
    return _labelled(REFLECTIVITY, values, times, altitude, attrs)


def _fill_season(
    values: np.ndarray,
    random: np.random.Generator,
    chance: np.ndarray,
    altitude: np.ndarray,
    peak_altitude: float,
    limit: float,
) -> None:
    """An echo is present in each block of slots with the given chance."""

    def by_slot(by_block: np.ndarray) -> np.ndarray:
        # The blocks straddle midnight, as real echoes do.
        return np.repeat(by_block, _BLOCK)[_BLOCK // 2 :][: len(values), None].astype(np.float32)

    excess = np.maximum(_red_noise(random, len(chance), 0.7) + ndtri(chance), -9)
    strength = by_slot(np.where(excess > 0, 0.35 + 1.1 * excess, -0.35 + 2.5 * excess))
    centre = by_slot(peak_altitude + 1.3 * _red_noise(random, len(chance), 0.8))
    decades = strength - 0.55 * (altitude.astype(np.float32) - centre) ** 2
    scatter = random.random(values.shape, np.float32) - 0.5
    np.exp(np.maximum(decades + 0.4 * scatter, -9) * np.float32(np.log(10)), out=values)
    values += (scatter + 0.5) * np.float32(0.5 * limit / THRESHOLD)
    meteors = len(values) // 50
    values[random.integers(len(values), size=meteors), random.integers(47, size=meteors)] += 300
    values *= np.asarray(reflectivity_threshold(altitude * 1e3, THRESHOLD), np.float32)
    for begin in random.integers(len(values), size=12):
        values[begin : begin + int(random.exponential(100))] = np.nan


def simulate_density(
    first: int = 2004, last: int = 2015, *, indices: Indices = None, seed: int = 0
) -> xr.DataArray:
    """Simulate EISCAT campaigns: 20 summer days a year, each of 4 h at 1 min, with 0 to 3 layers.

    Parameters
    ----------
    first, last, seed
        As for `simulate`.
    indices
        Index files or daily indices. Layers are stronger on days of high Ap.

    Returns
    -------
    xarray.DataArray
        `electron_density` in m⁻³, on (time, altitude).

    Examples
    --------
    >>> simulate_density(2010, 2010).shape
    (4800, 41)
    """
    years = _years(first, last, seed)
    random = np.random.default_rng(seed)
    day = np.sort([random.choice(np.arange(135, 243), 20, replace=False) for _ in years])
    dates = ((years - 1970).astype("datetime64[Y]")[:, None] + day.astype("m8[D]")).ravel()
    boost = np.zeros(len(dates))
    if (daily := load_indices(indices)) is not None and "ap" in daily:
        ap = daily.ap.to_series()
        ap = ap.groupby(ap.index.to_numpy().astype("datetime64[D]")).mean().reindex(dates)
        boost = 0.8 * np.log10((ap.fillna(8).to_numpy() + 2) / 10)
    altitude = 79 + 0.3 * np.arange(41)
    shape = (len(dates), 240)
    values = 3e9 * np.exp((altitude - 85) / 4 + 0.4 * random.normal(size=(*shape, 41)))
    seasonal = (-(((day.ravel() - 187) / 45) ** 2) + boost)[:, None]
    for height, level in ((84.8, 11.6), (82.2, 11.1), (87.6, 10.8)):
        peak = level + seasonal + 0.7 * _red_noise(random, shape, 0.97)
        centre = height + 0.4 * _red_noise(random, shape, 0.99)
        values += 10 ** (peak[..., None] - (altitude - centre[..., None]) ** 2 / 0.6)
    values[random.random(values.shape) < 1e-4] *= 1e3
    times = dates.astype("datetime64[ns]")[:, None] + (480 + np.arange(240)).astype("m8[m]")
    site = {"latitude": 69.59, "longitude": 19.23}
    return _labelled(DENSITY, values, times, altitude.round(1), site)


def simulate_indices(first: int = 1994, last: int = 2026, *, seed: int = 0) -> xr.Dataset:
    """Simulate daily `ap`, `kp`, `f107` and `lyman_alpha` with an 11-year cycle.

    They stand in for `tomo.read_indices` in examples, and say nothing of the real Sun.

    Parameters
    ----------
    first, last
        The first and the last year.
    seed
        Chooses the day-to-day scatter.

    Returns
    -------
    xarray.Dataset
        Daily values along `time`, with F10.7 in solar flux units and Lyman-α in W m⁻².

    Examples
    --------
    >>> sorted(simulate_indices(2000, 2001).data_vars)
    ['ap', 'f107', 'kp', 'lyman_alpha']
    """
    _years(first, last, seed)
    times = pd.date_range(f"{first}-01-01", f"{last}-12-31", unit="ns")
    random = np.random.default_rng(seed)
    year = 1970 + times.to_numpy().astype(np.int64) / 3.15576e16
    solar, storms = (np.sin(np.pi * (year - minimum) / 11) ** 2 for minimum in (2008.5, 2010.5))
    solar = solar * (1 + 0.15 * _red_noise(random, len(times), 0.97))
    ap = (5 + 6 * storms) * np.exp(0.7 * _red_noise(random, len(times), 0.6))
    lyman_alpha = 6e-3 + 2.8e-3 * solar + 5e-5 * _red_noise(random, len(times), 0.99)
    variables = {
        "ap": (ap, "1"),
        "kp": (np.clip(np.rint(3 * 1.55 * np.log(1 + ap / 3)) / 3, 0, 9), "1"),
        "f107": (68 + 110 * solar, "1e-22 W m-2 Hz-1"),
        "lyman_alpha": (lyman_alpha, "W m-2"),
    }
    return xr.Dataset(
        {
            name: ("time", values, {"long_name": f"simulated {name}", "units": units})
            for name, (values, units) in variables.items()
        },
        {"time": ("time", times, cf.attributes("time"))},
        _SIMULATED,
    )


def _years(first: int, last: int, seed: int) -> np.ndarray:
    if not (1900 <= first <= last <= 2100 and last - first < MAX_YEARS):
        raise TomoError(
            f"Cannot simulate {first} to {last}. Give up to {MAX_YEARS} years from 1900 to 2100."
        )
    if seed < 0:
        raise TomoError(f"The seed must be zero or more, not {seed}.")
    return np.arange(first, last + 1)


def _activity(indices: Indices, years: np.ndarray, south: bool) -> np.ndarray:
    """The sum of the standardised proxies in each season."""
    daily = load_indices(indices)
    if daily is None or len(years) < 2:
        return np.zeros(len(years))
    calendar = Calendar(months=(_seasons.SOUTH if south else _seasons.NORTH).core_months)
    means = proxies_on(daily, calendar, pd.Index(years))
    return np.asarray(((means - means.mean()) / means.std(ddof=0)).sum(axis=1))


def _red_noise(random: np.random.Generator, shape: Any, memory: float) -> np.ndarray:
    """First-order autoregressive noise of unit variance along the last axis."""
    from scipy.signal import lfilter  # Slow to import, and needed nowhere else.

    shocks = random.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return np.asarray(lfilter([1], [1, -memory], shocks))


def _labelled(
    name: str, values: np.ndarray, times: np.ndarray, altitude: np.ndarray, attrs: dict[str, Any]
) -> xr.DataArray:
    coordinates = {
        "time": ("time", times.ravel(), cf.attributes("time")),
        "altitude": ("altitude", altitude, ALTITUDE),
    }
    attrs = DESCRIPTIONS[name] | attrs | _SIMULATED
    return xr.DataArray(values.reshape(-1, len(altitude)), coordinates, name=name, attrs=attrs)

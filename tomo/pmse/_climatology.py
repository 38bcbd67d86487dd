"""The climatology of Latteck and Lübken (2026, Sect. 3), from a record of any length."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from tomo._core.errors import warn
from tomo._core.output import FORMAT_VERSIONS, stamp
from tomo._trends.calendar import checked_months
from tomo.diagnostics._occurrence import BINS, BINS_PER_DECADE, LOWEST_DECADE, TYPICAL_DECADE
from tomo.pmse import _seasons
from tomo.pmse._counting import Months, count_months
from tomo.pmse._detection import criteria
from tomo.pmse._options import Reading, open_source
from tomo.pmse._pieces import Source
from tomo.pmse._quantities import REFLECTIVITY
from tomo.pmse._reading import ALTITUDE
from tomo.pmse._record import THRESHOLD, Record
from tomo.pmse._seasons import Hemisphere, mean_from, mean_of_known, percent, sum_by
from tomo.pmse._timing import Duration
from tomo.pmse._variables import described

QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)
LAYER_KM = (78.0, 92.0)
"""Where summer echoes occur. The daily curve is the mean over these gates."""
WATCH_DAYS = 7
MIN_ECHOES = 12
_HARMONICS = 4
_BINS_MERGED = 10


def climatology(
    source: Source,
    *,
    threshold: float = THRESHOLD,
    min_duration: Duration = "20min",
    latitude: float | None = None,
    longitude: float | None = None,
    months: Sequence[int] | None = None,
    **options: Unpack[Reading],
) -> xr.Dataset:
    """Detect echoes in power or reflectivity, and sum them up by season, local time and altitude.

    The record is read one month at a time, so it may be of any length.

    Parameters
    ----------
    source, **options
        As for `tomo.pmse.read`.
    threshold, min_duration
        An echo stays at or above ``threshold * (altitude / 85 km)**2``, in m⁻¹, for this long in
        one gate.
    latitude, longitude
        Of the radar, if the files do not say. Without a latitude the hemisphere follows from the
        months of the echoes; without a longitude, local time is UTC.
    months
        The core of the season. By default June and July, or December and January in the south.

    Returns
    -------
    xarray.Dataset
        Rates are percentages of the observed time. Names with `mean_` are over all years.

        - `occurrence`, `coverage`: time with an echo in any gate, and time observed, in each year's
          core months. Days weigh by their observed time.
        - `daily_occurrence`, `seasonal_occurrence`, `seasonal_altitude_occurrence`: by day of each
          year, over all years, and by gate.
        - `season_start`, `season_end`, `season_length`: first and last day with echoes at 78–92 km
          within days 105–273 (288–456 in the south), and their difference. A stray echo does not
          count: more must come 2–7 days further into the season, and within 2 days if it lasted
          under an hour. NaN unless half of the week beyond, and a quarter of the two days beyond,
          were observed.
        - `altitude_occurrence`, `peak_altitude`: by gate, and the vertex of a Gaussian through the
          top of that curve.
        - `diurnal_occurrence`, `diurnal_altitude_occurrence`, `diurnal_any_gate_occurrence`: by
          mean solar time: the mean over the gates at 78–92 km (Fig. 4), in each gate, and in any
          gate. In format version 1, the first name held the last.
        - `time_of_maximum`, `time_of_minimum`, `time_of_morning_maximum`: from four harmonics of
          the daily cycle.
        - `log_reflectivity`, `log_reflectivity_spread`: mean and standard deviation of log₁₀
          reflectivity in echoes, by gate.
        - `histogram`, `reflectivity_quantile`: by radar, over the whole year.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Figs. 1–4 and Tables 2–3.

    Examples
    --------
    >>> from tomo.pmse import simulate
    >>> result = climatology(simulate(2020, 2020, peak_altitude=86.0))
    >>> round(result.mean_peak_altitude.item())
    86
    """
    chosen = None if months is None else checked_months(months)
    record = Record(*open_source(source, options, REFLECTIVITY)[1:])
    latitude = _seasons.degrees(latitude, record.attrs, "latitude")
    longitude = _seasons.degrees(longitude, record.attrs, "longitude")
    counted = count_months(record, *criteria(record, threshold, min_duration))
    attrs = record.finish()
    echoes = counted.counts.echo_profiles.sum((1, 2))
    side = _seasons.hemisphere(latitude, counted.first_day, echoes)
    chosen = chosen or side.core_months
    if longitude is None:
        warn("The radar's longitude is not known, so local time is UTC. Give the longitude.")
    if not echoes.any():
        warn("No echo was found. Check the threshold and the units of the record.")
    gates_seen = counted.counts.observed.sum(axis=1)
    if gates_seen.sum() < 0.5 * (gates_seen > 0).sum(1) @ counted.counts.profiles.sum((1, 2)):
        warn(
            "Most gates of the stored profiles are blank, and count as not observed. If a blank "
            "means no echo, the rates are far too high: give --blanks-are-quiet."
        )

    years, season = np.unique(side.years(counted.first_day), return_inverse=True)
    core = np.isin(_seasons.month_numbers(counted.first_day), chosen)
    layer = (record.altitude >= LAYER_KM[0]) & (record.altitude <= LAYER_KM[1])
    layer |= not layer.any()
    values = {
        "year": years,
        **_by_day(counted, side, season, years, layer),
        **_core(counted, core, season, len(years), record.altitude, layer, longitude or 0.0),
        **_strengths(counted, season, len(years)),
    }
    whole = np.arange(f"{years[0]}-01", f"{years[-1] + 2}-01", dtype="datetime64[D]")
    core_days = side.years(whole[np.isin(_seasons.month_numbers(whole), chosen)])
    values["coverage"] = percent(values.pop("days"), (core_days[:, None] == years).sum(0))
    result = described("climatology", values)
    result.coords["altitude"] = ("altitude", record.altitude, ALTITUDE)
    result.attrs = attrs | {
        "hemisphere": side.name,
        "months": np.array(chosen, np.int32),
        "threshold": threshold,
        "min_duration": str(min_duration),
    }
    site = {"latitude": latitude, "longitude": longitude}
    result.attrs |= {name: value for name, value in site.items() if value is not None}
    return stamp(
        result, "pmse_climatology", "PMSE climatology", FORMAT_VERSIONS["pmse_climatology"]
    )


def _by_day(
    counted: Months, side: Hemisphere, season: np.ndarray, years: np.ndarray, layer: np.ndarray
) -> dict[str, Any]:
    """Occurrence through the season, and the season's first and last day."""
    counts = counted.counts
    first = int(side.days(np.array([f"2001-{side.first_month:02d}-01"], "datetime64[D]"))[0])
    days = first + np.arange(367, dtype=np.int32)
    # The days past a month's end hold zeros, so it does not matter where they land.
    day = np.minimum(side.days(counted.first_day)[:, None] + np.arange(31) - first, len(days) - 1)
    cell = (season[:, None] * len(days) + day).ravel()
    observed, echoes = (
        sum_by(cell, flags.sum(2).ravel(), len(years) * len(days)).reshape(len(years), -1)
        for flags in (counts.profiles, counts.echo_profiles)
    )
    by_gate = (
        sum_by(day.ravel(), part.reshape(day.size, -1), len(days))
        for part in (counts.echoes, counts.observed)
    )
    coverage = observed / counts.profiles.shape[2]
    slots = sum_by(cell, counts.echoes[..., layer].max(2).ravel(), echoes.size).reshape(
        echoes.shape
    )
    hours = 24 * slots / counts.profiles.shape[2]
    hours *= (days >= side.possible_days[0]) & (days <= side.possible_days[1])
    start = days[0] + _first_day(hours, coverage)
    end = days[-1] - _first_day(hours[:, ::-1], coverage[:, ::-1])
    return {
        "day": days,
        "daily_occurrence": percent(echoes, observed),
        "daily_coverage": 100 * coverage,
        "seasonal_occurrence": percent(echoes.sum(0), observed.sum(0)),
        "seasonal_altitude_occurrence": percent(*by_gate),
        "season_start": start,
        "season_end": end,
        "season_length": end - start,
    }


def _first_day(hours: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """Each season's first day with echoes, unless the radar was not watching just before it.

    A stray echo does not count: more must follow within a week, and within two days if it lasted
    under an hour. The next day alone does not do, since one echo can cross midnight.
    """
    ahead = sliding_window_view(np.pad(hours > 0, ((0, 0), (0, WATCH_DAYS))), WATCH_DAYS + 1, 1)
    active = ahead[..., 0] & ahead[..., 2:].any(2) & ((hours >= 1) | ahead[..., 1:3].any(2))
    first = active.argmax(axis=1)
    before = first[:, None] - np.arange(1, WATCH_DAYS + 1)
    watched = np.take_along_axis(coverage, before, axis=1)
    # The week must be half observed, and the first echo must not come straight out of a gap.
    known = (watched.mean(axis=1) >= 0.5) & (watched[:, :2].sum(axis=1) >= 0.5)
    return np.where(active.any(axis=1) & known, first, np.nan)


def _core(
    counted: Months,
    core: np.ndarray,
    season: np.ndarray,
    years: int,
    altitude: np.ndarray,
    layer: np.ndarray,
    longitude: float,
) -> dict[str, Any]:
    """The means over the core months of each season."""

    def total(by_month: np.ndarray) -> np.ndarray:
        return sum_by(season[core], by_month[core], years)

    counts = counted.counts
    observed, echoes = total(counts.profiles.sum(1)), total(counts.echo_profiles.sum(1))
    in_gates = total(counts.echoes.sum(1))
    by_altitude = percent(in_gates, total(counts.observed.sum(1)))
    mean_by_altitude = mean_of_known(by_altitude)
    peaks = np.array([_peak(curve, altitude) for curve in (*by_altitude, mean_by_altitude)])
    enough = np.where(in_gates >= MIN_ECHOES, in_gates, 0)
    logarithm = mean_from(total(counts.log_sum), enough)
    variance = mean_from(total(counts.log_square_sum), enough) - logarithm**2
    logarithm += TYPICAL_DECADE

    slots = observed.shape[1]
    hours = (24 * (np.arange(slots) + 0.5) / slots + longitude / 15) % 24
    order = np.argsort(hours)
    any_gate = percent(echoes, observed)[:, order]
    by_slot = [total(part)[:, order] for part in (counts.echoes_by_slot, counts.observed_by_slot)]
    by_hour = mean_of_known(percent(*by_slot)[..., layer], axis=2)
    mean_by_hour = mean_of_known(by_hour)
    extremes = np.array([_extremes(curve, hours[order]) for curve in (*by_hour, mean_by_hour)])
    names = ("time_of_maximum", "time_of_minimum", "time_of_morning_maximum")
    return {
        "days": observed.sum(1) / slots,
        "occurrence": percent(echoes.sum(1), observed.sum(1)),
        "altitude_occurrence": by_altitude,
        "mean_altitude_occurrence": mean_by_altitude,
        "peak_altitude": peaks[:-1],
        "mean_peak_altitude": peaks[-1],
        "log_reflectivity": logarithm,
        "log_reflectivity_spread": np.sqrt(variance.clip(0)),
        "mean_log_reflectivity": mean_of_known(logarithm),
        "local_time": hours[order],
        "diurnal_occurrence": by_hour,
        "mean_diurnal_occurrence": mean_by_hour,
        "diurnal_altitude_occurrence": percent(*(part.sum(0) for part in by_slot)),
        "diurnal_any_gate_occurrence": any_gate,
        "mean_diurnal_any_gate_occurrence": mean_of_known(any_gate),
        **dict(zip(names, extremes[:-1].T, strict=True)),
        **{f"mean_{name}": hour for name, hour in zip(names, extremes[-1], strict=True)},
    }


def _peak(curve: np.ndarray, altitude: np.ndarray) -> float:
    """The vertex of a Gaussian through a curve's upper part, or failing that its highest point."""
    curve = np.nan_to_num(curve)
    top = curve.argmax()
    high = curve > 0.6 * curve[top]
    dips = np.cumsum(~high)
    used = high & (dips == dips[top])
    if used.sum() >= 3:
        distance = altitude[used] - altitude[top]
        bend, tilt, _ = np.polyfit(distance, np.log(curve[used]), 2)
        if bend < -1e-9 and distance[0] <= -tilt / (2 * bend) <= distance[-1]:
            return float(altitude[top] - tilt / (2 * bend))
    return float(altitude[top]) if used.any() else np.nan


def _extremes(curve: np.ndarray, hours: np.ndarray) -> tuple[float, float, float]:
    """The times of the smoothed daily cycle's maximum, minimum, and lesser maximum before 9 h."""
    known = np.isfinite(curve)
    if known.mean() < 0.9 or known.sum() <= 2 * _HARMONICS or np.ptp(curve[known]) == 0:
        return np.nan, np.nan, np.nan

    def waves(times: np.ndarray) -> np.ndarray:
        angles = np.outer(times, np.arange(_HARMONICS + 1)) * 2 * np.pi / 24
        return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])

    minutes = np.arange(1440) / 60
    smooth = waves(minutes) @ np.linalg.lstsq(waves(hours[known]), curve[known])[0]
    crest = (smooth > np.roll(smooth, 1)) & (smooth > np.roll(smooth, -1))
    lesser = np.flatnonzero(crest & (minutes < 9) & (smooth < smooth.max()))
    morning = minutes[lesser[smooth[lesser].argmax()]] if lesser.size else np.nan
    return minutes[smooth.argmax()], minutes[smooth.argmin()], morning


def _strengths(counted: Months, season: np.ndarray, years: int) -> dict[str, Any]:
    """Each radar's histogram and quantiles."""
    profiles = sum_by(season, counted.profiles_by_radar, years)
    used = profiles.any(axis=0)
    fine = sum_by(season, counted.counts.histogram, years).reshape(years, -1, BINS)
    fine = fine[:, used].swapaxes(0, 1)
    edges = LOWEST_DECADE + np.arange(BINS + 1) / BINS_PER_DECADE
    quantiles = np.full((len(fine), len(QUANTILES)), np.nan)
    for row, histogram in zip(quantiles, fine.sum(axis=1), strict=True):
        if histogram.any():
            below = np.append(0, histogram.cumsum()) / histogram.sum()
            row[:] = 10 ** np.interp(QUANTILES, below, edges)
    return {
        "radar": np.array(counted.radars)[used],
        "main_radar": np.array(counted.radars)[profiles.argmax(axis=1)],
        "bin": edges[_BINS_MERGED // 2 :: _BINS_MERGED].round(3),
        "histogram": fine.reshape(*fine.shape[:2], -1, _BINS_MERGED).sum(axis=3),
        "quantile": np.array(QUANTILES),
        "reflectivity_quantile": quantiles,
    }

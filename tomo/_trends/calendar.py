"""Putting series and proxies on one calendar of years or months.

A period is a whole number: the year, or 12 × year + month − 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.times import parse_times
from tomo._trends.indices import chosen_proxies, usual_proxies, without_bursts
from tomo._trends.phases import turn_of, unwrapped
from tomo._trends.spikes import wild_samples, without_spikes

Proxies: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | None
Months = Sequence[int] | None

MIN_PROXY_COVERAGE = 0.8
MIN_SERIES_COVERAGE = 0.5
FIRST_YEAR, LAST_YEAR = 1700, 2250


@dataclass(frozen=True)
class Calendar:
    """Months, or years. A year is made of `months`, and is named for the first of them."""

    monthly: bool = False
    months: tuple[int, ...] = tuple(range(1, 13))

    @property
    def per_year(self) -> int:
        return 12 if self.monthly else 1

    def periods(self, times: pd.DatetimeIndex) -> np.ndarray:
        """The period of each time, or −1 outside the months in use."""
        year, month = times.year.to_numpy(), times.month.to_numpy()
        if self.monthly:
            return 12 * year + month - 1
        return np.where(np.isin(month, self.months), year - (month < self.months[0]), -1)

    def label(self, period: int) -> str:
        return f"{period // 12}-{period % 12 + 1:02d}" if self.monthly else str(period)

    def describe(self, periods: Sequence[int] | np.ndarray) -> str:
        """Periods as text, with runs shortened."""
        runs = np.split(np.asarray(periods), np.flatnonzero(np.diff(periods) != 1) + 1)
        texts = [" to ".join(map(self.label, sorted({run[0], run[-1]}))) for run in runs]
        return ", ".join(texts[:6]) + (" and more" if len(texts) > 6 else "")

    def average(self, frame: pd.DataFrame, min_coverage: float) -> pd.DataFrame:
        """Means over each period, NaN where less than `min_coverage` of it has data."""
        unit = "M" if _spacing_days(frame.index) > 27 else "D"
        frame = frame.groupby(frame.index.to_numpy().astype(f"datetime64[{unit}]")).mean()
        first, last = frame.index[[0, -1]].year
        whole = np.arange(f"{first - 1}-01", f"{last + 2}-01", dtype=f"datetime64[{unit}]")
        possible = pd.Series(self.periods(pd.DatetimeIndex(whole))).value_counts()
        groups = frame.groupby(self.periods(pd.DatetimeIndex(frame.index)))
        counts = groups.count()
        covered = counts.div(possible[counts.index], axis=0) >= min_coverage
        return groups.mean().where(covered).drop(-1, errors="ignore")


def on_calendar(
    frame: pd.DataFrame,
    months: Months,
    turns: list[tuple[str, float | None]] | None = None,
    keep_spikes: bool = True,
) -> tuple[pd.DataFrame, Calendar]:
    """Series by period, each with its name and turn. Data finer than the calendar are averaged."""
    frame = _tidy(frame, "The series")
    calendar = Calendar(months=checked_months(months)) if months is not None else Calendar()
    turns = turns or [(str(name), turn_of(name)) for name in frame.columns]
    frame = unwrapped(frame, turns, calendar.months[0])
    if _is_yearly(frame.index):
        return _by_year(frame), calendar
    if months is None:
        calendar = Calendar(monthly=True)
    if not keep_spikes:
        wild = wild_samples(frame) & (calendar.periods(frame.index) >= 0)[:, None]
        frame = without_spikes(frame, wild, [name for name, _ in turns], frame.index)
    means = calendar.average(frame, MIN_SERIES_COVERAGE)
    thin = means.index[means.isna().all(axis=1) & calendar.average(frame, 0).notna().any(axis=1)]
    if len(thin):
        warn(f"Left out, with data for less than half of the time: {calendar.describe(thin)}.")
    return means, calendar


def proxies_on(proxies: Proxies, calendar: Calendar, periods: pd.Index) -> pd.DataFrame:
    """The proxies' values in every one of `periods`, or an error that says which are missing."""
    frame = proxy_frame(proxies)
    if frame.columns.empty:
        return pd.DataFrame(index=periods)
    frame = period_means(frame, calendar)
    for name, column in frame.items():
        held = column.dropna().index
        missing = periods.difference(held)
        if len(missing):
            has = calendar.describe(held) if len(held) else "none of the periods"
            raise TomoError(
                f"The proxy {name} does not cover the period of the series: it lacks "
                f"{calendar.describe(missing)}, and covers {has}. Give a longer index file, "
                "shorten the series or leave this proxy out."
            )
    return frame.loc[periods]


def period_means(proxies: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The proxies by period, NaN where they cover too little of it."""
    frame = _tidy(proxies, "The proxies")
    if not _is_yearly(frame.index):
        return calendar.average(frame, MIN_PROXY_COVERAGE)
    if calendar.monthly:
        raise TomoError(
            "The series is monthly or finer and the proxies are yearly. Give monthly or daily "
            "proxies, or choose the months to average into yearly values."
        )
    return _by_year(frame)


def proxy_frame(proxies: Proxies) -> pd.DataFrame:
    """Proxies as columns. From `read_indices`, Ap and one solar index are taken."""
    if proxies is None:
        return pd.DataFrame()
    if isinstance(proxies, xr.DataArray):
        proxies = proxies.to_dataset(name=proxies.name or "proxy")
    if isinstance(proxies, xr.Dataset):
        return chosen_proxies(without_bursts(proxies), usual_proxies(proxies))
    if isinstance(proxies, pd.Series):
        return proxies.to_frame(str(proxies.name or "proxy"))
    if not isinstance(proxies, pd.DataFrame):
        raise TomoError(
            "The proxies must be a DataFrame indexed by year or time, or the result of "
            f"tomo.read_indices, not {type(proxies).__name__}."
        )
    return proxies.rename(columns=str)


def time_index(index: pd.Index, what: str) -> pd.Index:
    """An index as whole years or as UTC times."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.hasnans:
        raise TomoError(f"{what}: a year or time is missing. Remove that row.")
    if index.dtype.kind in "OUT":
        try:
            index = pd.Index(pd.to_numeric(index))
        except (ValueError, TypeError):
            index = pd.DatetimeIndex(parse_times(index, f"{what}:"), name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_convert(None) if index.tz else index
    if index.min() < FIRST_YEAR or index.max() > LAST_YEAR:
        raise TomoError(
            f"{what} must be indexed by year or by time, but the index runs from {index.min():g} "
            f"to {index.max():g}. Use, for example, set_index('year')."
        )
    years = np.floor(index.to_numpy(float))
    if (years == index).all():
        return pd.Index(years.astype(int))
    # Decimal years are often rounded down from the first of a month.
    months = np.floor(12 * (index.to_numpy(float) - 1970) + 0.07).astype("datetime64[M]")
    if len(np.unique(months)) == len(months):
        return pd.DatetimeIndex(months)
    return pd.to_datetime((index.to_numpy(float) - 1970) * 365.2425, unit="D")


def _tidy(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    if frame.empty:
        raise TomoError(f"{what}: there are no values.")
    try:
        frame = frame.astype(float)
    except (ValueError, TypeError) as error:
        raise TomoError(f"{what} must hold numbers only: {error}.") from None
    if np.isinf(frame.to_numpy()).any():
        raise TomoError(f"{what}: a value is infinite. Mark missing values as NaN.")
    frame = frame.set_axis(time_index(frame.index, what)).sort_index()
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()][0]
        raise TomoError(f"{what}: {twice} appears more than once. Keep one row, or give dates.")
    return frame


def _spacing_days(index: pd.Index) -> float:
    gaps = np.diff(index.to_numpy()) / np.timedelta64(1, "D")
    return float(np.median(gaps)) if gaps.size else np.inf


def _is_yearly(index: pd.Index) -> bool:
    if not isinstance(index, pd.DatetimeIndex):
        return True
    return _spacing_days(index) > 300 and index.year.is_unique


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(getattr(frame.index, "year", frame.index).astype(int))


def checked_months(months: Sequence[int]) -> tuple[int, ...]:
    """The months of a season, from its first."""
    listed = np.atleast_1d(months).tolist()
    if not listed or len(set(listed)) < len(listed) or not set(listed) <= set(range(1, 13)):
        raise TomoError(f"The months must be different numbers from 1 to 12, not {listed}.")
    # The season starts after the longest break, whatever order its months were listed in.
    listed = sorted(map(int, listed))
    first = int(np.argmax(np.diff([listed[-1] - 12, *listed])))
    return (*listed[first:], *listed[:first])

"""Averaging a long record to the months or seasons of a trend, a few days at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import pieces
from tomo._core.errors import TomoError, warn
from tomo._core.fills import find_fills
from tomo._io.arrays import ArrayTable
from tomo._io.screening import report_fills
from tomo._io.streams import check_size
from tomo._trends.calendar import MIN_SERIES_COVERAGE, Calendar, Months, checked_months
from tomo._trends.phases import is_phase

_Masked = dict[float, int]


def joined(parts: list[xr.DataArray], months: Months) -> xr.DataArray:
    """One series in memory from parts that may still be in their files.

    A large record that is finer than monthly is averaged as the fit would average it. Phases are
    not, since they must be unwrapped first.
    """
    first, masked = parts[0], _Masked()
    along = next(name for name in ("time", "year", "season") if name in first.dims)
    stamps = np.concatenate([part[along].values for part in parts])
    size = sum(part.size for part in parts)
    fine = stamps.dtype.kind == "M" and stamps.size > 1 and not is_phase(first)
    if (
        fine
        and size > pieces.PIECE
        and np.median(np.diff(np.sort(stamps))) < np.timedelta64(27, "D")
    ):
        series = _period_means(parts, stamps, months, masked)
    else:
        check_size(f"The series {first.name}", 8.0 * size)
        loaded = [_loaded(part, masked) for part in parts]
        series = xr.concat(loaded, along, coords="minimal", compat="override", join="outer")
    if masked:
        report_fills(
            first.encoding.get("source", "The series"), first.name, masked, sum(masked.values())
        )
    return series


def _loaded(part: xr.DataArray, masked: _Masked) -> xr.DataArray:
    """In memory. Fills, which our own files do not have, become NaN and are added to `masked`."""
    part = part.compute()
    if "format_name" in part.attrs:
        return part
    values = ArrayTable("The series", {"values": part}).numbers("values")
    fill = find_fills(values)
    for value, count in zip(*np.unique(values[fill], return_counts=True), strict=True):
        masked[value] = masked.get(value, 0) + count
    return part.copy(data=np.where(fill, np.nan, values))


def _period_means(
    parts: list[xr.DataArray], stamps: np.ndarray, months: Months, masked: _Masked
) -> xr.DataArray:
    """Means of the daily means in each month, or in the `months` of each year."""
    if (twice := pd.Index(stamps).duplicated()).any():
        raise TomoError(f"The series: {stamps[twice][0]} appears more than once. Keep one.")
    calendar = Calendar(True) if months is None else Calendar(months=checked_months(months))
    layouts = [part.isel(time=0, drop=True) for part in parts]
    layout = _loaded(layouts[0], {})
    for other in layouts[1:]:
        wider = {
            n: i.union(other.indexes[n])
            for n, i in layout.indexes.items()
            if not i.equals(other.indexes[n])
        }
        layout = layout.reindex(wider) if wider else layout
    periods = calendar.periods(pd.DatetimeIndex(stamps))
    if not (used := periods >= 0).any():
        raise TomoError("The series has no values in these months.")
    numbers = np.arange(periods[used].min(), periods.max() + 1)
    check_size(f"The series {layout.name}", 8.0 * numbers.size * layout.size)
    sums = np.zeros((numbers.size, layout.size))
    days = np.zeros(sums.shape, np.int16)
    for daily in _daily_means(parts, stamps, used, layout, masked):
        rows = calendar.periods(pd.DatetimeIndex(daily.index)) - numbers[0]
        np.add.at(sums, rows, daily.fillna(0).to_numpy())
        np.add.at(days, rows, daily.notna().to_numpy())
    years = stamps.astype("datetime64[Y]")
    whole = pd.DatetimeIndex(np.arange(years.min() - 1, years.max() + 2, dtype="datetime64[D]"))
    possible = pd.Series(calendar.periods(whole)).value_counts()[numbers].to_numpy()
    covered = days >= MIN_SERIES_COVERAGE * possible[:, None]
    if (thin := days.any(axis=1) & ~covered.any(axis=1)).any():
        which = calendar.describe(numbers[thin])
        warn(f"Left out, with data for less than half of the time: {which}.")
    np.divide(sums, days, out=sums, where=covered)
    sums[~covered] = np.nan
    if calendar.monthly:
        along, labels = (
            "time",
            (numbers - 12 * 1970).astype("datetime64[M]").astype("datetime64[ns]"),
        )
    else:
        along, labels = "year", numbers
    means = xr.DataArray(
        sums.reshape(-1, *layout.shape), {**layout.coords, along: labels}, (along, *layout.dims)
    )
    order = (along if dim == "time" else dim for dim in parts[0].dims)
    return means.transpose(*order).rename(layout.name).assign_attrs(layout.attrs)


def _daily_means(
    parts: list[xr.DataArray],
    stamps: np.ndarray,
    used: np.ndarray,
    layout: xr.DataArray,
    masked: _Masked,
) -> Iterator[pd.DataFrame]:
    """Some whole days at a time, with a column for each point of the layout."""
    order = np.flatnonzero(used)[np.argsort(stamps[used])]
    days = stamps[order].astype("datetime64[D]")
    starts = [cut.start for cut in pieces.cuts(order.size, layout.size)]
    edges = [*np.unique(np.searchsorted(days, days[starts])), order.size]
    offsets = np.cumsum([0, *(part.sizes["time"] for part in parts)])
    with pieces.shown("Averaging", list(pairwise(edges))) as cuts:
        for start, stop in cuts:
            rows = np.sort(order[start:stop])
            owners, blocks = np.searchsorted(offsets, rows, side="right") - 1, []
            for owner in np.unique(owners):
                block = _loaded(
                    parts[owner].isel(time=rows[owners == owner] - offsets[owner]), masked
                )
                block = block.reindex_like(layout).transpose("time", *layout.dims)
                blocks.append(block.values.reshape(-1, layout.size))
            frame = pd.DataFrame(np.concatenate(blocks, dtype=float), copy=False)
            yield frame.groupby(stamps[rows].astype("datetime64[D]")).mean()

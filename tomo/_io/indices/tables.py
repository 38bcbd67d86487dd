"""Daily indices from any table with named columns."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._core.fills import find_fills, is_usual_fill
from tomo._core.units import conversion
from tomo._io.arrays import ArrayTable
from tomo._io.binary import reading
from tomo._io.identify import INDEX_NAMES
from tomo._io.madrigal import centres, read_madrigal
from tomo._io.product import open_product
from tomo._io.screening import (
    SOURCE_NAMES,
    check_columns,
    report_fills,
    stated_fills,
    stray_rows,
    where,
    without_fills,
)
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import unit_factor

# Whatever lies outside is one of the archives' fill values.
_VALID = {
    "ap": (0, 400),
    "kp": (0, 9.01),
    "k": (0, 9.01),
    **dict.fromkeys(("hp30", "hp60"), (0, 20)),
    **dict.fromkeys(("ap30", "ap60"), (0, 9_000)),
    "f107": (1, 998.9),
    "f107_adjusted": (1, 998.9),
    "sunspot_number": (0, 998),
    "lyman_alpha": (1e-3, 0.1),
}
_OMNI_FILLS = (0.999999, 9.9, 99, 99.9, 999, 10)
# How many intervals make the day of each geomagnetic index.
_SLOTS = {"ap": 8, "kp": 8, "k": 8, "hp30": 48, "ap30": 48, "hp60": 24, "ap60": 24}


def text_indices(path: Path) -> pd.DataFrame:
    """CelesTrak's, LASP's or Penticton's table, or a plain one."""
    table = read_table(path, (*TIME_NAMES, *sum(INDEX_NAMES.values(), ())))
    archive = table.find("bsrn", "irradiance", "irr_121", "fluxjulian", "ut1_unix")
    return table_indices(table, archive=bool(archive))


def netcdf_indices(path: Path) -> pd.DataFrame:
    """LASP's Lyman-α composite, or any series along time."""
    dataset = open_product(path, variables=["time"])
    along = {n: v for n, v in dataset.variables.items() if v.dims == dataset["time"].dims}
    with reading(path, "indices"):
        return table_indices(ArrayTable(path, along), archive="irr_121" in dataset)


def madrigal_indices(path: Path) -> pd.DataFrame:
    """The indices in a Madrigal HDF5 file."""
    return table_indices(read_madrigal(path)[0], archive=True)


def table_indices(
    table: Table | ArrayTable,
    archive: bool,
    times: np.ndarray | None = None,
    in_slots: bool = False,
) -> pd.DataFrame:
    """Daily means of the indices that we know, and of any other columns of numbers.

    An `archive` has no other indices, and its fills and gaps are known, so they pass without a
    word. Its rows may be known to be `in_slots` of the day; otherwise their times must show it.
    """
    if times is None:
        times = table.times("fluxjulian", unit="jd") if "fluxjulian" in table else centres(table)
    if (undated := np.isnat(times)).any():
        warn(f"{table.path}: {undated.sum():,} rows without a date are left out.")
    check_columns(table, times)
    kept = ~undated & ~stray_rows(times, lambda row: where(table, row))
    interpolated = None
    if "f10_7_data_type" in table:
        source = table.labels("f10_7_data_type").map(str.upper)
        kept &= ~source.isin(["PRD", "PRM"])
        interpolated = source.isin(["INT"])
    elif name := table.find("f107_source", "f107_interpolated"):
        interpolated = table.numbers(name) == (4 if name == "f107_source" else 1)
    moments = pd.DatetimeIndex(times[kept])
    days, steps = moments.floor("D"), np.diff(np.unique(moments))
    in_slots |= bool(steps.size and np.median(steps) == np.timedelta64(3, "h"))
    daily, used = {}, {*TIME_NAMES, *SOURCE_NAMES, "f107_burst", "f107_interpolated"}
    for index, spellings in INDEX_NAMES.items():
        slots = [f"{index}{slot}" for slot in range(1, 9)]
        whole_day = all(slot in table for slot in slots)
        # Madrigal's ap3 is the three-hourly ap, and CelesTrak's the third of the day.
        known = (n for n in (*spellings, f"{index}_tenths") if n not in slots or "ap1" not in table)
        names = [name for name in known if name in table][:1] or (slots if whole_day else [])
        if not names:
            continue
        used.update(names, slots)
        values = _values(table, index, names, archive)[kept]
        adjusted = index == "f107" and re.search(r"(?i)adj|\b1?au\b", table.unit(names[0]) or "")
        series, needed = pd.Series(values.ravel(), days.repeat(len(names))), len(names)
        by_row = index in _SLOTS and len(names) == 1 and names != ["ap_avg"]
        # A day's value may be repeated on each of its rows.
        if by_row and (in_slots or _varies_by_hour(series, moments)):
            series = series.groupby(moments.floor(pd.Timedelta(days=1) / _SLOTS[index])).mean()
            series.index = series.index.floor("D")
            # One station's K may be logged for the same part of every day.
            needed = series.groupby(level=0).size().max() if index == "k" else _SLOTS[index]
        by_day = series.groupby(level=0)
        # A mean of some of a day's values would pass for the whole day's.
        whole = by_day.count() >= needed
        if not archive and (partial := ~whole & (by_day.count() > 0)).any():
            warn(
                f"{table.path}: {index} lacks some of its {needed} values on {partial.sum():,} "
                f"days, first on {partial.idxmax():%Y-%m-%d}, and is missing there."
            )
        daily["f107_adjusted" if adjusted else index] = by_day.mean().where(whole)
        if index in ("kp", "k") and by_day.size().max() > 1:
            daily[f"{index}_median"] = by_day.median().where(whole)
    if interpolated is not None and "f107" in daily:
        daily["f107_interpolated"] = (
            pd.Series(interpolated[kept], days, float).groupby(level=0).max()
        )
    for name in () if archive else table.names:
        if name not in used and name not in daily and (other := _other(table, name)) is not None:
            daily[name] = pd.Series(other[kept], days).groupby(level=0).mean()
    frame = pd.DataFrame(daily)
    if frame.empty:
        raise TomoError(
            f"{table.path} holds no indices. It needs rows with a date, and a column of numbers "
            "such as ap, f107, lyman_alpha or k."
        )
    return frame


def _varies_by_hour(series: pd.Series, moments: pd.DatetimeIndex) -> bool:
    """Whether most days have rows at several times, and some have several values."""
    several = pd.Series(moments, series.index).groupby(level=0).nunique() > 1
    return bool(several.mean() >= 0.5 and series.groupby(level=0).nunique().max() > 1)


def _values(table: Table | ArrayTable, index: str, names: list[str], archive: bool) -> np.ndarray:
    """One index as (row, slot of the day), with fill values as NaN."""
    values = stored = np.stack([table.numbers(name) for name in names], axis=-1)
    if index == "lyman_alpha":
        values = values * np.reshape(unit_factor("W m-2", table, names[0]), (-1, 1))
    elif index.startswith("f107"):
        # Madrigal's is in W m⁻² Hz⁻¹. Other text in a heading's brackets is taken for a remark.
        tiny = "ut1_unix" in table and (np.abs(values) < 1e-15).any()
        values = values * (1e22 if tiny else conversion("sfu", table.unit(names[0]) or "") or 1)
    given = values[(values >= 0) & (values < 99)]
    in_tenths = (given > 9).any() and np.isin(given % 10, (0, 3, 7)).mean() > 0.9
    if index == "kp" and (in_tenths or names == ["kp_tenths"] or "bsrn" in table or "isn" in table):
        values = np.round(values * 0.3) / 3  # 43 stands for 4+, which is 4⅓.
    fill = (stored < 0) | np.isin(stored, stated_fills(table))
    fill |= False if archive else find_fills(stored, heavy_tails=True)
    low, high = _VALID[index]
    valid = (values >= low) & (values <= high) & ~fill
    if index.startswith("f107"):
        valid |= (values > 1_000) & (values < 9_000) & ~fill  # A radio burst.
    fill |= ~valid & ((stored == 0) | is_usual_fill(stored) | np.isin(stored, _OMNI_FILLS))
    odd = stored[~valid & ~fill & np.isfinite(stored)]
    if odd.size > 0.1 * np.isfinite(values).sum():
        unit = " W/m2" if index == "lyman_alpha" else ""
        raise TomoError(
            f"{table.path}: {names[0]} has values such as {odd[0]:g}, but {index} lies within "
            f"{low:g} to {high:.3g}{unit}. Convert the column, or give it another name."
        )
    if odd.size:
        warn(f"{table.path}: {odd.size:,} impossible values of {names[0]} become NaN.")
    if fill.any() and not archive:
        first = where(table, int(fill.any(axis=1).argmax()))
        report_fills(first, names[0], np.unique(stored[fill]), fill.sum())
    return np.where(valid, values, np.nan)


def _other(table: Table | ArrayTable, name: str) -> np.ndarray | None:
    """A column that we do not know, unless it is mostly text."""
    try:
        values = without_fills(table, name, heavy_tails=True)
    except TomoError:
        if isinstance(table, Table) and np.isfinite(table.numbers(name, lenient=True)).mean() > 0.5:
            raise
        warn(f"{table.path}: the column {name} does not hold numbers, and is left out.")
        return None
    return values if np.isfinite(values).any() else None

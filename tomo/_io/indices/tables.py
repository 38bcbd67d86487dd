"""Daily indices from any table with named columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._core.fills import is_usual_fill
from tomo._io.arrays import ArrayTable
from tomo._io.binary import reading
from tomo._io.identify import INDEX_NAMES
from tomo._io.product import open_product
from tomo._io.text import TIME_NAMES, Table, read_table
from tomo._io.units import numbers_in

# Whatever lies outside is one of the archives' fill values.
_VALID = {
    "ap": (0, 400),
    "kp": (0, 9.01),
    "k": (0, 9.01),
    "f107": (1, 999),
    "f107_adjusted": (1, 999),
    "sunspot_number": (0, 998),
    "lyman_alpha": (1e-3, 0.1),
}
_OMNI_FILLS = (0.999999, 9.9, 99, 99.9, 999, 10)


def text_indices(path: Path) -> pd.DataFrame:
    """CelesTrak's or LASP's CSV, or a plain table."""
    table = read_table(path, (*TIME_NAMES, *sum(INDEX_NAMES.values(), ())))
    return table_indices(table, others=not table.find("bsrn", "irradiance", "irr_121"))


def netcdf_indices(path: Path) -> pd.DataFrame:
    """LASP's Lyman-α composite, or any series along time."""
    dataset = open_product(path, variables=["time"])
    along = {n: v for n, v in dataset.variables.items() if v.dims == dataset["time"].dims}
    with reading(path, "indices"):
        return table_indices(ArrayTable(path, along), others="irr_121" not in dataset)


def table_indices(table: Table | ArrayTable, others: bool) -> pd.DataFrame:
    """Daily means of the indices that we know, and of any `others` that are numbers."""
    days = pd.DatetimeIndex(table.times()).floor("D")
    if days.hasnans:
        warn(f"{table.path}: {days.isna().sum():,} rows without a date are left out.")
    observed = np.ones(len(days), bool)
    if "f10_7_data_type" in table:
        observed = ~table.labels("f10_7_data_type").map(str.upper).isin(["PRD", "PRM"])
    daily, used = {}, {*TIME_NAMES, "f107_burst"}
    for index, spellings in INDEX_NAMES.items():
        slots = [f"{index}{slot}" for slot in range(1, 9)]
        names = [name for name in (*spellings, f"{index}_tenths") if name in table][:1]
        names = names or (slots if all(slot in table for slot in slots) else [])
        if not names:
            continue
        used.update(names, slots)
        values = _values(table, index, names)[observed]
        by_day = pd.Series(values.ravel(), days[observed].repeat(len(names))).groupby(level=0)
        # A mean of some of a day's eight values would pass for the whole day's.
        whole = by_day.count() >= len(names)
        daily[index] = by_day.mean().where(whole)
        if index in ("kp", "k") and by_day.size().max() > 1:
            daily[f"{index}_median"] = by_day.median().where(whole)
    for name in table.names if others else ():
        if name not in used and name not in daily and (other := _other(table, name)) is not None:
            daily[name] = pd.Series(other[observed], days[observed]).groupby(level=0).mean()
    frame = pd.DataFrame(daily)
    if frame.empty:
        raise TomoError(
            f"{table.path} holds no indices. It needs rows with a date, and a column of numbers "
            "such as ap, f107, lyman_alpha or k."
        )
    return frame


def _values(table: Table | ArrayTable, index: str, names: list[str]) -> np.ndarray:
    """One index as (row, slot of the day), with fill values as NaN."""
    if index == "lyman_alpha":
        values = numbers_in("W m-2", table, names[0])[:, None]
    else:
        values = np.stack([table.numbers(name) for name in names], axis=-1)
    given = values[(values >= 0) & (values < 99)]
    in_tenths = (given > 9).any() and np.isin(given % 10, (0, 3, 7)).mean() > 0.9
    if index == "kp" and (in_tenths or names == ["kp_tenths"] or "bsrn" in table or "isn" in table):
        values = np.round(values * 0.3) / 3  # 43 stands for 4+, which is 4⅓.
    low, high = _VALID[index]
    valid = (values >= low) & (values <= high)
    if index.startswith("f107"):
        valid |= (values > 1_000) & (values < 9_000)  # A radio burst.
    odd = values[~valid & (values > 0) & ~is_usual_fill(values) & ~np.isin(values, _OMNI_FILLS)]
    if odd.size > 0.1 * np.isfinite(values).sum():
        unit = " W/m2" if index == "lyman_alpha" else ""
        raise TomoError(
            f"{table.path}: {names[0]} has values such as {odd[0]:g}, but {index} lies within "
            f"{low:g} to {high:.3g}{unit}. Convert the column, or give it another name."
        )
    if odd.size:
        warn(f"{table.path}: {odd.size:,} impossible values of {names[0]} become NaN.")
    return np.where(valid, values, np.nan)


def _other(table: Table | ArrayTable, name: str) -> np.ndarray | None:
    """A column that we do not know, unless it is mostly text."""
    try:
        values = table.numbers(name)
    except TomoError:
        if isinstance(table, Table) and np.isfinite(table.numbers(name, lenient=True)).mean() > 0.5:
            raise
        warn(f"{table.path}: the column {name} does not hold numbers, and is left out.")
        return None
    return np.where(is_usual_fill(values), np.nan, values) if np.isfinite(values).any() else None

"""Reading detections: all at once, in chunks, or from a table in memory."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._config import Config, ConfigLike, load_config
from tomo._config.columns import ColumnsSection
from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._io import limits
from tomo._io.arrays import ArrayTable
from tomo._io.detections.account import Account
from tomo._io.detections.dataset import STORED, detections_dataset
from tomo._io.detections.formats import map_records
from tomo._io.detections.gathered import Gathered
from tomo._io.detections.records import Columns, Records
from tomo._io.detections.repeats import DUPLICATE, Repeats, report_own_repeats
from tomo._io.detections.screen import IMPOSSIBLE, MISSING, NOT_UNIT, screen
from tomo._io.detections.tables import table_records
from tomo._io.identify import DETECTIONS, Format, files_holding
from tomo._io.paths import Paths

# Cuts are routine, but these mean that something is wrong with the files.
_FAULTS = (MISSING, IMPOSSIBLE, NOT_UNIT, DUPLICATE)
_SHORT_ROW_BYTES = 40


def read_detections(paths: Paths, config: ConfigLike = None) -> xr.Dataset:
    """Read radial velocities, and locate each one.

    Parameters
    ----------
    paths
        Files, folders or patterns, in any mix of formats: as-measured and located tables as text
        or netCDF, SKiYMET MPD, and SIMONe or MMARIA multilink HDF5. They may be compressed.
    config
        The run file or its path. It gives the stations, each link's corrections and cuts, and the
        ``[columns]`` of a foreign table. Only as-measured tables need one.

    Returns
    -------
    xarray.Dataset
        The located table's columns along ``detection``, in the order of the files.
        ``radial_velocity_error`` is NaN where none is given. The attribute ``account`` is JSON
        that counts the rows read, kept by link and dropped by reason.

    Raises
    ------
    TomoError
        If a file is damaged or ambiguous, a link is unknown, or no row is usable.
    """
    return load_detections(paths, config)


def load_detections(
    paths: Paths, config: ConfigLike = None, *, cuts: bool = True, stored: bool = False
) -> xr.Dataset:
    """`read_detections`, optionally without the cuts or with the values as they were stored."""
    config, account, files = load_config(config), Account(), files_holding(paths, DETECTIONS)
    likely = sum(path.stat().st_size for path in files) // _SHORT_ROW_BYTES
    gathered = Gathered(min(likely, limits.MAX_DETECTIONS))
    with progress("Reading", len(files)) as advance:
        done = 0
        for columns in _chunks(files, config, account, cuts, stored):
            if account.kept > limits.MAX_DETECTIONS:
                raise TomoError(
                    f"The files hold over {limits.MAX_DETECTIONS:,} detections, the limit for "
                    "reading at once. Give fewer, or use tomo retrieve, which streams them."
                )
            gathered.add(columns)
            advance(account.files - 1 - done)
            done = account.files - 1
        advance(len(files) - done)
    detections = stamp(detections_dataset(gathered.finish()), "detections", "Located detections")
    return detections.assign_attrs(account=account.to_json())


def iter_detections(
    paths: Paths,
    config: ConfigLike = None,
    account: Account | None = None,
    *,
    cuts: bool = True,
    stored: bool = False,
) -> Iterator[xr.Dataset]:
    """Located detections in chunks of bounded size, in the order of the files, not of time.

    `account` is filled in along the way.
    """
    config, files = load_config(config), files_holding(paths, DETECTIONS)
    return map(detections_dataset, _chunks(files, config, account or Account(), cuts, stored))


def locate_detections(
    table: pd.DataFrame | xr.Dataset | Mapping[str, Any],
    config: ConfigLike,
    *,
    cuts: bool = True,
    stored: bool = False,
) -> xr.Dataset:
    """Locate a table in memory that has our columns. `row` says where each detection came from."""
    columns = table.variables if isinstance(table, xr.Dataset) else table
    records = table_records(ArrayTable("The table", columns), ColumnsSection())
    account = Account()
    located = screen(records, load_config(config), account, cuts)
    located |= _stored(records, located["row"]) if stored else {}
    return detections_dataset(located).assign_attrs(account=account.to_json())


def _chunks(
    files: dict[Path, Format], config: Config, account: Account, cuts: bool, stored: bool
) -> Iterator[Columns]:
    def locate(records: Records) -> tuple[Columns, Account]:
        columns = screen(records, config, branch := account.branch(), cuts)
        if (rows := columns.pop("row")).size:
            report_own_repeats(columns, records.source, branch)
        return columns | (_stored(records, rows) if stored else {}), branch

    repeats, faulty = Repeats(), dict[str, Path]()
    for path, layout in files.items():
        account.files += 1
        before = account.read
        for columns, branch in map_records(locate, path, layout, config.columns):
            account.add(branch)
            if len(files) > 1 and branch.kept:
                columns = repeats.without(columns, str(path), account)
            faulty = {reason: path for reason in _FAULTS if account.dropped[reason]} | faulty
            if columns["time"].size:
                yield columns
        if account.read == before and len(files) > 1:
            warn(f"{path} has no rows.")
    if not account.kept:
        source = f"{next(iter(files))}{' and the other files' * (len(files) > 1)}"
        why = "; ".join(f"{count:,} dropped: {why}" for why, count in account.dropped.most_common())
        raise TomoError(f"{source}: no usable rows ({why or 'there is only a header'}).")
    for reason, path in faulty.items():
        count = account.dropped[reason]
        warn(f"{count:,} of {account.read:,} rows dropped: {reason}. The first is in {path}.")


def _stored(records: Records, rows: np.ndarray) -> Columns:
    if records.located:
        return {name: np.full(len(rows), np.nan) for name in STORED}
    return {name: records.values[column][rows] for name, column in STORED.items()}

"""Reading detections: all at once, in chunks, or from a table in memory."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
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
from tomo._io.archives import stored_size
from tomo._io.arrays import ArrayTable
from tomo._io.detections.account import Account, corrections_in
from tomo._io.detections.dataset import STORED, detections_dataset
from tomo._io.detections.formats import Identified, detection_files, map_files, place_in
from tomo._io.detections.gathered import Gathered
from tomo._io.detections.idle import idle_settings
from tomo._io.detections.merging import (
    DUPLICATE,
    MERGED,
    OWN_DUPLICATE,
    REASONS,
    WEAKER,
    merge_trails,
)
from tomo._io.detections.records import Columns, Records
from tomo._io.detections.scatter import repeat_sums
from tomo._io.detections.screen import IMPOSSIBLE, MISSING, NOT_UNIT, screen
from tomo._io.detections.shelf import shelf_in
from tomo._io.detections.strays import STRAY, Strays
from tomo._io.detections.tables import table_records
from tomo._io.paths import Paths
from tomo._io.remarks import collecting

# Cuts are routine, but these mean that something is wrong with the files.
_FAULTS = (MISSING, IMPOSSIBLE, NOT_UNIT, DUPLICATE, OWN_DUPLICATE)
_SHORT_ROW_BYTES = 40


class NoRowsError(TomoError):
    """The files were read, and every row was dropped."""


def read_detections(paths: Paths, config: ConfigLike = None) -> xr.Dataset:
    """Read radial velocities, and locate each one.

    Parameters
    ----------
    paths
        Files, folders or patterns, in any mix of formats: as-measured and located tables as text
        or netCDF, SKiYMET MPD, and SIMONe or MMARIA multilink HDF5. They may be compressed,
        or lie in zip or tar archives.
    config
        The run file or its path. It gives the stations, each link's corrections and cuts, and the
        ``[columns]`` of a foreign table. Only as-measured tables need one.

    Returns
    -------
    xarray.Dataset
        The located table's columns along ``detection``, in the order of the files.
        ``radial_velocity_error`` is NaN where none is given. The attribute ``account`` is JSON
        that counts the rows read, kept by link and dropped by reason. ``decay_time_s``,
        ``amplitude`` and ``snr_db`` are there if any file has them. Each meteor trail is one row
        for each link that saw it, unless ``[detections] merge_trails`` is false.

    Raises
    ------
    TomoError
        If a file is damaged or ambiguous, a link is unknown, or no row is usable.

    Warns
    -----
    TomoWarning
        Of stray dates, fill values, duplicates, and settings that match nothing in the files.

    Examples
    --------
    >>> detections = tomo.read_detections("mpd/", "run.toml")  # doctest: +SKIP
    >>> json.loads(detections.attrs["account"])["dropped"]  # doctest: +SKIP
    """
    return load_detections(paths, config)


def load_detections(
    paths: Paths, config: ConfigLike = None, *, cuts: bool = True, stored: bool = False
) -> xr.Dataset:
    """`read_detections`, optionally without the cuts or with the values as they were stored."""
    config, account = load_config(config), Account()
    files = detection_files(paths, config)
    reading = _Reading(files, config, account)
    likely = sum(map(stored_size, files)) // _SHORT_ROW_BYTES
    gathered = Gathered(min(likely, limits.MAX_DETECTIONS))
    with progress("Reading", len(files)) as advance, collecting():
        for columns in reading.located(cuts, stored, advance):
            if account.kept > limits.MAX_DETECTIONS:
                raise TomoError(
                    f"The files hold over {limits.MAX_DETECTIONS:,} detections, the limit for "
                    "reading at once. Give fewer, or use tomo retrieve, which streams them."
                )
            gathered.add(columns)
    columns = gathered.finish()
    reading.leave_out_strays(columns)
    merged = merge_trails(columns, config.detections.merge_trails)
    for name, values in merged.values.items():
        columns[name][merged.averaged] = values
    reading.keep(columns, merged.fate)
    reading.report()
    detections = stamp(detections_dataset(columns), "detections", "Located detections")
    return detections.assign_attrs(account=account.to_json())


def iter_detections(
    paths: Paths,
    config: ConfigLike = None,
    account: Account | None = None,
    *,
    cuts: bool = True,
    stored: bool = False,
    scratch: Path | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Iterator[xr.Dataset]:
    """The rows of `load_detections` in chunks of bounded size, each from its attribute `file`.

    Each chunk is in order of time. A trail may lie in any two files, so all are read before the
    first chunk comes, and `advance` is called after each. The rows wait in a temporary file in the
    folder `scratch`. `account` is complete after the last chunk.
    """
    config = load_config(config)
    files = detection_files(paths, config)
    account, names = account or Account(), list(files)
    reading = _Reading(files, config, account)
    with shelf_in(scratch) as shelf:
        with collecting():
            for columns in reading.located(cuts, stored, advance):
                shelf.add(columns)
        for columns, fate in shelf.merged(config.detections.merge_trails, reading.strays.among):
            number = int(columns["file"][0])
            reading.keep(columns, fate[reading.leave_out_strays(columns)])
            if columns["time"].size:
                account.files = number + 1
                yield detections_dataset(columns).assign_attrs(file=str(names[number]))
    account.files = len(files)
    reading.report()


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


class _Reading:
    """One reading of a run's files, which accounts for every row."""

    def __init__(self, files: Identified, config: Config, account: Account) -> None:
        self._files, self._config, self._account = files, config, account
        self._first_with: dict[str, Path] = {}
        self.strays, account.corrections = Strays(), corrections_in(config)

    def located(self, cuts: bool, stored: bool, advance: Callable[[], None]) -> Iterator[Columns]:
        """The rows that pass the screen, with the number of their `file`."""
        account, files = self._account, self._files

        def locate(records: Records) -> tuple[Columns, Account, np.ndarray]:
            columns = screen(records, self._config, branch := account.branch(), cuts)
            rows = columns.pop("row")
            assert records.lines is not None
            return columns | (_stored(records, rows) if stored else {}), branch, records.lines[rows]

        contents = zip(files.items(), map_files(locate, files, self._config), strict=True)
        for number, ((path, layout), pieces) in enumerate(contents):
            account.files += 1
            before = account.read
            for columns, branch, lines in pieces:
                account.add(branch)
                self.strays.add(columns["time"], lines)
                self._first_with = dict.fromkeys(+branch.dropped, path) | self._first_with
                if count := columns["time"].size:
                    yield columns | {"file": np.full(count, number, np.int32)}
            self.strays.end_file(number, place_in(path, layout))
            if account.read == before and len(files) > 1:
                warn(f"{path} has no rows.")
            advance()
        if not account.kept:
            source = f"{next(iter(files))}{' and the other files' * (len(files) > 1)}"
            why = "; ".join(f"{n:,} dropped: {why}" for why, n in account.dropped.most_common())
            raise NoRowsError(f"{source}: no usable rows ({why or 'there is only a header'}).")

        self.strays.end_run()
        with collecting() as remarks:
            account.notes = list(remarks.notes.values())
        for message in idle_settings(self._config, account) if account.whole_run else ():
            warn(message)

    def leave_out_strays(self, columns: Columns) -> np.ndarray | slice:
        """Take them out in place, and return the rows that are left."""
        stray = self.strays.among(columns["time"], columns["file"])
        if not stray.any():
            return slice(None)
        self._account.dropped[STRAY] += int(stray.sum())
        self._remove(columns, stray)
        return ~stray

    def keep(self, columns: Columns, fate: np.ndarray) -> None:
        """Take out, in place, the rows that merging has left over, and the `file` numbers."""
        file, gone = columns.pop("file"), np.flatnonzero(fate)
        if not gone.size:
            return
        for code, first, count in zip(
            *np.unique(fate[gone], return_index=True, return_counts=True), strict=True
        ):
            self._account.dropped[REASONS[code]] += int(count)
            if REASONS[code] not in self._first_with:
                self._first_with[REASONS[code]] = list(self._files)[file[gone[first]]]
        self._account.repeats += repeat_sums(columns, fate)
        self._remove(columns, fate > 0)

    def _remove(self, columns: Columns, gone: np.ndarray) -> None:
        self._account.links -= Counter(columns["link"][gone].tolist())
        kept = ~gone
        for name, column in columns.items():
            columns[name] = column[kept]

    def report(self) -> None:
        """Warn of what is wrong with the files."""
        account = self._account
        for reason, path in self._first_with.items():
            if reason in _FAULTS:
                count = account.dropped[reason]
                warn(
                    f"{count:,} of {account.read:,} rows dropped: {reason}. The first is in {path}."
                )
        for message in (*self.strays.warnings(account.dropped[STRAY]), *account.fill_warnings()):
            warn(message)
        if (merged := account.dropped[MERGED] + account.dropped[WEAKER]) > 3 * account.kept + 20:
            warn(
                f"{merged:,} of {account.read:,} rows were taken for further echoes of a meteor "
                "trail. If they are the range gates of a beam, set merge_trails = false under "
                "[detections] in the run file."
            )


def _stored(records: Records, rows: np.ndarray) -> Columns:
    if records.located:
        return {name: np.full(len(rows), np.nan) for name in STORED}
    return {name: records.values[column][rows] for name, column in STORED.items()}

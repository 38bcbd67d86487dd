"""Each format's reader."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from tomo._config import Config
from tomo._core.errors import TomoError
from tomo._io.ahead import Result
from tomo._io.detections.mpd import mpd_records
from tomo._io.detections.records import Records
from tomo._io.detections.simone import simone_records
from tomo._io.detections.tables import expected_names, netcdf_records, table_records
from tomo._io.identify import DETECTIONS, Format, files_holding
from tomo._io.paths import Paths
from tomo._io.text import map_tables


def detection_files(paths: Paths, config: Config) -> dict[Path, Format]:
    """The files to read. A foreign table is known by the headings that [columns] gives."""
    named = (config.columns.radial_velocity, config.columns.range_km, config.columns.los_up)
    return files_holding(paths, DETECTIONS, list(filter(None, named)))


def map_records(
    work: Callable[[Records], Result], path: Path, layout: Format, config: Config
) -> Iterator[Result]:
    """What `work` makes of a file's rows, piece by piece. For text tables, it runs in threads."""
    columns = config.columns
    match layout:
        case Format.MPD:
            return map(work, mpd_records(path, config.detections.as_first_stores))
        case Format.SIMONE:
            return map(work, _numbered(simone_records(path)))
        case Format.NETCDF:
            return map(work, _numbered(netcdf_records(path, columns)))
        case Format.ATRAD:
            raise TomoError(
                f"{path} is an ATRAD .met file, whose layout is not public. Export it as CSV with "
                "ATRAD's software, and name its columns under [columns] in the run file."
            )
        case _:
            return map_tables(
                lambda t: work(table_records(t, columns)), path, expected_names(columns)
            )


def place_in(path: Path, layout: Format) -> str:
    """What precedes one of a file's `Records.lines` in a message."""
    return f"{path}, {'index' if layout in (Format.SIMONE, Format.NETCDF) else 'line'}"


def _numbered(pieces: Iterator[Records]) -> Iterator[Records]:
    start = 0
    for records in pieces:
        records.lines = np.arange(start, start := start + len(records.time))
        yield records

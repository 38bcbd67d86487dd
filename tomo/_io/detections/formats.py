"""Each format's reader."""

from collections.abc import Callable, Iterator
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np

from tomo._config import Config
from tomo._core.errors import TomoError
from tomo._io.ahead import Result, map_ahead
from tomo._io.detections.mpd import mpd_records
from tomo._io.detections.records import Records
from tomo._io.detections.simone import simone_records
from tomo._io.detections.tables import expected_names, netcdf_records, table_records
from tomo._io.identify import DETECTIONS, Format, files_holding
from tomo._io.paths import Paths
from tomo._io.text import map_tables
from tomo._io.text.source import BLOCK_BYTES


class Identified(dict[Path, Format]):
    """Files of detections, which need not be opened again to tell their formats."""


def detection_files(paths: Paths, config: Config) -> Identified:
    """The files to read. A foreign table is known by the headings that [columns] gives."""
    if isinstance(paths, Identified):
        return paths
    named = (config.columns.radial_velocity, config.columns.range_km, config.columns.los_up)
    return Identified(files_holding(paths, DETECTIONS, list(filter(None, named))))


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


def map_files(
    work: Callable[[Records], Result], files: Identified, config: Config
) -> Iterator[Iterator[Result]]:
    """`map_records` of each file in turn. A short table is one piece, so the next ones are begun.

    The first file is read alone, so that a remark about all the files names that one.
    """

    def begun(path: Path) -> Iterator[Result]:
        pieces = map_records(work, path, files[path], config)
        return chain(list(islice(pieces, 1)), pieces)

    def is_short(path: Path) -> bool:
        plain = path != next(iter(files)) and files[path] is Format.TABLE and path.is_file()
        # A run file's only link stands for the first unknown name, so then the order matters.
        return plain and path.stat().st_size <= BLOCK_BYTES and len(config.links) != 1

    for short, paths in groupby(files, is_short):
        yield from (map_ahead if short else map)(begun, paths)


def place_in(path: Path, layout: Format) -> str:
    """What precedes one of a file's `Records.lines` in a message."""
    return f"{path}, {'index' if layout in (Format.SIMONE, Format.NETCDF) else 'line'}"


def _numbered(pieces: Iterator[Records]) -> Iterator[Records]:
    start = 0
    for records in pieces:
        records.lines = np.arange(start, start := start + len(records.time))
        yield records

"""SIMONe and MMARIA multilink HDF5."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tomo._core.errors import TomoError
from tomo._io.arrays import ArrayTable
from tomo._io.binary import open_hdf5, read_array
from tomo._io.detections.records import (
    CHUNK_ROWS,
    ECHO,
    ERROR,
    SIGHT,
    VELOCITY,
    Records,
    fills_in,
    one_link,
)
from tomo._io.epochs import unix_times

_NEEDED = ("t", "lats", "lons", "heights", "dops", "braggs")
_OPTIONAL = ("dop_errs", "link", "dcos", *ECHO)


def simone_records(path: Path) -> Iterator[Records]:
    """The file's meteors, which are already located."""
    with open_hdf5(path, "a multilink file") as file:
        names = (*_NEEDED, *(name for name in _OPTIONAL if name in file))
        stored = {name: read_array(file, name, path) for name in names}
        count = stored["t"].size
        for name, array in stored.items():
            if name not in ("braggs", "dcos"):
                stored[name] = array.ravel()
            elif count and array.ndim == 2 and len(array) != count:  # As MATLAB writes it.
                stored[name] = array.T
            if len(stored[name]) != count:
                raise TomoError(f"{path}: {name} has {len(array):,} rows, but t has {count:,}.")
        for start in range(0, count, CHUNK_ROWS):
            piece = {name: array[start : start + CHUNK_ROWS] for name, array in stored.items()}
            yield _records(ArrayTable(path, piece))


def _records(table: ArrayTable) -> Records:
    bragg, height = table.numbers("braggs"), table.numbers("heights")
    if np.mean(height < 1_000) > 0.5:
        raise TomoError(f"{table.path}: heights look like km, but this format has metres. Mend it.")
    wavenumber = np.linalg.norm(bragg.clip(-1e9, 1e9), axis=1)
    wavenumber[wavenumber < 1e-9] = np.nan
    # The Bragg vector points down, and -2π · dops = braggs · wind.
    values = dict(zip(SIGHT, -bragg.T / wavenumber, strict=True)) | {
        "latitude": table.numbers("lats"),
        "longitude": table.numbers("lons"),
        "altitude_km": height / 1e3,
        VELOCITY: 2 * np.pi * table.numbers("dops") / wavenumber,
        ERROR: 2
        * np.pi
        * (table.numbers("dop_errs") if "dop_errs" in table else np.nan)
        / wavenumber,
    }
    values |= {name: table.numbers(name) for name in ECHO if name in table}
    if "dcos" in table:
        level = np.hypot(*table.numbers("dcos")[:, :2].T)
        values["zenith_deg"] = np.degrees(np.arcsin(level.clip(max=1)))
    link = table.labels("link") if "link" in table else one_link("", len(height))
    fills = fills_in(
        table.numbers("dops"), table.numbers("dop_errs") if "dop_errs" in table else None
    )
    return Records(str(table.path), unix_times(table.numbers("t")), link, values, fills=fills)

"""Madrigal's tables, which may hold densities, winds and indices."""

from pathlib import Path

import h5py
import numpy as np

from tomo._io.arrays import ArrayTable
from tomo._io.binary import open_hdf5, read_array
from tomo._io.epochs import compose_times, unix_times
from tomo._io.text import Table

Site = tuple[float, float, float] | None

ASSUMED, KNOWN_BAD = -1, -2
"""What an error column may hold in place of an error."""
_CALENDAR = ("year", "month", "day", "hour", "min", "sec")


def table_name(file: h5py.File) -> str:
    """Where the rows are, in an old file or a new one."""
    return "Data" if isinstance(file["Data"], h5py.Dataset) else "Data/Table Layout"


def read_madrigal(path: Path) -> tuple[ArrayTable, Site]:
    """The rows of an HDF5 file, and the instrument's latitude, longitude and altitude in km."""
    with open_hdf5(path, "a Madrigal file") as file:
        rows = read_array(file, table_name(file), path).ravel()
        listed = "Metadata/Experiment Parameters"
        pairs = read_array(file, listed, path).tolist() if listed in file else []
        about = {name.strip().lower(): value for name, value in pairs}
        try:
            axes = (b"latitude", b"longitude", b"altitude")
            latitude, longitude, altitude = (float(about[b"instrument " + axis]) for axis in axes)
            site: Site = (latitude, longitude, altitude)
        except (KeyError, ValueError):
            site = None
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        return ArrayTable(path, columns), site


def marks_as_numbers(text: bytes) -> bytes:
    """The ASCII export, with its words for errors as HDF5 has them."""
    return text.replace(b"assumed", b"%d" % ASSUMED).replace(b"knownbad", b"%d" % KNOWN_BAD)


def start_and_end(table: Table | ArrayTable) -> tuple[np.ndarray, np.ndarray]:
    """Each row's interval. In other tables than Madrigal's it has no length."""
    if "ut1_unix" in table and "ut2_unix" in table:
        return unix_times(table.numbers("ut1_unix")), unix_times(table.numbers("ut2_unix"))
    if isinstance(table, ArrayTable) and all(field in table for field in _CALENDAR):
        return (compose_times(*map(table.numbers, _CALENDAR)),) * 2
    return (table.times(),) * 2


def centres(table: Table | ArrayTable) -> np.ndarray:
    """The middle of each row's interval."""
    start, end = start_and_end(table)
    return start + (end - start) / 2

"""Opening HDF5 and MATLAB files, with our own errors for damaged and oversized ones."""

import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from tomo._core.errors import TomoError
from tomo._core.output import PathLike
from tomo._io import limits
from tomo._io.paths import is_zarr
from tomo._io.streams import check_size, first_bytes, is_compressed, iter_bytes

Container = Literal["hdf5", "netcdf3", "zarr", "mat", "other"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The libraries report a damaged file, or one with an unexpected layout, as any of these.
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, zlib.error),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
)


def container_of(path: Path) -> Container:
    """The kind of binary file that this is, if any. netCDF-4 is HDF5."""
    if is_zarr(path):
        return "zarr"
    start = first_bytes(path, 2048)
    if start.startswith(b"MATLAB "):
        return "mat"
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024)):
        return "hdf5"
    return "netcdf3" if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")) else "other"


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn a library's complaint about a file into our own."""
    try:
        yield
    except TomoError:
        raise
    except _DAMAGE as error:
        raise TomoError(
            f"{path} cannot be read as {kind}: it is damaged, cut off or laid out in another way "
            f"({str(error)[:200]}). Copy or write it again."
        ) from error


@contextmanager
def decompressed(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary plain copy if it is compressed."""
    if not is_compressed(path):
        yield path
        return
    folder = tempfile.mkdtemp(prefix="tomo-")
    try:
        with (copy := Path(folder, "plain")).open("wb") as file:
            file.writelines(iter_bytes(path, 1 << 22, limits.MAX_LOADED_BYTES))
        yield copy
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def open_hdf5(path: PathLike, kind: str = "HDF5") -> Iterator[h5py.File]:
    """An open HDF5 file. Anything that it lacks becomes a `TomoError` that names `kind`."""
    first_bytes(Path(path), 1)
    with reading(path, kind), decompressed(Path(path)) as plain, h5py.File(plain, "r") as file:
        yield file


def read_array(file: h5py.File, name: str, path: PathLike) -> np.ndarray:
    """One array of an open file, after a look at its size."""
    if not isinstance(stored := file.get(name), h5py.Dataset):
        raise TomoError(f"{path} has no array {name!r}. Is the file complete?")
    check_size(f"{path}: {name}", stored.nbytes)
    return np.asarray(stored[()])


def load_mat(path: PathLike, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """The variables of a MATLAB file of any version, or just those in `names` that it has."""
    from scipy.io import loadmat, matlab, whosmat

    path = Path(path)
    if first_bytes(path, 16).startswith(b"MATLAB 7.3"):
        with open_hdf5(path, "a MATLAB file") as file:
            arrays = [name for name, item in file.items() if isinstance(item, h5py.Dataset)]
            return {n: read_array(file, n, path).T for n in arrays if names is None or n in names}
    with reading(path, "a MATLAB file"), decompressed(path) as plain, plain.open("rb") as stream:
        try:
            for name, shape, _ in whosmat(stream):
                check_size(f"{path}: {name}", 8 * np.prod(shape, dtype=float))
            stream.seek(0)
            variables: dict[str, Any] = loadmat(stream, variable_names=names)
        except (matlab.MatReadError, UnboundLocalError, MemoryError) as error:
            raise ValueError(error) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}

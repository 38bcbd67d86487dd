"""Zip and tar archives as folders: `days.zip/day1.csv` is a file's path, though not on disk."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from tomo._core.errors import TomoError
from tomo._io import limits

COMPRESSED = (".gz", ".bz2", ".xz")
ARCHIVES = (".zip", ".tar", ".tgz", ".tbz2", ".txz")
OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


class DamagedError(TomoError):
    """Compressed data that cannot be unpacked."""


class _Archive:
    """Its regular files, by names that stay inside it. Nothing is ever unpacked under them."""

    def __init__(self, path: Path, zipped: bool) -> None:
        self.path, self.size = path, path.stat().st_size
        self.members: dict[str, tuple[Any, int]] = {}
        """Each one's entry and size."""
        self._zip = zipfile.ZipFile(path) if zipped else None
        self._tar = path if zipped else self._plain_tar()
        self.total = 0
        for number, (name, entry, size) in enumerate(self._entries()):
            if number == limits.MAX_FILES:
                raise TomoError(f"{path}: over {limits.MAX_FILES:,} files, the limit. Split it.")
            self.total += size
            check_expansion(path, self.total, self.size)
            parts = [p for p in name.replace("\\", "/").split("/") if p not in ("", ".", "..")]
            self.members["/".join(parts)] = entry, size

    @contextmanager
    def open(self, name: str) -> Iterator[Any]:
        entry = self.members[name][0]
        if self._zip is None:
            with tarfile.open(self._tar, "r:") as tar:
                yield tar.extractfile(entry)
            return
        try:
            member = self._zip.open(entry)
        except RuntimeError:
            raise TomoError(
                f"{self.path} has a password, or a compression that tomo cannot read. Unpack it."
            ) from None
        with member:
            yield member

    def _entries(self) -> Iterator[tuple[str, Any, int]]:
        if self._zip:
            weakref.finalize(self, self._zip.close)
            yield from ((e.filename, e, e.file_size) for e in self._zip.filelist if not e.is_dir())
        else:
            with tarfile.open(self._tar, "r:") as tar:
                yield from ((e.name, e, e.size) for e in tar if e.isfile())

    def _plain_tar(self) -> Path:
        """A temporary copy of a compressed one, whose members could only be reached in order."""
        with self.path.open("rb") as stored:
            if (file := decompressing(stored)) is stored:
                return self.path
            folder = tempfile.mkdtemp(prefix="tomo-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with (plain := Path(folder, "plain.tar")).open("wb") as copy:
                while copy.write(file.read(1 << 22)):
                    check_expansion(self.path, copy.tell(), stored.tell())
        return plain


def members_of(path: Path) -> list[Path] | None:
    """The files in an archive, in sorted order, or None if this is no archive."""
    if not (archive := _archive(path)):
        return None
    return sorted(path / name for name in archive.members if name)


def is_member(path: Path) -> bool:
    """Whether the path leads to a file in an archive."""
    return _locate(path) is not None


def stored_size(path: Path) -> int:
    """The size in bytes of a file on disk or in an archive."""
    found = _locate(path)
    return found[0].members[found[1]][1] if found else path.stat().st_size


@contextmanager
def open_stored(path: Path) -> Iterator[tuple[Any, float]]:
    """A file's bytes as they were saved, and the room on disk that each of them takes."""
    with undamaged(path):
        if found := _locate(path):
            archive, name = found
            with archive.open(name) as member:
                yield member, archive.size / max(archive.total, archive.size)
        elif path.exists() and not path.is_file():
            raise TomoError(f"{path} is not a regular file. Give the name of a saved file.")
        else:
            with path.open("rb") as file:
                yield file, 1.0


def decompressing(stored: Any) -> Any:
    """The open file itself or, if it is gzip, bzip2 or xz whatever its name, its content."""
    start = stored.peek(6)
    opener = next((o for magic, o in OPENERS.items() if start.startswith(magic)), None)
    return opener(stored) if opener else stored


def plain_name(path: Path) -> str:
    """In lower case, without the ending of a compressed file."""
    return (path.stem if path.suffix.lower() in COMPRESSED else path.name).lower()


def check_expansion(path: Path, size: int, on_disk: float) -> None:
    """Refuse `size` bytes that came out of too few, or that are too many in any case."""
    if size > max(limits.EXPANSION_ALLOWANCE, limits.MAX_EXPANSION * on_disk):
        raise TomoError(
            f"{path} expands to over {limits.MAX_EXPANSION} times its size, which is "
            "the limit. If it really holds data, decompress it first."
        )
    if size > limits.MAX_STREAMED_BYTES:
        raise TomoError(
            f"{path} is too large: the limit is {limits.MAX_STREAMED_BYTES / 1e9:g} GB. Split it."
        )


@contextmanager
def undamaged(path: Path) -> Iterator[None]:
    """Turn a failure to read or decompress into our own error."""
    try:
        yield
    except (*_DAMAGE, NotImplementedError, UnicodeDecodeError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise TomoError(f"Cannot read {path}: {error.strerror}.") from None
        raise DamagedError(
            f"{path}: the compressed data are damaged or cut off. Copy the file again."
        ) from None


def _locate(path: Path) -> tuple[_Archive, str] | None:
    if path.exists():
        return None
    outer = next((parent for parent in path.parents if parent.exists()), None)
    if outer is None or not (archive := _archive(outer)):
        return None
    name = path.relative_to(outer).as_posix()
    return (archive, name) if name in archive.members else None


def _archive(path: Path) -> _Archive | None:
    if not path.is_file():
        return None
    with undamaged(path):
        with path.open("rb") as file:
            zipped = file.read(4) == b"PK\x03\x04"
        name = plain_name(path)
        # Workbooks are zip files too.
        if not (name.endswith(ARCHIVES[1:]) or (zipped and name.endswith(".zip"))):
            return None
        status = path.stat()
        return _opened(path.absolute(), zipped, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _opened(path: Path, zipped: bool, *version: int) -> _Archive:
    return _Archive(path, zipped)

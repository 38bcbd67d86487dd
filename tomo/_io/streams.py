"""A file's bytes, decompressed if need be, and within the limits on size."""

import bz2
import gzip
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from tomo._core.errors import TomoError
from tomo._io import limits

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open}


def is_compressed(path: Path) -> bool:
    """Whether a file that is known to be readable is gzip or bzip2, whatever its name."""
    with path.open("rb") as file:
        return file.read(3).startswith(tuple(_OPENERS))


def iter_bytes(path: Path, size: int, limit: int, *, to_line_end: bool = False) -> Iterator[bytes]:
    """The content in pieces of `size` bytes. More than `limit` in all is refused.

    With `to_line_end`, pieces run on to the end of a line where that is cheap to find.
    """
    try:
        if path.exists() and not path.is_file():
            raise TomoError(f"{path} is not a regular file. Give the name of a saved file.")
        check_size(path, path.stat().st_size, limit)
        with path.open("rb") as stored:
            start = stored.peek(3)
            opener = next((o for magic, o in _OPENERS.items() if start.startswith(magic)), None)
            file, total = opener(stored) if opener else stored, 0
            align = to_line_end and not opener
            while piece := file.read(_to_line_end(stored, size) if align else size):
                total += len(piece)
                check_size(path, total, limit)
                if total > max(limits.EXPANSION_ALLOWANCE, limits.MAX_EXPANSION * stored.tell()):
                    raise TomoError(
                        f"{path} expands to over {limits.MAX_EXPANSION} times its size, which is "
                        "the limit. If it really holds data, decompress it first."
                    )
                yield piece
    except (OSError, EOFError, zlib.error) as error:
        if isinstance(error, OSError) and error.strerror:
            raise TomoError(f"Cannot read {path}: {error.strerror}.") from None
        raise TomoError(
            f"{path}: the compressed data are damaged or cut off. Copy the file again."
        ) from None


def _to_line_end(file: BinaryIO, size: int) -> int:
    start = file.tell()
    file.seek(start + size)
    size += len(file.readline(min(size, 4096)))
    file.seek(start)
    return size


def first_bytes(path: Path, size: int = 65_536) -> bytes:
    """The start of the content, from which the format is told."""
    with closing(iter_bytes(path, size, limits.MAX_STREAMED_BYTES)) as pieces:  # type: ignore[type-var]
        return next(pieces, b"")


def check_size(source: object, size: float, limit: int | None = None) -> None:
    """Refuse something of `size` bytes that is over the limit, by default the one on memory."""
    limit = limits.MAX_LOADED_BYTES if limit is None else limit
    if size > limit:
        raise TomoError(
            f"{source} is too large: the limit is {limit / 1e9:g} GB. "
            "Split it by time, or give fewer files at once."
        )

"""A file's bytes, decompressed if need be, and within the limits on size."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from tomo._core.errors import TomoError
from tomo._io import limits
from tomo._io.archives import (
    check_expansion,
    decompressing,
    is_member,
    members_of,
    open_stored,
    stored_size,
)


def is_compressed(path: Path) -> bool:
    """Whether a file's content is not simply what lies on disk under its name."""
    path = _sole_member(path)
    with open_stored(path) as (stored, _):
        return is_member(path) or decompressing(stored) is not stored


def iter_bytes(path: Path, size: int, limit: int, *, to_line_end: bool = False) -> Iterator[bytes]:
    """The content in pieces of `size` bytes. More than `limit` in all is refused.

    With `to_line_end`, pieces run on to the end of a line where that is cheap to find.
    """
    path = _sole_member(path)
    with open_stored(path) as (stored, room):
        check_size(path, stored_size(path), limit)
        file, total = decompressing(stored), 0
        align = to_line_end and file is stored and not is_member(path)
        while piece := file.read(_to_line_end(stored, size) if align else size):
            total += len(piece)
            check_size(path, total, limit)
            if file is not stored:
                check_expansion(path, total, room * stored.tell())
            yield piece


def _sole_member(path: Path) -> Path:
    """An archive of one file stands for that file."""
    if (members := members_of(path)) is None:
        return path
    members = [member for member in members if not member.name.startswith(".")]
    if len(members) != 1:
        raise TomoError(
            f"{path} holds {len(members):,} files, and one is needed here."
            + "".join(f" Name it, as in {member}." for member in members[:1])
        )
    return members[0]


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

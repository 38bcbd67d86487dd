"""Temporary files in which detections are sorted."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tomo._core.errors import TomoError


@contextmanager
def nameless_file(folder: Path) -> Iterator[BinaryIO]:
    """Having no name, it outlives no kill."""
    with needing_room(folder):
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closing a full one fails too)
    try:
        yield file
    finally:
        with suppress(OSError):
            file.close()


@contextmanager
def needing_room(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TomoError(
            f"Cannot write a temporary file in {folder}: {error.strerror or error}. Sorting needs "
            "about 150 bytes of free space there for each detection. Nothing is lost."
        ) from error

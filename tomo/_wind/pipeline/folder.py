"""Changing a store's folder safely: one writer, whole files, and a swap that survives a kill."""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tomo._core.errors import TomoError, warn

Change = tuple[str, bytes | None]
"""A file's name within the store and its new content, or None to remove it."""

LEDGER = "ledger"
"""The subgroup for what a resumed run needs to know. xarray passes over it."""


@contextmanager
def writing(store: Path) -> Iterator[None]:
    """Turn the system's complaint, such as a full disk, into our own."""
    try:
        yield
    except OSError as error:
        raise TomoError(
            f"Cannot write {store}: {error.strerror or error}. No finished step is lost. Check "
            "the folder and its free space, then run the same command again."
        ) from error


@contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """Hold the store against other runs, and tidy up after one that was killed.

    The system drops the lock when its process ends, so a lock is never stale.
    """
    name = _beside(store, "lock")
    with writing(store):
        store.parent.mkdir(parents=True, exist_ok=True)
        lock = _acquire(name, store)
    try:
        with writing(store):
            _recover(store)
        yield
    finally:
        with suppress(OSError):
            name.unlink()
        lock.close()


def apply(store: Path, changes: Sequence[Change]) -> None:
    """Make the changes in order, but only once all the new content is safely on disk."""
    staged = store / LEDGER / "staged"
    try:
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir(parents=True)
        for index, (name, content) in enumerate(changes):
            if content is not None:
                (store / name).parent.mkdir(parents=True, exist_ok=True)
                _write_through(staged / str(index), content)
        for index, (name, content) in enumerate(changes):
            if content is None:
                (store / name).unlink(missing_ok=True)
            else:
                (staged / str(index)).replace(store / name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


@contextmanager
def replacement(store: Path) -> Iterator[Path]:
    """Yield the name of a folder to build, which takes the store's place if the block finishes."""
    new, old = _beside(store, "new"), _beside(store, "old")
    try:
        yield new
        if store.exists():
            store.rename(old)
        new.rename(store)
    finally:
        _recover(store)


def _recover(store: Path) -> None:
    new, old = _beside(store, "new"), _beside(store, "old")
    shutil.rmtree(new, ignore_errors=True)
    if old.exists():
        # Renamed before it is removed, so that half of an old store is never put back.
        old.rename(new if store.exists() else store)
        shutil.rmtree(new, ignore_errors=True)


def _write_through(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _beside(store: Path, role: str) -> Path:
    return store.with_name(f".{store.name}.tomo-{role}")


def _acquire(name: Path, store: Path) -> BinaryIO:
    while True:
        lock = name.open("ab")
        try:
            _lock(lock)
        except (BlockingIOError, PermissionError):
            lock.close()
            raise TomoError(
                f"Another run is writing {store}. Wait for it to end, or give --out another name."
            ) from None
        except OSError:
            warn(f"The file system of {store} has no locks. Make sure that no other run writes it.")
        # The previous holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock.fileno()), name.stat()):
                return lock
        lock.close()


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

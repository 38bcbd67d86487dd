"""Changing a store's folder safely: one writer, whole files, and a swap that survives a kill."""

import json
import os
import shutil
import sys
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tomo._core.errors import TomoError, warn
from tomo._io.ahead import map_ahead

Content = bytes | memoryview
Change = tuple[str, Content | None]
"""A file's name within the store and its new content, or None to remove it."""

LEDGER = "ledger"
"""The subgroup for what a resumed run needs to know. xarray passes over it."""
_STAGED = f"{LEDGER}/staged"
_JOURNAL = f"{_STAGED}/journal"
_WRITERS = 4
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)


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
            _finish(store)
        yield
    finally:
        with suppress(OSError):
            name.unlink()
        lock.close()


def unsettled(store: Path) -> bool:
    """Whether a run is writing the store, or was killed while it did."""
    return _beside(store, "lock").exists() or (store / _JOURNAL).exists()


def apply(store: Path, changes: Sequence[Change], unflushed: Container[str] = ()) -> None:
    """Make the changes in order, once all are written. After a kill, the next run completes them.

    Flushing a step's files to the disk takes as long as solving a small step. Those that replace
    nothing and have a checksum may go `unflushed`, since the next run mends what a power cut does.
    """
    if not changes:
        return
    staged = f"{store}/{_STAGED}"
    folders = {name.rpartition("/")[0] for name, content in changes if content is not None}

    def stage(first: int) -> None:
        for index in range(first, len(changes), _WRITERS):
            name, content = changes[index]
            if content is not None:
                _write(f"{staged}/{index}", content, flush=name not in unflushed)

    try:
        for folder in folders | {_STAGED}:
            (store / folder).mkdir(parents=True, exist_ok=True)
        list(map_ahead(stage, range(_WRITERS)))
        journal = [(name, content is not None) for name, content in changes]
        _write(f"{store}/{_JOURNAL}", json.dumps(journal).encode(), flush=False)
    except BaseException:
        shutil.rmtree(staged, ignore_errors=True)
        raise
    _play(store, journal, 0)


def _finish(store: Path) -> None:
    """Go on after the last file that a killed `apply` had moved."""
    try:
        journal = json.loads((store / _JOURNAL).read_bytes())
    except (OSError, ValueError):
        journal = []
    left = {file.name for file in (store / _STAGED).glob("*")}
    moved = [index for index, (_, new) in enumerate(journal) if new and str(index) not in left]
    _play(store, journal, max(moved, default=-1) + 1)


def _play(store: Path, journal: Sequence[tuple[str, bool]], first: int) -> None:
    for index, (name, new) in enumerate(journal[first:], start=first):
        if new:
            os.replace(f"{store}/{_STAGED}/{index}", f"{store}/{name}")  # noqa: PTH105 (quicker)
        else:
            (store / name).unlink(missing_ok=True)
    shutil.rmtree(store / _STAGED, ignore_errors=True)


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


def _write(path: str, content: Content, flush: bool) -> None:
    file, rest = os.open(path, _NEW_FILE, 0o666), memoryview(content)
    try:
        while rest:
            rest = rest[os.write(file, rest) :]
        if flush:
            os.fsync(file)
    finally:
        os.close(file)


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

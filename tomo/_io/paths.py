"""From what the user typed to a list of distinct files."""

import glob
import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from tomo._core.errors import TomoError, warn
from tomo._io import limits
from tomo._io.archives import (
    ARCHIVES,
    DamagedError,
    is_member,
    members_of,
    open_stored,
    plain_name,
    stored_size,
)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_NOT_DATA = (".", "~$", "__macosx", "readme", "license", "licence", "terms.")
_UNREAD = (
    *ARCHIVES,
    ".7z",
    ".rar",
    ".zst",
    ".lz4",
    ".lzma",
    ".z",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
)
"""Files that are likely to hold data, and so are not passed over in silence."""
_UNREAD_ADVICE = "tomo finds nothing to read there. If it holds data, unpack it or save it as CSV"


def expand_paths(paths: Paths, suffixes: Iterable[str] | None = None) -> list[Path]:
    """The files that these names, folders and patterns stand for, each once.

    Folders and archives are searched to any depth, in sorted order, for names that end in one of
    `suffixes` (before any .gz, .bz2 or .xz). Hidden files, READMEs and licences are passed over. A
    Zarr store counts as a file.
    """
    return list(find_files(paths, suffixes))


def find_files(paths: Paths, suffixes: Iterable[str] | None = None) -> dict[Path, bool]:
    """As `expand_paths`, and for each file whether it was asked for, not just met in a folder."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(given, Iterable):
        raise TomoError(f"Expected a path or a list of paths, not {type(paths).__name__}.")
    endings = tuple(suffixes or ())
    found: list[tuple[Path, bool]] = []
    unread: list[Path] = []
    for name in given:
        if not isinstance(name, str | os.PathLike):
            raise TomoError(f"Expected a path, not {type(name).__name__}.")
        try:
            found += islice(_files_of(os.fspath(name), endings, unread), limits.MAX_FILES + 1)
        except OSError as error:
            raise TomoError(f"Cannot read {name}: {error.strerror}.") from None
        if len(found) > limits.MAX_FILES:
            raise TomoError(f"{name}: over {limits.MAX_FILES:,} files, the limit. Give fewer.")
    if not found:
        raise TomoError("No input files were given.")
    if unread:
        warn(f"Passed over {and_more(unread)}: {_UNREAD_ADVICE}.")
    repeats = _repeats([path for path, _ in found])
    _report([(found[copy][0], found[first][0]) for copy, first in sorted(repeats.items())])
    return dict(entry for index, entry in enumerate(found) if index not in repeats)


def and_more(files: list[Path]) -> str:
    """The first few of these files, for a message."""
    more = f" and {len(files) - 3:,} more files" if len(files) > 3 else ""
    return ", ".join(map(str, files[:3])) + more


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a Zarr store."""
    marked = any((path / name).is_file() for name in ("zarr.json", ".zgroup"))
    return path.is_dir() and (marked or path.suffix.lower() == ".zarr")


def _files_of(
    name: str, endings: tuple[str, ...], unread: list[Path]
) -> Iterator[tuple[Path, bool]]:
    if not name:
        raise TomoError("An input's name is empty.")
    name = os.path.expanduser(name)  # noqa: PTH111 (Path's own raises on an unknown user)
    # A name that exists is never a pattern, so that "run [2].csv" works.
    exists = Path(name).exists() or is_member(Path(name))
    matches = [name] if exists else sorted(glob.glob(name, recursive=True))  # noqa: PTH207
    if not matches:
        pattern = any(sign in name for sign in "*?[")
        raise TomoError(f"No file matches {name}." if pattern else f"{name} does not exist.")
    any_found = False
    for match in map(Path, matches):
        folder = (match.is_dir() and not is_zarr(match)) or members_of(match) is not None
        for path in _walk(match, endings, unread) if folder else [match]:
            any_found = True
            yield path, not folder
    if not any_found:
        kinds = f" that end in {', '.join(endings)}" if endings else ""
        hint = f" It has {and_more(unread)}, but {_UNREAD_ADVICE}." if unread else ""
        kind = "archive" if Path(name).is_file() else "folder"
        raise TomoError(f"The {kind} {name} holds no files{kinds}.{hint}")


def _walk(folder: Path, endings: tuple[str, ...], unread: list[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()) if folder.is_dir() else members_of(folder) or ():
        name = plain_name(path)
        if any(part.lower().startswith(_NOT_DATA) for part in path.relative_to(folder).parts):
            continue
        if path.is_dir() and not is_zarr(path):
            if not (path.is_symlink() and folder.resolve().is_relative_to(path.resolve())):
                yield from _walk(path, endings, unread)
        elif name.endswith(ARCHIVES) and (inner := _in_archive(path, endings, unread)) is not None:
            yield from inner
        elif name.endswith(endings or ""):
            yield path
        elif name.endswith(_UNREAD):
            unread.append(path)


def _in_archive(path: Path, endings: tuple[str, ...], unread: list[Path]) -> list[Path] | None:
    """Its files, or None if it has none to read. A damaged one does not spoil its folder."""
    try:
        return list(_walk(path, endings, unread)) or None
    except DamagedError as error:
        warn(f"Passed over {error}")
        return []


def _repeats(files: list[Path]) -> dict[int, int]:
    """For each file that repeats an earlier one, that one's index. Cheap tests come first."""
    tests: list[Callable[[Path], Hashable]] = [
        lambda path: _size(path) or path.resolve(),
        lambda path: _digest(path, 65_536),
        lambda path: _digest(path, limits.MAX_LOADED_BYTES),
    ]
    groups = [list(range(len(files)))]
    for test in tests:
        alike = defaultdict(list)
        for number, group in enumerate(groups):
            for index in group if len(group) > 1 else ():
                alike[number, test(files[index])].append(index)
        groups = list(alike.values())
    return {copy: first for first, *copies in groups for copy in copies}


def _size(path: Path) -> int:
    return stored_size(path) if path.is_file() or is_member(path) else 0


def _digest(path: Path, most: int) -> Hashable:
    """A fingerprint of the start of a file, or its real name if it should not be read."""
    if not 0 < _size(path) <= limits.MAX_LOADED_BYTES:
        return path.resolve()
    digest = hashlib.sha256()
    try:
        with open_stored(path) as (file, _):
            while file.tell() < most and (piece := file.read(65_536)):
                digest.update(piece)
    except TomoError:
        return path.resolve()  # The reader will say what is wrong with it.
    return digest.digest()


def _report(repeats: list[tuple[Path, Path]]) -> None:
    if not repeats:
        return
    copy, first = repeats[0]
    what = "is given twice" if copy == first else f"is a duplicate of {first}"
    others = f" The same goes for {len(repeats) - 1:,} more files." if len(repeats) > 1 else ""
    warn(f"{copy} {what}, and is read only once.{others}")

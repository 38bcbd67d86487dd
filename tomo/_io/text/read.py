"""Reading a text table, whole or in pieces."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from tomo._core.errors import TomoError, warn
from tomo._core.output import PathLike
from tomo._io import limits
from tomo._io.ahead import Result, map_ahead
from tomo._io.text.layout import BLANKS, HEADER_LINES, Layout, find_layout
from tomo._io.text.rows import BROKEN, Rows, split_rows
from tomo._io.text.source import Block, iter_blocks
from tomo._io.text.table import Table


def read_table(
    path: PathLike,
    expect: Collection[str] = (),
    *,
    names: Sequence[str] | None = None,
    repair: Callable[[bytes], bytes] | None = None,
    skip_broken: bool = False,
    newest: int = 1,
) -> Table:
    """Read a text table, however it was saved.

    Parameters
    ----------
    path
        The file, which may be compressed.
    expect
        Column names that help to find the header below any titles. They need not all exist.
    names
        The columns of a blank-separated format that has no header line.
    repair
        Mends a format's known faults in a block of lines, without adding or removing any.
    skip_broken
        Leave out lines of the wrong width, with a warning, where they would be an error.
    newest
        The highest `format_version` that the caller understands.
    """
    path = Path(path)
    parts, guessed = [], False
    for layout, block in _bodies(path, limits.MAX_LOADED_BYTES, expect, names, repair):
        parts.append(split_rows(path, block, layout, skip_broken))
        guessed |= block.guessed_encoding
    by_column = zip(*(part.columns for part in parts), strict=True)
    rows = Rows(
        [pa.concat_arrays(column) for column in by_column],
        np.concatenate([part.lines for part in parts]),
        sum((part.dropped for part in parts), Counter()),
    )
    if rows.dropped[BROKEN]:
        warn(f"{path}: {rows.dropped[BROKEN]:,} damaged lines are left out.")
    return _checked(Table(path, layout, rows, guessed), newest)


def map_tables(
    work: Callable[[Table], Result], path: Path, expect: Collection[str]
) -> Iterator[Result]:
    """What `work` makes of each piece of a table of any length, in order. It runs in threads."""

    def parse(body: tuple[Layout, Block]) -> Result:
        layout, block = body
        rows = split_rows(path, block, layout, skip_broken=False)
        return work(_checked(Table(path, layout, rows, block.guessed_encoding), newest=1))

    return map_ahead(parse, _bodies(path, limits.MAX_STREAMED_BYTES, expect))


def _bodies(
    path: Path,
    limit: int,
    expect: Collection[str],
    names: Sequence[str] | None = None,
    repair: Callable[[bytes], bytes] | None = None,
) -> Iterator[tuple[Layout, Block]]:
    """The blocks of lines below the header."""
    layout = None if names is None else Layout(BLANKS, tuple(names), (None,) * len(names), (), 0)
    empty = True
    for block in iter_blocks(path, limit):
        empty = False
        if repair is not None:
            block = replace(block, text=repair(block.text))
        if layout is None:
            lines = [line.rstrip(b"\n") for line in islice(BytesIO(block.text), HEADER_LINES)]
            layout = find_layout(path, [line.decode() for line in lines], expect)
            start = sum(len(line) + 1 for line in lines[: layout.body_start])
            block = replace(block, text=block.text[start:], first_line=layout.body_start + 1)
        yield layout, block
    if empty:
        raise TomoError(f"{path} is empty.")


def _checked(table: Table, newest: int) -> Table:
    if "format_version" in table:
        versions = table.numbers("format_version")
        if (versions > newest).any():
            raise TomoError(
                f"{table.path} has format version {np.nanmax(versions):g}, and this tomo reads up "
                f"to {newest}. Upgrade tomo."
            )
    return table

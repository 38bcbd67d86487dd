"""Splitting a block of lines into columns of text.

Arrow takes a regular block in one go. A block with comments, gaps or uneven rows goes line by line.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tomo._core.errors import TomoError, warn
from tomo._io.text.layout import BLANKS, Layout, is_comment, normalise
from tomo._io.text.source import Block, count_line_ends

CUT_OFF = "cut-off last line"
BROKEN = "damaged line"
COMMENTED = "commented out"

_TEXT = 99


@dataclass
class Rows:
    """Cells by column, each row's line number, and the lines that were left out."""

    columns: list[pa.Array]
    lines: np.ndarray
    dropped: Counter[str]


def split_rows(path: Path, block: Block, layout: Layout, skip_broken: bool) -> Rows:
    """The block's rows. One of the wrong width is an error, unless it is last or `skip_broken`."""
    text = block.text.rstrip(b"\n") if block.text.endswith(b"\n\n") else block.text
    columns = _regular_columns(text, layout) if text and text != b"\n" else None
    if columns is None:
        rows = _line_by_line(path, block, layout, skip_broken)
    else:
        rows = Rows(columns, block.first_line + np.arange(len(columns[0])), Counter())
    unfinished = block.last and not block.text.endswith((b"\n", b" ", b'"'))
    if unfinished and len(rows.lines) and rows.lines[-1] == block.first_line + text.count(b"\n"):
        _check_last_cell(path, rows)
    return rows


def _regular_columns(text: bytes, layout: Layout) -> list[pa.Array] | None:
    width = len(layout.headings)
    if layout.separator == BLANKS:
        if layout.split_times or b'"' in text:
            return None
        lines = pc.split_pattern(pa.array([text.removesuffix(b"\n")], pa.string()), "\n").flatten()
        words = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        if not pc.all(pc.equal(pc.list_value_length(words), width)).as_py():
            return None
        columns = [pc.list_element(words, index) for index in range(width)]
    else:
        quoted = b'"' in text
        if quoted and b" " in text and b' "' in text:  # Single bytes are found far sooner.
            return None
        names = [str(index) for index in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(
                    column_names=names, block_size=len(text) + 1, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if quoted and table.num_rows != count_line_ends(text) + (not text.endswith(b"\n")):
            return None  # A cell spans lines.
        columns = [column.chunk(0) for column in table.combine_chunks().columns]
    if _open_with_digits(columns[0]) and not layout.headings[0][:1].isdigit():
        return columns
    # Empty rows, comments and repeated headers may have the right width too.
    first = pc.ascii_lower(pc.ascii_trim_whitespace(columns[0]))
    odd = pc.is_in(pc.utf8_slice_codeunits(first, 0, 1), pa.array(["", *"#%!/`"]))
    repeated = pc.equal(first, layout.headings[0].lower())
    return None if pc.any(pc.or_(odd, repeated)).as_py() else columns


def _open_with_digits(cells: pa.StringArray) -> bool:
    _, offsets, letters = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    if (starts[1:] == starts[:-1]).any():
        return False
    first = np.frombuffer(letters, np.uint8).take(starts[:-1])
    return bool(first.min() >= ord("0") and first.max() <= ord("9"))


def _line_by_line(path: Path, block: Block, layout: Layout, skip_broken: bool) -> Rows:
    width = len(layout.headings)
    needed = max(index for index, heading in enumerate(layout.headings) if heading) + 1
    header = [normalise(heading) for heading in layout.headings]
    last_line = block.first_line + block.text.rstrip().count(b"\n") if block.last else None
    kept, lines, dropped = [], [], Counter[str]()
    for line, cells in _records(path, block, layout, dropped):
        if not "".join(cells).strip():
            continue
        opens_alike = cells[0].strip().lower() == layout.headings[0].lower()
        if opens_alike and [normalise(cell) for cell in cells] == header:
            continue
        if len(cells) >= needed and not "".join(cells[width:]).strip():
            kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            lines.append(line)
        elif line == last_line and len(cells) < needed:
            warn(f"{path}, line {line}: the last line is cut off, and is left out.")
            dropped[CUT_OFF] += 1
        elif skip_broken:
            dropped[BROKEN] += 1
        else:
            commas = layout.separator == "," and len(cells) > width
            hint = " With decimal commas, separate the columns by semicolons." if commas else ""
            raise TomoError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {needed}. "
                f"Mend the line, or start it with # to leave it out.{hint}"
            )
    columns = [pa.array([row[index] for row in kept], pa.string()) for index in range(width)]
    return Rows(columns, np.array(lines, dtype=int), dropped)


def _records(
    path: Path, block: Block, layout: Layout, dropped: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and cells. A quoted cell may span lines."""

    def uncommented(line: str) -> str:
        if not is_comment(line):
            return line
        cells = layout.split(line)
        if len(cells) == len(layout.headings) > 1 and any(c[-1:].isdigit() for c in cells[1:]):
            dropped[COMMENTED] += 1
        return "\n"

    lines = map(uncommented, io.StringIO(block.text.decode()))
    if layout.separator == BLANKS:
        yield from enumerate(map(layout.split, lines), block.first_line)
        return
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    line = block.first_line
    try:
        for cells in reader:
            following = block.first_line + reader.line_num
            if following > line + 1 and any(_holds_a_row(cell, layout) for cell in cells):
                raise csv.Error
            yield line, cells
            line = following
    except csv.Error:
        raise TomoError(
            f'{path}, line {line}: a quotation mark (") is not closed. Close or remove it.'
        ) from None


def _holds_a_row(cell: str, layout: Layout) -> bool:
    return "\n" in cell and cell.count(layout.separator) >= len(layout.headings) - 1


def _check_last_cell(path: Path, rows: Rows) -> None:
    """A file that ends without a line end may stop within a cell. Judge by the cells above it."""
    *others, cell = rows.columns[-1][-1000:].to_pylist()
    *above, last = map(_precision, (*others, cell))
    if not above:
        return
    where = f"{path}, line {rows.lines[-1]}"
    # One short value proves little in a short column whose values vary in length.
    short = last < min(above) and len(above) >= (5 if min(above) == max(above) else 100)
    part_of_a_name = (
        last == _TEXT and cell not in others and any(o.startswith(cell) for o in others)
    )
    if short or (part_of_a_name and len(others) >= 10 * len(set(others))):
        warn(f"{where}: the last line is cut off, and is left out.")
        rows.columns, rows.lines = [column[:-1] for column in rows.columns], rows.lines[:-1]
        rows.dropped[CUT_OFF] += 1
    elif last < min(median(above), 6):
        warn(f"{where}: the last value is short and has no line end. Check that it is not cut off.")


def _precision(cell: str) -> int:
    """The length of what follows a number's decimal mark, or of a time; -1 if nothing is there."""
    cell = cell.strip()
    if cell in ("", "-", "+"):
        return -1
    if re.match(r"\d+[-/:]\d", cell):
        return len(cell)
    match = re.fullmatch(r"[-+]?\d*(?:[.,](\S*))?", cell)
    return len(match[1] or "") if match else _TEXT

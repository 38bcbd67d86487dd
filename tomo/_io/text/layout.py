"""Finding a table's header line and its separator among titles and comments."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from tomo._core.errors import TomoError
from tomo._io import limits

BLANKS = " "
"""As a separator: any run of spaces and tabs."""
HEADER_LINES = 2_000

_LONG_RUN = 30
"""The header cannot lie below this many rows in a row."""
_SEPARATORS = (",", ";", "\t", "|", BLANKS)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^\[\]]*)[)\]]")
_VALUE = re.compile(r"[-+−]?[.,]?\d|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d{1,4})[ \t]+(\d{1,2}:\d\d)")


@dataclass(frozen=True)
class Layout:
    """How a table is laid out."""

    separator: str
    headings: tuple[str, ...]
    """As the user wrote them. A column with no heading has an empty one."""
    units: tuple[str | None, ...]
    preamble: tuple[str, ...]
    body_start: int
    """The number of lines before the first row."""
    split_times: bool = False
    """Whether blanks separate the cells, but also the date from the clock within one cell."""

    def split(self, line: str) -> list[str]:
        """The cells of one line."""
        if self.split_times:
            line = _DATE_THEN_CLOCK.sub(r"\1T\2", line)
        return _split(line, self.separator)


@lru_cache(maxsize=4096)
def normalise(heading: str) -> str:
    """A column's name without its unit, in lower case, with "_" for spaces and signs.

    >>> normalise(" Radial Velocity (m/s)")
    'radial_velocity'
    """
    name = name_and_unit(heading)[0].casefold()
    return re.sub(r"[\W_]+", "_", name).strip("_")


def is_comment(line: str) -> bool:
    """Whether a line, or a row's first cell, opens a comment."""
    line = line.lstrip()
    return line.startswith(("#", "%", "!", "//", "```")) and not _SPREADSHEET_ERROR.match(line)


def find_layout(path: Path, lines: Sequence[str], expect: Collection[str]) -> Layout:
    """The layout whose header has most of the expected names and fits the rows below it."""
    wanted = {normalise(name) for name in expect}
    rows, end = list[int](), len(lines)
    for index in (index for index, line in enumerate(lines) if _is_row(line)):
        rows.append(index)
        if len(rows) > _LONG_RUN and rows[-1 - _LONG_RUN] == index - _LONG_RUN:
            end = index - _LONG_RUN + 1
            break
    best, layout = None, None
    for index, line in enumerate(lines[:end]):
        below = [lines[row] for row in islice((row for row in rows if row > index), 5)]
        for rank, (separator, headings) in enumerate(_readings(line)):
            hits = len(wanted.intersection(map(normalise, headings)))
            named = sum(bool(cell) and not _VALUE.match(cell) for cell in headings)
            if not named or (not hits and named <= sum(map(bool, headings)) / 2):
                continue
            candidate = _layout(lines, index, separator, headings, below)
            fits = any(_fits(candidate.split(row), headings) for row in below)
            plain = not is_comment(line)
            order = -index if plain else index
            wide = fits and len(headings) > 1
            score = (wide and hits > 1, hits, wide, fits, plain, named, order, -rank)
            if best is None or score > best:
                best, layout = score, candidate
    if layout is None or (best is not None and rows and not best[1] and not best[3]):
        if not any(line.strip() for line in lines):
            raise TomoError(f"{path} is empty.")
        example = f", such as {', '.join(islice(expect, 6))}" if expect else ""
        raise TomoError(f"{path} has no header line. Add a line of column names{example}.")
    return layout


def header_names(path: Path, lines: Sequence[str], expect: Collection[str]) -> set[str]:
    """The normalised names in the header, or none if there is no header."""
    try:
        return set(map(normalise, find_layout(path, lines[:HEADER_LINES], expect).headings))
    except TomoError:
        return set()


def _readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each separator that the line could have, with the headings that it gives."""
    line = line.lstrip(" #%!") if is_comment(line) else line
    for separator in _SEPARATORS:
        if separator in line or separator == BLANKS:
            cells = _split(line, separator)
            if separator == BLANKS and '"' not in line:
                cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?", line)
            if len(cells) <= limits.MAX_COLUMNS:
                yield separator, cells
    if "," not in line and 1 < len(line.split()) < 5:
        yield ",", [line.strip()]


def _layout(
    lines: Sequence[str], index: int, separator: str, headings: list[str], below: list[str]
) -> Layout:
    units = [name_and_unit(heading)[1] for heading in headings]
    start = index + 1
    if below and start < len(lines) and not _is_row(lines[start]):
        cells = _split(lines[start].lstrip(" #%!"), separator)
        if any(cells) and _fits(cells, headings) and not is_comment(lines[start]):
            given = [cell.strip("()[] -") for cell in cells] + [""] * len(headings)
            units = [own or other or None for own, other in zip(units, given, strict=False)]
            start += 1
    split_times = separator == BLANKS and any(
        len(row.split()) > len(headings) == len(_DATE_THEN_CLOCK.sub(r"\1T\2", row).split())
        for row in below
    )
    return Layout(
        separator, tuple(headings), tuple(units), tuple(lines[:index]), start, split_times
    )


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == BLANKS else separator)
    elif separator == BLANKS:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _fits(cells: Sequence[str], headings: Sequence[str]) -> bool:
    """Whether a row is as wide as the header, but for empty cells at the end of either."""
    return not any(cells[len(headings) :]) and not any(headings[len(cells) :])


def _is_row(line: str) -> bool:
    """Whether some cell starts as a number or a date does."""
    cells = re.split(r'[,;|\s"]+', line[:1000])
    return not is_comment(line) and any(map(_VALUE.match, cells))


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """A heading's two parts, as in "Range (km)"."""
    heading = unicodedata.normalize("NFKC", heading[:200]).strip()
    match = _UNIT.fullmatch(heading)
    return (match[1], match[2].strip() or None) if match else (heading, None)

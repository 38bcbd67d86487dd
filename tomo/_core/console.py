"""Messages and progress bars. Users' text is never read as markup or terminal control codes."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_bars_wanted = ContextVar("bars_wanted", default=False)


def printable(text: str) -> str:
    """The text with terminal control codes spelled out."""
    return _CONTROL_CODES.sub(lambda match: repr(match.group())[1:-1], text)


@contextmanager
def reader_may_leave(stream: TextIO) -> Iterator[None]:
    """Go on silently if `head` or the like has closed the pipe, so that files still get written."""
    try:
        yield
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123 (pathlib would slow the help)
            os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str = "") -> None:
    """Print a result."""
    with reader_may_leave(sys.stdout):
        print(printable(text), flush=True)


def complain(text: str) -> None:
    """Print a warning or an error."""
    with reader_may_leave(sys.stderr):
        print(printable(text), file=sys.stderr, flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        say("  ".join((first.ljust(widths[0]), *cells)).rstrip())


@contextmanager
def progress_bars(wanted: bool = True) -> Iterator[None]:
    """Show the bars of the work done inside. The command line does; library calls stay silent."""
    token = _bars_wanted.set(wanted)
    try:
        yield
    finally:
        _bars_wanted.reset(token)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """A progress bar on standard error. Yields ``advance(count=1)``; inner bars are hidden."""
    if not _bars_wanted.get():
        yield lambda count=1: None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress_bars(False), bars.Progress(*columns, console=console) as display:
        task = display.add_task(printable(label), total=total)
        yield lambda count=1: display.advance(task, count)

"""The options for reading a record, which every call that takes one accepts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any, TypedDict

from tomo._core.errors import TomoError
from tomo.pmse._pieces import Piece, Source, open_pieces
from tomo.pmse._quantities import Scale
from tomo.pmse._radars import Radars
from tomo.pmse._timing import Duration, Intervals

Pieces = Iterator[tuple[Piece, Callable[[], Piece]]]


class Reading(TypedDict, total=False):
    """The keywords of `tomo.pmse.read`."""

    variable: str | None
    scale: Scale | None
    radars: Radars
    exclude: Intervals
    altitudes: tuple[float, float] | None
    start: Any
    end: Any
    step: Duration
    blanks_are_quiet: bool


@dataclass(frozen=True)
class Options:
    """`Reading`, with the defaults filled in."""

    variable: str | None = None
    scale: Scale | None = None
    radars: Radars = None
    exclude: Intervals = None
    altitudes: tuple[float, float] | None = None
    start: Any = None
    end: Any = None
    step: Duration = "5min"
    blanks_are_quiet: bool = False


def open_source(
    source: Source, given: Mapping[str, Any], fallback: str
) -> tuple[str, Pieces, Options]:
    """The quantity that a source holds, its pieces as they are opened, and the options."""
    known = [field.name for field in fields(Options)]
    if unknown := set(given) - set(known):
        raise TomoError(
            f"{min(unknown)} is not an option. Those for reading are {', '.join(known)}."
        )
    options = Options(**given)
    found = open_pieces(source, options.variable, options.scale, fallback)
    first = next(found)
    return first[0].meaning.quantity, chain([first], found), options

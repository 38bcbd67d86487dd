"""What readers assume and pass over, kept for whoever wants to report it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from tomo._core.errors import warn


@dataclass
class Remarks:
    """Of all that is read within one `collecting`, in any thread."""

    notes: dict[object, str] = field(default_factory=dict)
    """The first assumption on each topic."""
    _headings: dict[str, str] = field(default_factory=dict)
    _used: set[str] = field(default_factory=set)
    _warned: dict[object, object] = field(default_factory=dict)

    @property
    def unused(self) -> list[str]:
        """The headings of the columns whose values nothing asked for."""
        return [heading for name, heading in self._headings.items() if name not in self._used]


_current = ContextVar[Remarks | None]("remarks", default=None)


@contextmanager
def collecting() -> Iterator[Remarks]:
    """Keep the remarks of the reading done inside. An inner use joins the outer one."""
    token = _current.set(remarks := _current.get() or Remarks())
    try:
        yield remarks
    finally:
        _current.reset(token)


def offer_columns(headings: Iterable[tuple[str, str]]) -> None:
    """Make a table's names and headings known."""
    if remarks := _current.get():
        remarks._headings.update(dict(headings))


def use_column(name: str) -> None:
    if remarks := _current.get():
        remarks._used.add(name)


def note(topic: object, message: str) -> None:
    """Record an assumption that is too safe for a warning."""
    if remarks := _current.get():
        remarks.notes.setdefault(topic, message)


def warn_once(topic: object, message: str) -> None:
    """Warn, unless this topic has come up in an earlier file or piece."""
    remarks, mine = _current.get(), object()
    if remarks is None or remarks._warned.setdefault(topic, mine) is mine:
        warn(message)

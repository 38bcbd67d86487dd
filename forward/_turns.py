"""The host's work for a step, which threads do in turn.

Each small array operation hands the interpreter to another thread, and waking that thread takes
longer than the operation. So two threads that prepare steps at once are slower than one.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TURN = threading.Lock()
_mine = ContextVar("has_the_turn", default=False)


@contextmanager
def in_turn(wanted: bool = True) -> Iterator[None]:
    """Also a decorator. Inside, `in_turn(False)` lets others work while a device or disk does."""
    if wanted == _mine.get():
        yield
        return
    enter, leave = (_TURN.acquire, _TURN.release) if wanted else (_TURN.release, _TURN.acquire)
    enter()
    token = _mine.set(wanted)
    try:
        yield
    finally:
        _mine.reset(token)
        leave()

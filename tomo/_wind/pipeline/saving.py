"""Saving steps from a thread of its own, so that solving does not wait for the disk."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from tomo._wind.methods.method import StepResult
from tomo._wind.pipeline.basis import Basis
from tomo._wind.pipeline.store import Store

PATIENCE_S = 1.0
"""How long steps gather, since those that are saved together share most of the cost."""
_MOST_BYTES = 2**26
_LEAST_STEP_BYTES = 2**11


class Saver:
    """A context. However it is left, the steps that it was given are saved."""

    def __init__(self, store: Store) -> None:
        self._store, self._changed = store, threading.Condition()
        self._waiting: dict[int, tuple[StepResult, Basis]] = {}
        self._bytes, self._ended = 0, False

    def __enter__(self) -> Self:
        thread = ThreadPoolExecutor(1, "tomo-store")
        self._writer = thread.submit(self._work)
        thread.shutdown(wait=False)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._end()
        if (error := self._writer.exception()) and kind is None:
            raise error

    def save(self, number: int, result: StepResult, basis: Basis) -> None:
        """Raises whatever has stopped earlier steps from being saved."""
        with self._changed:
            self._changed.wait_for(lambda: self._bytes < _MOST_BYTES or self._ended)
            if not self._ended:
                self._waiting[number] = result, basis
                self._bytes += _LEAST_STEP_BYTES + 3 * getattr(result.wind, "nbytes", 0)
                # The writer waits only for a first step or a full batch, and waking it takes time.
                if len(self._waiting) == 1 or self._bytes >= _MOST_BYTES:
                    self._changed.notify_all()
                return
        self._writer.result()

    def _work(self) -> None:
        try:
            while steps := self._take():
                self._store.write(steps)
                steps.clear()
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._ended or self._bytes >= _MOST_BYTES, PATIENCE_S
                    )
        finally:
            self._end()

    def _take(self) -> dict[int, tuple[StepResult, Basis]]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._ended)
            steps, self._waiting, self._bytes = self._waiting, {}, 0
            self._changed.notify_all()
        return steps

    def _end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

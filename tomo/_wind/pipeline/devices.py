"""Steps spread over this process's JAX devices.

Each device takes whole steps or batches, from two threads: while one waits for the device, the
other prepares the next, and the serial parts of two steps overlap. Steps differ in size, so one
sharded program would keep every device waiting for the slowest.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

import jax

from tomo._core.runtime import small_factorisations, usable_devices
from tomo._wind.field.run import Run
from tomo._wind.pipeline.solving import Outcomes, Windows, solve_batch

_STEPS_ON_A_DEVICE = 2


class DevicePool:
    def __init__(self, devices: Sequence[Any], threads: ThreadPoolExecutor) -> None:
        self._size, self._threads = len(devices), threads
        self._idle = SimpleQueue[Any]()
        for device in devices:
            self._idle.put(device)

    def size(self) -> int:
        return self._size

    def submit(self, run: Run, windows: Windows) -> Future[Outcomes]:
        return self._threads.submit(self._solve, run, windows)

    def outcome(self, future: Future[Outcomes], counts: Mapping[int, int]) -> Outcomes:
        return future.result()

    def _solve(self, run: Run, windows: Windows) -> Outcomes:
        device = self._idle.get()
        try:
            with jax.default_device(device):
                return solve_batch(run, windows)
        finally:
            self._idle.put(device)


@contextmanager
def local_devices() -> Iterator[DevicePool]:
    devices = usable_devices() * _STEPS_ON_A_DEVICE
    threads = ThreadPoolExecutor(len(devices), "tomo-device")
    with small_factorisations():  # Once, and not for each step.
        try:
            yield DevicePool(devices, threads)
        finally:
            threads.shutdown(cancel_futures=True)

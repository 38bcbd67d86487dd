"""Steps spread over dask workers. They get detections and return winds, and need no shared disk."""

import logging
import os
import pickle
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import jax

from tomo._core.errors import TomoError, import_extra, warn
from tomo._version import __version__
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status, StepResult
from tomo._wind.pipeline.solving import Outcome, Outcomes, Windows, solve_batch

_LOOPBACK = "127.0.0.1"


class ClusterPool:
    """dask gives a lost worker's steps to the others."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._packed: tuple[Run, bytes] | None = None
        self._waiting = False

    def size(self) -> int:
        with self._connected():
            threads = sum(self._client.nthreads().values())
        if not threads and not self._waiting:
            warn("The cluster has no workers just now. Waiting for them.")
        self._waiting = not threads
        return threads

    def submit(self, run: Run, windows: Windows) -> Future[Outcomes]:
        # The run goes with every step, since scattered data would die with its worker.
        if self._packed is None or self._packed[0] is not run:
            self._packed = run, pickle.dumps(run)
        task = pickle.dumps(windows)
        with self._connected():
            return self._executor.submit(_solve_on_worker, __version__, self._packed[1], task)

    def outcome(self, future: Future[Outcomes], counts: Mapping[int, int]) -> Outcomes:
        with self._connected():
            try:
                return future.result()
            except _distributed().KilledWorker:
                reason = "every worker that took this step died. They may need more memory."
                return {n: Outcome(StepResult(Status.FAILED, counts[n]), reason) for n in counts}

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except TomoError:
            raise
        except (Exception, CancelledError) as error:
            raise TomoError(
                f"The cluster failed ({type(error).__name__}: {str(error)[:300]}). Check that the "
                "scheduler runs, and that it and the workers have this version of tomo. A Zarr "
                "store keeps its finished steps, and the same command resumes it."
            ) from error


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[ClusterPool]:
    """Start this many workers on this machine, or join a scheduler and leave it running."""
    distributed = _distributed()
    with ExitStack() as stack:
        try:
            place = scheduler or stack.enter_context(_local_cluster(workers))
            client = distributed.Client(place, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            what = f"join the scheduler at {scheduler}" if scheduler else "start the workers"
            remedy = (
                "Check that it runs; an address looks like tcp://node1:8786."
                if scheduler
                else 'In a script, make this call under if __name__ == "__main__".'
            )
            raise TomoError(f"Cannot {what} ({str(error)[:200]}). {remedy}") from error
        stack.callback(client.close)
        yield ClusterPool(client)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    # dask sets its workers' variables in our environment, for them to inherit.
    environment = dict(os.environ)
    try:
        with _start_cluster(workers) as started:
            yield started
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _start_cluster(workers: int | None) -> Any:
    # Even without a dashboard, dask serves its health pages, by default on every interface.
    pages = f"{_LOOPBACK}:0"
    return _distributed().LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=_LOOPBACK,
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": pages},
        memory_limit=0,  # dask would pause a worker for good, since it cannot spill JAX's memory.
        silence_logs=logging.CRITICAL,
        env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # Workers may share a GPU.
    )


def _solve_on_worker(version: str, run: bytes, task: bytes) -> Outcomes:
    if version != __version__:
        raise TomoError(f"A worker has tomo {__version__}, not {version}. Install the same on all.")
    # Our own workers are numbered, and each takes another of the machine's devices.
    name, devices = _distributed().get_worker().name, jax.local_devices()
    with jax.default_device(devices[name % len(devices) if isinstance(name, int) else 0]):
        return solve_batch(_unpacked(run), pickle.loads(task))


@lru_cache(1)
def _unpacked(run: bytes) -> Run:
    return pickle.loads(run)


def _distributed() -> Any:
    return import_extra("distributed", "cluster")

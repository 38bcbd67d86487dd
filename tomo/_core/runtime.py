"""How the xarray layer enters JAX: in double precision, with compiled programs kept on disk."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import platformdirs
from threadpoolctl import ThreadpoolController

from tomo._core.memory import available_bytes

_LIMITING = threading.Lock()
_limits: list[Any] = []


@contextmanager
def double_precision() -> Iterator[None]:
    """Turn on float64 for this thread. Use as a context or as ``@double_precision()``.

    Convert results to NumPy before leaving, since JAX rounds float64 arrays outside it.
    """
    _use_compilation_cache()
    with jax.enable_x64(True):
        yield


@cache
def _use_compilation_cache() -> None:
    """Keep compiled programs in the user's cache folder, unless they chose another or none."""
    choice = os.environ.get("TOMO_CACHE_DIR")
    if choice == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = Path(choice) if choice else platformdirs.user_cache_path("mesotomo")
    try:
        # JAX runs what it finds here, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return  # A read-only home only costs compilation time.
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@contextmanager
def small_factorisations() -> Iterator[None]:
    """Keep LAPACK on one thread, for JAX programs that only give it small matrices.

    Its threads wait for each other by spinning. On a busy machine that makes each small
    factorisation a hundred times slower, and JAX's own products use every core anyway.
    The setting belongs to the process, so it holds until the last thread has left.
    """
    with _LIMITING:
        first = not _limits
        _limits.append(_thread_pools().limit(limits=1, user_api="blas") if first else None)
    try:
        yield
    finally:
        with _LIMITING:
            if limit := _limits.pop():
                limit.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # JAX borrows its LAPACK, and only a loaded one can be found.
    return ThreadpoolController()


def usable_devices() -> list[Any]:
    """All local devices, or the one that the caller chose with `jax.default_device`."""
    chosen = jax.config.values["jax_default_device"]
    return jax.local_devices() if chosen is None else [chosen]


def free_bytes() -> int:
    """The memory left on the device that JAX would use now."""
    stats = next(iter(jax.device_put(0).devices())).memory_stats() or {}
    if "bytes_limit" in stats:
        return stats["bytes_limit"] - stats["bytes_in_use"]
    return available_bytes()

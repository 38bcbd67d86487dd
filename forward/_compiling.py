"""`jax.jit` for large programs that a user waits for."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax

_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}
"""On a CPU the first two halve the compilation, and the wind solver runs no slower."""
_KNOWN_TO = "0.10."

Result = TypeVar("Result")


def quick_jit(function: Callable[..., Result], static: str | None = None) -> Callable[..., Result]:
    """Another version of JAX may not know the options, and none takes them inside another `jit`."""
    usual = jax.jit(function, static_argnames=static)
    if not jax.__version__.startswith(_KNOWN_TO):
        return usual
    quick = jax.jit(function, static_argnames=static, compiler_options=_QUICK)

    def chosen(args: tuple) -> Any:
        nested = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args))
        return usual if nested or jax.default_backend() != "cpu" else quick

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Result:
        return chosen(args)(*args, **kwargs)

    call.lower = lambda *args: chosen(args).lower(*args)  # type: ignore[attr-defined]
    return call

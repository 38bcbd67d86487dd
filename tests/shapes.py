"""The type checker that jaxtyping's pytest hook applies to the array code."""

from functools import reduce
from operator import or_
from types import UnionType
from typing import Any, Union, get_args, get_origin

import jax
from beartype import beartype
from jaxtyping import AbstractArray


def check(function):
    """beartype on the shapes and dtypes of a function. Its other annotations are left to mypy."""
    if function.__name__ == "__init__":  # JAX rebuilds records with placeholders for arrays.
        return function
    hints = function.__annotations__
    function.__annotations__ = {name: _shapes_of(hint) for name, hint in hints.items()}
    return beartype(function)


def _shapes_of(hint):
    """JAX takes NumPy's arrays and Python's numbers wherever it takes its own arrays."""
    if isinstance(hint, type) and issubclass(hint, AbstractArray):
        if hint.array_type is not jax.Array:
            return hint
        return hint.dtype[jax.typing.ArrayLike, hint.dim_str]
    parts = [part if part is ... else _shapes_of(part) for part in get_args(hint)]
    if all(part in (Any, ...) for part in parts):
        return Any
    if get_origin(hint) is tuple:
        return tuple[*parts]
    if get_origin(hint) in (Union, UnionType):
        pairs = zip(get_args(hint), parts, strict=True)
        return reduce(or_, (old if new is Any else new for old, new in pairs))
    return Any

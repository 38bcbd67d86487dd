"""Many arrays as one for each precision. Every array costs a transfer to or from a device."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Generic, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")
_Leaves = tuple[tuple[tuple[int, ...], np.dtype], ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bundle(Generic[Tree]):
    buffers: dict[str, Any]
    layout: tuple[Any, _Leaves] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Tree, library: Any = np) -> "Bundle[Tree]":
        leaves, structure = jax.tree.flatten(tree)
        arrays, parts = list(map(library.asarray, leaves)), dict[str, list]()
        for array in arrays:
            parts.setdefault(array.dtype.char, []).append(array.ravel())
        buffers = {kind: library.concatenate(flat) for kind, flat in parts.items()}
        return cls(buffers, (structure, tuple((array.shape, array.dtype) for array in arrays)))

    def opened(self) -> Tree:
        structure, leaves = self.layout
        return structure.unflatten(
            [self.buffers[kind][part].reshape(shape) for kind, part, shape in _places(leaves)]
        )


@lru_cache(64)
def _places(leaves: _Leaves) -> list[tuple[str, slice, tuple[int, ...]]]:
    ends, places = dict[str, int](), list[tuple[str, slice, tuple[int, ...]]]()
    for shape, dtype in leaves:
        start = ends.get(dtype.char, 0)
        ends[dtype.char] = start + math.prod(shape)
        places.append((dtype.char, slice(start, ends[dtype.char]), shape))
    return places

"""Packing detections that enter the same bins side by side, so that their sums vectorise."""

import math

import numpy as np

from tomo._core.batches import rounded_up
from tomo.retrieval._binned_fit import last_bin

_DEPTHS = (16, 4)
_CHUNK = 16384
"""The rows that are worked on together, few enough to stay in the processor's cache."""
_ROW_BITS = 31


def tile(
    time: np.ndarray, height: np.ndarray, window: tuple[float, float], levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers as (chunk, row, tile), and which of them are only padding."""
    top = levels + math.ceil(window[1])
    late = last_bin(time, window[0]).astype(np.int64)
    level = np.clip(last_bin(height, window[1]), -1, top).astype(np.int64)
    cell = (late - late.min()) * (top + 2) + level + 1
    # Sorting values is several times quicker than argsort, so each carries its row number.
    packed = (cell << _ROW_BITS) | np.arange(cell.size)
    packed.sort()
    counts = np.bincount(cell)
    counts = counts[counts > 0]
    depth = next((n for n in _DEPTHS if counts.size * n < 2 * cell.size + 2**20), 1)
    tiles = -(-counts // depth)
    first_slot = (np.cumsum(tiles) - tiles) * depth
    slot = np.arange(cell.size) + np.repeat(first_slot - (np.cumsum(counts) - counts), counts)
    members = np.full(rounded_up(math.ceil(tiles.sum() * depth / _CHUNK)) * _CHUNK, -1, np.int32)
    members[slot] = packed & (2**_ROW_BITS - 1)
    members = np.ascontiguousarray(members.reshape(-1, _CHUNK // depth, depth).swapaxes(1, 2), int)
    return members, members < 0


def gather(column: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A column in tiles, aligned to 64 bytes so that JAX uses it without a copy."""
    memory = np.empty(members.size + 8)
    tiled = memory[-memory.ctypes.data % 64 // 8 :][: members.size].reshape(members.shape)
    return column.take(members, out=tiled, mode="clip")

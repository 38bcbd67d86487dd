"""The altitude levels on which the gates of one or more radars are averaged."""

import numpy as np

from tomo._core.errors import TomoError

LEVEL_KM = 0.3


def checked_range(altitudes: tuple[float, float]) -> tuple[float, float]:
    """The lowest and highest altitude that a user asked for."""
    if np.shape(altitudes) != (2,) or not altitudes[0] < altitudes[1]:
        raise TomoError(f"The altitudes must be the lowest and the highest in km, not {altitudes}.")
    return float(altitudes[0]), float(altitudes[1])


def no_gates(altitudes: tuple[float, float], lowest: float, highest: float) -> TomoError:
    """The error for a range of altitudes that the record does not reach."""
    return TomoError(
        f"No gate lies from {altitudes[0]:g} to {altitudes[1]:g} km: the record covers "
        f"{lowest:g} to {highest:g} km. Check its altitudes, or ask for others."
    )


def gate_edges(centres: np.ndarray) -> np.ndarray:
    """The limits of gates, halfway between their centres."""
    if centres.size == 1:
        return centres[0] + np.array([-LEVEL_KM, LEVEL_KM]) / 2
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def common_levels(
    grids: list[np.ndarray], altitudes: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and edges: the record's own gates if they are coarse and fixed, else 300 m."""
    lowest, highest = checked_range(altitudes)
    edges, centres = gate_edges(grids[0]), grids[0]
    same = all(np.array_equal(grid, centres) for grid in grids)
    if not same or np.median(np.diff(edges)) < 0.95 * LEVEL_KM:
        reach = np.concatenate([gate_edges(grid)[[0, -1]] for grid in grids])
        steps = ((np.array([reach.min(), reach.max()]) - edges[0]) / LEVEL_KM).round()
        edges = edges[0] + LEVEL_KM * np.arange(steps[0], max(steps[1], steps[0] + 1) + 1)
        centres = (edges[:-1] + LEVEL_KM / 2).round(5)
    inside = np.flatnonzero((centres >= lowest) & (centres <= highest))
    if not inside.size:
        raise no_gates(altitudes, centres[0], centres[-1])
    return centres[inside], edges[inside[0] : inside[-1] + 2]


def overlap(centres: np.ndarray, level_edges: np.ndarray) -> np.ndarray:
    """The share of each level that each gate covers, on (gate, level)."""
    edges = gate_edges(centres)[:, None]
    shared = np.minimum(edges[1:], level_edges[1:]) - np.maximum(edges[:-1], level_edges[:-1])
    return (shared / np.diff(level_edges)).clip(0).round(3)

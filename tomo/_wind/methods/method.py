"""What a retrieval method takes and gives for one time step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from tomo._domain.steps import Observations

WindFunction = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From latitude, longitude, altitude in km and seconds since 1970 to (..., 3) in m/s."""


class Status(IntEnum):
    """How a step ended. Only `OK` has winds."""

    OK = 0
    TOO_FEW_DETECTIONS = 1
    FAILED = 2
    UNFINISHED = 3


class SolverPath(IntEnum):
    """Which solver produced a step."""

    NONE = 0
    EXACT = 1
    TILED = 2
    """The wind by conjugate gradients, and all else from each tile's compressed detections."""
    VOXEL = 3
    SLABS = 4
    """The wind is exact, and for its errors the waves are seen through thin slabs."""


class LinkHealth(NamedTuple):
    """How one link's detections within a step agree with the wind that all the others give."""

    detections: int
    bias: float
    """The median of the leave-one-out residuals, in m/s."""
    spread: float
    """Their robust spread over their predicted error, so that 1 is healthy."""
    outliers: int
    vertical_bias: float = np.nan
    """The part of the link's velocities that looks like vertical wind and is not, in m/s."""


@dataclass(frozen=True)
class StepResult:
    """One step's wind field. The arrays are (component, altitude, row, column), u first."""

    status: Status
    detection_count: int = 0
    wind: np.ndarray | None = None
    error: np.ndarray | None = None
    response: np.ndarray | None = None
    total_response: np.ndarray | None = None
    degrees_of_freedom: float = np.nan
    information_content: float = np.nan
    """In nats."""
    chi_square: float = np.nan
    """Per detection, so that 1 is a good fit."""
    outlier_count: int = 0
    solver_path: SolverPath = SolverPath.NONE
    resolved: np.ndarray | None = None
    """1 − error² / (the prior variance of the mesoscale's step mean), clipped to 0–1."""
    links: Mapping[str, LinkHealth] = field(default_factory=dict)
    """By the name of each link that has detections within the step."""
    left_out: int = 0
    """The detections past the most that one step can take."""
    device_seconds: float = field(default=0.0, compare=False)


class Method(Protocol):
    """A retrieval method, set up for one grid and clock. It can be pickled to another process."""

    def solve(self, observations: Observations, centre: float) -> StepResult:
        """The wind over the step centred at `centre` seconds, with zero as the a priori state.

        The caller has taken any other a priori state off the velocities, and adds it back.
        """

    def attributes(self) -> dict[str, Any]:
        """What the output should record about the method."""

"""The standard hour, and how fast this hardware solves it."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tomo._core.runtime import double_precision
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps, observations_of
from tomo._wind.field.run import Run, plan_run
from tomo._wind.methods.method import StepResult
from tomo._wind.simulation import simulate

STANDARD_DETECTIONS = 2000
_GRID = {
    "latitude": [66.0, 71.7, 0.3],
    "longitude": [14.5, 30.65, 0.85],
    "altitude_km": [72, 110, 2],
}
_PRODUCT_SIZE = 2048


class Hour(NamedTuple):
    """One simulated Nordic hour on 20 × 20 × 20 nodes, with the built-in prior."""

    run: Run
    number: int
    observations: Observations

    def solve(self) -> StepResult:
        return self.run.solve(self.number, self.observations)


def standard_hour(count: int = STANDARD_DETECTIONS, **retrieval: object) -> Hour:
    """The hour with exactly `count` detections, and any settings of [retrieval]."""
    settings = {"grid": _GRID, "prior": {"learn": False}, "retrieval": retrieval}
    simulation = simulate(settings, network="nordic", hours=1, rate=1.2 * count + 50)
    rows, steps = observations_of(simulation.detections), Steps.of(simulation.config.time)
    rows = rows.take(np.linspace(0, rows.size - 1, count).astype(int))
    counts = steps.counts(rows.time)
    return Hour(plan_run(simulation.config, Catalogue.of(rows, steps)), next(iter(counts)), rows)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@double_precision()
def product_gigaflops(dtype: str) -> float:
    """The best rate of a large matrix product on the default device."""
    matrix = jnp.asarray(np.random.default_rng(0).random((_PRODUCT_SIZE,) * 2), dtype)
    product = jax.jit(lambda a: jnp.matmul(a, a, precision="highest"))
    best = min(seconds(lambda: product(matrix).block_until_ready()) for _ in range(5))
    return 2 * _PRODUCT_SIZE**3 / best / 1e9


def share_of_peak(hour: Hour, taken: float, double: float, single: float) -> float:
    """The time that the solver's essential products would take at those rates, over `taken`.

    They are the inverse, M³ in float64, and each detection's row of it applied to all columns
    and components for the two levels about that detection, in float32.
    """
    count, columns = hour.observations.size, 3 * hour.run.grid.columns[0].size
    return (count**3 / double + 4 * count**2 * columns / single) / 1e9 / taken

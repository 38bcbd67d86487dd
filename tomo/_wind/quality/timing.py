"""The standard hour, and how fast this hardware solves it."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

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
GRID = {
    "latitude": [66.0, 71.7, 0.3],
    "longitude": [14.5, 30.65, 0.85],
    "altitude_km": [72, 110, 2],
}
ALL_TERMS = {"waves": True, "artefact_std": 1.0, "link_noise": {}, "time_scale_h": 3, "w_std": 0.2}
_PRODUCT_SIZE = 2048


class Hour(NamedTuple):
    """One simulated Nordic hour on 20 × 20 × 20 nodes, with the detections of its window."""

    run: Run
    number: int
    observations: Observations

    def solve(self) -> StepResult:
        return self.run.solve(self.number, self.observations)


def standard_hour(
    count: int = STANDARD_DETECTIONS,
    waves: Mapping[str, Any] | None = None,
    sky: Mapping[str, Any] | None = None,
    network: str = "nordic",
    **retrieval: object,
) -> Hour:
    """The hour with `count` detections, the plain prior, and any other settings.

    Given a table of `waves`, such as `ALL_TERMS`, it has that prior and the hours on both sides.
    Another `network` gets the grid that suits its detections.
    """
    prior = {"learn": False} | dict(waves or {})
    grid = GRID if network == "nordic" else {}
    settings = {"grid": grid, "prior": prior, "retrieval": retrieval, "simulation": sky or {}}
    hours = 3 if waves else 1
    simulation = simulate(settings, network=network, hours=hours, rate=1.2 * count + 50)
    rows, steps = observations_of(simulation.detections), Steps.of(simulation.config.time)
    rows = rows.take(np.linspace(0, rows.size - 1, count * hours).astype(int))
    number = min(steps.counts(rows.time)) + hours // 2
    return Hour(plan_run(simulation.config, Catalogue.of(rows, steps)), number, rows)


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

"""Deblurring an image with a Kronecker prior: memory and time against the number of unknowns."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._measure import in_fresh_process, report
from tomo.retrieval import Kronecker, optimal_estimation

SIDES = (100, 200, 400)
NOISE = 0.3


def deblurring(side: int) -> tuple[Callable, np.ndarray, Kronecker, np.ndarray]:
    """The model, its noisy measurement, the prior and a truth that is drawn from it."""
    random, pixel = np.random.default_rng(0), np.arange(side)
    correlation = np.exp(-np.abs(pixel[:, None] - pixel) / 5)
    root = np.linalg.cholesky(correlation)
    truth = (root @ random.normal(size=(side, side)) @ root.T).ravel()
    passed = np.exp(-200 * (np.fft.fftfreq(side)[:, None] ** 2 + np.fft.rfftfreq(side) ** 2))

    def blur(state: jax.Array) -> jax.Array:
        return jnp.fft.irfft2(passed * jnp.fft.rfft2(state.reshape(side, side))).ravel()

    y = np.asarray(blur(jnp.asarray(truth))) + NOISE * random.normal(size=truth.size)
    return blur, y, Kronecker(correlation, correlation), truth


def retrieve(side: int) -> tuple[float, float, float, float]:
    """Working memory in bytes, seconds for the state and for one error, and error over stated."""
    jax.config.update("jax_enable_x64", True)
    blur, y, prior, truth = deblurring(side)
    run = jax.jit(lambda y: optimal_estimation(blur, y, NOISE**2, 0 * truth, prior, keep=()))
    program = run.lower(y).compile()
    start = time.perf_counter()
    result = jax.block_until_ready(program(y))
    solved = time.perf_counter()
    error = float(result.at(side * (side + 1) // 2).error[0])
    seconds = solved - start, time.perf_counter() - solved
    working = program.memory_analysis().temp_size_in_bytes  # type: ignore[union-attr]
    return working, *seconds, float(np.std(result.state - truth)) / error


def main() -> None:
    memory = []
    for side in SIDES:
        (working, solving, row, ratio), peak = in_fresh_process(retrieve, side)
        memory.append(working)
        report(f"{side} × {side}: working memory, MB", working / 1e6)
        report(f"{side} × {side}: peak of the process, GB", peak, at_most=8)
        report(f"{side} × {side}: seconds for the state", solving)
        report(f"{side} × {side}: seconds for one error, with compilation", row)
        report(f"{side} × {side}: actual over stated error", ratio)
    power = np.polyfit(2 * np.log(SIDES), np.log(memory), 1)[0]
    report("working memory grows as the unknowns to the power", power, at_most=1.1)


if __name__ == "__main__":
    main()

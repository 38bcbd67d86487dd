"""A day of ion chemistry on 36 levels, against SciPy's Radau level by level.

With --diffrax, also against that library's Kvaerno solvers. --levels N times Radau on N levels.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._measure import best_seconds, report
from benchmarks._radau import radau_densities
from tomo._core.errors import import_extra
from tomo.dregion import ion_column
from tomo.forward._ion_chemistry import DENSITY_FLOOR, first_guess, ion_chemistry, reaction_rates
from tomo.forward._ion_reactions import Rates, tendency

TOLERANCE = 1e-5
CHECKED = (10, 25)


def with_diffrax(name: str, rates: Rates, seconds: np.ndarray) -> Callable[[], jax.Array]:
    """The same problem, with each level choosing its own steps, none of them across a kink."""
    diffrax = import_extra("diffrax", "dev")
    control = diffrax.PIDController(TOLERANCE, TOLERANCE * DENSITY_FLOOR, pcoeff=0.3, icoeff=0.4)

    def level(table: jax.Array, initial: jax.Array) -> Any:
        path = diffrax.LinearInterpolation(jnp.asarray(seconds), table)
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda now, state, _: tendency(state, tuple(path.evaluate(now)))),
            getattr(diffrax, name)(),
            seconds[0],
            seconds[-1],
            1e-3,
            initial,
            saveat=diffrax.SaveAt(ts=seconds),
            stepsize_controller=diffrax.ClipStepSizeController(control, step_ts=seconds),
            max_steps=50_000,
        ).ys.T

    solve, table = jax.jit(jax.vmap(level, 1, -1)), jnp.stack(rates, axis=-1)
    return lambda: solve(table, first_guess(rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diffrax", action="store_true")
    parser.add_argument("--levels", type=int, default=9)
    options = parser.parse_args()
    column = ion_column(18.3, -66.8, "2016-08-29", 90, smoke=True)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    rates, seconds = reaction_rates(column)[0], np.asarray(column.time)
    initial, day = np.asarray(first_guess(rates)), seconds >= 0
    exact = np.stack([radau_densities(rates, seconds, initial, k, 1e-7) for k in CHECKED], axis=-1)

    def measure(name: str, solve: Callable[[], Any]) -> float:
        start = time.perf_counter()
        densities = np.asarray(solve())
        first = time.perf_counter() - start
        best = best_seconds(
            lambda: jax.block_until_ready(solve()), warm_up=False, repeats=1 if first > 8 else 3
        )
        error = np.abs(densities[..., CHECKED] - exact) / (exact + DENSITY_FLOOR)
        report(f"{name}: seconds to compile", first - best)
        report(f"{name}: seconds", best)
        report(f"{name}: largest error of any species", error[:, day].max(), at_most=1e-3)
        return best

    ours = measure("tomo", lambda: ion_chemistry(column, tolerance=TOLERANCE)[:6])
    sampled = np.linspace(0, 35, options.levels).round().astype(int)
    scipy = best_seconds(
        lambda: [radau_densities(rates, seconds, initial, k, TOLERANCE) for k in sampled], 1, False
    )
    scipy *= 36 / sampled.size
    report(f"Radau: seconds, scaled from {sampled.size} levels", scipy)
    report("Radau over tomo", scipy / ours, at_least=10)
    for name in ("Kvaerno3", "Kvaerno5") if options.diffrax else ():
        report(f"{name} over tomo", measure(name, with_diffrax(name, rates, seconds)) / ours)


if __name__ == "__main__":
    main()

"""How a streamed run's time and memory grow with its length, and how many programs it compiles.

`python -m benchmarks.long_runs [length] [host] [programs]` runs one part alone.
"""

import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import tomo
from benchmarks._measure import in_fresh_process, report
from tomo._io.detections import iter_detections
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status, StepResult

SHORT_DAYS, LONG_DAYS, RATE = 2, 20, 240
LOCATED = [
    *("time", "link", "latitude", "longitude", "altitude_km", "los_east", "los_north", "los_up"),
    *("radial_velocity", "radial_velocity_error"),
]


def settings(nodes: int) -> dict[str, Any]:
    """A fixed prior, since learning one takes the same time however long the run."""
    across = [-285, 285, 570 / (nodes - 1)]
    grid = {"centre": [68.7, 22.6], "x_km": across, "y_km": across}
    return {"grid": grid | {"altitude_km": [72, 110, 38 / (nodes - 1)]}, "prior": {"learn": False}}


def write_days(folder: Path, counts: np.ndarray) -> list[Path]:
    """Daily files with these (day, hour) counts, each drawn from one simulated hour."""
    simulation = tomo.simulate(hours=1, rate=1.3 * counts.max(), daily_cycle=0)
    hour = simulation.detections[LOCATED].to_dataframe()
    files = [folder / f"{day:03}.csv" for day in range(len(counts))]
    for day, file in enumerate(files):
        hours = []
        for number, count in enumerate(counts[day], start=24 * day):
            rows = hour.sample(count, random_state=number)
            hours.append(rows.assign(time=rows["time"] + pd.Timedelta(hours=number)))
        pd.concat(hours).to_csv(file, index=False, float_format="%.6f")
    return files


def streamed_seconds(files: list[Path], out: Path) -> float:
    """From text to a finished output, not counting the compilation that would flatter the ratio."""
    tomo.retrieve(tomo.read_detections(files[0]).isel(detection=slice(RATE)), settings(20))
    start = time.perf_counter()
    winds = tomo.retrieve_files(files, out, settings(20))
    seconds = time.perf_counter() - start
    assert winds.sizes["time"] == 24 * len(files) and not winds["status"].any()
    return seconds


def length(folder: Path) -> None:
    files = write_days(folder, np.full((LONG_DAYS, 24), RATE))
    print(f"{RATE} simulated detections a step, 20 × 20 × 20 nodes")
    # Compiling takes more memory than solving, so a first run fills the cache for both.
    in_fresh_process(streamed_seconds, files[:1], folder / "first.zarr")
    for ending in ("zarr", "nc"):
        figures = []
        for days in (SHORT_DAYS, LONG_DAYS):
            out = folder / f"{days}.{ending}"
            seconds, peak = in_fresh_process(streamed_seconds, files[:days], out)
            print(f"{24 * days} steps to {out.name}: {seconds:.2f} s, {peak:.3f} GB")
            figures.append((seconds, peak))
        longer, larger = np.divide(figures[1], figures[0])
        report(f"Ten times the steps to .{ending}, time", longer, at_most=11)
        report(f"Ten times the steps to .{ending}, memory", larger, at_most=1.3)


def host(folder: Path) -> None:
    """What a further step costs outside the solver, which is replaced by one that returns at once.

    Reading the files is timed alone, and taken off.
    """
    files = write_days(folder, np.full((11, 24), 2000))
    config = settings(20) | {"retrieval": {"check_links": False}}
    wind = np.ones((3, 20, 20, 20))
    result = StepResult(Status.OK, 2000, wind, wind, wind, wind, resolved=wind)
    tables = {days: tomo.read_detections(files[:days]) for days in (1, 11)}

    def cost(work: Callable[[int], object]) -> np.ndarray:
        def seconds(days: int) -> np.ndarray:
            shutil.rmtree(folder / "host.zarr", ignore_errors=True)
            start = time.perf_counter(), time.process_time()
            work(days)
            return np.subtract((time.perf_counter(), time.process_time()), start)

        short, long = np.min([[seconds(1), seconds(11)] for _ in range(3)], axis=0)
        return 1e3 * (long - short) / 240

    def to_file(name: str) -> np.ndarray:
        return cost(lambda days: tomo.retrieve_files(files[:days], folder / name, config)) - reading

    with patch.object(Run, "solve", lambda *_: result):
        reading = cost(lambda days: sum(1 for _ in iter_detections(files[:days])))
        costs = {
            "Reading text": reading,
            "In memory": cost(lambda days: tomo.retrieve(tables[days], config)),
            "To netCDF": to_file("host.nc"),
            "To Zarr": to_file("host.zarr"),
        }
    print("2,000 simulated detections a step, 20 × 20 × 20 nodes")
    for name, (elapsed, processor) in costs.items():
        print(f"{name}: {elapsed:.2f} ms a step, and {processor:.2f} ms of processor time")


def programs(folder: Path) -> None:
    # A daily cycle of rates, radars that drop out, and a shower in the middle of the month.
    hours = np.arange(24 * 30)
    rate = (
        600 * (1 + 0.6 * np.sin(hours * np.pi / 12)) * (1 + 3 * np.exp(-((hours / 24 - 15) ** 2)))
    )
    uptime = np.random.default_rng(0).choice([0.01, 0.25, 1], hours.size, p=[0.05, 0.15, 0.8])
    counts = np.round(rate * uptime).astype(int)
    files = write_days(folder, counts.reshape(-1, 24))
    compiled = Counter[str]()

    def note(event: str, _: float, fun_name: str = "", **__: object) -> None:
        compiled[fun_name] += event.endswith("backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(note)
    tomo.retrieve_files(files, folder / "month.zarr", settings(4))
    print(f"A month of {counts.min()} to {counts.max():,} detections a step")
    report("Solver programs", compiled["jit(solve_window)"], at_least=1, at_most=12)
    report("All programs", compiled.total())


def main() -> None:
    for part in (length, host, programs):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main()

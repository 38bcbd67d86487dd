"""How a streamed run's time and memory grow with its length."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tomo
from benchmarks._measure import in_fresh_process, report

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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        length(Path(folder))


if __name__ == "__main__":
    main()

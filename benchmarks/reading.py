"""Reading and locating a million detections, against `pandas.read_csv` on the same file."""

import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import tomo
from benchmarks._measure import best_in_turn, best_seconds, report
from tomo._core.runtime import double_precision
from tomo.forward._links import sight_echo


@double_precision()
def write_detections(path: Path, count: int, config: tomo.Config, decimals: int) -> None:
    """An as-measured table of echoes over the network."""
    random = np.random.default_rng(0)
    sites = {
        name: (*np.radians([site.latitude, site.longitude]), site.altitude_m)
        for name, site in config.stations.items()
    }
    ends = np.array([[sites[k.transmitter], sites[k.receiver]] for k in config.links.values()])
    link = random.integers(len(ends), size=count)
    place = ends[link, 1, :2].T + random.normal(0, 0.011, (2, count))
    seen = jax.jit(sight_echo)(ends[link, 0], ends[link, 1], *place, random.normal(9e4, 5e3, count))
    times = np.datetime64("2020-01-01", "ms") + np.sort(random.integers(count * 1800, size=count))
    columns = {
        "time": np.datetime_as_string(times, timezone="UTC"),
        "link": np.array(list(config.links))[link],
        "range_km": (np.asarray(seen.half_path) / 1e3).round(decimals),
        "azimuth_deg": np.degrees(seen.azimuth).round(decimals),
        "zenith_deg": np.degrees(seen.zenith).round(decimals),
        "radial_velocity": random.normal(0, 30, count).round(decimals),
        "radial_velocity_error": random.uniform(0.5, 5, count).round(decimals),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def compare(path: Path, config: tomo.Config) -> None:
    baseline, ours = best_in_turn(
        lambda: pd.read_csv(path), lambda: tomo.read_detections(path, config), repeats=20
    )
    with path.open("rb") as file:  # Recent pandas parses a path in threads, but not an open file.
        one_thread = best_seconds(lambda: (file.seek(0), pd.read_csv(file)), warm_up=False)
    report("  pandas.read_csv, seconds", baseline)
    report("  tomo.read_detections, seconds", ours)
    report("  Ratio", ours / baseline, at_most=3)
    report("  Ratio to pandas on one thread", ours / one_thread)


def main(count: int = 1_000_000) -> None:
    # Two of CONDOR's three links are bistatic, so ranges are unfolded too.
    config = tomo.load_config(network="condor")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "detections.csv")
        for decimals, what in ((2, "as radars store them"), (14, "as pandas writes them")):
            write_detections(path, count, config, decimals)
            print(f"{count:,} rows with {decimals} decimals, {what}:")
            compare(path, config)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

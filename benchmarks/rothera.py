"""Real meteors: Rothera's held-out trails, and its vertical wind.

python -m benchmarks.rothera [DAY ...] [--fraction 0.1] [--set prior.learn=false] [--no-w]

DAY is 1 to 10 (July 2005), by default all. The data lie in $TOMO_TEST_DATA/rothera.
"""

import argparse
import os
import time
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

import tomo
from benchmarks._measure import report


def held_out_trails(detections: xr.Dataset, config: tomo.Config, fraction: float) -> None:
    scores = tomo.validate(detections, config, methods=["profile", "optimal"], fraction=fraction)
    profile, optimal = (scores.sel(retrieval=name) for name in ("profile", "optimal"))
    print(f"{scores.scored_count:,} held-out rows, and {int(scores['outlier'].sum())} outliers")
    report("RMS of profiles (m/s)", float(profile["rms"]))
    report("RMS of the optimal method (m/s)", float(optimal["rms"]))
    report("optimal over profiles", float(optimal["rms"] / profile["rms"]), at_most=0.88)
    report("residual over predicted error", float(optimal["normalised_rms"]), 0.9, 1.1)
    report("share within the 95% interval", float(optimal["within_95"]))


def vertical_wind(detections: xr.Dataset, config: tomo.Config) -> None:
    """Hourly w within 50 km of the radar. Its true mean is a few cm/s."""
    site = config.stations["ROT"]
    grid = {"centre": (site.latitude, site.longitude), "altitude_km": (86, 94, 2)}
    grid |= dict.fromkeys(("x_km", "y_km"), (-30, 30, 30))
    winds = tomo.retrieve(detections, tomo.load_config(config, grid=grid))
    report("mean of w (m/s)", float(winds["w"].mean()))
    report("standard deviation of w (m/s)", float(winds["w"].std()))
    report("median error of w (m/s)", float(winds["w_error"].median()))
    report("median chi-square", float(np.nanmedian(winds["chi_square"])))
    print(f"prior: {winds.attrs['prior']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="*", type=int, default=range(1, 11))
    parser.add_argument("--fraction", type=float, default=0.1)
    parser.add_argument("--set", action="append", default=[], help="a line of a run file")
    parser.add_argument("--no-w", action="store_true")
    options = parser.parse_args()
    folder = Path(os.environ.get("TOMO_TEST_DATA", ""), "rothera")
    if not folder.is_dir():
        print("Skipped. Set TOMO_TEST_DATA to the folder that holds rothera.")
        return
    config = tomo.load_config(folder / "run.toml", **tomllib.loads("\n".join(options.set)))
    files = [folder / f"200507{day:02}.csv.gz" for day in options.days]
    detections, start = tomo.read_detections(files, config), time.process_time()
    held_out_trails(detections, config, options.fraction)
    if not options.no_w:
        vertical_wind(detections, config)
    report("CPU seconds", time.process_time() - start)


if __name__ == "__main__":
    main()

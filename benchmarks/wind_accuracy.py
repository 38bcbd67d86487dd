"""Errors and their calibration on simulated skies, with the default prior and the plain one.

python -m benchmarks.wind_accuracy [SEEDS [CASE ...]]

Each is learned from the sky itself. The plain prior sees only the step's own detections.
"""

import sys
from typing import Any

import numpy as np

import tomo
from benchmarks._measure import report
from tomo._domain.steps import observations_of
from tomo._wind.methods.learning import plain_prior
from tomo._wind.methods.prior import section_of
from tomo._wind.quality.scores import Score, score

HOURS = 6
GRID = {"x_km": [-240, 240, 60], "y_km": [-240, 240, 60], "altitude_km": [80, 100, 2]}
TURBULENT = {"waves": {"rms": 0}, "turbulence": {}}
CASES = {  # The sky, the step, the most for the ratio of errors and the least for r of w.
    "nordic": ({"network": "nordic"}, "1h", 0.85, 0.65),
    "condor": ({"network": "condor"}, "1h", 0.85, 0.65),
    "ten-minute": ({"network": "nordic"}, "10min", 0.72, 0.4),
    "turbulent": ({"network": "nordic", **TURBULENT}, "1h", 1.0, 0.3),
}


def scores(sky: Any) -> list[Score]:
    rows = observations_of(sky.detections)
    starts = np.unique(rows.time // 3600) * 3600
    hours = {start + 1800: rows.between(start, start + 3600) for start in starts}
    plain = section_of(plain_prior(sky.config.prior, hours, 3600.0, 4.0))
    configs = sky.config, sky.config.model_copy(update={"prior": plain})
    return [score(tomo.retrieve(sky.detections, c), sky.truth, sky.detections) for c in configs]


def main() -> None:
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 3)
    for name in sys.argv[2:] or CASES:
        sky, step, most, least = CASES[name]
        tables = {"grid": GRID, "time": {"step": step}}
        found = np.array([scores(tomo.simulate(tables, hours=HOURS, seed=s, **sky)) for s in seeds])
        ours, plain = (Score(*np.sqrt(np.mean(part**2, axis=0))) for part in found.swapaxes(0, 1))
        print(f"{name}; ratios by seed: {np.round(found[:, 0, 1] / found[:, 1, 1], 2)}")
        report("  RMS error (m/s)", ours.error)
        report("  with the plain prior (m/s)", plain.error)
        report("  with one wind per level (m/s)", ours.level_error)
        report("  over the plain prior's", ours.error / plain.error, at_most=most)
        report("  within 1.96 errors", ours.within_two, at_least=0.9, at_most=0.99)
        report("  correlation of w with the truth", ours.w_correlation, at_least=least)
        report("  the same with the plain prior", plain.w_correlation)
        report("  stated u_resolved", ours.resolved)
        report("  share of the waves recovered", ours.recovered)
        report("  nodes with u_resolved of 0.5 or more", ours.half_resolved, at_least=0.9)


if __name__ == "__main__":
    main()

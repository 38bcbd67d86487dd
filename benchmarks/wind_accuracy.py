"""Errors and their calibration on simulated skies, with the prior learned from each."""

import numpy as np

import tomo
from benchmarks._measure import report
from tomo._wind.quality.scores import score

SEEDS = range(5)
SKIES = {"default": {}, "rough (k^-5/3 at all scales)": {"large_scale_slope": -5 / 3}}


def main() -> None:
    for sky, waves in SKIES.items():
        for network in ("nordic", "condor"):
            scores = []
            for seed in SEEDS:
                simulation = tomo.simulate(network=network, hours=3, seed=seed, waves=waves)
                winds = tomo.retrieve(simulation.detections, simulation.config)
                scores.append(score(winds, simulation.truth, simulation.detections))
            _, error, level, one, two = np.array(scores).T
            print(f"{network}, {sky} sky; ratios by seed: {np.round(error / level, 2)}")
            error, level = np.sqrt(np.mean(error**2)), np.sqrt(np.mean(level**2))
            report("  RMS error (m/s)", error)
            report("  of one wind per level (m/s)", level)
            report("  ratio", error / level, at_most=0.55)
            report("  within one standard error", one.mean(), at_least=0.62, at_most=0.8)
            report("  within 1.96", two.mean(), at_least=0.91, at_most=0.99)


if __name__ == "__main__":
    main()

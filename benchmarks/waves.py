"""Waves planted in simulated skies and retrieved with learned priors: do their errors hold?

python -m benchmarks.waves [SKIES]
"""

import sys

import numpy as np
import xarray as xr

import tomo
from benchmarks._measure import report
from tests.analysis import planted
from tomo import analysis

RANGES = {
    "horizontal_wavelength": (130, 400),
    "vertical_wavelength": (10, 30),
    "direction": (0, 360),
    "period": (2.5, 6),
    "amplitude": (15, 30),
}


def like(found: xr.Dataset, wave: dict) -> np.ndarray:
    """Which of the listed waves are within 30° and 30% of this one."""
    turn = abs((found["direction"] - wave["direction"] + 180) % 360 - 180)
    sizes = ("horizontal_wavelength", "vertical_wavelength", "period")
    return np.all([turn < 30, *(abs(found[n] / wave[n] - 1) < 0.3 for n in sizes)], axis=0)


def main(skies: int = 12) -> None:
    scores, false, others = [], 0, 0
    for seed in range(100, 100 + skies):
        random = np.random.default_rng(seed)
        wave = {name: random.uniform(*ends) for name, ends in RANGES.items()}
        sky = tomo.simulate(network=("nordic", "condor")[seed % 2], hours=8, rate=600, seed=seed)
        fields = planted.retrieved_with(wave, sky), tomo.retrieve(sky.detections, sky.config)
        found, calm = map(analysis.find_waves, fields)
        right = like(found, wave)
        scores += list(planted.wave_scores(found, wave).values.T[right][:1])
        false, others = false + like(calm, wave).sum(), others + calm.sizes["wave"]
        outcome = scores[-1].round(1) if right.any() else "missed"
        print(f"Seed {seed}: {np.round(list(wave.values()), 1)}, scores {outcome}", flush=True)
    report(f"Found, of {skies}", len(scores))
    for name, values in zip(RANGES, np.transpose(scores), strict=True):
        report(f"{name}: RMS of (found - planted) / error", np.mean(values**2) ** 0.5, at_most=1.5)
    report("Waves like it in the same skies without it", false, at_most=0)
    report("Other waves in those skies, which hold 150 each", others)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

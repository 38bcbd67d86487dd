"""Momentum flux, correlation functions and temperature: their accuracy, time and memory.

`python -m benchmarks.wind_statistics [flux] [correlations] [temperature] [month]` runs some parts.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import tomo
from benchmarks._measure import in_fresh_process, report
from tests.statistics import skies

SKIES = int(os.environ.get("SKIES", 10))
DAYS, RATE = int(os.environ.get("DAYS", 30)), int(os.environ.get("RATE", 2000))
TROUBLE = {"pointing_deg": 1.0, "outliers": 0.02}


def flux() -> None:
    print(f"{SKIES} skies each of five days, 1,000 detections an hour, 1° pointing, 2% outliers")
    for title, amplitude in (("Eastward waves", 6.0), ("Tides alone", 0.0)):
        scores, shares = [], []
        for seed in range(SKIES):
            random = np.random.default_rng(seed)
            waves = skies.Waves(random, amplitude=amplitude)
            rows = skies.echoes(random, 5, 1000, skies.tides, waves, **TROUBLE)
            found = tomo.momentum_flux(rows).isel(time=0).sel(altitude=slice(85, 95))
            misses = {name: found[name].values - true for name, true in waves.stresses.items()}
            scores.append([miss / found[f"{name}_error"].values for name, miss in misses.items()])
            shares.append([misses[name] for name in ("uu", "uw", "vw")])
        if amplitude:
            scales = (waves.stresses[name] for name in ("uu", "uw", "uw"))
            for name, miss, scale in zip(("uu", "uw", "vw"), np.swapaxes(shares, 0, 1), scales):  # noqa: B905
                report(f"{title}: worst {name} at 85–95 km", abs(miss).max() / scale, at_most=0.3)
                report(f"{title}: mean bias of {name}", miss.mean() / scale)
        for name, score in zip(waves.stresses, np.swapaxes(scores, 0, 1), strict=True):
            report(f"{title}: RMS miss of {name} over its error", np.sqrt(np.mean(score**2)))
        report(f"{title}: within two errors", np.mean(np.abs(scores) < 2), at_least=0.9)


def correlations() -> None:
    table = {"learn": False, "reference": (60, 0, 90), "divergent_fraction": 0.8}
    random = np.random.default_rng(0)
    rows = skies.echoes(random, 1, 250, skies.tides, sites=skies.NETWORK[:2])
    rows = skies.drawn_from_prior(random, table, rows, 4 * SKIES)
    found = tomo.wind_correlations(rows, {"prior": table})
    print(f"{4 * SKIES} days drawn from the built-in prior, 250 detections an hour")
    for kind, structure in (("Correlation", False), ("Structure", True)):
        names = [n for n in found if f"{n}_prior" in found and ("structure" in n) == structure]
        misses = np.array([found[n] - found[f"{n}_prior"] for n in names])
        scores = misses / np.array([found[f"{n}_error"] for n in names])
        report(f"{kind}: RMS miss in m²/s², of a variance of 169", np.sqrt(np.nanmean(misses**2)))
        report(f"{kind}: RMS miss over its error", np.sqrt(np.nanmean(scores**2)), at_most=1.5)


def temperature() -> None:
    print(f"{SKIES} days at 190 K and −1.5 K/km, with errors of 25% in decay, 1.5 km and 1°")
    for title, again in (("With repeated echoes", 0.4), ("Without", 0.0)):
        random = np.random.default_rng(0)
        rows = skies.echoes(random, SKIES, 300, skies.tides, sites=skies.NETWORK[:1], **TROUBLE)
        rows = skies.with_decay(random, rows, gradient=-1.5, again=again)
        with warnings.catch_warnings(action="ignore", category=tomo.TomoWarning):
            found = tomo.meteor_temperature(rows, gradient=-1.5).mean()
        report(f"{title}: bias in K", float(found["temperature"]) - 190)
        for name in ("least_temperature", "greatest_temperature", "random_error", "ratio_error"):
            report(f"  {name}", float(found[name]))


def _seconds(name: str, files: list[Path], *arguments: object) -> float:
    start = time.perf_counter()
    getattr(tomo, name)(files, *arguments)
    return time.perf_counter() - start


def month() -> None:
    simulation = tomo.simulate(hours=24 * DAYS, rate=RATE)
    print(f"{DAYS} days of four radars, {RATE:,} detections an hour, from daily files")
    with tempfile.TemporaryDirectory() as name:
        files, config = [Path(name, f"{n:03}.csv") for n in range(DAYS)], simulation.config
        for day, file in zip(simulation.days(), files, strict=True):
            day.table.to_csv(file, index=False, float_format="%.3f")
        # Compiling takes more memory than fitting, so a first run fills the cache for both.
        few = files[: max(DAYS // 6, 1)]
        in_fresh_process(_seconds, "momentum_flux", few, config)
        _, least = in_fresh_process(_seconds, "momentum_flux", few, config)
        seconds, peak = in_fresh_process(_seconds, "momentum_flux", files, config)
        print(f"Flux: {seconds:.1f} s; {peak:.2f} GB, and {least:.2f} GB for {len(few)} days")
        report("Memory over that of the shorter run", peak / least, at_most=1.3)
        # The winds of the first days are already a lower bound on those of the month.
        winds, _ = in_fresh_process(_seconds, "retrieve_files", few, Path(name, "w.zarr"), config)
        print(f"Winds of {len(few)} days: {winds:.1f} s")
        report(f"Flux of {DAYS} days over winds of {len(few)}, time", seconds / winds, at_most=1)


if __name__ == "__main__":
    for part in (flux, correlations, temperature, month):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()

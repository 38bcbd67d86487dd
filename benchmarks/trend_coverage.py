"""How often each method's 95% interval holds the true trend, for simulated noise of each kind."""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tomo
from benchmarks._measure import report

TREND = 0.2
# The lag-one autocorrelation of the values; the size of each year's own level, and its memory.
NOISES = {
    "white": (0.0, 0.0, 0.0),
    "autoregressive": (0.6, 0.0, 0.0),
    "year-to-year": (0.0, 0.5, 0.0),
    "both, with memory between years": (0.5, 1.0, 0.5),
}


def red(random: np.random.Generator, memory: float, rows: int, count: int) -> np.ndarray:
    shocks = random.normal(size=(rows + 100, count)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)[100:]


def coverage(
    noise: tuple[float, float, float], years: int, per_year: int, gaps: bool, count: int
) -> pd.Series:
    """By method, in percent. With gaps, a fifth of the values and one whole year are missing."""
    random, rows = np.random.default_rng(0), years * per_year
    index = pd.date_range("1995", periods=rows, freq="MS" if per_year == 12 else "YS")
    time = np.arange(rows) / per_year
    values = TREND * time[:, None] + red(random, noise[0], rows, count)
    values += noise[1] * np.repeat(red(random, noise[2], years, count), per_year, axis=0)
    if gaps:
        values[(random.random(values.shape) < 0.2) | (time // 1 == years // 3)[:, None]] = np.nan
    # A proxy that does not drift, since the two-step methods are biased by one that does.
    solar = pd.Series(np.cos(2 * np.pi * (time - time.mean()) / 11), index, name="solar")
    fits = tomo.trend(pd.DataFrame(values, index), solar).dropna(subset="slope")
    return 100 * ((fits.lower < TREND) & (fits.upper > TREND)).groupby(level="method").mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=400)
    count = parser.parse_args().series
    for years, per_year in ((30, 1), (15, 12)):
        for name, noise in NOISES.items():
            for gaps in (False, True) if per_year > 1 or not noise[1] else ():
                found = coverage(noise, years, per_year, gaps, count)
                case = f"{years} years of {per_year}, {name}" + ", gaps" * gaps
                report(f"{case}: lowest of the methods, %", found.min(), at_least=91)
                report(f"{case}: highest, %", found.max(), at_most=99)


if __name__ == "__main__":
    main()

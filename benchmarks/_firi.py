"""The chemistry's density over that of FIRI-2018, by day and at night.

Run as: python -m benchmarks._firi firi2018ed3.nc (the table that the pyFIRI package holds).
"""

import sys
from itertools import product

import numpy as np
import xarray as xr

from tomo import simulate_dregion

HEIGHTS = np.arange(72.0, 89.0)
NIGHT_HEIGHTS = np.arange(75.0, 96.0)


def ratios(firi: xr.DataArray, latitude: float, day_of_year: int, f107: float) -> np.ndarray:
    """On (angle, height), before and after noon, at FIRI's angles up to 75° that occur."""
    day = simulate_dregion(latitude, 0, np.datetime64("2015-01-01") + day_of_year - 1, f107)
    angle = day["solar_zenith_angle"].values
    noon, density = angle.argmin(), day["electron_density"].sel(altitude=HEIGHTS).values
    table = firi.sel(lat=latitude, doy=day_of_year, f10_7=f107, alt=HEIGHTS)
    return np.array(
        [
            density[half][np.abs(angle[half] - chi).argmin()] / table.sel(chi=chi).values
            for chi, half in product((30, 45, 60, 75), (np.s_[:noon], np.s_[noon:]))
            if chi > angle[noon]
        ]
    )


def night_ratios(firi: xr.DataArray, latitude: float, day_of_year: int, f107: float) -> np.ndarray:
    """On `NIGHT_HEIGHTS`, at midnight, against FIRI's one night-time angle of 130°."""
    day = simulate_dregion(latitude, 0, np.datetime64("2015-01-01") + day_of_year - 1, f107)
    table = firi.sel(lat=latitude, doy=day_of_year, f10_7=f107, alt=NIGHT_HEIGHTS, chi=130)
    return day["electron_density"][0].sel(altitude=NIGHT_HEIGHTS).values / table.values


def main() -> None:
    firi = xr.load_dataset(sys.argv[1])["firi2018ne"]
    for latitude in (0, 15, 30, 45, 60):
        cases = product((15, 75, 136, 167, 228, 289, 350), (75, 130, 200))
        found = np.concatenate([ratios(firi, latitude, *case).ravel() for case in cases])
        print(
            f"{latitude}° N: {found.min():.2f} to {found.max():.2f}, "
            f"median {np.median(found):.2f}, "
            f"{np.mean(np.abs(np.log2(found)) < 1):.0%} of {found.size} within a factor of 2",
            flush=True,
        )
    cases = product((0, 15, 30, 45), (15, 75, 167, 289), (75, 130, 200))
    night = np.array([night_ratios(firi, *case) for case in cases])
    for height, found in zip(NIGHT_HEIGHTS, night.T, strict=True):
        print(
            f"Midnight, 0–45° N, {height:g} km: {found.min():.2f} to {found.max():.2f}, "
            f"median {np.median(found):.2f}, "
            f"{np.mean((found > 0.2) & (found < 5)):.0%} within a factor of 5"
        )


if __name__ == "__main__":
    main()

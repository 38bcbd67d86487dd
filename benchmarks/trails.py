"""Rothera with only the six basic columns: the raw table against each trail's strongest row.

python -m benchmarks.trails [DAY ...]

DAY is 1 to 10 (July 2005), by default 3. The data lie in $TOMO_TEST_DATA/rothera.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import tomo
from benchmarks._measure import report

GRID = {"centre": (-67.57, -68.12), "altitude_km": (82, 98, 4)}
GRID |= dict.fromkeys(("x_km", "y_km"), (-100, 100, 50))


def strongest_rows(table: pd.DataFrame) -> pd.DataFrame:
    """By a rule of its own: rows within 1 s, 3° and 16 km of each other are one trail."""
    time = pd.to_datetime(table["time"])
    seconds = (time - time.min()).dt.total_seconds().to_numpy()
    azimuth, zenith = np.radians(table[["azimuth_deg", "zenith_deg"]].to_numpy().T)
    ray = np.c_[np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
    pairs = KDTree(seconds[:, None]).query_pairs(1.0, output_type="ndarray")
    close = ray[pairs].prod(axis=1).sum(axis=1) > np.cos(np.radians(3))
    close &= np.ptp(table["range_km"].to_numpy()[pairs], axis=1) <= 16
    graph = coo_array((np.ones(close.sum()), pairs[close].T), (len(table), len(table)))
    trail = connected_components(graph, directed=False)[1]
    return table.loc[table.groupby(trail)["amplitude"].idxmax().sort_values()]


def main(*days: int) -> None:
    folder = Path(os.environ.get("TOMO_TEST_DATA", ""), "rothera")
    if not folder.is_dir():
        print("Skipped. Set TOMO_TEST_DATA to the folder that holds rothera.")
        return
    config = tomo.load_config(folder / "run.toml", grid=GRID)
    files = (folder / f"200507{day:02}.csv.gz" for day in days or (3,))
    table, fields = pd.concat(map(pd.read_csv, files), ignore_index=True), []
    with tempfile.TemporaryDirectory() as scratch:
        for rows in (table, strongest_rows(table)):
            rows.iloc[:, :6].to_csv(path := Path(scratch, "rows.csv"), index=False)
            fields.append(tomo.retrieve(tomo.read_detections(path, config), config))
    raw, best = fields
    for part in "uv":
        error = best[f"{part}_error"]
        apart = np.sqrt((((raw[part] - best[part]) / error) ** 2).mean())
        report(f"{part}: RMS difference, in errors", float(apart), at_most=0.5)
        ratio = (raw[f"{part}_error"] / error).median()
        report(f"{part}: median ratio of the errors", float(ratio), 0.85, 1.15)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

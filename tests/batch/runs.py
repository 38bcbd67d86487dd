"""A tiny run, and ways to look at its results."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import tomo
from tomo._wind.methods.method import Status

START = pd.Timestamp("2020-01-15")
FIRST_STEP = round(START.timestamp()) // 3600
# The prior's reference is given, since a store would keep the one that its first days chose.
RUN_FILE = """
[time]
window = "1h"
[grid]
latitude = [68, 70, 1]
longitude = [19, 25, 2]
altitude_km = [86, 94, 8]
[prior]
learn = false
reference = [69, 22, 90]
"""


def with_time(table):
    """The run file with this [time] table."""
    return RUN_FILE.replace('window = "1h"', table)


def table(first, last, seed=0, rate=40, link="A"):
    """Located detections from hour `first` to hour `last`, of a wind that turns."""
    random = np.random.default_rng([seed, round(first * 60) % 2**32])
    count = round((last - first) * rate)
    hours = np.sort(random.uniform(first, last, count))
    azimuth, zenith = random.uniform(0, 2 * np.pi, count), random.uniform(0.3, 1.1, count)
    east, north = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth)
    return pd.DataFrame(
        {
            "time": (START + pd.to_timedelta(hours, "h")).floor("ms"),
            "link": link,
            "latitude": 69 + north,
            "longitude": 22 + 3 * east,
            "altitude_km": random.normal(90, 3, count),
            "los_east": east,
            "los_north": north,
            "los_up": np.cos(zenith),
            "radial_velocity": 30 * (east * np.cos(hours / 2) + north * np.sin(hours / 2))
            + random.normal(0, 2, count),
            "radial_velocity_error": 2.0,
        }
    )


def save(rows, path):
    rows.to_csv(path, index=False)
    return path


def plain(files, config):
    return tomo.retrieve(tomo.read_detections(files, config), config)


def opened(path):
    """As a user would open it, knowing nothing of tomo."""
    with xr.open_zarr(path, chunks=None) if path.suffix == ".zarr" else xr.open_dataset(path) as ds:
        return ds.load()


def assert_same(path, expected):
    found = opened(path)
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    # The period in which links could be compared depends on which files came together.
    assert found.attrs | {"link_faults": None} == expected.attrs | {"link_faults": None}
    assert dict(found.dtypes) == dict(expected.dtypes)


def assert_honest(path, expected):
    """Every value is right or NaN, and every step called solved is whole. Returns their number."""
    found = opened(path)
    expected = expected.sel(time=found["time"])
    solved = found["status"].values == Status.OK
    xr.testing.assert_allclose(found.isel(time=solved), expected.isel(time=solved))
    for name in "uvw":
        xr.testing.assert_allclose(found[name].fillna(expected[name]), expected[name])
    return solved.sum()


def snapshot(folder):
    """Each file's identity and time, which change if it is written again."""
    files = {str(f.relative_to(folder)): f.stat() for f in folder.rglob("*") if f.is_file()}
    return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in files.items()}


@contextmanager
def python(*arguments, **environment):
    """A Python process, which is ended with its children when the block is left."""
    command = [sys.executable, *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=os.environ | environment, **streams) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in (*psutil.Process(process.pid).children(recursive=True), process):
                    member.kill()


def wait_until(condition, alive=lambda: True):
    deadline = time.monotonic() + 600
    while not condition():
        assert alive() and time.monotonic() < deadline
        time.sleep(0.02)


def steps_written(store):
    return len(list(store.glob("u/c.*")))

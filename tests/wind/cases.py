"""Small made-up sets of detections."""

import json

import numpy as np
import xarray as xr

from tests.wind.dense import rows_of
from tomo._domain.steps import observations_of, to_seconds
from tomo._wind.field.run import restore_run
from tomo._wind.methods.prior import sample_of
from tomo.retrieval._wind.window import arrange

START = np.datetime64("2020-01-15T00:00", "ns")
PRIOR = {
    "learn": False,
    "u_std": 12.0,
    "v_std": 15.0,
    "w_std": 2.0,
    "divergent_fraction": 0.75,
    "growth_per_km": 0.03,
    "fine_std": 1.5,
    "distance_std": 1.0,
}
GRID = {"latitude": [68, 70, 1], "longitude": [18, 24, 2], "altitude_km": [86, 95, 3]}
SETTINGS = {"prior": PRIOR, "grid": GRID}


def gentle_wind(latitude, longitude, altitude_km, time_s):
    u = 20 + 2 * (altitude_km - 90) + 8 * np.sin(latitude * 2)
    return np.stack([u, -10 + 6 * np.cos(np.radians(longitude) * 40), 0 * u], axis=-1)


def scatter(count, seed=0, hours=1, noise=2.0, wind=gentle_wind, centre=(69, 21), reach=(1.2, 3.5)):
    """Detections with random places and lines of sight."""
    random = np.random.default_rng(seed)
    latitude, longitude = (
        c + r * random.uniform(-1, 1, count) for c, r in zip(centre, reach, strict=True)
    )
    altitude = random.normal(90, 3.5, count)
    time = START + random.integers(0, hours * 3600_000, count).astype("timedelta64[ms]")
    azimuth, zenith = random.uniform(0, 2 * np.pi, count), random.uniform(0.4, 1.1, count)
    sight = np.c_[
        np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    ]
    error = noise * random.uniform(0.5, 1.5, count)
    velocity = np.sum(wind(latitude, longitude, altitude, to_seconds(time)) * sight, axis=1)
    columns = {
        "time": time,
        "link": random.choice(["a", "b"], count),
        "latitude": latitude,
        "longitude": longitude,
        "altitude_km": altitude,
        **dict(zip(("los_east", "los_north", "los_up"), sight.T, strict=True)),
        "radial_velocity": velocity + error * random.normal(size=count),
        "radial_velocity_error": error,
    }
    return xr.Dataset({name: ("detection", values) for name, values in columns.items()})


def dense_inputs(detections, winds):
    """The recorded prior, the first step's rows as `dense` takes them, and the internal levels."""
    run, rows = restore_run(winds.attrs), observations_of(detections)
    centre = float(to_seconds(winds["time"].values[0]))
    levels = arrange(run.method.prior, *sample_of(rows, centre))[0].levels
    return json.loads(winds.attrs["prior"]), rows_of(rows, centre), np.unique(levels)


def stacked(winds, suffix=""):
    return np.stack([winds[name + suffix].values for name in "uvw"])

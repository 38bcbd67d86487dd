"""Detections of skies whose statistics are known in closed form, made without the simulator."""

import numpy as np
import xarray as xr

RADIUS, START = 6371.0, np.datetime64("2020-01-15", "ns")
NETWORK = ((0, 0), (150, 40), (-60, -170), (200, -150))
COMPONENTS = {"uu": (0, 0), "vv": (1, 1), "ww": (2, 2), "uv": (0, 1), "uw": (0, 2), "vw": (1, 2)}


class Waves:
    """Plane gravity waves of one amplitude, whose upward wind is `slope` times their speed."""

    def __init__(self, random, heading_deg=90.0, count=12, amplitude=6.0, slope=0.2):
        heading = np.radians(heading_deg)
        along = np.array([np.sin(heading), np.cos(heading)])
        size = 2 * np.pi / random.uniform(50, 130, count)
        self.wavenumbers = np.column_stack([np.outer(size, along), -size / slope])
        self.frequency = 2 * np.pi / random.uniform(900, 3000, count)
        self.phase = random.uniform(0, 2 * np.pi, count)
        self.vector = amplitude * np.array([*along, slope])
        stress = count * np.outer(self.vector, self.vector) / 2
        self.stresses = {name: stress[place] for name, place in COMPONENTS.items()}

    def __call__(self, place, time):
        phase = place @ self.wavenumbers.T - np.outer(time, self.frequency) + self.phase
        return np.outer(np.cos(phase).sum(axis=1), self.vector)


def tides(place, time):
    """A sheared mean wind, and two tides that migrate westward."""
    height, local = place[:, 2] - 90, time / 86400 + place[:, 0] / 20_000
    wind = 20 - 1.5 * height + 0j
    for number, amplitude, wavelength in ((1, 15, 30), (2, 35, 45)):
        wind += amplitude * np.exp(-2j * np.pi * (number * local + height / wavelength))
    return np.column_stack([wind.real, wind.imag, 0 * height])


def echoes(random, days, rate, *winds, sites=NETWORK, noise=3.0, pointing_deg=0.0, outliers=0.0):
    """On a flat map at 60° N. `true_altitude` is where each echo really was."""
    count = round(days * 24 * rate)
    time = np.sort(random.uniform(0, days * 86400, count))
    site = random.integers(len(sites), size=count)
    height = random.normal(90, 5.5, count)
    zenith = np.radians(65) * np.sqrt(random.random(count))
    azimuth, reach = random.uniform(0, 2 * np.pi, count), height / np.cos(zenith)

    def located(zenith, azimuth):
        sight = np.column_stack(
            [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
        )
        return sight * reach[:, None] + np.pad(np.array(sites)[site], ((0, 0), (0, 1))), sight

    place, sight = located(zenith, azimuth)
    velocity = sum(np.sum(wind(place, time) * sight, axis=1) for wind in winds)
    turns = np.radians(pointing_deg) * random.standard_normal((2, count))
    turns[1] += (random.random(count) < outliers) * random.uniform(0.5, 5.8, count)
    place, sight = located(zenith + turns[0], azimuth + turns[1])
    columns = {
        "time": START + (time * 1e3).astype("timedelta64[ms]"),
        "link": np.array(list("ABCDEF"))[site],
        "latitude": 60 + np.degrees(place[:, 1] / RADIUS),
        "longitude": np.degrees(place[:, 0] / RADIUS / 0.5),
        "altitude_km": place[:, 2],
        **dict(zip(("los_east", "los_north", "los_up"), sight.T, strict=True)),
        "radial_velocity": velocity + noise * random.standard_normal(count),
        "radial_velocity_error": np.full(count, noise),
        "true_altitude": height,
    }
    return xr.Dataset({name: ("detection", column) for name, column in columns.items()})


def with_decay(random, rows, temperature=190.0, gradient=0.0, decay=0.25, range_km=1.5, again=0.4):
    """With decay times from hydrostatic balance, and a second echo of the share `again`."""
    count = rows.sizes["detection"]
    rows = rows.isel(detection=np.r_[:count, np.flatnonzero(random.random(count) < again)])
    levels = np.linspace(50, 130, 801)
    kelvin = temperature + gradient * (levels - 90)
    gravity = 9.80665 * (RADIUS / (RADIUS + levels)) ** 2
    log_pressure = -np.cumsum(gravity / (287.7 * kelvin)) * 100
    log_diffusion = 2 * np.log(kelvin) - log_pressure
    log_diffusion += np.log(4.0) - log_diffusion[400]
    diffusion = np.exp(np.interp(rows["true_altitude"], levels, log_diffusion))
    errors = random.standard_normal((4, diffusion.size))
    half_life = (299.792 / 32.5) ** 2 * np.log(2) / (16 * np.pi**2 * diffusion)
    step = range_km * errors[1]
    return rows.assign(
        decay_time_s=("detection", half_life * np.exp(decay * errors[0])),
        amplitude=("detection", 3000 * np.exp(0.5 * errors[2])),
        altitude_km=rows["altitude_km"] + step * rows["los_up"],
        latitude=rows["latitude"] + np.degrees(step * rows["los_north"] / RADIUS),
        longitude=rows["longitude"] + np.degrees(step * rows["los_east"] / RADIUS / 0.5),
        radial_velocity=rows["radial_velocity"] + 0.3 * errors[3],
    )


def drawn_from_prior(random, table, rows, draws):
    """Exact draws of a [prior] table at these rows, each three days after the last."""
    import jax

    from tomo._config import load_config
    from tomo._wind.methods.prior import given_values
    from tomo.retrieval._wind.prior import Prior, Soundings, covariance, noise_variance

    prior = Prior(**given_values(load_config(prior=table).prior))
    soundings = Soundings(
        *np.radians([rows["latitude"].values, rows["longitude"].values]),
        rows["altitude_km"].values,
        (rows["time"].values - START) / np.timedelta64(1, "s"),
        np.column_stack([rows[f"los_{way}"] for way in ("east", "north", "up")]),
    )
    with jax.enable_x64(True):
        matrix = np.array(jax.jit(covariance)(prior, soundings, soundings))
        noise = noise_variance(prior, rows["radial_velocity_error"].values, soundings)
        matrix[np.diag_indices_from(matrix)] += np.asarray(noise)
    velocities = np.linalg.cholesky(matrix) @ random.standard_normal((len(matrix), draws))
    days = [
        rows.assign(
            radial_velocity=("detection", v), time=rows["time"] + np.timedelta64(3 * n, "D")
        )
        for n, v in enumerate(velocities.T)
    ]
    return xr.concat(days, "detection")


def save(rows, path):
    """As a located table."""
    rows.drop_vars("true_altitude").to_dataframe().to_csv(path, index=False)
    return path

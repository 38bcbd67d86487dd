"""Winds with known contents."""

import numpy as np
import xarray as xr
from pyproj import Geod
from scipy.signal import lfilter

import tomo

START = np.datetime64("2010-01-01", "ns")
PERIODS = xr.DataArray([24.0, 12.0, 8.0], dims="period")
AMPLITUDES = xr.DataArray([15.0, 35.0, 10.0], dims="period")
PHASES = xr.DataArray([0.5, -2.0, 1.0], dims="period")
MEAN = 5.0


def hourly(count, start=START):
    return start + np.arange(count).astype("timedelta64[h]")


def profiles(u, v=None, error=None, time=None, altitude=None):
    dims, v = ("time", "altitude"), u if v is None else v
    variables = {"u": (dims, u.copy()), "v": (dims, v.copy())}
    if error is not None:
        variables |= dict.fromkeys(("u_error", "v_error"), (dims, np.broadcast_to(error, u.shape)))
    coordinates = {
        "time": hourly(len(u)) if time is None else time,
        "altitude": 78.0 + 2 * np.arange(u.shape[1]) if altitude is None else altitude,
    }
    return xr.Dataset(variables, coordinates)


def tidal_wind(hours, phase_shift=0.0):
    angle = 2 * np.pi * np.asarray(hours)[..., None] / PERIODS.values - PHASES.values
    return MEAN + np.sum(AMPLITUDES.values * np.cos(angle - np.asarray(phase_shift)[..., None]), -1)


def red_noise(random, shape, memory=0.5):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=shape), axis=0)


def with_gaps(values, share, random):
    return np.where(random.random(values.shape) < share, np.nan, values)


def field(u, v=None, latitude=None, longitude=None, altitude=None):
    """Values on (time, level, row, column); by default 0.2° apart about the equator."""
    dims = ("time", "altitude", "latitude", "longitude")
    coordinates = {
        "time": hourly(len(u)),
        "altitude": 90.0 + 2 * np.arange(u.shape[1]) if altitude is None else altitude,
        "latitude": 0.2 * (np.arange(u.shape[2]) - u.shape[2] // 2)
        if latitude is None
        else latitude,
        "longitude": 0.2 * np.arange(u.shape[3]) if longitude is None else longitude,
    }
    return xr.Dataset({"u": (dims, u), "v": (dims, u if v is None else v)}, coordinates)


def power_law_rows(random, shape, long, short, transition_km, spacing_km=22.55):
    """Rows cut from much longer random ones, so that they are not periodic."""
    frequency = np.fft.rfftfreq(16 * shape[-1], spacing_km)[1:] * transition_km
    size = np.r_[0, frequency ** (np.where(frequency < 1, long, short) / 2)]
    draws = random.normal(size=(2, *shape[:-1], size.size))
    return 50 * np.fft.irfft(size * (draws[0] + 1j * draws[1]))[..., : shape[-1]]


def wave_phase(wave, centre, latitude, longitude, altitude, time):
    """Of a plane wave with the parameters that `find_waves` names, about a place."""
    latitude, longitude = xr.broadcast(latitude, longitude)
    origin = (np.full(latitude.shape, degrees) for degrees in centre[::-1])
    bearing, _, metres = Geod(ellps="WGS84").inv(*origin, longitude.values, latitude.values)
    ahead = metres / 1e3 * (1 + 90 / 6371) * np.cos(np.radians(bearing - wave["direction"]))
    turns = (time - START) / np.timedelta64(1, "h") / wave["period"]
    turns = turns + altitude / wave["vertical_wavelength"]
    return 2 * np.pi * (turns - latitude.copy(data=ahead) / wave["horizontal_wavelength"])


def retrieved_with(wave, sky):
    """The winds of a simulated sky whose radial velocities also hold this wave."""
    seen, heading = sky.detections, np.radians(wave["direction"])
    centre = float(seen.latitude.median()), float(seen.longitude.median())
    phase = wave_phase(wave, centre, seen.latitude, seen.longitude, seen.altitude_km, seen.time)
    along = np.sin(heading) * seen.los_east + np.cos(heading) * seen.los_north
    along += wave["vertical_wavelength"] / wave["horizontal_wavelength"] * seen.los_up
    velocity = seen.radial_velocity + wave["amplitude"] * np.cos(phase) * along
    return tomo.retrieve(seen.assign(radial_velocity=velocity), sky.config)


def wave_scores(found, wave):
    """(Found − planted) / error of each parameter, along `wave` and `variable`."""
    misses = {name: found[name] - value for name, value in wave.items()}
    misses["direction"] = (misses["direction"] + 180) % 360 - 180
    return xr.Dataset({n: miss / found[f"{n}_error"] for n, miss in misses.items()}).to_dataarray()

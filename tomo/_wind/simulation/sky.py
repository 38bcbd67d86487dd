"""The true wind: mean shear, tides, gravity waves, eddies and a vortex pair, all in closed form.

Lengths are km, times seconds since 1970 and angles radians.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Array, ArrayLike, Float

from tomo._config.simulation import SimulationSection, Vortex, Waves
from tomo._domain.steps import to_seconds
from tomo._wind.simulation.eddies import Eddies, draw_eddies, eddy_wind
from tomo.forward._geodesy import MEAN_RADIUS, enu_basis

_REFERENCE_KM = 90.0
_GROWTH_KM = 40.0
"""Amplitudes grow far slower than conservation of energy would have it, since waves saturate."""
_BUOYANCY_FREQUENCY = 2 * np.pi / 300
_EARTH_ROTATION = 7.2921e-5
_POLAR = np.radians(80.0)
_WIDTH_PER_SIGMA = 2.35482


class Harmonics(NamedTuple):
    """Terms Re(amplitude × exp i(horizontal phase + m (z − 90 km) − ω t))."""

    amplitude: np.ndarray
    """Complex, (term, component)."""
    horizontal: np.ndarray
    """(term, 2) wavenumbers on the map for waves; (term,) zonal wavenumbers for tides."""
    vertical: np.ndarray
    frequency: np.ndarray


class Dipole(NamedTuple):
    """A vortex pair. The lengths and the lifetime are Gaussian standard deviations."""

    centre: np.ndarray
    jet: np.ndarray
    altitude: float
    radius: float
    depth: float
    time: float
    lifetime: float


class Sky(NamedTuple):
    """Everything that `true_wind` needs."""

    centre: np.ndarray
    mean: np.ndarray
    shear: np.ndarray
    tides: Harmonics
    waves: Harmonics
    vortex: Dipole | None
    eddies: Eddies | None = None


def draw_sky(section: SimulationSection, centre_deg: tuple[float, float]) -> Sky:
    """The sky of these settings over a place. It depends on the seed, but not on the period."""
    centre = np.radians(centre_deg)
    random = np.random.default_rng([section.seed, 0])
    return Sky(
        centre,
        np.array(section.mean_wind),
        np.array([*section.shear, 0.0]),
        _tides(section, centre[0]),
        _waves(section.waves, centre[0], random),
        _dipole(section.vortex, centre) if section.vortex else None,
        draw_eddies(section.turbulence, random) if section.turbulence else None,
    )


def _tides(section: SimulationSection, latitude: float) -> Harmonics:
    period, amplitude, wavelength, phase = (
        np.array([getattr(tide, name) for tide in section.tides], float)
        for name in ("period_h", "amplitude", "vertical_wavelength_km", "phase_h")
    )
    # The wind turns clockwise with time in the north, and the phase moves down.
    turning = np.array([1, -1j if latitude >= 0 else 1j, 0])
    amplitude = (amplitude * np.exp(2j * np.pi * phase / period))[:, None] * turning
    return Harmonics(amplitude, -24 / period, -2 * np.pi / wavelength, 2 * np.pi / period / 3600)


def _waves(waves: Waves, latitude: float, random: np.random.Generator) -> Harmonics:
    def spread() -> np.ndarray:
        # One draw from each of equal strata keeps the spectrum alike from seed to seed.
        return (random.permutation(waves.count) + random.random(waves.count)) / waves.count

    def wavenumbers(first: float, last: float) -> np.ndarray:
        return 2 * np.pi / (first * (last / first) ** spread())

    k = wavenumbers(*waves.horizontal_wavelength_km)
    m = -wavenumbers(*waves.vertical_wavelength_km)  # Energy goes up, so the phase moves down.
    coriolis = 2 * _EARTH_ROTATION * np.sin(latitude)
    frequency = np.hypot(_BUOYANCY_FREQUENCY * k, coriolis * m) / np.hypot(k, m)
    heading = 2 * np.pi * spread()
    x, y, sideways = np.cos(heading), np.sin(heading), -1j * coriolis / frequency
    amplitude = np.stack([x - y * sideways, y + x * sideways, -k / m], axis=-1)
    relative = -m * waves.dominant_vertical_wavelength_km / (2 * np.pi)
    # Wavenumbers are spaced evenly in their logarithms, so each spectrum gains one power.
    energy = k ** (waves.slope + 1) * relative**2 / (1 + relative**4)
    beyond = np.maximum(2 * np.pi / k / waves.transition_km, 1)
    energy *= beyond ** (waves.slope - waves.large_scale_slope)
    amplitude *= (np.sqrt(energy) * np.exp(2j * np.pi * spread()))[:, None]
    amplitude *= waves.rms / (np.sqrt(np.sum(np.abs(amplitude[:, :2]) ** 2) / 4) or 1.0)
    return Harmonics(amplitude, np.stack([k * x, k * y], axis=-1), m, frequency)


def _dipole(vortex: Vortex, centre: np.ndarray) -> Dipole:
    if vortex.latitude is not None and vortex.longitude is not None:
        centre = np.radians([vortex.latitude, vortex.longitude])
    heading = np.radians(vortex.direction_deg)
    return Dipole(
        centre,
        vortex.strength * np.array([np.sin(heading), np.cos(heading)]),
        vortex.altitude_km,
        vortex.size_km / 2,
        vortex.depth_km / _WIDTH_PER_SIGMA,
        float(to_seconds(np.array(vortex.time, "datetime64[s]"))) if vortex.time else np.nan,
        vortex.duration_h * 3600 / _WIDTH_PER_SIGMA,
    )


@jax.jit
def true_wind(
    sky: Sky, latitude: Array, longitude: Array, altitude: Array, time: Array, span: ArrayLike
) -> Float[Array, "*batch 3"]:
    """East, north and up wind, averaged over `span` seconds centred on `time`.

    The four coordinates have one rank and broadcast. With columns on one axis and levels on
    another, the sum over waves is a matrix product.
    """
    place, turn, _ = _stereographic(sky.centre, latitude, longitude)
    height = altitude - _REFERENCE_KM
    # A uniform "eastward" wind would be a singular vortex at a pole, so there the map's axes serve.
    polar = jnp.abs(sky.centre[0]) > _POLAR
    meridian = jnp.where(polar, sky.centre[1], sky.centre[1] + _wrapped(longitude - sky.centre[1]))
    zonal_phase = jnp.einsum("...,w->...w", meridian, sky.tides.horizontal)
    tides = _sum(sky.tides, zonal_phase, height, time, span)
    waves = _sum(sky.waves, place @ sky.waves.horizontal.T, height, time, span)
    mean = jnp.stack([sky.mean[axis] + sky.shear[axis] * height for axis in range(3)], axis=-1)
    wind = _turned(mean + tides, jnp.where(polar, turn, 1.0)) + _turned(waves, turn)
    if sky.eddies is not None:
        wind += _turned(eddy_wind(sky.eddies, place, height, time, span), turn)
    if sky.vortex is not None:
        wind += _vortex_wind(sky.vortex, latitude, longitude, altitude, time, span)
    return wind


def _wrapped(angle: Array) -> Array:
    return (angle + jnp.pi) % (2 * jnp.pi) - jnp.pi


def _sum(terms: Harmonics, across: Array, height: Array, time: Array, span: ArrayLike) -> Array:
    vertical, frequency = (jnp.expand_dims(x, range(height.ndim)) for x in terms[2:])
    phase = vertical * height[..., None] - frequency * time[..., None]
    weight = jnp.sinc(frequency * span / (2 * jnp.pi)) * jnp.exp(1j * phase)
    weighted = jnp.einsum("...w,wc->...wc", weight, terms.amplitude)
    total = jnp.einsum("...w,...wc->...c", jnp.exp(1j * across), weighted).real
    return total * jnp.exp(jnp.minimum(height, 25.0) / _GROWTH_KM)[..., None]


def _vortex_wind(
    pair: Dipole, latitude: Array, longitude: Array, altitude: Array, time: Array, span: ArrayLike
) -> Array:
    """The curl of a stream function, and so without divergence on the sphere."""
    place, turn, scale = _stereographic(pair.centre, latitude, longitude)
    x, y = place[..., 0] / pair.radius, place[..., 1] / pair.radius
    stream = pair.jet[1] * x - pair.jet[0] * y
    flow = jnp.stack([pair.jet[0] + y * stream, pair.jet[1] - x * stream, 0 * x], axis=-1)
    lag, half = (time - pair.time) / pair.lifetime, jnp.maximum(span, 0.1) / pair.lifetime / 2
    pulse = (erf((lag + half) / 2**0.5) - erf((lag - half) / 2**0.5)) * (jnp.pi / 8) ** 0.5 / half
    envelope = jnp.exp(-(x**2 + y**2 + ((altitude - pair.altitude) / pair.depth) ** 2) / 2)
    envelope *= scale * jnp.where(jnp.isnan(pair.time), 1.0, pulse)
    return _turned(flow, turn) * envelope[..., None]


def _stereographic(
    centre: np.ndarray, latitude: Array, longitude: Array
) -> tuple[Array, Array, Array]:
    """Map position in km, true east on the map as a unit complex number, and the map's scale."""
    basis = enu_basis(latitude, longitude) @ enu_basis(centre[0], centre[1]).T
    east, up = basis[..., 0, :], basis[..., 2, :]
    scale = 2 / (1 + up[..., 2])
    along = east[..., :2] - up[..., :2] * (east[..., 2] * scale / 2)[..., None]
    place = up[..., :2] * (scale * (MEAN_RADIUS / 1e3 + _REFERENCE_KM))[..., None]
    return place, along[..., 0] + 1j * along[..., 1], scale


def _turned(wind: Array, east: Array) -> Array:
    """Wind along the map's axes as east, north and up."""
    level = (wind[..., 0] + 1j * wind[..., 1]) * jnp.conj(east)
    return jnp.stack(jnp.broadcast_arrays(level.real, level.imag, wind[..., 2]), axis=-1)

"""The search for plane waves in one window of maps, against the spectrum around each."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.ndimage import uniform_filter

from tomo.diagnostics._plane_waves import PlaneWave, Volume, fit_plane_wave, periodogram

_CELL = np.sqrt(np.pi)
"""The distance between independent wavenumbers, in units of 1 / extent."""
_RING = 36
_MOST_FREEDOM = 40
"""Waves from all directions are seen alike only to about 15%, however many there are."""
_PEAKS_PER_CELL = 10
_MOST_TRIES, _MOST_FAILURES = 12, 4
_SIDELOBES = 5.0


class Lattice(NamedTuple):
    """The trial waves: rings of horizontal wavevectors, vertical wavenumbers and frequencies."""

    rings: np.ndarray
    vertical: np.ndarray
    frequency: np.ndarray


class Found(NamedTuple):
    wave: PlaneWave
    noise: float
    """The periodogram of all else, at this wave's scales."""
    false_alarm: float


def search(
    values: np.ndarray, volume: Volume, lattice: Lattice, false_alarm: float
) -> Iterator[Found]:
    """The waves that stand out, each taken off the maps before the next is sought."""
    extent, horizontal = np.asarray(volume.extent), lattice.rings.reshape(-1, 2)
    cells = np.pi * np.sum(horizontal[-1] ** 2) * np.ptp(lattice.vertical) * lattice.frequency[-1]
    trials = _PEAKS_PER_CELL * max(cells * np.prod(extent / _CELL), 1)
    axes = (*horizontal.T[..., None, None], lattice.vertical[:, None], lattice.frequency)
    untried = np.ones((len(horizontal), lattice.vertical.size, lattice.frequency.size), bool)
    alias = np.array([0, 0, 0, 2 * lattice.frequency[-1]])
    listed: list[np.ndarray] = []
    power, failures = None, 0
    for _ in range(_MOST_TRIES):
        if power is None:
            power = np.asarray(periodogram(values, volume, horizontal, *lattice[1:]))
        # The strongest peak and the most prominent one take turns: short waves are never strong.
        merit = _prominence(power, lattice) if failures % 2 else power
        best = np.unravel_index(np.argmax(merit * untried), power.shape)
        start = np.array([np.broadcast_to(axis, power.shape)[best] for axis in axes])
        wave = jax.device_get(fit_plane_wave(values, volume, start))
        for tried in (start, wave.wavevector, wave.wavevector - alias):
            untried &= ~(_distance(axes, tried, extent) < _CELL)
        noise, freedom = _noise(wave, volume)
        chance = trials * (1 + max(wave.power, 0) / noise / freedom) ** -freedom
        if chance < false_alarm:
            values, power = wave.rest, None
            # A wave that fills only a part of the window leaves peaks beside its own.
            if all(_distance(wave.wavevector, other, extent) > _SIDELOBES for other in listed):
                yield Found(wave, noise, float(chance))
            listed.append(wave.wavevector)
        elif (failures := failures + 1) == _MOST_FAILURES:
            return


def _distance(axes: tuple | np.ndarray, wavevector: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """From a wavevector or its opposite, which is the same wave, in units of 1 / extent."""
    same, opposite = (
        sum(
            ((axis - way * k) * size) ** 2
            for axis, k, size in zip(axes, wavevector, extent, strict=True)
        )
        for way in (1, -1)
    )
    return np.sqrt(np.minimum(same, opposite))


def _prominence(power: np.ndarray, lattice: Lattice) -> np.ndarray:
    rings = power.reshape(*lattice.rings.shape[:2], *power.shape[1:])
    level = uniform_filter(rings.mean(axis=1), (1, 5, 5), mode="mirror")
    return (rings / (level[:, None] + 1e-300)).reshape(power.shape)


def _noise(wave: PlaneWave, volume: Volume) -> tuple[float, float]:
    """The mean periodogram of the rest, and the number of independent values in that mean.

    It is taken over waves of the same length from all directions, at the wave's own vertical
    wavenumber and frequency and at their neighbours. The retrieval smooths all of these alike.
    """
    extent, wavevector = np.asarray(volume.extent), np.asarray(wave.wavevector)
    ring = complex(*wavevector[:2]) * np.exp(2j * np.pi * np.arange(_RING) / _RING)
    vertical, frequency = (wavevector[n] + _CELL / extent[n] * np.arange(-1, 2) for n in (2, 3))
    power = periodogram(wave.rest, volume, np.c_[ring.real, ring.imag], vertical, frequency)
    axes = (ring.real[:, None, None], ring.imag[:, None, None], vertical[:, None], frequency)
    apart = _distance(axes, wavevector, extent) > 0.9 * _CELL
    means = np.sum(np.asarray(power) * apart, axis=0) / np.maximum(apart.sum(axis=0), 1) + 1e-12
    directions = max(2 * np.pi * abs(ring[0]) * np.sqrt(extent[:2].prod()) / _CELL, 1)
    freedom = directions * apart.mean() * means.sum() ** 2 / np.sum(means**2)
    return max(means[1, 1], means.mean()), float(np.clip(freedom, 1, _MOST_FREEDOM))

"""How much of a plane wave the retrieval reports, judged from its prior and its errors.

Evenly spread detections would make it a Wiener filter, with the gain S / (S + N) for a wave of
prior spectral density S. S is the Fourier transform of the prior's covariance over the lags within
one window, and the noise density N is the one that leaves a node the error that was reported.
"""

from collections.abc import Callable

import jax
import numpy as np
import xarray as xr
from scipy.special import j0, jv

from tomo.analysis._prior import mesoscale_variance, step_of, window_of
from tomo.analysis._sections import EARTH_RADIUS_KM
from tomo.retrieval._wind.prior import Prior, Soundings, covariance

_LAGS = (96, 65, 33)
"""Horizontal, vertical and in time."""
_REACH = 8.0
"""In units of the prior's horizontal scale. Beyond it the covariance is taken as zero."""
_LAYER_KM = 30.0
"""The depth of the meteor layer. Like the window, it limits how sharply the filter can select."""
_NOISE_DENSITIES = np.logspace(-6, 2, 33)


class WaveGain:
    """The gain of one run, for the wind along a wave's direction of travel and across it."""

    def __init__(self, prior: Prior, winds: xr.Dataset) -> None:
        self._step, window = step_of(winds), window_of(winds)
        self._variance = np.array([mesoscale_variance(prior, winds, c, self._step) for c in "uv"])
        self._across = (
            _REACH * float(prior.horizontal_scale) * (np.arange(_LAGS[0]) + 0.5) / _LAGS[0]
        )
        self._up = _LAYER_KM * np.linspace(-1, 1, _LAGS[1])
        self._later = window * np.linspace(-1, 1, _LAGS[2])
        taper = np.cos(np.pi / 2 * self._across / self._across[-1]) ** 2 * self._across
        taper = np.outer(taper, 1 - np.abs(self._later) / window)[:, None]
        taper = taper * (1 - np.abs(self._up) / _LAYER_KM)[:, None]
        self._lagged = _covariances(prior, self._across, self._up, self._later) * taper

        wavenumber = np.pi / self._across[-1] / 2 * (np.arange(_LAGS[0]) + 0.5)
        vertical, frequency = (
            np.pi / lags[-1] * (np.arange(lags.size) - lags.size // 2)
            for lags in (self._up, self._later)
        )
        density = self._density(wavenumber, vertical, frequency)
        kept = np.outer(wavenumber, np.sinc(frequency * self._step / (2 * np.pi)) ** 2)[:, None]
        self._noise = density.max() * _NOISE_DENSITIES
        left = [np.sum(kept * density * noise / (density + noise)) for noise in self._noise]
        self._error_shares = np.array(left) / np.sum(kept * density)

    def at(self, error: np.ndarray, weight: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The two gains as a function of (k, l, m, ω), averaged over nodes with these errors.

        The arrays are on (component, time, level, column).
        """
        share = error**2 / self._variance[:, None, :, None]
        place = np.interp(share, self._error_shares, np.arange(self._noise.size))
        shares = np.bincount(np.round(place).astype(int).ravel(), weight.ravel(), self._noise.size)

        def gain(wavevector: np.ndarray) -> np.ndarray:
            parts = np.hypot(*wavevector[:2]), *wavevector[2:]
            density = self._density(*map(np.atleast_1d, parts)).reshape(2, 1)
            return density / (density + self._noise) @ shares / shares.sum()

        return gain

    def _density(
        self, wavenumber: np.ndarray, vertical: np.ndarray, frequency: np.ndarray
    ) -> np.ndarray:
        """S along and across, on (2, wavenumber, vertical, frequency), by Hankel transforms."""
        rising = np.exp(-1j * np.outer(self._up, vertical))
        turning = np.exp(1j * np.outer(self._later, frequency))
        along, across = (rising.T @ self._lagged @ turning).real
        angle = np.outer(wavenumber, self._across)
        total = np.tensordot(j0(angle), along + across, 1)
        excess = -np.tensordot(jv(2, angle), along - across, 1)
        return np.maximum([total + excess, total - excess], 0)


def _covariances(prior: Prior, across: np.ndarray, up: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The mesoscale's, of the winds along and across an eastward lag, on (2, across, up, later)."""
    level = float(prior.reference_altitude)
    spread = float(np.sqrt(prior.u_std * prior.v_std))
    waves = prior._replace(
        reference_latitude=0.0,
        reference_longitude=0.0,
        u_std=spread,
        v_std=spread,
        growth=0.0,
        background_std=0.0,
        distance_std=0.0,
    )
    height, time = (part.ravel() for part in np.meshgrid(up, later, indexing="ij"))
    longitude, parts = across / (EARTH_RADIUS_KM + level), []
    for way in np.eye(3)[:2]:
        here = Soundings(
            0 * across, longitude, level + 0 * across, 0 * across, np.tile(way, (across.size, 1))
        )
        there = Soundings(0 * time, 0 * time, level + height, time, np.tile(way, (time.size, 1)))
        parts.append(jax.jit(covariance)(waves, here, there))
    return np.reshape(parts, (2, across.size, up.size, later.size))

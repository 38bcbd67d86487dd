"""From a fitted plane wave to the quantities that are published, each with its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tomo.analysis._wave_search import Found
from tomo.analysis._winds import SPEED

_MEASURED = {
    "horizontal_wavelength": ("horizontal wavelength", "km"),
    "vertical_wavelength": ("vertical wavelength, positive where the phase descends", "km"),
    "direction": ("direction of travel, clockwise from north", "degree"),
    "period": ("period seen from the ground", "hours"),
    "intrinsic_period": ("period seen from the mean wind", "hours"),
    "phase_speed": ("horizontal phase speed over the ground", SPEED),
    "intrinsic_phase_speed": ("horizontal phase speed less the mean wind along it", SPEED),
    "mean_wind": ("mean wind along the direction of travel", SPEED),
    "amplitude": ("amplitude of the wind along the direction of travel", SPEED),
    "transverse_amplitude": ("amplitude of the horizontal wind across that direction", SPEED),
}
QUANTITIES = {
    name + suffix: (prefix + text, units)
    for name, (text, units) in _MEASURED.items()
    for suffix, prefix in (("", ""), ("_error", "standard error of the "))
} | {
    "mean_wind_spread": ("standard deviation of that wind over the window and levels", SPEED),
    "response": ("share of the wave's amplitude that the wind field holds", "1"),
    "significance": ("amplitude over the root mean square of others of its scales", "1"),
    "false_alarm": ("chance of as strong a peak in a window that holds no such wave", "1"),
}
_BUOYANCY_FREQUENCY = 2 * np.pi / 300
_EARTH_ROTATION = 7.2921e-5
_LEAST_GAIN = 0.1
_GAIN_ERROR = 0.25
"""The standard error of the logarithm of the estimated gain, as a share of that logarithm."""
_PULL, _PULL_ERROR = 0.5, 0.3
"""A gain G moves a peak by ∇ln G / extent² at the edge of the data, and not at all deep inside
them. These are the share of that shift which is undone, and its standard error."""
_DISTORTION = 0.1
"""Radars see a wave unevenly, however strong it is. This is the error that follows: in radians
over one extent in space, and as a share of the amplitude."""
_MOST_PULL = 1.5
"""In units of 1 / extent: a peak cannot move by more than about its own width."""


class Window(NamedTuple):
    """What the parameters depend on besides the fit."""

    extent: np.ndarray
    background: np.ndarray
    """Each map's mean u and v, on (2, time, level)."""
    weight: np.ndarray
    """Each map's."""
    wind_error: float
    """The mean of the nodes' standard errors."""
    gain: Callable[[np.ndarray], np.ndarray] | None
    """The retrieval's, along a wave and across it."""
    step: float
    """The seconds that each map is a mean over."""
    cadence: float
    """The seconds between maps."""
    latitude: float


def parameters(found: Found, window: Window) -> dict[str, float] | None:
    """The `QUANTITIES` and `may_be_aliased`, or None if the retrieval cannot show such a wave."""
    wavevector, fastest = np.array(found.wave.wavevector), np.pi / window.cadence
    wavevector[3] = (wavevector[3] + fastest) % (2 * fastest) - fastest
    # The noise at a wave's scales may all be in the component that carries the wave.
    covariance = 2 * found.noise * np.asarray(found.wave.covariance)
    amplitude, gain, spread = np.asarray(found.wave.amplitude), np.ones(2), covariance[:4, :4]
    if window.gain is not None:
        gain = window.gain(wavevector)
        shift = _shift(window.gain, wavevector, window.extent)
        wavevector -= _PULL * shift
        shift[:2] = np.hypot(*shift[:2])
        uneven = _DISTORTION / window.extent * np.array([1, 1, 1, 0])
        spread = spread + np.diag((_PULL_ERROR * shift) ** 2 + uneven**2)
    if gain.max() < _LEAST_GAIN or np.linalg.norm(amplitude) < window.wind_error / 2:
        return None
    wavevector *= 1 if wavevector[3] >= 0 else -1
    wavenumber, (_, _, vertical, frequency) = np.hypot(*wavevector[:2]), wavevector
    along = wavevector[:2] / wavenumber
    turn = np.array([along, [along[1], -along[0]]])
    spread = (axes := block_diag(turn, np.eye(2))) @ spread @ axes.T
    errors = np.sqrt(np.diag(spread))

    gain = np.maximum(gain, _LEAST_GAIN)
    kept = gain * np.sinc(frequency * window.step / (2 * np.pi))
    sizes = np.abs(turn @ amplitude) / kept
    scatter = np.sqrt(np.trace(covariance[4:, 4:]) / 4)
    share = np.hypot(_GAIN_ERROR * np.log(gain), _DISTORTION * (window.gain is not None))
    doubts = np.hypot(scatter / kept, sizes * share)

    flows = np.tensordot(along, window.background, 1)
    flow = np.average(flows, weights=window.weight)
    flow_error = window.wind_error / np.sqrt(window.weight.any(axis=1).sum())
    speed, intrinsic = 1e3 * frequency / wavenumber, frequency - wavenumber * flow / 1e3
    slopes = np.array([[-speed / wavenumber, 0, 0, 1e3 / wavenumber], [-flow / 1e3, 0, 0, 1]])
    speed_error, intrinsic_error = np.sqrt(np.diag(slopes @ spread @ slopes.T))
    intrinsic_error = np.hypot(intrinsic_error, wavenumber * flow_error / 1e3)
    pairs = {
        "horizontal_wavelength": (2 * np.pi / wavenumber, 2 * np.pi * errors[0] / wavenumber**2),
        "vertical_wavelength": _cycle(-vertical, errors[2]),
        "direction": (np.degrees(np.arctan2(*along)) % 360, np.degrees(errors[1] / wavenumber)),
        "period": _cycle(3600 * frequency, 3600 * errors[3]),
        "intrinsic_period": _cycle(3600 * abs(intrinsic), 3600 * intrinsic_error),
        "phase_speed": (speed, speed_error),
        "intrinsic_phase_speed": (speed - flow, np.hypot(speed_error, flow_error)),
        "mean_wind": (flow, flow_error),
        "amplitude": (sizes[0], doubts[0]),
        "transverse_amplitude": (sizes[1], doubts[1]),
    }
    coriolis = 2 * _EARTH_ROTATION * np.sin(np.radians(window.latitude))
    free = np.hypot(_BUOYANCY_FREQUENCY * wavenumber, coriolis * vertical)
    free /= np.hypot(wavenumber, vertical)
    misfits = np.abs(np.abs(intrinsic + 2 * fastest * np.array([0, -1, 1])) - free)
    return {
        **{name: float(pair[0]) for name, pair in pairs.items()},
        **{f"{name}_error": float(pair[1]) for name, pair in pairs.items()},
        "mean_wind_spread": np.sqrt(np.average((flows - flow) ** 2, weights=window.weight)),
        "response": np.nan if window.gain is None else float(kept[0]),
        "significance": float(np.sqrt(found.wave.power / found.noise)),
        "false_alarm": found.false_alarm,
        "may_be_aliased": bool(misfits.argmin()),
    }


def _shift(gain: Callable, wavevector: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """∇ln G / extent², by differences across the peak."""
    above, below = (
        np.array([gain(wavevector + way * nudge).sum() + 1e-3 for nudge in np.diag(0.5 / extent)])
        for way in (1, -1)
    )
    return np.clip(np.log(above / below), -_MOST_PULL, _MOST_PULL) / extent


def _cycle(rate: float, error: float) -> tuple[float, float]:
    """2π / rate and its error, or NaN if the rate is within two errors of zero."""
    if not abs(rate) > 2 * error:
        return np.nan, np.nan
    return 2 * np.pi / rate, 2 * np.pi * error / rate**2

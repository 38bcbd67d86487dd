"""How much of a wave of each horizontal wavelength the retrieval reports."""

import numpy as np
import xarray as xr
from scipy.stats import qmc

from tomo._domain.grid import centre_of, projection
from tomo._domain.steps import to_seconds
from tomo._wind.field.posterior import posterior
from tomo.analysis._prior import mesoscale_variance, on_grid_of, prior_of, step_of
from tomo.analysis._sections import node_positions
from tomo.diagnostics._smoothing import prior_waves, row_gain

_WAVES_EACH = 16
_STEPS = 3


def estimated_response(
    winds: xr.Dataset, component: str, error: np.ndarray, wavenumber: np.ndarray
) -> np.ndarray:
    """The gain on (level, wavenumber) from the prior and these errors; NaN without a prior."""
    gain, prior = np.full((winds.sizes["altitude"], wavenumber.size), np.nan), prior_of(winds)
    if prior is not None:
        scaled = (
            step_of(winds) / float(prior.time_scale),
            wavenumber * float(prior.horizontal_scale),
        )
        for level, variance in enumerate(
            mesoscale_variance(prior, winds, component, step_of(winds))
        ):
            if (known := error[:, level][error[:, level] > 0]).size:
                gain[level] = row_gain(*scaled, np.median(known) ** 2 / variance)
    return gain


def measured_response(
    winds: xr.Dataset, detections: xr.Dataset, used: np.ndarray, wavenumber: np.ndarray
) -> np.ndarray:
    """The gain on (component, level, wavenumber), from waves put through a few steps' retrieval.

    The waves' other wavenumbers and their frequency are drawn from the prior. The gain is the
    regression of what is reported on the true mean over the step, at the nodes `used`, which is on
    (component, time, level, row, column).
    """
    steps = np.flatnonzero(used.any(axis=(0, 2, 3, 4)))
    sums = np.zeros((2, 2, winds.sizes["altitude"], wavenumber.size))
    for n in (
        np.unique(steps[((np.arange(_STEPS) + 0.5) * steps.size / _STEPS).astype(int)])
        if steps.size
        else ()
    ):
        step = posterior(detections, winds, int(n))
        probe = _Probe(winds, int(n), wavenumber)
        seen = on_grid_of(step.smooth(probe, altitude=winds["altitude"].values), winds)
        truth = probe.mean_on_grid()
        for k, c in enumerate("uv"):
            # The last wind is calm, and shows what the a priori state alone puts in.
            reported = (seen[c].values[:-1] - seen[c].values[-1]).reshape(2, *truth.shape)[k]
            for total, other in zip(sums[:, k], (reported, truth), strict=True):
                total += np.einsum("kwzyx,kwzyx,zyx->zk", other, truth, used[k, n])
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


class _Probe:
    """Unit waves in u alone, the same in v alone, and a calm."""

    def __init__(self, winds: xr.Dataset, step: int, wavenumber: np.ndarray) -> None:
        prior = prior_of(winds)
        assert prior is not None
        uniform = qmc.Sobol(4, seed=step).random(_WAVES_EACH).T[:, None]
        scale = float(prior.horizontal_scale)
        waves = prior_waves(wavenumber[:, None] * scale, uniform[:3])
        scales = (scale, scale, prior.vertical_scale, prior.time_scale)
        self._waves = np.stack(
            np.broadcast_arrays(*(k / s for k, s in zip(waves, scales, strict=True))), -1
        )
        self._phase, self._winds = 2 * np.pi * uniform[3, ..., None], winds
        self._centre = to_seconds(winds["time"].values[step])
        self._places = node_positions(winds)
        self._middle = centre_of(*self._places)

    def __call__(self, *places: np.ndarray) -> np.ndarray:
        wave = self._wave(*places).reshape(-1, places[0].size)
        wind = np.zeros((2 * len(wave) + 1, places[0].size, 3))
        wind[: len(wave), :, 0] = wind[len(wave) : -1, :, 1] = wave
        return wind

    def mean_on_grid(self) -> np.ndarray:
        """One component on (wavenumber, wave, level, row, column)."""
        places = np.broadcast_arrays(
            *self._places, self._winds["altitude"].values[:, None, None], self._centre
        )
        kept = np.sinc(self._waves[..., 3:] * step_of(self._winds) / (2 * np.pi))
        return (kept * self._wave(*places)).reshape(*kept.shape[:2], *places[0].shape)

    def _wave(self, *places: np.ndarray) -> np.ndarray:
        latitude, longitude, altitude, time = map(np.ravel, places)
        x, y = projection(self._middle)(longitude, latitude)
        return np.cos(self._waves @ np.stack([x, y, altitude, time - self._centre]) + self._phase)

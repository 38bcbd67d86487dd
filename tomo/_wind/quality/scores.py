"""How well a wind field matches a known truth."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tomo._domain.steps import Observations, observations_of, to_seconds
from tomo._wind.field.run import restore_run

_REACH_KM = 50.0
_HALF_DEPTH_KM = 1.0
_ENOUGH = 10


class Score(NamedTuple):
    """Of u and v together, in the well-covered volume."""

    nodes: int
    error: float
    level_error: float
    """That of one wind per level, fitted to the same detections by least squares."""
    within_one: float
    within_two: float
    """The share within 1.96 standard errors."""
    w_correlation: float
    resolved: float
    """The mean of the stated `u_resolved`."""
    recovered: float
    """1 − the squared error of u over the variance of the true u about each level's mean."""
    half_resolved: float
    """The share of values with a `u_resolved` of 0.5 or more."""


def score(winds: xr.Dataset, truth: xr.Dataset, detections: xr.Dataset) -> Score:
    """Compare at the nodes that have, on average, ten detections an hour within 50 km and ±1 km.

    That volume depends on the sampling alone, so it cannot favour the method being scored.
    """
    run, rows = restore_run(winds.attrs), observations_of(detections)
    columns = _places(*run.grid.columns)
    numbers = to_seconds(winds["time"].values) // run.steps.step
    windows = [
        rows.between(number * run.steps.step, (number + 1) * run.steps.step) for number in numbers
    ]
    covered, level_wind = [], []
    for altitude in run.grid.altitude_km:
        layers = [w.take(np.abs(w.altitude_km - altitude) <= _HALF_DEPTH_KM) for w in windows]
        tree = KDTree(np.concatenate([_places(w.latitude, w.longitude) for w in layers]))
        near = tree.query_ball_point(columns, _REACH_KM, return_length=True)
        covered.append(near >= _ENOUGH * len(layers) * run.steps.step / 3600)
        level_wind.append([_one_wind(layer) for layer in layers])

    def both(dataset: xr.Dataset, suffix: str = "") -> np.ndarray:
        return np.stack([dataset[name + suffix].values for name in "uv"])

    mask, true = np.array(covered), both(truth)
    misfit, stated = (both(winds) - true)[..., mask], both(winds, "_error")[..., mask]
    level_misfit = (np.transpose(level_wind)[..., None, None] - true)[..., mask]
    w = [dataset["w"].values[:, mask].ravel() for dataset in (winds, truth)]
    waves = (true[0] - true[0].mean(axis=(-2, -1), keepdims=True))[:, mask]
    resolved = winds.get("u_resolved", np.nan * winds["u"]).values[:, mask]
    return Score(
        int(mask.sum()),
        float(np.sqrt(np.mean(misfit**2))),
        float(np.sqrt(np.mean(level_misfit**2))),
        float(np.mean(np.abs(misfit) <= stated)),
        float(np.mean(np.abs(misfit) <= 1.96 * stated)),
        float(np.corrcoef(w[0], w[1])[0, 1]) if np.ptp(w[0]) and np.ptp(w[1]) else np.nan,
        float(np.mean(resolved)),
        float(1 - np.mean(misfit[0] ** 2) / np.mean(waves**2)),
        float(np.mean(resolved >= 0.5)),
    )


def _one_wind(layer: Observations) -> np.ndarray:
    return np.linalg.lstsq(layer.line_of_sight[:, :2], layer.velocity)[0]


def _places(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    phi, lam = np.radians(latitude), np.radians(longitude)
    return 6461 * np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)

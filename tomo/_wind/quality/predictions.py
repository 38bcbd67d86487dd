"""Each method's prediction of radial velocities that it has not seen, and its variance."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import map_coordinates

from tomo._config import Config, load_config
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps
from tomo._wind.field.posterior import MAX_DETECTIONS, Posterior
from tomo._wind.field.run import Run, along_sight, plan_run, subtract_apriori
from tomo._wind.methods.optimal import OptimalMethod
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.voxel import VoxelMethod

METHODS = ("profile", "voxel", "optimal")


def predict(
    method: str, config: Config, used: Observations, held_out: Mapping[int, Observations]
) -> np.ndarray:
    """Velocity and variance, noise included, for the held-out rows of each step. NaN if none."""
    if method == "profile":
        return _from_profiles(config, used, list(held_out.values()))
    config = load_config(config, retrieval={"method": method, "check_links": False})
    run = plan_run(config, Catalogue.of(used, Steps.of(config.time)))
    from_step = _from_voxels if method == "voxel" else _from_posterior
    parts = []
    with progress(f"Scoring the {method} method", len(held_out)) as advance:
        for number, rows in held_out.items():
            window = run.used(number, used.between(*run.steps.window_of(number)))
            enough = window.size >= config.retrieval.min_detections
            parts.append(from_step(run, number, window, rows) if enough else _nothing(rows))
            advance()
    return np.hstack(parts)


def _from_profiles(config: Config, used: Observations, held_out: list[Observations]) -> np.ndarray:
    bins, size = Bins.of(config, used), 3 if config.profile.vertical_wind else 2
    fit = bins.fit(used, list(used.line_of_sight.T[:size]))
    rows = Observations.joined(held_out)
    fields = np.concatenate([fit.state, fit.error, fit.scatter[None]])
    values = _interpolated(fields, np.array(bins.position(rows.time, rows.altitude_km)))
    return _seen(rows, values[:size], values[size:-1], values[-1])


def _from_voxels(run: Run, number: int, window: Observations, rows: Observations) -> np.ndarray:
    assert isinstance(run.method, VoxelMethod)
    departures, apriori = subtract_apriori(run.apriori, window, run.steps.centre(number))
    result, scatter = run.method.solve_with_scatter(departures)
    if result.wind is None or result.error is None:
        return _nothing(rows)
    place = rows.altitude_km, *run.grid.place(rows.latitude, rows.longitude)
    indices = [
        (values - axis[0]) / axis[2] for values, axis in zip(place, run.grid.axes, strict=True)
    ]
    values = _interpolated(np.concatenate([result.wind, result.error]), np.array(indices))
    prediction = _seen(rows, values[:3], values[3:], scatter)
    prediction[0] += along_sight(apriori, rows) if apriori else 0
    return prediction


@double_precision()
def _from_posterior(run: Run, number: int, window: Observations, rows: Observations) -> np.ndarray:
    assert isinstance(run.method, OptimalMethod)
    if window.size > MAX_DETECTIONS:
        raise TomoError(
            f"A window holds {window.size:,} detections, and the optimal method is validated on "
            f"up to {MAX_DETECTIONS:,}. Use a shorter window in [time]."
        )
    return Posterior(run, number, window)._predict_echoes(rows)


def _nothing(rows: Observations) -> np.ndarray:
    return np.full((2, rows.size), np.nan)


def _seen(
    rows: Observations, wind: np.ndarray, error: np.ndarray, scatter: np.ndarray | float
) -> np.ndarray:
    sight = rows.line_of_sight.T[: len(wind)]
    variance = np.sum((sight * error) ** 2, axis=0) + rows.error**2 + scatter**2
    return np.array([np.sum(sight * wind, axis=0), variance])


def _interpolated(fields: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Linear between the nodes that have all values. NaN where the nearest node has none."""
    valid = np.isfinite(fields).all(axis=0)
    weight, *values = (
        map_coordinates(np.where(valid, field, 0.0), indices, order=1, mode="grid-constant")
        for field in (1.0, *fields)
    )
    inside = map_coordinates(valid.astype(float), indices, order=0, mode="grid-constant") > 0
    return np.array(values) / np.where(inside, weight, np.nan)

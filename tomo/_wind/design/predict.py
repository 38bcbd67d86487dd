"""The errors that the wind solver would report for a network's expected echoes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from tomo._config import Config
from tomo._core.errors import TomoError
from tomo._domain.steps import Observations, bare_observations
from tomo._wind.design.network import Network, sample_echoes, total_count
from tomo._wind.methods.method import Status
from tomo._wind.methods.optimal import OptimalMethod
from tomo.retrieval._design import variance_of_means
from tomo.retrieval._wind.prior import Soundings


class Prediction(NamedTuple):
    """The maps are (component, altitude, row, column)."""

    error: np.ndarray
    response: np.ndarray
    information_content: float
    degrees_of_freedom: float
    mean_error: float
    """Of u and v over the region, weighted by area."""


def predict(
    config: Config, method: OptimalMethod, network: Network, advance: Callable[..., None]
) -> Prediction:
    """The mean over several draws of the echoes. With too few, the prior is all that is known."""
    draws = config.design.draws
    if total_count(network) < config.retrieval.min_detections + len(network):
        error = _prior_error(method)
        advance(draws)
        return Prediction(error, 0 * error, 0.0, 0.0, _mean_error(method, error))
    totals = [0.0] * 4
    for number in range(draws):
        result = method.solve(_observations(*sample_echoes(config, network, number)), 0.0)
        if result.status != Status.OK:
            raise TomoError(
                "The errors could not be computed. Check [prior] for a noise far below the "
                "wind's spread, or scales far beyond the network's size."
            )
        parts = (getattr(result, name) for name in Prediction._fields[:4])
        totals = [total + part / draws for total, part in zip(totals, parts, strict=True)]
        advance()
    return Prediction(*totals, _mean_error(method, totals[0]))  # type: ignore[arg-type, call-arg]


def column_weights(method: OptimalMethod) -> np.ndarray:
    """Each column's share of the region's area."""
    latitude = method.grid.columns[0]
    area = np.ones_like(latitude) if method.grid.cartesian else np.cos(np.radians(latitude))
    return area / area.sum()


def _mean_error(method: OptimalMethod, error: np.ndarray) -> float:
    return float(np.sum(error[:2].mean(axis=(0, 1)) * column_weights(method)))


def _observations(soundings: Soundings, error: np.ndarray) -> Observations:
    """Echoes in still air, since errors and response do not depend on the velocities."""
    latitude, longitude, altitude, time, direction = map(np.asarray, soundings[:5])
    place = time, np.degrees(latitude), np.degrees(longitude), altitude, direction
    rows = bare_observations(*place, np.zeros(time.size), error)
    return rows.take(np.argsort(time))


def _prior_error(method: OptimalMethod) -> np.ndarray:
    nodes = method.nodes
    component, level, column = np.indices((3, nodes.altitude.size, nodes.latitude.size))
    place = nodes.latitude[column], nodes.longitude[column], nodes.altitude[level]
    parts = (*place, 0.0 * level, np.eye(3)[component])
    flat = jax.tree.map(lambda part: part.reshape(-1, *part.shape[3:]), Soundings(*parts))
    return np.sqrt(np.asarray(variance_of_means(method.prior, flat, method.step))).reshape(
        3, *method.grid.shape
    )

"""A step's posterior from the prior's covariance at every detection, with no slabs or tiles."""

import jax
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tests.wind.cases import stacked
from tomo._core.runtime import double_precision
from tomo._domain.steps import observations_of, to_seconds
from tomo._wind.field.run import restore_run
from tomo.retrieval._wind import prior as priors
from tomo.retrieval._wind.parameters import Soundings

TABLE = {"learn": False, "waves": True, "artefact_std": 1.5, "link_noise": {"a": 1.3}, "w_std": 0.2}
TABLE |= {"horizontal_scale_km": 150, "time_scale_h": 3, "growth_per_km": 0.02}

_covariance, _with_mean = jax.jit(priors.covariance), jax.jit(priors.covariance_with_mean)


def _in_parts(rows):
    parts = np.array_split(np.arange(rows.time.size), -(-rows.time.size // 1000))
    return [jax.tree.map(lambda values, part=part: values[part], rows) for part in parts]


def _factor(prior, rows, error):
    matrix = np.vstack([_covariance(prior, part, rows) for part in _in_parts(rows)])
    matrix[np.diag_indices_from(matrix)] += jax.jit(priors.noise_variance)(prior, error, rows)
    return cho_factor(matrix.T, overwrite_a=True)


@double_precision()
def dense_chi_square(detections, winds):
    """Of a step that has all these detections."""
    run, seen = restore_run(winds.attrs), observations_of(detections)
    rows, velocity, error = run.method.sample_of(seen, seen.time[0])
    return velocity @ cho_solve(_factor(run.method.prior, rows, error), velocity) / seen.size


@double_precision()
def dense_solution(run, number, window, columns=slice(None)):
    """Wind, error and total response, as (component, height, column)."""
    method, step = run.method, run.steps.step
    rows, velocity, error = method.sample_of(run.used(number, window), run.steps.centre(number))
    latitude, longitude = (angle[columns] for angle in method.nodes[:2])
    shape = 3, method.nodes.altitude.size, latitude.size
    component, level, column = np.indices(shape).reshape(3, -1)
    place = latitude[column], longitude[column], method.nodes.altitude[level]
    means = Soundings(*place, 0.0 * level, np.eye(3)[component])
    cross = np.vstack([_with_mean(method.prior, part, means, step) for part in _in_parts(rows)])
    gain = cho_solve(_factor(method.prior, rows, error), cross).T
    variance = priors.variance_of_means(method.prior, means, step) - np.sum(gain * cross.T, axis=1)
    response = np.sum(gain * rows.direction.T[component], axis=1)
    return [np.reshape(x, shape) for x in (gain @ velocity, np.sqrt(variance), response)]


def against_dense(detections, winds, index=0):
    """The RMS misfit of a step's wind in errors, the errors' ratio, and the response's misfit."""
    run, step = restore_run(winds.attrs), winds.isel(time=index)
    number = int(to_seconds(step["time"].values) // run.steps.step)
    window = observations_of(detections).between(*run.steps.window_of(number))
    mean, error, response = dense_solution(run, number, window)
    found = [stacked(step, part).reshape(mean.shape) for part in ("", "_error", "_total_response")]
    return np.sqrt(np.mean(((found[0] - mean) / error) ** 2)), found[1] / error, found[2] - response

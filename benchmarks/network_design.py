"""Place one receiver for CONDOR, and check the site and the predicted drop in error.

python -m benchmarks.network_design [--check]
"""

import json
import sys
import time
import tomllib

import jax
import numpy as np
import xarray as xr

import tomo
from benchmarks._measure import peak_gigabytes, report
from tomo._config import Config, load_config
from tomo._core.runtime import double_precision
from tomo._domain.steps import observations_of
from tomo._wind.design.area import Area
from tomo._wind.design.network import network_of
from tomo._wind.design.predict import predict
from tomo._wind.design.search import Search, Site
from tomo._wind.design.study import design, prepare
from tomo._wind.methods.prior import sample_of
from tomo.retrieval._wind import prior as priors

_HOUR = 3600.0


@double_precision()
def against_grid_search(result: xr.Dataset, size: int, finalists: int, draws: int) -> float:
    """The placed site's gain over the best of a size × size grid.

    Both are scored by the wind solver itself, on echoes that the placement never saw.
    """
    settings = Config.model_validate_json(result.attrs["settings"])
    fresh = {"design": {"map_size": size, "draws": draws}, "simulation": {"seed": 77}}
    config, method = prepare(load_config(settings, **fresh))
    network = network_of(config)
    search = Search(config, method, network, Area(config.design, method.grid))
    sites = [choices[0] for choices in search.candidates]
    sites = [site for site in sites if search.area.nearest(*site[:2]) == site[:2]]
    samples = search.samples("NEW1", {})
    for used, kept in ((samples[:1], 4 * finalists), (samples[1:4], finalists)):
        sites = sorted(sites, key=lambda s: -sum(search.gain(s, terms) for terms in used))[:kept]

    def mean_error(*added: Site) -> float:
        links = network | dict(zip(["NEW1"], map(search.path, added), strict=False))
        return predict(config, method, links, lambda: None).mean_error

    placed = Site(*(result[f"new_{name}"].item() for name in Site._fields))
    before = mean_error()
    return (before - mean_error(placed)) / (before - min(map(mean_error, sites)))


def simulated_errors(result: xr.Dataset, layouts: int, skies: int) -> np.ndarray:
    """The mean error before and after, as (2, sky), on skies drawn from the prior."""
    prior = {"learn": False, **json.loads(result.attrs["prior"])}
    config = load_config(tomllib.loads(result.attrs["run_file"]), prior=prior)
    errors = []
    for seed in range(layouts):
        exact = {"angle_error_deg": 0, "range_error_km": 0, "outlier_fraction": 0}
        echoes = tomo.simulate(config, start="1970-01-01", hours=1, seed=seed, **exact).detections
        velocity, truth, nodes = _draw_skies(config, echoes, skies, np.random.default_rng(seed))
        hours = [
            echoes.assign(
                time=echoes["time"] + np.timedelta64(hour, "h"),
                radial_velocity=("detection", velocity[hour]),
            )
            for hour in range(skies)
        ]
        after = xr.concat(hours, "detection")
        pair = []
        for detections in (after.isel(detection=after["link"].values != "NEW1"), after):
            winds = tomo.retrieve(detections, config)[["u", "v"]].to_dataarray().values
            miss = winds[nodes[0], :, *nodes[1:]].T - truth
            # For Gaussian errors, this estimates the mean of the nodes' standard errors.
            pair.append(np.abs(miss).mean(axis=1) * np.sqrt(np.pi / 2))
        errors.append(pair)
    return np.concatenate(errors, axis=1)


@double_precision()
def _draw_skies(
    config: Config, echoes: xr.Dataset, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
    """Joint samples of the measured velocities and of u and v at up to 1,000 random nodes."""
    method, rows = prepare(config)[1], observations_of(echoes)
    shape = (2, *method.grid.shape)
    nodes = np.unravel_index(random.permutation(np.prod(shape))[:1000], shape)
    latitude, longitude = (np.radians(part[nodes[2:]]) for part in method.grid.columns)
    altitude = method.grid.altitude_km[nodes[1]]
    means = priors.Soundings(latitude, longitude, altitude, 0 * altitude, np.eye(3)[nodes[0]])
    soundings = sample_of(rows, _HOUR / 2).soundings
    own, cross, between, noise = map(
        np.asarray, _blocks(method.prior, soundings, means, rows.error)
    )
    joint = np.block(
        [[own + np.diag(noise), cross], [cross.T, between + 1e-6 * np.eye(len(between))]]
    )
    values = random.standard_normal((count, len(joint))) @ np.linalg.cholesky(joint).T
    return values[:, np.argsort(rows.index)], values[:, rows.size :], nodes


@jax.jit
def _blocks(
    prior: priors.Prior, soundings: priors.Soundings, means: priors.Soundings, error: jax.Array
) -> tuple[jax.Array, ...]:
    return (
        priors.covariance(prior, soundings, soundings),
        priors.covariance_with_mean(prior, soundings, means, _HOUR),
        priors.covariance_of_means(prior, means, _HOUR),
        priors.noise_variance(prior, error, soundings),
    )


def check(result: xr.Dataset) -> None:
    report("Gain over the best of a 17 × 17 grid", against_grid_search(result, 17, 4, 6), 0.98)
    predicted = float(result["mean_error"] - result["mean_error_after"])
    before, after = simulated_errors(result, layouts=3, skies=10)
    print(f"Mean error, predicted: {result['mean_error']:.2f}, {result['mean_error_after']:.2f}")
    print(f"Mean error, simulated: {before.mean():.2f}, {after.mean():.2f}")
    drop = (before - after) / predicted
    report("Simulated over predicted drop", drop.mean(), 0.8, 1.2)
    report("Its standard error", drop.std(ddof=1) / drop.size**0.5)


def main() -> None:
    start = time.perf_counter()
    result = design(network="condor", add=1)
    report("Seconds to place a receiver", time.perf_counter() - start, at_most=120)
    report("Peak GB", peak_gigabytes())
    print(f"Site: {result['new_latitude'].item():.2f}, {result['new_longitude'].item():.2f}")
    if "--check" in sys.argv:
        check(result)


if __name__ == "__main__":
    main()

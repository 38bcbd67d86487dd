"""What dense networks cost, and how near each path of the solver comes to the dense solution."""

import json
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import tomo
from benchmarks._measure import best_in_turn, in_fresh_process, report
from tests.wind.dense_waves import dense_solution
from tomo._wind.quality.timing import GRID, STANDARD_DETECTIONS, standard_hour

DENSE, CHECKED = 20_000, 6_000
NETWORKS = "nordic", "condor"
COLUMNS = np.s_[3::7]


def sky_of(count: int, hours: int, prior: dict[str, Any], network: str = "nordic") -> Any:
    settings = {"grid": GRID if network == "nordic" else {}, "prior": prior}
    return tomo.simulate(settings, network=network, hours=hours, rate=count, daily_cycle=0)


def learned_prior(network: str) -> dict[str, Any]:
    sky = sky_of(STANDARD_DETECTIONS, 6, {}, network)
    return json.loads(tomo.retrieve(sky.detections, sky.config).attrs["prior"]) | {"learn": False}


def times(prior: dict[str, Any]) -> np.ndarray:
    """Seconds an hour, through `tomo.retrieve`."""
    hours = {STANDARD_DETECTIONS: 8, DENSE: 2}
    skies = [sky_of(*size, prior) for size in hours.items()]
    works = [partial(tomo.retrieve, sky.detections, sky.config) for sky in skies]
    return np.divide(best_in_turn(*works, repeats=2), list(hours.values()))


def against_dense(count: int, prior: dict[str, Any] | None, network: str) -> None:
    """The dense solution has no weights for outliers, so the sky has none."""
    hour = standard_hour(count, prior, {"outlier_fraction": 0}, network, outlier_threshold=1e9)
    found = hour.solve()
    mean, error, _ = dense_solution(hour.run, hour.number, hour.observations, COLUMNS)
    wind, ratio = (x.reshape(*mean.shape[:2], -1)[..., COLUMNS] for x in (found.wind, found.error))
    case = f"{network}, {count:,} detections an hour, {'waves' if prior else 'the plain prior'}"
    print(f"{case}: {found.solver_path.name.lower()} against dense")
    compare(wind, ratio, mean, error)


def against_one_solve(prior: dict[str, Any] | None, network: str) -> None:
    """With the sky's outliers, which each path finds in its own way."""
    whole, tiled = (
        standard_hour(CHECKED, prior, None, network, solver=name).solve()
        for name in ("exact", "tiled")
    )
    print(f"{network}, {'waves' if prior else 'the plain prior'}: tiled against one solve")
    compare(tiled.wind, tiled.error, whole.wind, whole.error)
    report("  outliers beyond the one solve's", tiled.outlier_count - whole.outlier_count)
    report("  ratio of degrees of freedom", tiled.degrees_of_freedom / whole.degrees_of_freedom)
    report("  ratio of information content", tiled.information_content / whole.information_content)


def compare(
    wind: np.ndarray, error: np.ndarray, exact: np.ndarray, exact_error: np.ndarray
) -> None:
    misfit, excess = (wind - exact) / exact_error, error / exact_error - 1
    report("  RMS difference of winds (errors)", np.sqrt(np.mean(misfit**2)), at_most=0.1)
    report("  RMS relative difference of errors", np.sqrt(np.mean(excess**2)), at_most=0.05)
    report("  share of errors within 5%", np.mean(np.abs(excess) < 0.05))
    print(f"  errors range from {excess.min():+.1%} to {excess.max():+.1%}")


def main() -> None:
    priors = {network: in_fresh_process(learned_prior, network)[0] for network in NETWORKS}
    for name, prior in {"Waves": priors["nordic"], "The plain prior": {"learn": False}}.items():
        (standard, dense), peak = in_fresh_process(times, prior)
        print(f"{name}: {standard:.2f} s for 2,000 detections, and {dense:.1f} s for {DENSE:,}")
        report("  times as long", dense / standard, at_most=20)
        report("  peak memory (GB)", peak, at_most=6)

    for network, count in product(NETWORKS, (STANDARD_DETECTIONS, CHECKED, DENSE)):
        for prior in (priors[network], None):
            in_fresh_process(against_dense, count, prior, network)
    for network in NETWORKS:
        for prior in (priors[network], None):
            in_fresh_process(against_one_solve, prior, network)


if __name__ == "__main__":
    main()

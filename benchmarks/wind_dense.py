"""What dense networks cost, and how near slabs and cells come to the dense solution."""

import json
from functools import partial
from typing import Any

import numpy as np

import tomo
from benchmarks._measure import best_in_turn, in_fresh_process, report
from tests.wind.dense_waves import dense_solution
from tomo._wind.quality.timing import GRID, STANDARD_DETECTIONS, standard_hour

DENSE, CHECKED = 20_000, 6_000
COLUMNS = np.s_[3::7]


def sky_of(count: int, hours: int, prior: dict[str, Any] | None = None) -> Any:
    settings = {"grid": GRID, "prior": prior or {}}
    return tomo.simulate(settings, network="nordic", hours=hours, rate=count, daily_cycle=0)


def learned_prior() -> dict[str, Any]:
    sky = sky_of(STANDARD_DETECTIONS, 6)
    return json.loads(tomo.retrieve(sky.detections, sky.config).attrs["prior"]) | {"learn": False}


def times(prior: dict[str, Any]) -> np.ndarray:
    """Seconds an hour, through `tomo.retrieve`."""
    hours = {STANDARD_DETECTIONS: 8, DENSE: 2}
    skies = [sky_of(*size, prior) for size in hours.items()]
    works = [partial(tomo.retrieve, sky.detections, sky.config) for sky in skies]
    return np.divide(best_in_turn(*works, repeats=2), list(hours.values()))


def against_dense(count: int, prior: dict[str, Any]) -> None:
    """The dense solution has no weights for outliers, so the sky has none."""
    hour = standard_hour(count, prior, {"outlier_fraction": 0}, outlier_threshold=1e9)
    found = hour.solve()
    mean, error, _ = dense_solution(hour.run, hour.number, hour.observations, COLUMNS)
    wind, ratio = (x.reshape(*mean.shape[:2], -1)[..., COLUMNS] for x in (found.wind, found.error))
    print(f"{count:,} detections an hour, {found.solver_path.name.lower()} against dense:")
    compare(wind, ratio, mean, error)


def compare(
    wind: np.ndarray, error: np.ndarray, exact: np.ndarray, exact_error: np.ndarray
) -> None:
    misfit, excess = (wind - exact) / exact_error, error / exact_error - 1
    report("  RMS difference of winds (errors)", np.sqrt(np.mean(misfit**2)), at_most=0.1)
    report("  RMS relative difference of errors", np.sqrt(np.mean(excess**2)), at_most=0.05)
    report("  share of errors within 5%", np.mean(np.abs(excess) < 0.05))
    print(f"  errors range from {excess.min():+.1%} to {excess.max():+.1%}")


def main() -> None:
    prior = in_fresh_process(learned_prior)[0]
    (standard, dense), peak = in_fresh_process(times, prior)
    report("2,000 detections (s)", standard)
    report(f"{DENSE:,} detections (s)", dense)
    report("Times as long", dense / standard, at_most=20)
    report("Peak memory (GB)", peak, at_most=6)

    for count in (STANDARD_DETECTIONS, CHECKED, DENSE):
        against_dense(count, prior)
    whole, tiled = (
        standard_hour(CHECKED, prior, solver=name).solve() for name in ("exact", "tiled")
    )
    print("Cells against one solve of all the detections, with outliers:")
    compare(tiled.wind, tiled.error, whole.wind, whole.error)
    report("  outliers beyond the one solve's", tiled.outlier_count - whole.outlier_count)
    report("  ratio of degrees of freedom", tiled.degrees_of_freedom / whole.degrees_of_freedom)
    report("  ratio of information content", tiled.information_content / whole.information_content)


if __name__ == "__main__":
    main()

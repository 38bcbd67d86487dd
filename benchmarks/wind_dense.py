"""What dense networks cost, and how near slabs and tiles come to the dense solution."""

import numpy as np

from benchmarks._measure import best_seconds, in_fresh_process, report
from tests.wind.dense_waves import dense_solution
from tomo._wind.quality.timing import STANDARD_DETECTIONS, standard_hour

DENSE, CHECKED = 20_000, 6_000
COLUMNS = np.s_[3::7]


def times() -> tuple[float, float]:
    standard = best_seconds(standard_hour(waves=True).solve, 3)
    return standard, best_seconds(standard_hour(DENSE, waves=True).solve, 1)


def against_dense(count: int) -> None:
    """The dense solution has no weights for outliers, so the sky has none."""
    hour = standard_hour(count, True, {"outlier_fraction": 0}, outlier_threshold=1e9)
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
    (standard, dense), peak = in_fresh_process(times)
    report("2,000 detections (s)", standard)
    report(f"{DENSE:,} detections (s)", dense)
    report("Times as long", dense / standard, at_most=20)
    report("Peak memory (GB)", peak, at_most=6)

    against_dense(STANDARD_DETECTIONS)
    against_dense(CHECKED)
    whole, tiled = (
        standard_hour(CHECKED, True, solver=name).solve() for name in ("exact", "tiled")
    )
    print("Tiles against one solve of all the detections, with outliers:")
    compare(tiled.wind, tiled.error, whole.wind, whole.error)
    report("  outliers beyond the one solve's", tiled.outlier_count - whole.outlier_count)
    report("  ratio of degrees of freedom", tiled.degrees_of_freedom / whole.degrees_of_freedom)
    report("  ratio of information content", tiled.information_content / whole.information_content)


if __name__ == "__main__":
    main()

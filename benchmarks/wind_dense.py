"""Dense networks: the tiled path's cost, and how near it comes to the exact one."""

import numpy as np

from benchmarks._measure import best_seconds, in_fresh_process, report
from tomo._wind.quality.timing import standard_hour

DENSE, CHECKED = 20_000, 6_000


def times() -> tuple[float, float]:
    standard = best_seconds(standard_hour(waves=True).solve, 3)
    return standard, best_seconds(standard_hour(DENSE, waves=True).solve, 1)


def main() -> None:
    (standard, dense), peak = in_fresh_process(times)
    report("2,000 detections (s)", standard)
    report(f"{DENSE:,} detections (s)", dense)
    report("Times as long", dense / standard, at_most=20)
    report("Peak memory (GB)", peak, at_most=6)

    exact, tiled = (
        standard_hour(CHECKED, True, solver=name).solve() for name in ("exact", "tiled")
    )
    misfit, ratio = (tiled.wind - exact.wind) / exact.error, tiled.error / exact.error
    print(f"Tiled against exact, with {CHECKED:,} detections:")
    report("RMS difference (standard errors)", np.sqrt(np.mean(misfit**2)), at_most=0.1)
    measured = exact.response > 0.7
    report("  where the response is over 0.7", np.sqrt(np.mean(misfit[measured] ** 2)))
    report("RMS relative difference of errors", np.sqrt(np.mean((ratio - 1) ** 2)), at_most=0.05)
    report("Largest relative difference of errors", np.abs(ratio - 1).max())
    report(f"  values over 10%, of {ratio.size:,}", np.sum(np.abs(ratio - 1) > 0.1))
    report("  outliers rejected beyond the exact path's", tiled.outlier_count - exact.outlier_count)
    report("Ratio of degrees of freedom", tiled.degrees_of_freedom / exact.degrees_of_freedom)
    report("Ratio of information content", tiled.information_content / exact.information_content)


if __name__ == "__main__":
    main()

"""The standard hour against the plain SciPy posterior."""

import json

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from benchmarks._measure import best_seconds, in_fresh_process, report
from tests.wind import dense
from tomo._wind.methods.prior import sample_of
from tomo._wind.quality.timing import Hour, product_gigaflops, seconds, share_of_peak, standard_hour
from tomo.retrieval._wind.window import arrange


def plain_posterior(hour: Hour) -> tuple[np.ndarray, np.ndarray, float]:
    """Mean and errors from one Cholesky and one triangular solve per level, and their LAPACK time.

    The horizontal factor is built once and used for every level. There is no response, and no
    search for outliers.
    """
    run, seen = hour.run, hour.observations
    prior, centre = json.loads(run.attributes()["prior"]), run.steps.centre(hour.number)
    rows = dense.rows_of(seen, centre)
    levels = np.unique(arrange(run.method.prior, *sample_of(seen, centre))[0].levels)
    matrix, noise = dense.detection_covariance(prior, rows, levels)
    matrix[np.diag_indices_from(matrix)] += noise
    solved = {}
    lapack = seconds(lambda: solved.update(factor=cholesky(matrix, True, check_finite=False)))
    whitened = solve_triangular(solved["factor"], seen.velocity, lower=True)

    columns, heights = dense.node_points(*run.grid.columns), run.grid.altitude_km
    fast, slow = dense.time_functions(prior)
    times = [dense.mean_over(f, rows["time"], run.steps.step) for f in fast]
    across = dense.mesoscale_across(prior, columns, rows, times)
    kept = [dense.variance_of_mean(f, run.steps.step) for f in fast]
    basis = dense.background_basis(prior, columns)
    uniform = basis @ dense.background_basis(prior, rows).T
    uniform *= dense.mean_over(slow, rows["time"], run.steps.step)
    up = dense.mesoscale_up(prior, heights, levels) @ dense.hats(rows["altitude"], levels).T
    smooth = dense.background_up(prior, heights, rows["altitude"])
    variance = np.outer(
        np.diag(dense.mesoscale_up(prior, heights, heights)),
        columns["direction"] @ [prior[f"{name}_std"] ** 2 for name in "uvw"],
    ) * np.dot(list(dense.OCTAVES.values()), kept)
    variance += np.sum(basis**2, axis=1) * dense.variance_of_mean(slow, run.steps.step)
    mean = np.empty_like(variance)
    options = {"lower": True, "overwrite_b": True, "check_finite": False}
    for level in range(heights.size):
        cross = (across * up[level] + uniform * smooth[level]).T
        lapack += seconds(
            lambda c=cross: solved.update(part=solve_triangular(solved["factor"], c, **options))
        )
        mean[level] = whitened @ solved["part"]
        variance[level] -= np.einsum("ij,ij->j", solved["part"], solved["part"])
    shape = (heights.size, 3, *run.grid.shape[1:])
    return (
        mean.reshape(shape).swapaxes(0, 1),
        np.sqrt(variance).reshape(shape).swapaxes(0, 1),
        lapack,
    )


def solve_once() -> None:
    standard_hour().solve()


def main() -> None:
    hour = standard_hour()
    ours = best_seconds(hour.solve, 7)
    plain = best_seconds(lambda: plain_posterior(hour), 2, warm_up=False)
    mean, error, lapack = plain_posterior(hour)
    report("tomo, with response and outlier search (s)", ours)
    report("Plain SciPy (s)", plain)
    report("  of which in LAPACK (s)", lapack)
    report("Times faster", plain / ours, at_least=6)
    double, single = product_gigaflops("float64"), product_gigaflops("float32")
    report("Matrix product in float64 (GFlop/s)", double)
    report("Matrix product in float32 (GFlop/s)", single)
    report("Share of that peak", share_of_peak(hour, ours, double, single))

    same = standard_hour(outlier_threshold=1e9).solve()
    report("Largest difference in wind (m/s)", np.abs(same.wind - mean).max(), at_most=1e-4)
    report("Largest relative one in error", np.abs(same.error / error - 1).max(), at_most=1e-3)
    report("Peak memory (GB)", in_fresh_process(solve_once)[1], at_most=2)


if __name__ == "__main__":
    main()

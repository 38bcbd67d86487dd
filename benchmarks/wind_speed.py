"""`tomo.retrieve` and the command on hours whose counts vary, against the plain SciPy posterior."""

import io
import json
import re
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular

import tomo
from benchmarks._measure import best_in_turn, peak_gigabytes, report
from tests.wind import dense
from tomo import _cli
from tomo._wind.methods.prior import sample_of
from tomo._wind.quality.timing import GRID, Hour, product_gigaflops, seconds, standard_hour
from tomo.retrieval._wind.window import arrange

HOURS = 6
START = "2020-01-15T08:00"
"""Here the daily cycle falls through its mean."""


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


def share_of_peak(winds: xr.Dataset, taken: float) -> float:
    """The time that the essential products would take at the float32 peak, over `taken`.

    They are the inverse, M³, and each detection's row of it applied to all columns and components
    twice: for the two levels about it, or for the two phases of a wave.
    """
    count, columns = winds["detection_count"].values.astype(float), 3 * winds["u"][0, 0].size
    least = (count**3 + 4 * count**2 * columns) / product_gigaflops("float32")
    return least.sum() / 1e9 / taken


def command_seconds(sky: Any, prior: dict[str, Any]) -> float:
    """`tomo retrieve` from a CSV file to a store, in this process."""
    with TemporaryDirectory() as folder:
        sky.write(folder)
        table, config = Path(folder, "detections.csv"), Path(folder, "run.toml")
        lines = (
            f"{key} = {json.dumps(value)}" for key, value in prior.items() if key != "link_noise"
        )
        noise = (f"{link} = {value}" for link, value in prior["link_noise"].items())
        settings = ["[prior]", *lines, "[prior.link_noise]", *noise]
        config.write_text(
            re.sub(r"\[prior\][^[]*", "", config.read_text()) + "\n".join(["", *settings])
        )
        arguments = ["retrieve", table, "--config", config, "--out", Path(folder, "winds.zarr")]
        with redirect_stdout(io.StringIO()):
            return seconds(lambda: _cli.run([str(argument) for argument in arguments]))


def main() -> None:
    sky = tomo.simulate(
        {"grid": GRID}, network="nordic", hours=HOURS, daily_cycle=0.15, start=START
    )
    learned = json.loads(tomo.retrieve(sky.detections, sky.config).attrs["prior"])
    learned["learn"] = False
    cases = {
        "plain": {"prior": {"learn": False}},
        "default": {"prior": learned},
        "short": {"prior": learned, "time": {"step": "10min"}},
    }
    hour, winds = standard_hour(), {}

    def retrieve(name: str) -> None:
        winds[name] = tomo.retrieve(sky.detections, tomo.load_config(sky.config, **cases[name]))

    works = [partial(plain_posterior, hour), *(partial(retrieve, name) for name in cases)]
    plain, *whole = best_in_turn(*works, repeats=3)
    taken = dict(zip(cases, np.divide(whole, HOURS), strict=True))
    print(f"Detections in each hour: {winds['plain']['detection_count'].values}")
    report("Plain SciPy, an hour of 2,000 (s)", plain)
    for name, label, target in (("plain", "Fixed prior, 1 h window", 8), ("default", "Default", 3)):
        report(f"{label} (s an hour)", taken[name])
        report("  times as fast as SciPy", plain / taken[name], at_least=target)
        report("  share of the peak", share_of_peak(winds[name], taken[name] * HOURS))
    report("The command, default (s an hour)", command_seconds(sky, learned) / HOURS)
    report("Ten-minute steps over hourly", taken["short"] / taken["default"], at_most=2.5)

    mean, error, _ = plain_posterior(hour)
    same = standard_hour(outlier_threshold=1e9).solve()
    report("Largest difference in wind (m/s)", np.abs(same.wind - mean).max(), at_most=1e-4)
    report("Largest relative one in error", np.abs(same.error / error - 1).max(), at_most=1e-3)
    report("Peak memory (GB)", peak_gigabytes())


if __name__ == "__main__":
    main()

"""The profile, voxel and optimal methods side by side.

    python -m benchmarks.methods [nordic] [condor] [darwin]

The voxel method is tuned for each sky against the very truth that it is scored on, which flatters
it.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import tomo
from benchmarks._measure import report
from tomo._config.voxel import VoxelSection
from tomo._core.console import say_table
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps, observations_of
from tomo._wind.methods.voxel.cylinders import Cylinders

Settings = dict[str, Any]

HOURS, SKIES = 2, 5
SCORED_KM = (82, 98)
LEAST_LINKS = {"well-covered": 2, "observed": 1}
DATA = Path(os.environ.get("TOMO_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
VOXEL = {"retrieval": {"method": "voxel"}}


def tuned(error_with: Callable[[Settings], float], config: tomo.Config) -> dict[str, Settings]:
    """The best coupling, and the best of all settings. Each in turn moves while that helps."""
    cylinders = Cylinders.of(config.voxel, Grid(config.grid))
    best = {"coupling": 0.02, "vertical_coupling": 0.25, "horizontal_error": 20.0}
    best |= {"radius_km": cylinders.radius_km, "height_km": cylinders.height_km}
    tried: dict[str, float] = {}

    def score(settings: Settings) -> float:
        key = str(settings)
        tried[key] = tried[key] if key in tried else np.nan_to_num(error_with(settings), nan=np.inf)
        return tried[key]

    results = {}
    for name in [*best, "coupling", "vertical_coupling"]:
        step = 2**0.5 if name.endswith("_km") else 2.0
        for factor in (step, 1 / step):
            while score(trial := best | {name: round(best[name] * factor, 6)}) < 0.998 * score(
                best
            ):
                best = trial
        results.setdefault("voxel, best coupling", best)
    rougher = [best | {"order": 4, "coupling": best["coupling"] * f} for f in (0.25, 1.0)]
    return results | {"voxel, tuned": min([best, *rougher], key=score)}


def links_in_voxels(simulation: Any) -> np.ndarray:
    """How many links have a detection in each default voxel at 82–98 km, in each step."""
    grid, steps = Grid(simulation.config.grid), Steps.of(simulation.config.time)
    rows, cylinders = observations_of(simulation.detections), Cylinders.of(VoxelSection(), grid)
    numbers = steps.spanning(*rows.time[[0, -1]])
    held = np.zeros((len(numbers), grid.shape[0], grid.columns[0].size, rows.link.max() + 1), bool)
    for step, number in zip(held, numbers, strict=True):
        window = rows.between(*steps.window_of(number))
        row, level, column = cylinders.members(window)
        step[level, column, window.link[row]] = True
    held[:, (grid.altitude_km < SCORED_KM[0]) | (grid.altitude_km > SCORED_KM[1])] = False
    return held.sum(axis=-1).reshape(len(numbers), *grid.shape)


def against_truth(winds: xr.Dataset, truth: xr.Dataset, nodes: np.ndarray) -> tuple[float, float]:
    """The RMS error of u and v, and the share of the truth within 1.96 standard errors."""
    miss, error = (
        np.array([part.broadcast_like(truth["u"]).transpose(*truth["u"].dims) for part in parts])
        for parts in ([winds[n] - truth[n] for n in "uv"], [winds[f"{n}_error"] for n in "uv"])
    )
    miss, error = miss[:, nodes], error[:, nodes]
    return float(np.sqrt(np.mean(miss**2))), float(np.mean(np.abs(miss) <= 1.96 * error))


def one_sky(network: str, seed: int) -> dict[str, dict[str, tuple[float, float]]]:
    """Each method's scores in each volume."""
    simulation = tomo.simulate(network=network, hours=HOURS, seed=seed)
    detections, config, truth = simulation.detections, simulation.config, simulation.truth
    links = links_in_voxels(simulation)

    def voxel(settings: Settings, **tables: Any) -> xr.Dataset:
        return tomo.retrieve(
            detections, tomo.load_config(config, voxel=settings, **VOXEL, **tables)
        )

    best = tuned(lambda settings: against_truth(voxel(settings), truth, links >= 2)[0], config)
    fields = {
        "profile": tomo.profile(detections, config),
        "voxel, zero a priori": voxel({}, apriori={"kind": "zero"}),
        "voxel, mean a priori": voxel({}, apriori={"kind": "mean"}),
        "voxel, default": voxel({}),
        **{name: voxel(settings) for name, settings in best.items()},
        "optimal": tomo.retrieve(detections, config),
    }
    scores = {
        volume: {
            name: against_truth(winds, truth, links >= least) for name, winds in fields.items()
        }
        for volume, least in LEAST_LINKS.items()
    }
    covered = scores["well-covered"]
    ratio = covered["optimal"][0] / covered["voxel, tuned"][0]
    print(f"Sky {seed}: optimal / tuned voxel {ratio:.3f}, tuned to {best['voxel, tuned']}")
    return scores


def simulated(network: str) -> None:
    print(f"\n{network}: {SKIES} skies of {HOURS} h")
    skies = [one_sky(network, seed) for seed in range(SKIES)]
    for volume in LEAST_LINKS:
        scores = {
            name: np.array([sky[volume][name] for sky in skies]).T for name in skies[0][volume]
        }
        rms = {name: np.sqrt(np.mean(errors**2)) for name, (errors, _) in scores.items()}
        print(f"The {volume} nodes")
        rows = ((name, f"{rms[name]:.2f}", f"{scores[name][1].mean():.0%}") for name in scores)
        say_table(("Method", "RMS error of u and v (m/s)", "Within 1.96 σ"), rows)
        report("default voxel / profile", rms["voxel, default"] / rms["profile"], at_most=0.85)
        report("optimal / voxel, best coupling", rms["optimal"] / rms["voxel, best coupling"])
        report("optimal / tuned voxel", rms["optimal"] / rms["voxel, tuned"], at_most=0.75)


def darwin() -> None:
    folder = DATA / "darwin"
    if not folder.is_dir():
        print("\ndarwin: skipped. Set TOMO_TEST_DATA to the folder that holds it.")
        return
    config = tomo.load_config(folder / "run.toml")
    used, unseen = (
        tomo.read_detections(folder / f"{n}.csv") for n in ("radial_velocities", "check")
    )
    default = tomo.validate(used, config, held_out=unseen)
    rows = default["residual"].notnull().all("retrieval").values

    def voxel(settings: Settings) -> xr.Dataset:
        changed = tomo.load_config(config, voxel=settings)
        return tomo.validate(used, changed, methods="voxel", held_out=unseen).isel(retrieval=0)

    def score(result: xr.Dataset) -> tuple[float, float]:
        miss, error = (result[name].values[rows] for name in ("residual", "predicted_error"))
        return float(np.sqrt(np.mean(miss**2))), float(np.mean(np.abs(miss) <= 1.96 * error))

    best = tuned(lambda settings: score(voxel(settings))[0], config)
    scores = {name: score(default.sel(retrieval=name)) for name in default["retrieval"].values}
    scores |= {name: score(voxel(settings)) for name, settings in best.items()}
    print(f"\ndarwin: {rows.sum():,} held-out velocities, outliers included, tuned to {best}")
    table = ((name, f"{rms:.2f}", f"{within:.0%}") for name, (rms, within) in scores.items())
    say_table(("Method", "RMS residual (m/s)", "Within 1.96 σ"), table)


def main(cases: list[str] | None = None) -> None:
    for case in cases or ("nordic", "condor", "darwin"):
        darwin() if case == "darwin" else simulated(case)


if __name__ == "__main__":
    main(sys.argv[1:])

"""The link check of `tomo.retrieve` on simulated skies: what it finds, and what it costs.

python -m benchmarks.link_check [sound] [faults] [real] [cover] [cost]
"""

import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tomo
from benchmarks._measure import best_seconds, report
from tomo._config import Config
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._io.detections import locate_detections
from tomo._wind.links.check import checked_links, find_faults
from tomo._wind.links.faults import Fault
from tomo._wind.links.health import health_findings
from tomo._wind.links.wording import cause_words
from tomo._wind.simulation.simulation import Simulation

NETWORKS = ("nordic", "condor")
KINDS = {"flipped": "sign", "mirrored": "azimuth", "3 h off": "clock"}


def spoiled(table: pd.DataFrame, link: str, fault: str) -> pd.DataFrame:
    """The table as that link would have written it."""
    column, wrong = {
        "flipped": ("radial_velocity", -table["radial_velocity"]),
        "mirrored": ("azimuth_deg", (90 - table["azimuth_deg"]) % 360),
        "3 h off": ("time", table["time"] + pd.Timedelta("3h")),
    }[fault]
    return table.assign(**{column: table[column].mask(table["link"] == link, wrong)})


def found(table: pd.DataFrame, config: Config) -> tuple[Fault, ...]:
    rows = observations_of(locate_detections(table, config))
    return find_faults(config, Catalogue.of(rows, Steps.of(config.time))).found


def skies(count: int, hours: tuple[int, ...]) -> Iterator[tuple[str, Simulation]]:
    """Both networks, at several rates, times of day and strengths of the waves."""
    for seed in range(count):
        network, random = NETWORKS[seed % 2], np.random.default_rng(seed)
        options = {
            "hours": hours[seed // 2 % len(hours)],
            "rate": int(random.choice([400, 1000, 2000])),
            "waves": {"rms": float(random.choice([8, 13.8, 20]))},
            "start": f"2020-01-15T{random.integers(24):02d}:00",
        }
        yield network, tomo.simulate({"network": network}, seed=100 + seed, **options)


def sound() -> None:
    alarms = sum(bool(found(sky.table, sky.config)) for _, sky in skies(40, (2, 6, 12, 24)))
    report("alarms on 40 sound skies", alarms, at_most=0)


def faults() -> None:
    rows = []
    for network, sky in skies(12, (2, 6, 24)):
        hours = sky.config.simulation.hours
        for link in sky.config.links:
            for fault, kind in KINDS.items():
                verdicts = found(spoiled(sky.table, link, fault), sky.config)
                named = [v for v in verdicts if link in (v.link, *v.rivals)]
                cause = any(verdict.cause.kind == kind for verdict in named)
                rows.append((network, fault, hours, bool(named), cause, len(verdicts) > len(named)))
    table = pd.DataFrame(rows, columns=["network", "fault", "hours", "named", "cause", "another"])
    print(table.groupby(["network", "fault", "hours"]).mean().round(2).to_string())


def real() -> None:
    """Rothera's echoes, dealt to three links by azimuth. They share a sky, but no echo."""
    folder = Path(os.environ.get("TOMO_TEST_DATA", ""), "rothera")
    if not folder.is_dir():
        print("Rothera: skipped. Set TOMO_TEST_DATA to the folder that holds it.")
        return
    config = tomo.load_config(folder / "run.toml")
    echoes = tomo.read_detections(folder, config)
    sector = np.arctan2(echoes["los_east"], echoes["los_north"]) % (2 * np.pi) // (2 * np.pi / 3)
    echoes["link"] = "detection", np.array(list("ABC"))[sector.values.astype(int)]
    changes = {
        "sound": {},
        "flipped": {"radial_velocity": -echoes["radial_velocity"]},
        "mirrored": {"los_east": echoes["los_north"], "los_north": echoes["los_east"]},
        "3 h off": {"time": echoes["time"] + np.timedelta64(3, "h")},
    }
    for fault, wrong in changes.items():
        columns = {name: values.where(sector == 1, echoes[name]) for name, values in wrong.items()}
        rows = observations_of(echoes.assign(columns))
        verdicts = find_faults(config, Catalogue.of(rows, Steps.of(config.time))).found
        print(f"Rothera, B {fault}:", [f"{v.link}: {cause_words(v)}" for v in verdicts])


def cover(hours: int = 12) -> None:
    for network, link in zip(NETWORKS, ("KIR", "SCO"), strict=True):
        sky = tomo.simulate({"network": network}, hours=hours, rate=600, seed=7)
        for fault in KINDS:
            detections = locate_detections(spoiled(sky.table, link, fault), sky.config)
            winds = tomo.retrieve(detections, sky.config)
            truth = sky.truth_on(winds)
            inside = [
                (abs(winds[c] - truth[c]) < 1.96 * winds[f"{c}_error"]).where(winds[c].notnull())
                for c in "uv"
            ]
            print(*health_findings(winds), sep="\n")
            report(f"{network}, {link} {fault}: within 95%", np.nanmean(inside), at_least=0.9)


def cost() -> None:
    """The check's first call, compiling included, against the rest of a day's run."""
    sky = tomo.simulate(network="nordic", hours=24, rate=1000, seed=1)
    catalogue = Catalogue.of(observations_of(sky.detections), Steps.of(sky.config.time))
    unchecked = tomo.load_config(sky.config, retrieval={"check_links": False})
    check = best_seconds(lambda: checked_links(sky.config, catalogue), 1, warm_up=False)
    rest = best_seconds(lambda: tomo.retrieve(sky.detections, unchecked), 1, warm_up=False)
    report("Time that the check adds to a day", check / rest, at_most=0.15)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tomo.TomoWarning)
    parts = {part.__name__: part for part in (sound, faults, real, cover, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()

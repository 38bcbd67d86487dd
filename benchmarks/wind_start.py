"""What a new user waits for: learning the prior, and the demo, both with nothing compiled."""

import os
import tempfile

import tomo
from benchmarks._measure import in_fresh_process, report
from tomo._cli import run
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._wind.field.run import plan_run
from tomo._wind.quality.timing import seconds


def learning(hours: int) -> float:
    simulation = tomo.simulate(hours=hours)
    rows, config = observations_of(simulation.detections), simulation.config
    return seconds(lambda: plan_run(config, Catalogue.of(rows, Steps.of(config.time))))


def demo(folder: str) -> None:
    assert run(["demo", "--out", folder]) == 0


def main() -> None:
    os.environ["TOMO_CACHE_DIR"] = "off"
    for hours in (2, 240):
        report(f"Learning from {hours} hours (s)", in_fresh_process(learning, hours)[0], at_most=20)
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        taken = seconds(lambda: peaks.append(in_fresh_process(demo, folder)[1]))
    report("Demo (s)", taken, at_most=90)
    report("Its peak memory (GB)", peaks[0], at_most=2)


if __name__ == "__main__":
    main()

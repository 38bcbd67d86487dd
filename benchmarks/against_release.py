"""The host's time for a step, the programs of a month and the demo, beside the first release's.

`python -m benchmarks.against_release [host] [programs] [demo]` runs one part alone. The release is
taken from the git history, and the two versions take turns in fresh processes.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

import tomo
from benchmarks._measure import report
from benchmarks.long_runs import settings, write_days
from tomo._wind.quality.timing import ALL_TERMS

RELEASE = "50f58c1"
HERE = Path(__file__).parent


def in_turn(folder: Path, rounds: int, *arguments: object) -> list[dict[str, float]]:
    """The least of each figure that `_either_version` prints, for the release and for today.

    `seconds` is the time of its whole process.
    """
    found: list[list[dict[str, float]]] = [[], []]
    for _ in range(rounds):
        for figures, source in zip(found, (folder / "release", HERE.parent), strict=True):
            command = [sys.executable, HERE / "_either_version.py", folder, *map(str, arguments)]
            environment = os.environ | {"PYTHONPATH": str(source), "TOMO_CACHE_DIR": "off"}
            environment["PYTHONDONTWRITEBYTECODE"] = ""
            start = time.perf_counter()
            done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
            seconds = time.perf_counter() - start
            figures.append(json.loads(done.stdout.splitlines()[-1]) | {"seconds": seconds})
    return [{name: min(one[name] for one in runs) for name in runs[0]} for runs in found]


def host(folder: Path) -> None:
    write_days(folder, np.full((6, 24), 2000))
    tables = settings(20), settings(20) | {"prior": {"learn": False} | ALL_TERMS}
    before, now = in_turn(folder, 2, "host", *map(json.dumps, tables))
    print("A further step of 2,000 detections on 20 × 20 × 20 nodes, with no work on the device")
    del now["seconds"]
    for name, taken in now.items():
        old = before[name.removesuffix(", with waves")]
        print(f"{name}: {taken:.1f} ms, against {old:.1f}")
        report("  over the release's", taken / old, at_most=1 / 3 if "Zarr" in name else None)


def programs(folder: Path) -> None:
    # A daily cycle of rates, radars that drop out, and a shower in the middle of the month.
    hours = np.arange(24 * 30)
    shower = 1 + 3 * np.exp(-((hours / 24 - 15) ** 2))
    uptime = np.random.default_rng(0).choice([0.01, 0.25, 1], hours.size, p=[0.05, 0.15, 0.8])
    counts = np.round(600 * (1 + 0.6 * np.sin(hours * np.pi / 12)) * shower * uptime).astype(int)
    write_days(folder, counts.reshape(-1, 24))
    before, now = in_turn(folder, 1, "programs", json.dumps({"grid": settings(4)["grid"]}))
    print(f"A month of {counts.min()} to {counts.max():,} detections an hour, by default")
    del now["seconds"]
    for name, count in now.items():
        report(name, count, at_most=before[name])


def demo(folder: Path) -> None:
    before, now = in_turn(folder, 3, "demo")
    print(f"The demo, nothing compiled: {now['seconds']:.1f} s against {before['seconds']:.1f}")
    report("  over the release's", now["seconds"] / before["seconds"], at_most=1)
    report("  peak memory (GB)", now["gigabytes"], at_most=2)


def main() -> None:
    source = Path(tomo.__file__).parents[1]
    for part in (host, programs, demo):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as name:
                archive = Path(name, "release.tar")
                subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=source, check=True)
                with tarfile.open(archive) as files:
                    files.extractall(Path(name, "release"), filter="data")
                part(Path(name))


if __name__ == "__main__":
    main()

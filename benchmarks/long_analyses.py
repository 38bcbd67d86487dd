"""The peak memory of each analysis command, for one period and for ten times that.

python -m benchmarks.long_analyses [DAYS [NAME...]]

The fields are Zarr stores of 20 × 20 × 20 nodes. Trends need years, so their store has 200 nodes
every 3 h, for 6 and 60 years. The profiles are of one radar, over twelve times as many days.
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks._measure import in_fresh_process, report
from benchmarks.profiles import one_radar
from tests.analysis import planted
from tomo._cli import run
from tomo._core.output import stamp

BOTH = "--out {out}.nc --figure {out}.png"
COMMANDS = {
    "tides": "tides {store} " + BOTH,
    "spectra": "spectra {store} " + BOTH,
    "kinematics": "kinematics {store} --vortices {out}.csv " + BOTH,
    "keogram": "keogram {store} --altitude 90 --anomaly " + BOTH,
    "section": "section {store} " + BOTH,
    "waves": "waves {store} " + BOTH,
    "compare": "compare {store} {store} " + BOTH,
    "report": "report {store} --out {out}.html",
    "trend": "trend {years} --variable u --out {out}.nc",
    "profile": "profile {meteors} " + BOTH,
}
DETECTIONS_A_DAY = 20_000


def write_store(path: Path, days: int) -> None:
    """Tides and noise, in the variables and chunks of a retrieved store."""
    random, shape = np.random.default_rng(0), (24, 20, 20, 20)
    for day in range(days):
        hours = 24 * day + np.arange(24)
        u, v, w = planted.tidal_wind(hours[:, None, None, None]) + random.normal(0, 8, (3, *shape))
        winds = planted.field(u, v, altitude=70.0 + 2 * np.arange(20))
        winds = winds.assign_coords(time=planted.START + hours.astype("timedelta64[h]"))
        winds["w"] = winds["u"].copy(data=w / 20)
        for c in "uvw":
            for name, ends in {"error": (2, 6), "response": (0.3, 1), "resolved": (0.2, 1)}.items():
                winds[f"{c}_{name}"] = winds["u"].copy(
                    data=np.float32(random.uniform(*ends, shape))
                )
        winds = stamp(winds, "wind field", "Tides and noise")
        chunks = {name: {"chunks": (1, *shape[1:])} for name in winds.data_vars}
        options = {"append_dim": "time"} if day else {"encoding": chunks}
        winds.to_zarr(path, consolidated=False, **options)


def write_years(path: Path, years: int) -> None:
    winds = planted.field(np.random.default_rng(0).normal(0, 8, (2922 * years, 4, 5, 10)))[["u"]]
    winds["time"] = planted.START + np.timedelta64(3, "h") * np.arange(winds.sizes["time"])
    winds.to_zarr(path, consolidated=False, encoding={"u": {"chunks": (240, 4, 5, 10)}})


def write_meteors(folder: Path, days: int) -> None:
    folder.mkdir()
    one_day = one_radar(DETECTIONS_A_DAY, 1)
    for day in range(days):
        later = one_day.assign(time=one_day["time"] + np.timedelta64(day, "D"))
        later.to_netcdf(folder / f"{day:04}.nc")


def command(words: list[str]) -> float:
    start, said = time.perf_counter(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        if run(words):
            raise RuntimeError(said.getvalue())
    return time.perf_counter() - start


def main(days: int = 3, *names: str) -> None:
    peaks: dict[str, list[float]] = {name: [] for name in names or COMMANDS}
    for period in (int(days), 10 * int(days)):
        with tempfile.TemporaryDirectory() as folder:
            paths = {name: Path(folder, name) for name in ("out", "meteors")}
            paths |= {name: Path(folder, f"{name}.zarr") for name in ("store", "years")}
            if set(peaks) - {"trend", "profile"}:
                write_store(paths["store"], period)
            if "trend" in peaks:
                write_years(paths["years"], 6 * period // int(days))
            if "profile" in peaks:
                write_meteors(paths["meteors"], 12 * period)
            for name, own in peaks.items():
                words = [word.format_map(paths) for word in COMMANDS[name].split()]
                seconds, gigabytes = in_fresh_process(command, words)
                own.append(gigabytes)
                print(f"{name}, {period} days: {gigabytes:.2f} GB, {seconds:.0f} s", flush=True)
    for name, (short, long) in peaks.items():
        report(f"{name}: memory for ten times the period", long / short, at_most=1.5)


if __name__ == "__main__":
    main(*sys.argv[1:])  # type: ignore[arg-type]

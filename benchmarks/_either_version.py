"""What `against_release` measures, as a script that runs with either version of tomo."""

import json
import shutil
import sys
from collections import Counter
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp
from typing import Any


def spare_the_device() -> None:
    """Run each of the solver's programs once. Then only take its arguments and repeat it."""
    import jax

    from tomo.retrieval._wind import solve

    real, answers = solve.solve_window, {}
    repeat = jax.jit(lambda arguments, answer: answer, keep_unused=True)

    def at_once(*arguments: Any) -> Any:
        key = getattr(arguments[1], "layout", None) or arguments[1].real.size, arguments[-1]
        if key not in answers:
            answers[key] = real(*arguments)
        return repeat(arguments, answers[key])

    solve.solve_window = at_once


def host(folder: Path, plain: str, waves: str) -> dict[str, float]:
    from _measure import best_in_turn

    import tomo
    from tomo.retrieval._wind import solve

    def to_store(days: int, config: Any) -> None:
        tomo.retrieve_files(files[:days], Path(mkdtemp(dir=folder), "host.zarr"), config)

    spare_the_device()
    files = sorted(folder.glob("*.csv"))
    tables = {days: tomo.read_detections(files[:days]) for days in (1, len(files))}
    calls = {
        "From text files to Zarr": to_store,
        "In memory": lambda days, config: tomo.retrieve(tables[days], config),
    }
    kinds = {"": plain} | ({", with waves": waves} if hasattr(solve, "Periods") else {})
    works = {
        name + kind: [partial(call, days, json.loads(config)) for days in tables]
        for kind, config in kinds.items()
        for name, call in calls.items()
    }
    # A disk slows down as it fills, so no case may always come last.
    times = best_in_turn(*chain(*works.values()), repeats=4)
    return {
        name: 1e3 * (long - short) / (24 * (len(files) - 1))
        for name, short, long in zip(works, times[::2], times[1::2], strict=True)
    }


def programs(folder: Path, config: str) -> dict[str, float]:
    import jax

    import tomo

    compiled = Counter[str]()

    def note(event: str, _: float, fun_name: str = "", **__: object) -> None:
        compiled[fun_name] += event.endswith("backend_compile_duration")

    spare_the_device()
    jax.monitoring.register_event_duration_secs_listener(note)
    shutil.rmtree(folder / "month.zarr", ignore_errors=True)
    tomo.retrieve_files(sorted(folder.glob("*.csv")), folder / "month.zarr", json.loads(config))
    del compiled["jit(<lambda>)"]
    return {"Solver programs": compiled["jit(solve_window)"], "All programs": compiled.total()}


def demo(folder: Path) -> dict[str, float]:
    from _measure import peak_gigabytes

    from tomo._cli import main

    sys.argv[1:] = "demo", "--out", str(folder / "demo")
    try:
        main()
    except SystemExit as end:
        assert not end.code
    return {"gigabytes": peak_gigabytes()}


if __name__ == "__main__":
    part = {"host": host, "programs": programs, "demo": demo}[sys.argv[2]]
    print(json.dumps(part(Path(sys.argv[1]), *sys.argv[3:])))

"""Writing a simulation: detections, truth and the run file that reads them back."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo._config import Config
from tomo._config.toml_text import toml_key, toml_value
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.output import atomic_path, check_destination, write_netcdf, write_text

if TYPE_CHECKING:
    from tomo._wind.simulation.simulation import Simulation

_HEADING = "# tomo run file, format version 1\n"


def write_simulation(simulation: "Simulation", folder: Path, daily: bool) -> dict[str, int]:
    """Write a day at a time, so that memory does not grow with the period."""
    check_destination(folder / "run.toml", [".toml"])
    if formulas := [name for name in simulation.config.links if name[:1] in "=+-@\t\r"]:
        raise TomoError(
            f"A spreadsheet would run the link name {formulas[0]!r} as a formula. Rename the link."
        )
    counts: Counter[str] = Counter()
    days = (simulation._pieces(86400), simulation.days())
    with progress("Simulating days", len(days[0])) as advance:

        def write_detections(parts: Iterable["Simulation"], path: Path) -> None:
            with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
                for number, part in enumerate(parts):
                    table = part.table.assign(format_version=1)
                    times = table.pop("time").to_numpy("datetime64[ms]")
                    table = table.round(5)
                    table.insert(0, "time", np.datetime_as_string(times, timezone="UTC"))
                    table.to_csv(file, index=False, header=not number, lineterminator="\n")
                    counts.update(table["link"].value_counts().to_dict())
                    advance()

        if daily:
            for day in days[1]:
                name = f"{day.config.simulation.start:%Y-%m-%d}"
                write_netcdf(day.truth, folder / "truth" / f"{name}.nc")
                write_detections([day], folder / "detections" / f"{name}.csv")
        else:
            truth = simulation.truth  # First, since it is what may be refused.
            write_detections(days[1], folder / "detections.csv")
            write_netcdf(truth, folder / "truth.nc")
    write_text(run_file_text(simulation.config), folder / "run.toml")
    return dict(sorted(counts.items()))


def run_file_text(config: Config) -> str:
    """The settings that were given, as TOML, less [columns]: our files have the usual names."""
    given = config.model_dump(
        mode="json", exclude_unset=True, exclude_none=True, exclude={"columns"}, by_alias=True
    )
    return _HEADING + "\n".join(_table_lines(given, ())) + "\n"


def _table_lines(table: Mapping[str, Any], place: tuple[str, ...]) -> list[str]:
    inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    lines = [
        f"{toml_key(key)} = {toml_value(value)}" for key, value in table.items() if key not in inner
    ]
    if place and (lines or not inner):
        lines = ["", f"[{'.'.join(map(toml_key, place))}]", *lines]
    return lines + [line for key in inner for line in _table_lines(inner[key], (*place, key))]

"""Which radar made which part of a record."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._core.output import PathLike
from tomo._core.times import parse_time
from tomo._io.text import read_table
from tomo.forward._radar_equation import RADAR_SYSTEMS, RadarSystem

Radars: TypeAlias = PathLike | RadarSystem | Iterable[Mapping[str, Any]] | pd.DataFrame | None

UNNAMED = "unnamed"
ALWAYS = (parse_time(1900, "start").value, parse_time(2200, "end").value)
ANDOYA = (
    {"name": "SOUSY", "start": 1994, "end": 1997},
    {"name": "ALWIN", "start": 1998, "end": 2008},
    {"name": "MAARSY-2010", "start": 2010, "end": 2010},
    {"name": "MAARSY", "start": 2011},
)
# The weakest 1% of each radar's echoes, in m⁻¹ (Latteck and Lübken 2026, Table 2).
_DETECTION_LIMITS = {"ALWIN": 1.3e-16, "MAARSY-2010": 7.9e-18, "MAARSY": 7.9e-18}
_PARAMETERS = (
    "frequency_mhz",
    "peak_power_kw",
    "transmit_gain_dbi",
    "receive_gain_dbi",
    "beam_half_width_deg",
    "pulse_width_us",
    "efficiency",
)
_NUMBERS = ("system_constant", "detection_limit", *_PARAMETERS)


@dataclass(frozen=True)
class Period:
    """A radar's time in service, in nanoseconds since 1970."""

    name: str
    start: int
    end: int
    system_constant: float | None = None
    detection_limit: float | None = None


def periods(radars: Radars) -> list[Period]:
    """Periods in order of time, from any of the forms that users may give."""
    if radars is None:
        return []
    if isinstance(radars, RadarSystem):
        return [Period("radar", *ALWAYS, float(radars.system_constant))]
    if isinstance(radars, str) and radars.lower() in ("andoya", "andøya"):
        radars = ANDOYA
    elif isinstance(radars, str) and radars.upper() in RADAR_SYSTEMS:
        radars = [{"name": radars.upper()}]
    if isinstance(radars, str | os.PathLike):
        rows = _table_rows(radars)
    else:
        if isinstance(radars, pd.DataFrame):
            radars = radars.to_dict("records")
        listed: Any = [radars] if isinstance(radars, Mapping) else radars
        rows = [(f"Radar {number}", row) for number, row in enumerate(listed, 1)]
    found = sorted((_period(*row) for row in rows), key=lambda period: period.start)
    for number, (first, second) in enumerate(pairwise(found)):
        if first.start == second.start or second.start < first.end < ALWAYS[1]:
            raise TomoError(
                f"The periods of the radars {first.name} and {second.name} overlap. "
                "Give each a start, and let one end before the next starts."
            )
        found[number] = replace(first, end=min(first.end, second.start))
    return found


def named_periods(names: np.ndarray, times: np.ndarray) -> list[Period]:
    """Periods from the name of the radar at each of the rising `times`."""
    starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    ends = np.append(starts[1:], len(names)) - 1
    return [
        Period(
            str(names[i]),
            int(times[i]),
            int(times[j]) + 1,
            _built_in(str(names[i])),
            _DETECTION_LIMITS.get(str(names[i]).upper()),
        )
        for i, j in zip(starts, ends, strict=True)
        if names[i]
    ]


def merged(found: list[Period]) -> list[Period]:
    """The periods that several files gave, with each radar's neighbouring ones joined."""
    result: list[Period] = []
    for period in sorted(set(found), key=lambda period: (period.start, period.end)):
        if result and replace(period, start=result[-1].start, end=result[-1].end) == result[-1]:
            result[-1] = replace(result[-1], end=max(result[-1].end, period.end))
        else:
            result.append(period)
    return periods(json.loads(to_json(result)))


def locate(found: list[Period], start: np.ndarray, length: int = 1) -> np.ndarray:
    """The period that each span of `length` touches, or −1."""
    latest = np.searchsorted([period.start for period in found], start + length) - 1
    ends = np.array([*(period.end for period in found), ALWAYS[0]])
    return np.where(start < ends[latest], latest, -1)


def to_json(found: list[Period]) -> str:
    """The periods as a list that `periods` takes back."""
    rows = [asdict(period) for period in found]
    for row in rows:
        row.update({edge: pd.Timestamp(row[edge]).isoformat() for edge in ("start", "end")})
    return json.dumps([{k: v for k, v in row.items() if v is not None} for row in rows])


def _table_rows(path: PathLike) -> list[tuple[str, Mapping[str, Any]]]:
    if not Path(path).exists():
        raise TomoError(
            f"{path} is not a file, 'andoya' or a built-in radar ({', '.join(RADAR_SYSTEMS)})."
        )
    table = read_table(path, expect=("name", "start"))
    table.require("name")
    columns = {name: table.numbers(name) for name in _NUMBERS if name in table}
    columns["name"] = table.texts("name")
    for edge in ("start", "end"):
        if edge in table:
            texts = table.texts(edge)
            years = all(len(text.removesuffix(".0")) in (0, 4) for text in texts)
            columns[edge] = texts if years else table.times(edge)
    for name in set(table.names) - set(columns):
        if near := get_close_matches(name, ("start", "end", *_NUMBERS), 1):
            raise TomoError(f"{path}: unknown column {table.heading(name)!r}. Is it {near[0]}?")
        warn(f"{path}: the column {table.heading(name)!r} is not used.")
    rows = range(len(table))
    return [(table.where(row), {k: v[row] for k, v in columns.items()}) for row in rows]


def _period(place: str, row: Mapping[str, Any]) -> Period:
    known = ("name", "start", "end", *_NUMBERS)
    if not isinstance(row, Mapping) or set(row) - set(known):
        raise TomoError(f"{place}: describe it by a dict with keys among {', '.join(known)}.")
    row = {key: value for key, value in row.items() if not (pd.isna(value) or str(value) == "")}
    if "name" not in row:
        raise TomoError(f"{place}: the radar needs a name.")
    for key in set(row) & set(_NUMBERS):
        number = isinstance(row[key], int | float | np.number) and math.isfinite(row[key])
        if not number or (row[key] <= 0 and not key.endswith("dbi")):
            raise TomoError(f"{place}: {key} must be a positive number, not {row[key]}.")
    start = parse_time(row["start"], place).value if "start" in row else ALWAYS[0]
    end = parse_time(row["end"], place, year_end=True).value if "end" in row else ALWAYS[1]
    if end <= start:
        raise TomoError(f"{place}: the period must end after it starts.")
    constant = row.get("system_constant") or _constant(place, row) or _built_in(str(row["name"]))
    limit = row.get("detection_limit", _DETECTION_LIMITS.get(str(row["name"]).upper()))
    return Period(
        str(row["name"]), start, end, constant and float(constant), limit and float(limit)
    )


def _constant(place: str, row: Mapping[str, Any]) -> float | None:
    missing = [name for name in _PARAMETERS if name not in row]
    if len(missing) == len(_PARAMETERS):
        return None
    if missing:
        raise TomoError(f"{place}: the radar equation also needs {', '.join(missing)}.")
    if row["efficiency"] > 1:
        raise TomoError(f"{place}: the efficiency is a fraction, so it cannot exceed 1.")
    return RadarSystem(
        frequency=row["frequency_mhz"] * 1e6,
        peak_power=row["peak_power_kw"] * 1e3,
        transmit_gain=10 ** (row["transmit_gain_dbi"] / 10),
        receive_gain=10 ** (row["receive_gain_dbi"] / 10),
        beam_half_width=math.radians(row["beam_half_width_deg"]),
        pulse_width=row["pulse_width_us"] * 1e-6,
        efficiency=row["efficiency"],
    ).system_constant


def _built_in(name: str) -> float | None:
    system = RADAR_SYSTEMS.get(name.upper())
    return None if system is None else system.system_constant

"""Detections in memory or in files, to be taken a day at a time."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._config import Config, ConfigLike, load_config
from tomo._config.domain import TimeSection
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._core.times import parse_duration
from tomo._domain.catalogue import Catalogue
from tomo._domain.grid import centre_of
from tomo._domain.steps import Observations, Steps, observations_of
from tomo._io.detections import Account, account_of, config_of
from tomo._io.identify import DETECTIONS, files_holding
from tomo._io.paths import Paths
from tomo._wind.links.check import checked_links
from tomo._wind.links.faults import Faults
from tomo._wind.pipeline.spool import spooled
from tomo.forward._geodesy import MEAN_RADIUS

HOUR, DAY = 3600, 86400
Detections = xr.Dataset | Paths

_SAMPLED_HOURS, _SAMPLED_ROWS = 96, 1000


@dataclass
class Record:
    """A catalogue by hours, and what became of its rows."""

    catalogue: Catalogue
    config: Config
    account: Account
    unused: Counter[str] = field(default_factory=Counter)
    """The rows that were read but are not in the result, by reason."""

    @cached_property
    def days(self) -> list[int]:
        """The start of each day that has detections."""
        return sorted({hour // 24 * DAY for hour in self.catalogue.counts})

    @cached_property
    def sample(self) -> Observations:
        """Rows from all over the record, enough to tell where they lie."""
        hours = sorted(self.catalogue.counts)
        chosen = np.unique(np.linspace(0, len(hours) - 1, _SAMPLED_HOURS).astype(int))
        parts = (self.catalogue.between(hours[n] * HOUR, (hours[n] + 1) * HOUR) for n in chosen)
        few = [part.take(np.arange(0, part.size, 1 + part.size // _SAMPLED_ROWS)) for part in parts]
        return Observations.joined(few)

    @cached_property
    def centre(self) -> tuple[float, float]:
        return centre_of(self.sample.latitude, self.sample.longitude)

    @cached_property
    def _faults(self) -> Faults:
        return checked_links(hourly(self.config), self.catalogue)

    def sound_between(self, start: float, end: float) -> Observations:
        """The rows of a period, without those of links that the others contradict."""
        return self._faults.usable(self.catalogue.between(start, end))

    def periods(self, step: object) -> "Periods":
        """Periods of this length, counted from the first midnight."""
        seconds = parse_duration(step, "step").total_seconds()
        if seconds < HOUR or seconds % HOUR:
            raise TomoError(f"step must be a whole number of hours or days, not {step!r}.")
        return Periods(self.days[0], int(seconds), np.array(self.days))

    def finished(self, result: xr.Dataset, kind: str, title: str, **more: Any) -> xr.Dataset:
        """The result with its provenance. The account counts what was left out here too."""
        reasons = "; ".join(f"{count:,} {why}" for why, count in self.unused.items() if count)
        result.attrs |= more | {
            "centre_latitude": self.centre[0],
            "centre_longitude": self.centre[1],
            "settings": self.config.model_dump_json(),
            "account": self.account.to_json(),
            "detections_not_used": reasons or "none",
        }
        return stamp(result, kind, title)


@dataclass(frozen=True)
class Periods:
    """Averaging periods. Period n starts at `origin` + n × `step` seconds."""

    origin: int
    step: int
    days: np.ndarray
    """The start of each day that has detections."""

    def number(self, time: np.ndarray) -> np.ndarray:
        return ((time - self.origin) // self.step).astype(int)

    def coordinates(self, numbers: list[int]) -> dict[str, xr.Variable]:
        """CF `time` and `time_bounds`. Each period is cut to its first and last day with data."""
        edges = self.origin + (np.array(numbers)[:, None] + np.array([0, 1])) * self.step
        first = self.days[np.searchsorted(self.days, edges[:, 0] - DAY, "right")]
        last = self.days[np.searchsorted(self.days, edges[:, 1]) - 1]
        edges = np.clip(edges, first[:, None], last[:, None] + DAY)
        time, bounds = Steps(self.step, self.step).coordinates(np.array(numbers)).values()
        dates = edges.astype("datetime64[s]").astype("datetime64[ns]")
        middle = dates[:, 0] + (dates[:, 1] - dates[:, 0]) // 2
        return {"time": time.copy(data=middle), "time_bounds": bounds.copy(data=dates)}


def hourly(config: Config) -> Config:
    """The settings with the step that a record's catalogue is counted in."""
    return config.model_copy(update={"time": TimeSection()})


@contextmanager
def opened(detections: Detections, config: ConfigLike) -> Iterator[Record]:
    """The record of a Dataset, or of files, which wait on disk."""
    settings = load_config(config)
    if isinstance(detections, pd.DataFrame | dict):
        raise TomoError("detections must be files, or the Dataset from tomo.read_detections.")
    if isinstance(detections, xr.Dataset):
        rows, account = observations_of(detections), account_of(detections)
        record = Record(
            Catalogue.of(rows, Steps(HOUR, HOUR)), config_of(account, settings), account
        )
        record.unused["with a missing value"] = detections["time"].size - rows.size
        yield record
        return
    files, account = list(files_holding(detections, DETECTIONS)), Account()
    with spooled(files, hourly(settings), account, Path(tempfile.gettempdir(), "spool")) as spool:
        yield Record(spool.catalogue, config_of(account, settings), account)


def reach_km(altitude: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The horizontal distance back along the line of sight to the ground, or to the horizon."""
    height = np.abs(altitude) + 1e-6
    slope = direction[:, 2] ** 2 + height / (2 * MEAN_RADIUS / 1e3)
    return height * np.sqrt(np.sum(direction[:, :2] ** 2, axis=1) / slope)


def with_error(
    name: str,
    dims: tuple[str, ...],
    value: np.ndarray,
    error: np.ndarray,
    attributes: dict[str, str],
) -> dict[str, xr.Variable]:
    """A variable and its standard error."""
    of_error = attributes | {"long_name": f"standard error of the {attributes['long_name']}"}
    if "standard_name" in attributes:
        of_error["standard_name"] += " standard_error"
    if "units_metadata" in attributes:
        of_error["units_metadata"] = "temperature: difference"
    return {
        name: xr.Variable(dims, value, attributes | {"ancillary_variables": f"{name}_error"}),
        f"{name}_error": xr.Variable(dims, error, of_error),
    }

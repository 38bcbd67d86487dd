"""`simulate`, and the object that it returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tomo._config import Config, ConfigLike, load_config
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.output import PathLike, stamp
from tomo._core.runtime import double_precision
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps
from tomo._io.detections.geometry import from_north
from tomo._wind.simulation import files, truth
from tomo._wind.simulation.echoes import Radar, cumulative_share
from tomo._wind.simulation.network import coverage_of, grid_over, links_of, with_network
from tomo._wind.simulation.sky import draw_sky

MAX_DETECTIONS = 20_000_000
"""Held in memory at once, which is about 5 GB."""

_LOCATED = {
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "altitude_km": "km",
    **dict.fromkeys(("los_east", "los_north", "los_up"), "1"),
    **dict.fromkeys(("radial_velocity", "radial_velocity_error"), "m s-1"),
    "true_latitude": "degrees_north",
    "true_longitude": "degrees_east",
    "true_altitude_km": "km",
    "true_radial_velocity": "m s-1",
    "true_outlier": "1",
}


@dataclass(frozen=True)
class Simulation:
    """A simulated period. Each part is computed when it is first used."""

    config: Config = field(repr=False)
    """The settings, with the network and the grid filled in, ready for `tomo.retrieve`."""
    _radar: Radar = field(repr=False)

    def __repr__(self) -> str:
        settings = self.config.simulation
        return (
            f"<Simulation of {', '.join(self._radar.links.names)}: {settings.hours:g} h from "
            f"{settings.start}, {settings.rate:g} detections an hour, seed {settings.seed}>"
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The detections as measured, in order of time."""
        measured = ["time", "link", "range_km", "azimuth_deg", "zenith_deg"]
        echoes, links = self._echoes, self.config.links
        time, azimuth = echoes["time"].copy(), echoes["azimuth_deg"].copy()
        for name, link in links.items():
            own = echoes["link"] == name
            time[own] -= pd.Timedelta(round(link.clock_offset_h * 3.6e6), "ms")
            zero, right = from_north(np.array([0.0, 90.0]), link.azimuth_convention)
            azimuth[own] = (azimuth[own] - zero) * (1 if (right - zero) % 360 == 90 else -1) % 360
        return echoes[measured].assign(
            time=time,
            azimuth_deg=azimuth,
            radial_velocity=self._echoes["stored_velocity"],
            radial_velocity_error=self._echoes["stored_error"],
        )

    @cached_property
    def detections(self) -> xr.Dataset:
        """The same rows located, as `tomo.read_detections` gives them, with `true_*` beside."""
        echoes = self._echoes
        located = xr.Dataset({"time": ("detection", echoes["time"].to_numpy("datetime64[ns]"))})
        located["link"] = ("detection", echoes["link"].to_numpy(str))
        for name, units in _LOCATED.items():
            located[name] = ("detection", echoes[name].to_numpy(copy=True), {"units": units})
        return stamp(located, "detections", "Simulated meteor detections")

    @cached_property
    def truth(self) -> xr.Dataset:
        """`u`, `v` and `w` on the grid of `config`, as means over each time step."""
        steps, (start, end) = Steps.of(self.config.time), self._period
        times = steps.coordinates(steps.spanning(start, end - 1e-3))
        return self.truth_on(xr.Dataset(coords=times | Grid(self.config.grid).coordinates()))

    def truth_on(self, winds: xr.Dataset) -> xr.Dataset:
        """The true step means at the nodes and times of a retrieved wind field."""
        field = truth.truth_on(self._radar.sky, winds, Steps.of(self.config.time).step)
        return field.assign_attrs(settings=self.config.model_dump_json())

    def wind(
        self,
        latitude: ArrayLike,
        longitude: ArrayLike,
        altitude_km: ArrayLike,
        time: ArrayLike,
        *,
        mean_over_s: float = 0.0,
    ) -> np.ndarray:
        """The true u, v and w in m/s, on a last axis, anywhere and at any time.

        The arguments broadcast. `time` is datetime64, ISO text or seconds since 1970. With
        `mean_over_s`, the wind is the mean over that many seconds centred on it.
        """
        points = (latitude, longitude, altitude_km, truth.seconds_of(time))
        return truth.wind_at(self._radar.sky, points, float(mean_over_s))

    def days(self) -> Iterator[Self]:
        """The period cut at each 00:00 UTC, for runs too long to hold. The rows are the same."""
        for start, end in self._pieces(86400):
            moment = datetime(1970, 1, 1) + timedelta(seconds=start)
            period = {"start": moment, "hours": (end - start) / 3600}
            settings = self.config.simulation.model_copy(update=period)
            yield replace(self, config=self.config.model_copy(update={"simulation": settings}))

    def write(self, folder: PathLike, *, daily: bool = False) -> dict[str, int]:
        """Write `detections.csv`, `truth.nc` and `run.toml`, and return each link's count.

        With `daily`, the folders `detections` and `truth` get one file a day.
        """
        return files.write_simulation(self, Path(folder), daily)

    @property
    def _period(self) -> tuple[float, float]:
        settings = self.config.simulation
        start = (settings.start - datetime(1970, 1, 1)).total_seconds()
        return start, start + max(round(settings.hours * 3600, 3), 1e-3)

    def _pieces(self, seconds: int) -> list[tuple[float, float]]:
        start, end = self._period
        cuts = np.arange((start // seconds + 1) * seconds, end, seconds).tolist()
        return list(pairwise([start, *cuts, end]))

    @cached_property
    def _echoes(self) -> pd.DataFrame:
        settings = self.config.simulation
        if (count := settings.rate * settings.hours) > MAX_DETECTIONS:
            raise TomoError(
                f"{count:,.0f} detections are too many to hold at once; the limit is "
                f"{MAX_DETECTIONS:,}. Lower the rate, or go a day at a time with .days()."
            )
        hours, parts = self._pieces(3600), []
        with double_precision(), progress("Simulating", len(hours)) as advance:
            for start, end in hours:
                parts.append(self._radar.observe(int(start), end - start))
                advance()
        return pd.concat(parts, ignore_index=True)


def simulate(
    config: ConfigLike = None,
    *,
    start: str | datetime | np.datetime64 | None = None,
    hours: float | None = None,
    rate: float | None = None,
    seed: int | None = None,
    network: str | None = None,
    **settings: Any,
) -> Simulation:
    """Simulate a known sky and a meteor radar network's detections of it.

    Parameters
    ----------
    config
        A run file. With no stations in it, the Nordic network is used.
    start, hours
        The period: by default 6 hours from 2020-01-15 00:00 UTC.
    rate
        Detections an hour from the whole network: by default 2,000.
    seed
        Chooses the waves and the echoes.
    network
        A built-in network: "nordic", "nordic-extended" or "condor".
    **settings
        Any other key of the run file's [simulation] table, such as ``noise=0`` or ``vortex={}``.

    Returns
    -------
    Simulation
        With `table`, `detections`, `truth`, `config`, `wind`, `truth_on`, `days` and `write`.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Fig. 14, for the spectrum of the waves.

    Examples
    --------
    >>> sky = simulate(network="condor", hours=1, rate=500)
    >>> sky.detections.sizes["detection"], sky.truth["u"].dims
    (500, ('time', 'altitude', 'latitude', 'longitude'))
    """
    given = {"start": start, "hours": hours, "rate": rate, "seed": seed}
    settings |= {name: value for name, value in given.items() if value is not None}
    loaded = with_network(config, network, simulation=settings)
    section, links = loaded.simulation, links_of(loaded)
    with double_precision():
        coverage = coverage_of(links, section.peak_altitude_km, section.link_shares)
    grid = grid_over(coverage, loaded)
    loaded = load_config(loaded, grid=grid.section.model_dump(exclude_none=True))
    sky = draw_sky(section, links.centre)
    return Simulation(loaded, Radar(section, links, sky, cumulative_share(coverage)))

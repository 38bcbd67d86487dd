"""Drawing echoes from the sampling model, and measuring them as a radar would."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import ndtr, ndtri

from tomo._config.simulation import SimulationSection
from tomo._core.errors import TomoError
from tomo._wind.simulation.network import Coverage, Links
from tomo._wind.simulation.sky import Sky, true_wind
from tomo.forward._compiling import quick_jit
from tomo.forward._geodesy import ecef_to_geodetic, unit
from tomo.forward._links import (
    METEOR_LAYER,
    SPEED_OF_LIGHT,
    arrival_angles,
    arrival_direction,
    correct_pointing,
    locate_echo,
    sight_echo,
)
from tomo.forward._radial_wind import radial_velocity
from tomo.forward._sampling import AZIMUTH_CELLS, ZENITH_CELLS, layer_crossing

BATCH = 1024
"""Points to a call, so that one compiled program serves every rate."""

_ERROR_SPREAD = 0.5
"""The standard deviation of the logarithm of the velocity errors."""
_MARGIN = 1e-4
"""Keeps echoes inside the cuts after their numbers are rounded for a file."""


@dataclass(frozen=True)
class Radar:
    """A network under a sky."""

    settings: SimulationSection
    links: Links
    sky: Sky
    cumulative: np.ndarray
    """The distribution of echoes over the cells of a `Coverage`."""

    def observe(self, start: int, seconds: float) -> pd.DataFrame:
        """The echoes of at most an hour, which depend on nothing before or after it."""
        random = np.random.default_rng([self.settings.seed, 1, start + 2**40])
        times = self._times(start, seconds, random)
        parts: list[dict[str, np.ndarray]] = []
        pending = times
        while pending.size or not parts:
            slot = np.arange(BATCH) % max(pending.size, 1)
            columns, kept = self._attempt(np.append(pending, start)[slot], random)
            if not kept.any():
                raise TomoError(
                    "No simulated echo passes the cuts. Check max_zenith_deg and max_speed of "
                    "the links, and the errors in [simulation]."
                )
            # A radar stores only what passes its cuts, so the others are drawn again.
            rows = np.flatnonzero(kept & (slot < pending.size))
            filled, first = np.unique(slot[rows], return_index=True)
            parts.append({name: column[rows[first]] for name, column in columns.items()})
            pending = np.delete(pending, filled)
        table = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
        return table.sort_values("time", kind="stable")

    def _times(self, start: int, seconds: float, random: np.random.Generator) -> np.ndarray:
        edges = start + np.linspace(0, seconds, 13)
        angle = 2 * np.pi * (edges / 86400 - 0.25) + self.sky.centre[1]
        cycle = self.settings.daily_cycle * np.sin(angle) * 86400 / (2 * np.pi)
        expected = self.settings.rate / 3600 * (edges - start + cycle - cycle[0])
        count = int(expected[-1] + np.clip(random.random(), 1e-6, 1 - 1e-6))
        times = np.interp(random.random(count) * expected[-1], expected, edges)
        return np.floor(times * 1e3) / 1e3

    def _attempt(
        self, time: np.ndarray, random: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        settings, links = self.settings, self.links
        cell = np.searchsorted(self.cumulative, random.random(BATCH), side="right")
        link, ring, sector = np.unravel_index(cell, (len(links.names), ZENITH_CELLS, AZIMUTH_CELLS))
        azimuth = (sector + random.random(BATCH)) * 2 * np.pi / AZIMUTH_CELLS
        zenith = (ring + random.random(BATCH)) * links.zenith_limit[link] / ZENITH_CELLS
        altitude = altitude_quantile(settings, random.random(BATCH))
        outlier = random.random(BATCH) < settings.outlier_fraction
        error = error_quantile(settings, ndtr(random.standard_normal(BATCH)))
        results = _measure(
            self.sky,
            (links.transmitter[link], links.receiver[link], links.folding_prf[link]),
            (links.range_offset[link], links.pointing[link]),
            (azimuth, zenith, altitude, time),
            np.radians(settings.angle_error_deg) * random.standard_normal((BATCH, 3)),
            settings.range_error_km * 1e3 * random.standard_normal(BATCH),
            # A wrong interferometer solution that passes the height cut lies at another azimuth.
            outlier * random.uniform(np.pi / 6, 11 * np.pi / 6, BATCH),
        )
        found = {name: np.asarray(column) for name, column in results.items()}
        # A link that sees a Bragg direction at a slant measures less of the same wind.
        factor = found.pop("factor")
        velocity = found["true_radial_velocity"] / factor + error * random.standard_normal(BATCH)
        error = error if settings.noise else np.full(BATCH, np.nan)
        factor = found.pop("located_factor")
        kept = found.pop("zenith") < links.zenith_limit[link] - _MARGIN
        kept &= found["altitude_km"] * 1e3 > METEOR_LAYER[0] * (1 + _MARGIN)
        kept &= found["altitude_km"] * 1e3 < METEOR_LAYER[1] * (1 - _MARGIN)
        kept &= np.abs(velocity * factor) < links.speed_limit[link] * (1 - _MARGIN)
        kept &= found["range_km"] > _MARGIN
        return {
            "time": np.round(time * 1e3).astype("datetime64[ms]").astype("datetime64[ns]"),
            "link": np.array(links.names, object)[link],
            **found,
            "stored_velocity": velocity * links.doppler_sign[link],
            "stored_error": error,
            "radial_velocity": velocity * factor,
            "radial_velocity_error": error * factor,
            "true_outlier": outlier,
        }, kept


def altitude_quantile(settings: SimulationSection, share: np.ndarray) -> np.ndarray:
    """The height in metres that this share of the echoes lies below."""
    peak, width = settings.peak_altitude_km * 1e3, settings.layer_width_km * 1e3
    low, high = ndtr((np.array(METEOR_LAYER) - peak) / width)
    return peak + width * ndtri(low + share * (high - low))


def error_quantile(settings: SimulationSection, share: np.ndarray) -> np.ndarray:
    """The stored standard error that this share of the echoes does better than."""
    return settings.noise * np.exp(_ERROR_SPREAD * ndtri(share))


def cumulative_share(coverage: Coverage) -> np.ndarray:
    """The distribution that `Radar` draws from."""
    total = np.cumsum(coverage.weight)
    return total / total[-1]


@quick_jit
def _measure(
    sky: Sky,
    link: tuple[Array, ...],
    faults: tuple[Array, Array],
    meteor: tuple[Array, ...],
    pointing_error: Array,
    range_error: Array,
    wrong_turn: Array,
) -> dict[str, Array]:
    transmitter, receiver, prf = link
    azimuth, zenith, altitude, time = meteor
    position, _ = layer_crossing(receiver, azimuth, zenith, altitude)
    latitude, longitude, altitude = ecef_to_geodetic(position)
    seen = sight_echo(transmitter, receiver, latitude, longitude, altitude)
    wind = true_wind(sky, latitude, longitude, altitude / 1e3, time, 0.0)
    direction = arrival_direction(azimuth + wrong_turn, zenith)
    azimuth, zenith = arrival_angles(unit(direction + pointing_error))
    located = locate_echo(transmitter, receiver, seen.half_path + range_error, azimuth, zenith, prf)
    stored = seen.half_path + range_error - faults[0]
    stored = jnp.where(prf > 0, stored % (SPEED_OF_LIGHT / (2 * prf)), stored)
    # The faults that the run file corrects for are put in, by undoing each turn in reverse order.
    offset, tilt_east, tilt_north = faults[1].T
    angles = correct_pointing(azimuth, zenith, 0.0, 0.0, -tilt_north)
    angles = correct_pointing(*angles, 0.0, -tilt_east, 0.0)
    return {
        "range_km": stored / 1e3,
        "azimuth_deg": jnp.degrees(angles[0] - offset) % 360,
        "zenith_deg": jnp.degrees(angles[1]),
        "zenith": zenith,
        "factor": seen.velocity_factor,
        "located_factor": located.velocity_factor,
        "latitude": jnp.degrees(located.latitude),
        "longitude": jnp.degrees(located.longitude),
        "altitude_km": located.altitude / 1e3,
        **dict(zip(("los_east", "los_north", "los_up"), located.line_of_sight.T, strict=True)),
        "true_latitude": jnp.degrees(latitude),
        "true_longitude": jnp.degrees(longitude),
        "true_altitude_km": altitude / 1e3,
        "true_radial_velocity": radial_velocity(wind, seen.line_of_sight),
    }

"""A link's stations, and its echoes under another convention of azimuth."""

import numpy as np

from tomo._config import Config
from tomo._core.batches import in_batches
from tomo._domain.steps import Observations
from tomo.forward._link_errors import turned_echoes


def stations_of(config: Config, names: list[str]) -> np.ndarray:
    """Each link's transmitter and receiver in radians and metres, or NaN if it has none."""
    places = np.full((len(names), 2, 3), np.nan)
    for number, name in enumerate(names):
        if (link := config.links.get(name)) and link.transmitter and link.receiver:
            for side, key in enumerate((link.transmitter, link.receiver)):
                site = config.stations[key]
                places[number, side] = *np.radians([site.latitude, site.longitude]), site.altitude_m
    return places


def places_of(rows: Observations) -> np.ndarray:
    """Latitude, longitude and altitude in radians and metres, along the last axis."""
    return np.stack(
        [np.radians(rows.latitude), np.radians(rows.longitude), rows.altitude_km * 1e3], -1
    )


def turned(rows: Observations, stations: np.ndarray, sense: int, origin: float) -> Observations:
    """One link's rows if the true azimuth is sense × azimuth + origin, in degrees."""
    turns = np.broadcast_to([sense, np.radians(origin)], (rows.size, 2))
    ends = np.broadcast_to(stations, (rows.size, 2, 3))
    echoes = in_batches(turned_echoes, turns, ends, places_of(rows))
    return rows._replace(
        latitude=np.degrees(echoes[:, 0]),
        longitude=np.degrees(echoes[:, 1]),
        altitude_km=echoes[:, 2] / 1e3,
        line_of_sight=echoes[:, 3:6],
        velocity=rows.velocity * echoes[:, 6],
    ).take(np.isfinite(echoes).all(axis=1))

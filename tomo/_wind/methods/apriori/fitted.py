"""A priori winds from the window's own detections: one profile, or one for each link."""

from dataclasses import dataclass

import numpy as np

from tomo._config import Config
from tomo._config.domain import axis_values
from tomo._domain.grid import centre_of, projection
from tomo._domain.steps import Observations
from tomo._wind.methods.method import WindFunction
from tomo._wind.methods.profiles.bins import Bins

_STATION_SPREAD = 10.0
"""m/s by which one link's wind typically differs from that of the network."""
_MEAN_SPREAD = 50.0
"""m/s. The same for the network's wind and calm, so that a wild fit at the edge counts little."""


@dataclass(frozen=True)
class FittedWind:
    """The mean wind, or the links' winds weighted by inverse square distance. w is zero."""

    by_station: bool

    def for_step(self, observations: Observations, centre: float) -> WindFunction:
        """The wind of this window, which does not change within it."""
        links = np.unique(observations.link) if self.by_station else ()
        parts = [observations.take(observations.link == link) for link in links]
        parts = parts if len(parts) > 1 else []
        levels, profiles = _profiles(observations, parts)
        places = [_field_of_view(part) for part in parts]

        def wind(
            latitude: np.ndarray, longitude: np.ndarray, altitude_km: np.ndarray, time: np.ndarray
        ) -> np.ndarray:
            latitude, longitude = np.broadcast_arrays(latitude, longitude)
            weights = [
                1 / (_distance_squared(middle, latitude, longitude) + core)
                for middle, core in places
            ] or [np.ones(latitude.shape)]
            total = np.zeros((*np.broadcast(latitude, altitude_km, time).shape, 3))
            for weight, profile in zip(weights / np.sum(weights, axis=0), profiles, strict=True):
                for component, values in enumerate(profile):
                    total[..., component] += weight * np.interp(altitude_km, levels, values)
            return total

        return wind


def _profiles(everything: Observations, parts: list[Observations]) -> tuple[np.ndarray, np.ndarray]:
    """The levels, and winds as (part, component, level). Without parts, the mean wind alone."""
    if not everything.size:
        return np.zeros(1), np.zeros((1, 2, 1))
    # One fit serves all: each group has its own hour, with an empty one between to keep them apart.
    config = Config()
    groups = [
        group._replace(time=np.full(group.size, (2 * number + 0.5) * 3600))
        for number, group in enumerate([everything, *parts])
    ]
    rows = Observations.joined(groups)
    bins = Bins.of(config, rows)
    fit = bins.fit(rows, list(rows.line_of_sight.T[:2]))
    state, error = (np.swapaxes(part[:, ::2], 1, 0) for part in (fit.state, fit.error))
    levels = axis_values(bins.levels)

    mean = np.zeros((2, levels.size))
    for component, values in enumerate(state[0] / (1 + (error[0] / _MEAN_SPREAD) ** 2)):
        if (fitted := np.isfinite(values)).any():
            mean[component] = np.interp(levels, levels[fitted], values[fitted])
    if not parts:
        return levels, mean[None]
    return levels, mean + np.nan_to_num((state - mean) / (1 + (error / _STATION_SPREAD) ** 2))[1:]


def _field_of_view(rows: Observations) -> tuple[tuple[float, float], float]:
    """The centre of a link's detections, and the square of half their RMS distance from it."""
    middle = centre_of(rows.latitude, rows.longitude)
    spread = np.mean(_distance_squared(middle, rows.latitude, rows.longitude))
    return middle, max(float(spread) / 4, 1.0)


def _distance_squared(
    middle: tuple[float, float], latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    x, y = projection(middle)(longitude, latitude)
    return np.square(x) + np.square(y)

"""A run file's links as arrays, with the directions from which each one's echoes arrive."""

from typing import NamedTuple

import jax
import numpy as np

from tomo._config import Config, ConfigLike, load_config
from tomo._core.errors import TomoError
from tomo._domain.grid import Grid, build_grid, centre_of
from tomo.forward._compiling import quick_jit
from tomo.forward._sampling import arrival_cells

DEFAULT_ZENITH_LIMIT = 65.0

_cells = quick_jit(jax.vmap(arrival_cells, (0, 0, 0, None)))


class Links(NamedTuple):
    """One row a link, in the order of their names. Angles are radians and lengths metres."""

    names: tuple[str, ...]
    transmitter: np.ndarray
    receiver: np.ndarray
    zenith_limit: np.ndarray
    folding_prf: np.ndarray
    """The pulse rate on a bistatic link, and 0 where ranges are stored unfolded."""
    range_offset: np.ndarray
    pointing: np.ndarray
    """The azimuth offset and the two tilts that the run file corrects for."""
    doppler_sign: np.ndarray
    speed_limit: np.ndarray

    @property
    def centre(self) -> tuple[float, float]:
        """The middle of the network, in degrees."""
        sites = np.degrees(np.concatenate([self.transmitter, self.receiver]))
        return centre_of(sites[:, 0], sites[:, 1])


def with_network(config: ConfigLike, network: str | None, **tables: object) -> Config:
    """The settings, with the Nordic network if they describe no other."""
    loaded = load_config(config, **({"network": network} if network else {}), **tables)
    return loaded if loaded.stations or loaded.links else load_config(loaded, network="nordic")


def links_of(config: Config) -> Links:
    """The links that have stations."""
    links = {name: link for name, link in sorted(config.links.items()) if link.receiver}
    if not links:
        raise TomoError(
            "The run file has no link with a transmitter and a receiver. "
            'Add a [links.NAME] table, or name a built-in network, as in network = "nordic".'
        )

    def site(name: str | None) -> list[float]:
        station = config.stations[str(name)]
        return [*np.radians([station.latitude, station.longitude]), station.altitude_m]

    limits = [min(link.max_zenith_deg or DEFAULT_ZENITH_LIMIT, 85) for link in links.values()]
    return Links(
        tuple(links),
        np.array([site(link.transmitter) for link in links.values()]),
        np.array([site(link.receiver) for link in links.values()]),
        np.radians(limits),
        np.array([(k.prf_hz or 0.0) * (k.transmitter != k.receiver) for k in links.values()]),
        np.array([link.range_offset_km * 1e3 for link in links.values()]),
        np.radians(
            [[k.azimuth_offset_deg, k.tilt_east_deg, k.tilt_north_deg] for k in links.values()]
        ),
        np.array([link.doppler_sign for link in links.values()]),
        np.array([link.max_speed or np.inf for link in links.values()]),
    )


class Coverage(NamedTuple):
    """Equal cells of azimuth and zenith angle at each receiver, as (link, zenith, azimuth)."""

    weight: np.ndarray
    """The relative number of echoes."""
    latitude: np.ndarray
    longitude: np.ndarray
    """Where the cell meets the layer, in degrees."""


def share_factors(links: Links, shares: dict[str, float]) -> np.ndarray:
    """Each link's factor on the count that its geometry gives it."""
    if unknown := sorted(set(shares) - set(links.names)):
        raise TomoError(
            f"simulation.link_shares names {unknown[0]!r}, which is not among the links "
            f"({', '.join(links.names)})."
        )
    return np.array([shares.get(name, 1.0) for name in links.names])


def coverage_of(links: Links, altitude_km: float, shares: dict[str, float]) -> Coverage:
    """Where the links' echoes lie, by the sampling model."""
    cells = _cells(links.transmitter, links.receiver, links.zenith_limit, altitude_km * 1e3)
    count = np.asarray(cells[0]) * share_factors(links, shares)[:, None, None]
    if not count.sum() > 0:
        raise TomoError(
            "No link has any echoes: each has a share of 0, or its transmitter and receiver see "
            "no sky in common. Check simulation.link_shares and the stations' positions."
        )
    return Coverage(count, *np.degrees(np.asarray(cells[1:])))


def grid_over(coverage: Coverage, config: Config) -> Grid:
    """The run file's grid, with whatever it leaves open chosen to cover the expected echoes."""
    total = np.cumsum(coverage.weight)
    cells = np.searchsorted(total, (np.arange(4000) + 0.5) / 4000 * total[-1])
    peak, width = config.simulation.peak_altitude_km, config.simulation.layer_width_km
    heights = np.clip(peak + max(width, 2.0) * np.linspace(-2.4, 2.4, 9), 70, 120)
    return build_grid(
        config.grid, coverage.latitude.flat[cells], coverage.longitude.flat[cells], heights
    )

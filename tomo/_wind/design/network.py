"""A network as links with count rates, and the echoes that it can be expected to see."""

import zlib

import jax
import numpy as np
from scipy.stats import qmc

from tomo._config import Config
from tomo._core.errors import TomoError
from tomo._domain.steps import Steps
from tomo._wind.simulation.echoes import altitude_quantile, error_quantile
from tomo._wind.simulation.network import coverage_of, links_of
from tomo.retrieval._design import Draws, Path, echoes_of, expected_count
from tomo.retrieval._wind.prior import Soundings

Network = dict[str, Path]

MAX_ECHOES = 200_000
"""In one window."""
_BATCH = 1024


def network_of(config: Config) -> Network:
    """The run file's links, each as sensitive as it must be to give its rate."""
    links, echoes, rates = links_of(config), config.simulation, config.design.link_rates
    if unknown := sorted(set(rates) - set(links.names)):
        raise TomoError(
            f"design.link_rates names {unknown[0]!r}, which is not among the links "
            f"({', '.join(links.names)})."
        )
    share = coverage_of(links, echoes.peak_altitude_km, echoes.link_shares).weight.sum(axis=(1, 2))
    hours, network = Steps.of(config.time).window / 3600, {}
    for row, name in enumerate(links.names):
        ends = links.transmitter[row], links.receiver[row]
        path = Path(*ends, float(links.zenith_limit[row]), echoes.peak_altitude_km * 1e3, 1.0)
        count = hours * rates.get(name, echoes.rate * share[row] / share.sum())
        if count and not count_of(path):
            raise TomoError(f"The two stations of link {name!r} see no sky in common. Check both.")
        network[name] = path._replace(sensitivity=float(count and count / count_of(path)))
    if not config.retrieval.min_detections <= (total := total_count(network)) <= MAX_ECHOES:
        raise TomoError(
            f"The network would have {total:,.0f} detections in a window, and design needs "
            f"{config.retrieval.min_detections} to {MAX_ECHOES:,}. Change the rates or [time]."
        )
    return network


def count_of(path: Path) -> float:
    """A link's expected echoes in a window."""
    return float(expected_count(path))


def total_count(network: Network) -> float:
    return sum(map(count_of, network.values()))


def draws_of(config: Config, name: str, number: int, size: int) -> Draws:
    """Evenly spread numbers. Each link has its own, whatever becomes of the other links."""
    random = np.random.default_rng([config.simulation.seed, zlib.crc32(name.encode()), number])
    points = qmc.Sobol(5, seed=random).random_base2(max(size - 1, 1).bit_length())[:size]
    return Draws(
        points[:, :2],  # type: ignore[arg-type]
        altitude_quantile(config.simulation, points[:, 2]),  # type: ignore[arg-type]
        (points[:, 3] - 0.5) * Steps.of(config.time).window,  # type: ignore[arg-type]
        error_quantile(config.simulation, points[:, 4]),  # type: ignore[arg-type]
    )


def sample_echoes(
    config: Config, network: Network, number: int, thinning: float = 1.0
) -> tuple[Soundings, np.ndarray]:
    """Draw `number` of one window's echoes, with their stated errors."""
    parts = []
    for name, path in network.items():
        count = round(count_of(path) / thinning)
        draws = draws_of(config, name, number, (count // _BATCH + 1) * _BATCH)
        for first in range(0, count + 1, _BATCH):
            batch = Draws(*(part[first : first + _BATCH] for part in draws))
            found = jax.device_get(echoes_of(path, batch))
            parts.append(jax.tree.map(lambda part, end=count - first: part[:end], found))
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)

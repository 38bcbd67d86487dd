"""Placing new stations: a coarse survey of the gain, then gradient ascent from its best parts."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
import pyproj
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import qmc

from tomo._config import Config
from tomo._config.domain import axis_values
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._wind.design.area import Area
from tomo._wind.design.network import Network, count_of, draws_of, sample_echoes, total_count
from tomo._wind.design.predict import column_weights
from tomo._wind.methods.optimal import OptimalMethod
from tomo.retrieval._design import (
    Draws,
    Objective,
    Path,
    Problem,
    Region,
    expected_gain,
    gain_and_slope,
    knowledge_of,
)
from tomo.retrieval._wind.prior import Soundings

_MOST_ECHOES = 1150
"""Of the network and a new link together. Beyond it, each echo of the search stands for several."""
_NODES = 512
_SAMPLES = 8
"""The gain from one sample of the echoes scatters by 2%, as much as good sites differ."""
_FIRST_SAMPLE = 1000
"""Apart from those of the predictions, which the search's own would flatter."""
_LAST_STEP = 0.12
"""As a share of the first."""
_TRANSMITTERS_TRIED = 2
_GEOD = pyproj.Geod(ellps="WGS84")

Terms = tuple[Draws, Problem, Objective]


class Site(NamedTuple):
    """A new station in degrees, and whom it listens to: None if it is a radar of its own."""

    latitude: float
    longitude: float
    transmitter: str | None


class Placement(NamedTuple):
    sites: dict[str, Site]
    network: Network
    """With the new links."""
    gain: np.ndarray
    """(new site, row, column) of the survey, each given the sites before it."""


class Search:
    """Places the new stations one by one, then moves each again with all the others in place."""

    def __init__(self, config: Config, method: OptimalMethod, network: Network, area: Area) -> None:
        self.config, self.method, self.network, self.area = config, method, network, area
        self.lattice = area.lattice(config.design.map_size)
        self.templates = _templates(config, network)
        sites = np.stack(self.lattice.columns, axis=-1).reshape(-1, 2)
        self.candidates = [self._candidates(*site) for site in sites.tolist()]
        counts = [count_of(self.path(site)) for choices in self.candidates for site in choices]
        if max(counts) < 1:
            raise TomoError(
                "A receiver in the allowed area would see no sky in common with a transmitter. "
                "Allow sites within a few hundred km of one in [design], or add a radar."
            )
        largest = 1.03 * max(counts)
        final = total_count(network) + largest * config.design.add
        self.thinning = max(final / _MOST_ECHOES, 1.0)
        self.capacity = _rounded(largest / self.thinning + 2 * (largest / self.thinning) ** 0.5)
        self.rows = _rounded((final - largest) / self.thinning + len(network))

    def path(self, site: Site) -> Path:
        place = np.radians([np.clip(site.latitude, -89.999, 89.999), site.longitude])
        path = self.templates[site.transmitter]
        receiver = np.append(place, path.receiver[2])
        return Path._make((path.transmitter if site.transmitter else receiver, receiver, *path[2:]))

    def place(self, names: list[str]) -> Placement:
        starts = self.config.design.starts
        climbs = len(names) * (starts + (len(names) > 1))
        work = len(names) * sum(map(len, self.candidates)) + climbs * _SAMPLES
        sites: dict[str, Site] = {}
        maps = []
        with progress("Placing", work) as advance:
            for name in names:
                samples = self.samples(name, sites)
                gain, best = self._survey(samples[0], advance)
                ends = [self._climb(site, samples, advance) for site in self._starts(gain, best)]
                sites[name] = self._best(ends, samples)
                maps.append(gain)
            for name in names if len(names) > 1 else ():
                others = {other: site for other, site in sites.items() if other != name}
                samples = self.samples(name, others)
                moved = self._climb(sites[name], samples, advance)
                sites[name] = self._best([sites[name], moved], samples)
        return Placement(sites, self._with(sites), np.array(maps))

    def samples(self, name: str, others: dict[str, Site]) -> list[Terms]:
        """Independent sets of the arguments of `expected_gain`, less the site of `name`."""
        return [self._terms(name, self._with(others), _FIRST_SAMPLE + n) for n in range(_SAMPLES)]

    def _terms(self, name: str, network: Network, number: int) -> Terms:
        soundings, error = sample_echoes(self.config, network, number, self.thinning)
        # Padding has no direction, and so no covariance with anything.
        rows = np.arange(max(self.rows, error.size))
        real = rows < error.size
        soundings, error = jax.tree.map(lambda a: a[rows * real], (soundings, error))
        soundings = soundings._replace(direction=soundings.direction * real[:, None])
        prior, region = self.method.prior, self._region(number)
        known = knowledge_of(prior, soundings, error, region, self.thinning)
        draws = draws_of(self.config, name, number, self.capacity)
        return draws, Problem(prior, known, region, self.thinning), self.config.design.objective

    def gain(self, site: Site, terms: Terms) -> float:
        path = self.path(site)
        if count_of(path) < 0.5:
            return 0.0
        return float(expected_gain(path, *terms))

    def _region(self, number: int) -> Region:
        """An even sample of u and v at the grid's nodes."""
        nodes, weights = self.method.nodes, column_weights(self.method)
        sizes = (*self.method.grid.shape, 2)
        points = qmc.Sobol(4, seed=number).random(_NODES) * sizes
        level, row, column, component = points.astype(int).T
        flat = row * sizes[2] + column
        place = nodes.latitude[flat], nodes.longitude[flat], nodes.altitude[level]
        components = Soundings(*place, np.zeros(_NODES), np.eye(3)[component])  # type: ignore[arg-type, call-arg]
        return Region(components, weights.flat[flat] / weights.flat[flat].sum(), self.method.step)

    def _with(self, sites: dict[str, Site]) -> Network:
        return self.network | {name: self.path(site) for name, site in sites.items()}

    def _candidates(self, latitude: float, longitude: float) -> list[Site]:
        """A site with each of the transmitters that would give it the most echoes."""
        sites = [Site(latitude, longitude, name) for name in self.templates]
        return sorted(sites, key=lambda site: -count_of(self.path(site)))[:_TRANSMITTERS_TRIED]

    def _survey(self, terms: Terms, advance: Callable[..., None]) -> tuple[np.ndarray, list[Site]]:
        found = []
        for choices in self.candidates:
            found.append(max(((self.gain(s, terms), s) for s in choices), key=lambda end: end[0]))
            advance(len(choices))
        gain = np.reshape([value for value, _ in found], self.lattice.shape[1:])
        if not np.isfinite(gain).all():
            raise TomoError("The gain could not be computed. Raise noise_std in [prior].")
        return gain, [site for _, site in found]

    def _starts(self, gain: np.ndarray, best: list[Site]) -> list[Site]:
        """The allowed sites that the survey favours, kept apart from each other."""
        axes = [axis_values(axis) for axis in self.lattice.axes[1:]]
        points = self.area.points
        promise, nearest = (
            RegularGridInterpolator(axes, values, how, False, None)(points[:, ::-1])
            for values, how in (
                (gain, "linear"),
                (np.arange(gain.size).reshape(gain.shape), "nearest"),
            )
        )
        starts: list[Site] = []
        apart = np.ptp(points, axis=0).max() / 4
        for _ in range(self.config.design.starts):
            if np.isneginf(promise).all():
                promise = np.random.default_rng(len(starts)).random(promise.size)
            chosen = int(promise.argmax())
            latitude, longitude = map(float, self.area.degrees(points[chosen]))
            starts.append(Site(latitude, longitude, best[int(nearest[chosen])].transmitter))
            promise[np.linalg.norm(points - points[chosen], axis=1) < apart] = -np.inf
        return starts

    def _climb(self, site: Site, samples: list[Terms], advance: Callable[..., None]) -> Site:
        """Projected stochastic ascent, in steps that shrink from half the survey's spacing."""
        first = max(axis[2] for axis in self.lattice.axes[1:]) / 2
        optimiser = optax.chain(
            optax.normalize_by_update_norm(eps=1e-30),
            optax.scale_by_schedule(optax.exponential_decay(first, len(samples) - 1, _LAST_STEP)),
        )
        state = optimiser.init(np.zeros(2))
        for terms in samples:
            _, slope = gain_and_slope(self.path(site), site.transmitter is None, *terms)
            step, state = optimiser.update(np.nan_to_num(np.asarray(slope)), state)
            north, east = np.asarray(step)
            heading, metres = np.degrees(np.arctan2(east, north)), 1e3 * np.hypot(east, north)
            longitude, latitude, _ = _GEOD.fwd(site.longitude, site.latitude, heading, metres)
            site = Site(*self.area.nearest(latitude, longitude), site.transmitter)
            advance()
        return site

    def _best(self, sites: list[Site], samples: list[Terms]) -> Site:
        return max(sites, key=lambda site: sum(self.gain(site, terms) for terms in samples))


def _rounded(count: float) -> int:
    return 64 * (int(count) // 64 + 1)


def _templates(config: Config, network: Network) -> dict[str | None, Path]:
    """A new link for each transmitter, as sensitive as the links that already listen to it."""
    settings = config.design
    groups: dict[str | None, list[Path]] = {}
    for name, path in network.items():
        if path.sensitivity:
            transmitter = config.links[name].transmitter if settings.kind == "receiver" else None
            groups.setdefault(transmitter, []).append(path)
    if settings.kind == "receiver" and settings.transmitter:
        if settings.transmitter not in groups:
            raise TomoError(
                f"design.transmitter is {settings.transmitter!r}, and the stations that transmit "
                f"are {', '.join(map(str, groups))}."
            )
        groups = {settings.transmitter: groups[settings.transmitter]}
    return {
        transmitter: paths[0]._replace(
            receiver=np.mean([path.receiver for path in paths], axis=0),
            zenith_limit=float(np.radians(settings.max_zenith_deg)),
            sensitivity=settings.sensitivity
            * float(np.array([p.sensitivity for p in paths]).mean()),
        )
        for transmitter, paths in groups.items()
    }

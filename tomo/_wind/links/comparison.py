"""How well each explanation of a link fits the wind that the other links give, hour by hour.

The links' profiles are jointly Gaussian. They share a large-scale wind, which fades over distance,
and waves as far as their volumes overlap. A part is each link's own, so that a small error of range
or pointing is no contradiction. Sizes come from each link alone, and cannot absorb a fault.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tomo._domain.steps import Observations
from tomo._wind.links.causes import CLOCKS, TURNS, Cause
from tomo._wind.links.geometry import turned
from tomo._wind.links.profiles import HOUR, Profiles, hourly_profiles, places_km, spread_of
from tomo.retrieval._link_profiles import LEVELS

_WITNESSES = 6
_LARGE_SCALE_KM = 1200.0
_NEAR_KM = 280.0
_OWN_WAVES, _OWN_WIND = 0.5, 0.15
"""As shares of the scatter about a profile, and of the wind."""
_DEPTHS = (2.0, 0.8)
"""The vertical scales of the wind and of the waves, in levels."""
_TAIL = 10.0
"""The degrees of freedom of the misfit, since some hours are much rougher than others."""
_HEIGHT_WEIGHT, _HEIGHT_CAP = 0.2, 10.0
"""The log odds that an echo's height, and an hour's heights, can count for."""


class Expectation(NamedTuple):
    """A link's profile in each hour, as its witnesses give it."""

    mean: np.ndarray
    covariance: np.ndarray
    witnesses: list[int]


class _Data(NamedTuple):
    """A link's own misfit in each hour, as a quadratic form in (profile, −1)."""

    form: np.ndarray
    rank: np.ndarray

    @classmethod
    def of(cls, profiles: Profiles) -> "_Data":
        both = np.concatenate([profiles.kernel, profiles.seen[..., None]], axis=2)
        return cls(both.mT.copy() @ both, profiles.kernel.any(axis=2).sum(axis=1))


class _Belief(NamedTuple):
    """The same of a Gaussian, with the log determinant of its covariance."""

    form: np.ndarray
    log_det: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "_Belief":
        both = np.concatenate(
            [np.broadcast_to(np.eye(2 * LEVELS), covariance.shape), mean[..., None]], axis=2
        )
        form = both.mT @ np.linalg.solve(covariance, both)
        form[:, -1, -1] += _TAIL
        return cls(form, np.linalg.slogdet(covariance)[1])

    def at(self, hours: np.ndarray) -> "_Belief":
        return _Belief(self.form.take(hours, axis=0), self.log_det[hours])


class Comparison:
    """A period of a network. Links are numbered in the order of `names`."""

    def __init__(
        self, links: Mapping[str, Observations], hours: np.ndarray, stations: np.ndarray
    ) -> None:
        self.names, self.hours, rows = list(links), hours, list(links.values())
        self.sizes = [own.size for own in rows]
        low, high = np.median([np.percentile(own.altitude_km, [2, 98]) for own in rows], axis=0)
        self._levels = np.linspace(low, max(high, low + 1e-3), LEVELS)
        self._profiles = hourly_profiles(rows, hours, self._levels)
        self.present = np.stack([own.kernel.any(axis=(1, 2)) for own in self._profiles], axis=1)
        """Whether there are data, as (hour, link)."""
        places = [places_km(own) for own in rows]
        self._centres = np.array([place.mean(axis=0) for place in places])
        self._reach = np.median([np.sqrt(place.var(axis=0).sum()) for place in places]) + 1e-6
        self._scatter = np.median([own.scatter for own in self._profiles])
        level = np.median([np.mean(1 - own.line_of_sight[:, 2] ** 2) for own in rows])
        power = np.median([spread_of(own.velocity) for own in rows]) ** 2 - self._scatter**2
        self._speed = np.sqrt(max(power / max(level, 0.01), self._scatter**2 / 4))
        self._relocated = {
            link: [self._relocate(rows[link], ends, turn) for turn in TURNS]
            for link, ends in enumerate(stations)
            if np.isfinite(ends).all() and not np.allclose(ends[0, :2], ends[1, :2], 0, 1e-3)
        }

    def log_odds(self, link: int, trusted: np.ndarray) -> np.ndarray:
        """Of each of the `CAUSES` against a sound link, as (hour, cause). 0 where nothing tells.

        The link is compared with the nearest others, in the hours in which they are `trusted`.
        """
        own, expected = self._profiles[link], self._expectation(link, trusted)
        belief, data = _Belief.of(*expected[:2]), _Data.of(own)
        prior = _Belief.of(np.zeros((1, 2 * LEVELS)), self._covariance([link])[None])
        alone = _log_density(data, prior)
        columns = [alone, _log_density(_Data.of(own._replace(seen=-own.seen)), belief)]
        if link in self._relocated:
            for profiles, heights in self._relocated[link]:
                moved = _Data.of(profiles)
                gain = _log_density(moved, belief) - _log_density(moved, prior)
                columns.append(alone + gain + heights)
        else:
            turns = (own._replace(kernel=own.kernel @ _turn(turn)) for turn in TURNS)
            columns += [_log_density(_Data.of(profiles), belief) for profiles in turns]
        seen = trusted[:, expected.witnesses].any(axis=1)
        told = [seen] * len(columns)
        # A migrating tide reaches a link further west later, and that is no fault of its clock.
        east = self._centres[:, 0] + 1j * self._centres[:, 1]
        apart = np.abs(np.angle(east[expected.witnesses] * east[link].conj())).max(initial=0)
        for cause in CLOCKS:
            then = np.searchsorted(self.hours, self.hours + cause.hours).clip(max=seen.size - 1)
            known = self.hours[then] == self.hours + cause.hours
            known &= abs(cause.hours) > 2 * np.degrees(apart) / 15
            support = _log_density(data, belief.at(then)) if known.any() else alone
            columns.append(np.where(known, support, alone))
            # Hours that no other link saw count only if the shift makes the records coincide.
            shifted = self.hours[self.present[:, link]] + cause.hours
            told.append(seen | np.array_equal(shifted, self.hours[seen]))
        odds = np.stack(columns, axis=1) - _log_density(data, belief)[:, None]
        # Far apart, tides and planetary waves differ for days on end, and the model is less sure.
        gaps = np.linalg.norm(self._centres[expected.witnesses] - self._centres[link], axis=1)
        odds /= max(gaps.min(initial=np.inf) / _NEAR_KM, 1) ** 2
        return odds * (np.stack(told, axis=1) & self.present[:, [link]])

    def _expectation(self, link: int, trusted: np.ndarray) -> Expectation:
        distance = np.linalg.norm(self._centres - self._centres[link], axis=1)
        order = np.lexsort([distance, ~trusted[self.present[:, link]].any(axis=0)])
        others = [k for k in order.tolist() if k != link and trusted[:, k].any()][:_WITNESSES]
        prior, size = self._covariance([link, *others]), 2 * LEVELS
        kernel = np.zeros((self.hours.size, len(prior) - size, len(prior) - size))
        seen = np.zeros(kernel.shape[:-1])
        for number, other in enumerate(others):
            block, profiles = slice(number * size, (number + 1) * size), self._profiles[other]
            kernel[:, block, block] = profiles.kernel * trusted[:, other, None, None]
            seen[:, block] = profiles.seen
        cross = kernel @ prior[size:, :size]
        spread = kernel @ prior[size:, size:] @ kernel.mT + np.eye(seen.shape[1])
        gain = np.linalg.solve(spread, cross)
        mean = np.einsum("hki,hk->hi", gain, seen)
        return Expectation(mean, prior[:size, :size] - cross.mT @ gain, others)

    def _covariance(self, links: list[int]) -> np.ndarray:
        """Of these links' profiles, one after the other."""
        centres, own = self._centres[links], np.eye(len(links))
        apart = np.sum((centres[:, None] - centres) ** 2, axis=-1)
        lag = (np.arange(LEVELS)[:, None] - np.arange(LEVELS)) ** 2
        wind = np.exp(-apart / (2 * _LARGE_SCALE_KM**2)) + _OWN_WIND**2 * own
        waves = np.exp(-apart / (2 * self._reach**2)) + _OWN_WAVES**2 * own
        deep, shallow = (np.kron(np.eye(2), np.exp(-lag / (2 * depth**2))) for depth in _DEPTHS)
        return np.kron(wind * self._speed**2, deep) + np.kron(waves * self._scatter**2, shallow)

    def _relocate(
        self, rows: Observations, stations: np.ndarray, turn: Cause
    ) -> tuple[Profiles, np.ndarray]:
        """A forward-scatter link's profiles after a turn, and the log odds from its heights.

        With a wrong azimuth, its echoes get wrong heights too, and their layer thickens.
        """
        moved = turned(rows, stations, turn.sense, turn.origin)

        def thickness(echoes: Observations) -> tuple[np.ndarray, np.ndarray]:
            hour = np.searchsorted(self.hours, echoes.time // HOUR)
            miss = np.abs(echoes.altitude_km - np.median(echoes.altitude_km))
            count = np.bincount(hour, minlength=self.hours.size)
            return (np.bincount(hour, miss, self.hours.size) + 1) / (count + 1), count

        (before, count), (after, _) = thickness(rows), thickness(moved)
        odds = np.clip(_HEIGHT_WEIGHT * count * np.log(before / after), -_HEIGHT_CAP, _HEIGHT_CAP)
        return hourly_profiles([moved if moved.size else rows], self.hours, self._levels)[0], odds


def _turn(turn: Cause) -> np.ndarray:
    """From the true profile to the one that a radar with this fault reports."""
    cosine, sine = np.cos(np.radians(turn.origin)), np.sin(np.radians(turn.origin))
    return np.kron([[turn.sense * cosine, -turn.sense * sine], [sine, cosine]], np.eye(LEVELS))


def _log_density(data: _Data, belief: _Belief) -> np.ndarray:
    """Student's t, in as many dimensions as each hour's data have, less a constant.

    The last pivot of the two forms' sum is the least misfit plus the degrees of freedom.
    """
    pivots = 2 * np.log(np.diagonal(np.linalg.cholesky(data.form + belief.form), 0, 1, 2))
    misfit = (_TAIL + data.rank) * (pivots[:, -1] - np.log(_TAIL))
    return -(belief.log_det + pivots[:, :-1].sum(axis=1) + misfit) / 2

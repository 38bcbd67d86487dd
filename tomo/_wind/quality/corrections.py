"""Finding the few corrections that make a network's links agree."""

from typing import NamedTuple

import numpy as np

from tomo._wind.quality.network import Evidence, Network
from tomo.retrieval._link_likelihood import SLOPES
from tomo.retrieval._wind.prior import Prior

SIGNIFICANCE = 3.5
"""Standard errors."""
SMALLEST = np.array([0.5, 1.0, 0.5, 0.5])
"""The least corrections worth making, in km and degrees."""
_SPREAD = np.array([10.0, 30.0, 10.0, 10.0])
"""A priori, so wide that it only matters for what the data cannot tell."""
_LINEAR = np.array([0.4, 4.0, 0.25, 0.25])
"""Near the answer, steps this small need no further pass."""
_PASSES = 15
_LONGEST_STRIDE = 4.0
_GROUPS = 12


class Corrections(NamedTuple):
    """The arrays are (link, correction)."""

    estimate: np.ndarray
    error: np.ndarray
    free: np.ndarray
    """Whether it is significant."""
    evidence: Evidence
    """Of the last pass, which had all but the last small step of the corrections."""


def correlations(network: Network, evidence: Evidence) -> np.ndarray:
    """Of each link's velocities with those that the other links predict for it."""
    measured, predicted = evidence.velocity, evidence.velocity - evidence.residual
    used = np.isfinite(predicted)
    both, first, second = (
        np.bincount(network.rows.link[used], product[used], len(network.stations))
        for product in (measured * predicted, measured**2, predicted**2)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(second > 1e-12 * first, both / np.sqrt(first * second), np.nan)


def sign_evidence(evidence: Evidence) -> np.ndarray:
    """The log likelihood that each link would lose by changing its sign."""
    coupling = evidence.coupling.sum(axis=0)
    return 2 * (np.diag(coupling) - coupling.sum(axis=1))


def find_corrections(
    network: Network, prior: Prior, signs: np.ndarray, start: Corrections | None = None
) -> Corrections:
    """Fisher scoring, in which only significant corrections are free.

    Links are only compared with each other, so an error that all share cannot be seen. Freeing the
    most significant correction first takes the explanation with the fewest faulty links.
    """
    applied = np.where(start.free, start.estimate, 0) if start else np.zeros((signs.size, 4))
    last, stride, settled = None, 1.0, start is not None
    for _ in range(_PASSES):
        evidence = network.weigh(prior, signs, applied)
        estimate, error, free = _select(evidence, applied, network.located)
        change = np.where(free, estimate, 0) - applied
        if last is not None:
            # Far from the answer the information is overstated, and the steps fall short.
            left = np.nansum(change * last / error**2) / np.nansum((last / error) ** 2)
            stride = float(np.clip(stride / max(1 - left, 0.25), 1, _LONGEST_STRIDE))
            settled = abs(left) < 0.3 and stride < 2
        if not np.any(np.abs(change) > np.maximum(error, _LINEAR * settled)):
            break
        applied, last = applied + change * np.where(free, stride, 1), change
    return Corrections(estimate, error, free, evidence)


def _select(evidence: Evidence, applied: np.ndarray, located: np.ndarray) -> list[np.ndarray]:
    assert evidence.score is not None and evidence.information is not None
    size, links = applied.size, len(applied)
    start = np.r_[applied.T.ravel(), np.zeros(SLOPES)]
    vague = np.diag(np.r_[np.repeat(_SPREAD, links), np.full(SLOPES, 10.0)] ** -2)
    # Neighbouring blocks see the same waves, so their errors only average out between groups.
    edges = np.unique(np.arange(_GROUPS) * len(evidence.score) // _GROUPS)
    information = np.add.reduceat(evidence.information, edges)
    right = np.add.reduceat(evidence.score, edges) + information @ start

    def fit(chosen: list[int]) -> tuple[float, float]:
        """The last of these unknowns and its error, with the other corrections held at zero."""
        free = [*range(size, size + SLOPES), *chosen]
        parts, pulls = information[:, free][:, :, free], right[:, free]
        total = parts.sum(axis=0) + vague[np.ix_(free, free)]
        covariance = np.linalg.inv(total)
        state = covariance @ pulls.sum(axis=0)
        shifts = np.linalg.solve(total - parts, (pulls - parts @ state)[..., None])[:, -1, 0]
        jackknife = np.sum(shifts**2) * (1 - 1 / edges.size)
        return state[-1], np.sqrt(max(covariance[-1, -1], jackknife))

    candidates = np.flatnonzero(np.tile(located, SMALLEST.size))
    chosen: list[int] = []
    dropped: list[int] = []
    while True:
        estimate, error = np.full((2, size), np.nan)
        for number in candidates.tolist():
            estimate[number], error[number] = fit([*(n for n in chosen if n != number), number])
        strength = np.nan_to_num(np.abs(estimate) / error)
        weakest = min(chosen, key=strength.__getitem__, default=None)
        if weakest is not None and strength[weakest] < SIGNIFICANCE:
            chosen.remove(weakest)
            dropped.append(weakest)
            continue
        strength[chosen + dropped] = 0
        if strength.max() < SIGNIFICANCE:
            found = np.isin(np.arange(size), chosen)
            return [values.reshape(-1, links).T for values in (estimate, error, found)]
        chosen.append(int(strength.argmax()))

"""Cutting a link's history into spells, from each moment's evidence."""

from itertools import groupby
from typing import NamedTuple

import numpy as np


class Spell(NamedTuple):
    """Consecutive moments in which one explanation holds."""

    explanation: int
    moments: slice
    evidence: float


def find_spells(odds: np.ndarray, doubt: np.ndarray, change: float) -> list[Spell]:
    """The spells of the likeliest history, by Viterbi's algorithm.

    `odds` is (moment, explanation): the log odds against there being nothing to explain. A spell
    must overcome its explanation's `doubt`, and `change` for each of its ends that lies within.
    """
    if not np.any(np.maximum(odds, 0).sum(axis=0) > doubt):
        return []
    gains, doubt = np.pad(odds, ((0, 0), (1, 0))), np.r_[0, doubt]
    score, origins, states = gains[0] - doubt, [], np.arange(doubt.size)
    for gain in gains[1:]:
        changed = score.max() - change - doubt
        origins.append(np.where(score >= changed, states, score.argmax()))
        score = np.maximum(score, changed) + gain
    path = [int(score.argmax())]
    for origin in reversed(origins):
        path.append(int(origin[path[-1]]))
    spells, first = [], 0
    for state, run in groupby(reversed(path)):
        moments = slice(first, first + len(list(run)))
        if state:
            spells.append(Spell(state - 1, moments, float(gains[moments, state].sum())))
        first = moments.stop
    return spells

"""How much the echoes of one trail differ, which measures part of a radar's errors."""

from collections import Counter

import numpy as np

from tomo._io.detections.merging import MERGED, REASONS, WEAKER
from tomo._io.detections.records import Columns
from tomo._io.detections.repeats import nanoseconds
from tomo._io.detections.trails import Gaps, gaps

LEAST_UPWARD = 0.57
"""Of the line of sight, for 55° from the zenith. Further out, heights are too poor to use."""
UNIT = 1e-6
"""The sums are whole numbers of this, so that their order does not matter."""

_SAME_ECHO = Gaps(1.0, 4.0, 6.0, np.inf)
"""Further off in range lie the sidelobes of a pulse code, which say nothing of the errors."""
_MOST_LOG_RATIO = 1.5


def repeat_sums(columns: Columns, fate: np.ndarray) -> Counter[str]:
    """Compare each echo that merging has left over with the one that was kept.

    `pairs` counts them. The others are sums of one echo's error variance: of the logarithm of its
    `decay` time, of its `height` in km, and of the part of its height that comes from its `range`.
    Where a trail's mean is kept, `averaged` sums the share of one echo's variance that it sheds.
    """
    if "decay_time_s" not in columns:
        return Counter()
    time, decay, link = nanoseconds(columns), columns["decay_time_s"], columns["link"]
    spare = np.isin(fate, [REASONS.index(WEAKER), REASONS.index(MERGED)]) & (decay > 0)
    sums = Counter[str]()
    for name in np.unique(link[spare]):
        own = link == name
        other, kept = np.flatnonzero(own & spare), np.flatnonzero(own & (fate == 0) & (decay > 0))
        if not kept.size:
            continue
        kept = kept[np.argsort(time[kept], kind="stable")]
        one = kept[np.searchsorted(time[kept][:-1] + np.diff(time[kept]) // 2, time[other])]
        apart, upward = gaps(columns, one, other), columns["los_up"][one]
        changes = {
            "decay": np.log(decay[other] / decay[one]),
            "height": columns["altitude_km"][other] - columns["altitude_km"][one],
            "range": apart.range_km * upward,
        }
        same = apart.within(_SAME_ECHO) & (upward >= LEAST_UPWARD)
        same &= np.abs(changes["decay"]) < _MOST_LOG_RATIO
        mean = (fate[other] == REASONS.index(MERGED)) & apart.within(_SAME_ECHO)
        members = 1 + np.bincount(one, mean)[one]
        share = np.where(mean, members / np.maximum(members - 1, 1), 0.5)[same]
        sums["averaged"] += int(np.rint(mean / members / UNIT).sum())
        sums["pairs"] += int(same.sum())
        for key, change in changes.items():
            sums[key] += int(np.rint(share * change[same] ** 2 / UNIT).sum())
    return +sums

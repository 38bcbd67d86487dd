"""The verdicts on a run's links: who is left out and when. The output keeps them."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tomo._domain.steps import Observations
from tomo._wind.links.causes import Cause

ATTRIBUTE = "link_faults"


class Fault(NamedTuple):
    """A link that others contradict, for start ≤ time < end in seconds since 1970."""

    link: str
    cause: Cause
    start: float = -math.inf
    end: float = math.inf
    rivals: tuple[str, ...] = ()
    """In a dispute, the links that could just as well be the faulty ones."""

    @property
    def lasting(self) -> bool:
        """Whether it holds for all the data."""
        return self.start == -math.inf and self.end == math.inf

    def holds(self, rows: Observations, links: tuple[str, ...] = ()) -> np.ndarray:
        """Which rows lie in the period, and belong to the link or else to these."""
        within = (self.start <= rows.time) & (rows.time < self.end)
        return within & np.isin(rows.link_name, np.array(links or [self.link], object))

    def outside(self, start: float, end: float) -> list[Self]:
        """What remains of it without this period."""
        before = self._replace(end=min(self.end, start))
        after = self._replace(start=max(self.start, end))
        return [part for part in (before, after) if part.start < part.end]


@dataclass(frozen=True)
class Faults:
    """All that has been found so far."""

    found: tuple[Fault, ...] = ()
    checked: tuple[float, float] = (math.inf, -math.inf)
    """The span of the data that were compared."""

    def usable(self, rows: Observations) -> Observations:
        """Rows that agree with each other: of a dispute, the side with more data."""
        return _without(rows, [fault.holds(rows) for fault in self.found])

    def other_side(self, rows: Observations) -> Observations | None:
        """The rows that would be usable if the disputes went the other way, if they hold any."""
        if not any(fault.rivals and fault.holds(rows).any() for fault in self.found):
            return None
        return _without(rows, [fault.holds(rows, fault.rivals) for fault in self.found])

    def cleared(self, link: str, start: float, end: float) -> Self:
        """With this link sound in this period."""
        parts = (old.outside(start, end) if old.link == link else [old] for old in self.found)
        return replace(self, found=tuple(part for own in parts for part in own))

    def adding(self, new: Fault) -> Self:
        """With a verdict that replaces earlier ones on its link and period."""
        kept = []
        for old in self.found:
            same = (old.link, old.cause, old.rivals) == (new.link, new.cause, new.rivals)
            if same and old.start <= new.end and new.start <= old.end:
                new = new._replace(start=min(old.start, new.start), end=max(old.end, new.end))
            elif old.link == new.link or (old.link in new.rivals and new.link in old.rivals):
                kept += old.outside(new.start, new.end)
            else:
                kept.append(old)
        return replace(self, found=tuple(sorted([*kept, new], key=lambda f: (f.link, f.start))))

    def attributes(self) -> dict[str, str]:
        """As JSON, with times in UTC and null for an open end. Nothing if nothing was compared."""
        if self.checked[0] > self.checked[1] and not self.found:
            return {}
        faults = [
            fault._asdict()
            | {"cause": fault.cause._asdict(), "start": _text(fault.start), "end": _text(fault.end)}
            for fault in self.found
        ]
        return {
            ATTRIBUTE: json.dumps({"checked": list(map(_text, self.checked)), "faults": faults})
        }

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> Self:
        """Those that an output records."""
        if ATTRIBUTE not in attributes:
            return cls()
        stored = json.loads(attributes[ATTRIBUTE])
        found = (
            Fault(
                entry["link"],
                Cause(**entry["cause"]),
                _seconds(entry["start"], -math.inf),
                _seconds(entry["end"], math.inf),
                tuple(entry["rivals"]),
            )
            for entry in stored["faults"]
        )
        first, last = stored["checked"]
        return cls(tuple(found), (_seconds(first, math.inf), _seconds(last, -math.inf)))


NO_FAULTS = Faults()


def _without(rows: Observations, masks: list[np.ndarray]) -> Observations:
    return rows.take(~np.any(masks, axis=0)) if masks else rows


def _text(seconds: float) -> str | None:
    return str(np.datetime64(round(seconds), "s")) if math.isfinite(seconds) else None


def _seconds(text: str | None, otherwise: float) -> float:
    return otherwise if text is None else float(np.datetime64(text, "s").astype(np.int64))

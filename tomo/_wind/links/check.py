"""Finding the links that the others contradict, and when."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tomo._config import Config
from tomo._core.console import progress
from tomo._core.errors import warn
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps
from tomo._io.ahead import map_ahead
from tomo._wind.links.causes import CAUSES, Cause
from tomo._wind.links.comparison import Comparison
from tomo._wind.links.faults import NO_FAULTS, Fault, Faults
from tomo._wind.links.geometry import stations_of
from tomo._wind.links.profiles import HOUR, sample_links
from tomo._wind.links.spells import find_spells
from tomo._wind.links.wording import remedy_words, verdict_words

MAX_LINKS = 200
_CELLS = 1000
"""Hours × links that are compared at once, so that memory does not grow with the run."""
_DOUBT = {"sign": 7.0, "azimuth": 8.5, "unknown": 12.0, "clock": 14.0}
"""The log odds that a fault must overcome."""
_CHANGE = 12.0
"""The same for its beginning or ending in the middle of the data."""
_HOURLY_DOUBT = 0.5
"""For each hour, so that a small lasting difference between sites never adds up to an alarm."""
_NEAR_CLOCK = 2.5
"""A factor on both for a clock that is one hour off, which a tide's own phase can mimic."""
_AS_LIKELY = 0.8
"""A link whose evidence is this share of the suspect's could be the faulty one instead."""


class _Spell(NamedTuple):
    """Hours in which one explanation holds."""

    cause: Cause
    hours: slice
    evidence: float


def checked_links(config: Config, catalogue: Catalogue, faults: Faults = NO_FAULTS) -> Faults:
    """The check as a run makes it: with warnings, and unless the run file turns it off."""
    if config.retrieval.check_links:
        faults = find_faults(config, catalogue, faults)
        _warn_of(faults, config, catalogue)
    return faults


def find_faults(config: Config, catalogue: Catalogue, faults: Faults = NO_FAULTS) -> Faults:
    """Compare the links on a sample of every hour. Earlier `faults` stand until data clear them."""
    if len(catalogue.links) == 1 or len(catalogue.links) > MAX_LINKS or not catalogue.counts:
        return faults
    hours = _hours_of(catalogue, Steps.of(config.time).step)
    at_once = max(_CELLS // max(len(catalogue.links), 4), 24)
    with progress("Checking the links", hours.size) as advance:
        for part in np.array_split(hours, -(-hours.size // at_once)):
            links = sample_links(catalogue.between, part)
            if 1 < len(links) <= MAX_LINKS:
                comparison = Comparison(links, part, stations_of(config, list(links)))
                faults = _updated(faults, comparison)
            advance(part.size)
    return faults


def _warn_of(faults: Faults, config: Config, catalogue: Catalogue) -> None:
    """Name each fault that touches these detections, with their number and the remedy."""
    counts, step = np.zeros(len(faults.found), int), Steps.of(config.time).step
    for start in (number * step for number in catalogue.counts):
        if any(fault.start < start + step and start < fault.end for fault in faults.found):
            rows = catalogue.between(start, start + step)
            counts += [fault.holds(rows).sum() for fault in faults.found]
    for fault, count in zip(faults.found, counts.tolist(), strict=True):
        if count:
            warn(f"{verdict_words(fault, count)} {remedy_words(fault, config)}")


def _hours_of(catalogue: Catalogue, step: float) -> np.ndarray:
    starts = np.array(list(catalogue.counts)) * step
    offsets = np.r_[np.arange(0, step, HOUR), step - 1e-3]
    return np.unique((starts[:, None] + offsets) // HOUR).astype(int)


def _updated(faults: Faults, comparison: Comparison) -> Faults:
    edges = np.r_[comparison.hours, comparison.hours[-1] + 1] * HOUR
    span = min(edges[0], faults.checked[0]), max(edges[-1], faults.checked[1])
    # What holds at an end of all the data so far is taken to go on beyond it.
    edges[[0, -1]] = np.where(edges[[0, -1]] == span, [-math.inf, math.inf], edges[[0, -1]])
    found, trusted = _search(comparison, edges)
    for old in faults.found:
        if old.link in comparison.names and old.start < edges[-1] and edges[0] < old.end:
            odds = comparison.log_odds(comparison.names.index(old.link), trusted)
            for spell in _spells(-odds[:, [CAUSES.index(old.cause)]], [old.cause], margin=False):
                faults = faults.cleared(old.link, edges[spell.hours.start], edges[spell.hours.stop])
    for new in found:
        settled = (
            old.link in (new.link, *new.rivals) and old.start < new.end and new.start < old.end
            for old in faults.found
            if not old.rivals
        )
        if not (new.rivals and any(settled)):
            faults = faults.adding(new)
    return replace(faults, checked=span)


def _search(comparison: Comparison, edges: np.ndarray) -> tuple[list[Fault], np.ndarray]:
    """The faults, and the (hour, link) cells that remain trusted.

    The worst link goes first and the rest are judged again, since it makes them look bad too.
    """
    names, trusted = comparison.names, comparison.present.copy()

    def spells_of(link: int) -> list[_Spell]:
        return _spells(comparison.log_odds(link, trusted) * trusted[:, [link]], CAUSES)

    def judged() -> dict[int, list[_Spell]]:
        found = map_ahead(spells_of, range(len(names)))
        return {link: spells for link, spells in enumerate(found) if spells}

    accused: list[tuple[int, _Spell, set[int]]] = []
    suspects = judged()
    while suspects:
        link, spell = max(
            ((link, spell) for link, spells in suspects.items() for spell in spells),
            key=lambda pair: pair[1].evidence,
        )
        trusted[spell.hours, link] = False
        before, suspects = suspects, judged()
        rivals = {
            other
            for other, spells in before.items()
            if other != link
            and _evidence(spells, spell.hours) > _AS_LIKELY * spell.evidence
            and not _evidence(suspects.get(other, []), spell.hours)
        }
        accused.append((link, spell, rivals))

    faults = []
    for link, spell, rivals in accused:
        witnesses = set(np.flatnonzero(trusted[spell.hours].any(axis=0)).tolist())
        alike = {k for k, s, _ in accused if s.cause == spell.cause and _evidence([s], spell.hours)}
        rivals = witnesses if witnesses and len(witnesses) <= len(alike) else rivals
        cause, own = spell.cause, link
        if len(rivals) == 1 and comparison.sizes[min(rivals)] < comparison.sizes[link]:
            cause, own, rivals = cause.of_rival(), min(rivals), {link}
        period = float(edges[spell.hours.start]), float(edges[spell.hours.stop])
        faults.append(Fault(names[own], cause, *period, tuple(names[k] for k in sorted(rivals))))
    return faults, trusted


def _evidence(spells: list[_Spell], hours: slice) -> float:
    """Of those that overlap these hours."""
    return sum(
        s.evidence for s in spells if s.hours.start < hours.stop and hours.start < s.hours.stop
    )


def _spells(odds: np.ndarray, causes: list[Cause], margin: bool = True) -> list[_Spell]:
    """A link's history, from the hours that tell anything.

    With `margin`, a spell takes in the hour on either side, in which the change may have come.
    """
    told = np.flatnonzero(odds.any(axis=1))
    factor = np.array([_NEAR_CLOCK if abs(cause.hours) == 1 else 1 for cause in causes])
    doubt = factor * [_DOUBT[cause.kind] for cause in causes]
    spells = []
    for cause, hours, evidence in find_spells(odds[told] - _HOURLY_DOUBT * factor, doubt, _CHANGE):
        start = told[hours.start - margin] if hours.start else 0
        end = told[hours.stop - 1 + margin] + 1 if hours.stop < told.size else len(odds)
        spells.append(_Spell(causes[cause], slice(int(start), int(end)), evidence))
    return spells

"""When a link went bad in a finished run, from its health at each step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import warn
from tomo._domain.steps import to_seconds
from tomo._wind.links.faults import Faults
from tomo._wind.links.profiles import spread_of
from tomo._wind.links.spells import find_spells
from tomo._wind.links.wording import period_words, verdict_words
from tomo._wind.methods.method import Status

SYMPTOMS = ("silence", "spread", "outliers", "bias", "vertical_bias")
_MOST_PER_STEP, _DOUBT, _CHANGE = 6.0, 10.0, 3.0
"""Log odds. A spell needs two bad steps at an end of the run, or three within it."""
_BAD_SPREAD = 2.2
_SPREAD_SCATTER = 0.15
"""Of the logarithm of a sound link's spread, beyond that of sampling."""
_SOUND_OUTLIERS, _BAD_OUTLIERS = 0.04, 0.25
_BAD_SHIFT = 8.0
"""In units of a bias's usual scatter from step to step."""
_LEAST_STEPS = 12
_LISTED = 3
_ADVICE = "Its detections were used. Look at that period with tomo qc --start --end."


class Illness(NamedTuple):
    """A link's bad spell, for start ≤ time < end in seconds since 1970."""

    link: str
    symptom: str
    start: float
    end: float
    size: float
    """The median of the spread, the share of outliers or the change of bias."""


def health_findings(winds: xr.Dataset) -> list[str]:
    """A sentence for each link that was left out or went bad, with the dates.

    Only variables without a grid are read. A file without `link_*` gives none from them.
    """
    faults = Faults.of(winds.attrs).found
    return [*map(verdict_words, faults), *_sentences(illnesses(winds))]


def warn_of_link_health(winds: xr.Dataset) -> None:
    """Warn of links that went bad. Those left out were named when the run was planned."""
    for sentence in _sentences(illnesses(winds)):
        warn(sentence)


def illnesses(winds: xr.Dataset) -> list[Illness]:
    """The spells in which a link fits much worse than the others do, or than it usually does."""
    if "link_count" not in winds or "time" not in winds.dims or "time_bounds" not in winds:
        return []
    solved = np.flatnonzero(winds["status"].values == Status.OK)
    bounds = to_seconds(winds["time_bounds"].values)[solved]
    count, spread, outliers, *biases = (
        np.asarray(winds[f"link_{name}"].transpose("link", "time"), float)[:, solved]
        for name in ("count", *SYMPTOMS[1:])
    )
    count = np.nan_to_num(count)
    checked = np.where(spread * count > 0, count, np.nan)
    found = []
    for link, name in enumerate(winds["link"].values):
        if not count[link].any():
            continue
        # A false vertical wind that is steady to a few cm/s must not warn of as little.
        least = _scatter(biases[0][link], checked[link]) / 2
        odds, sizes = np.transpose(
            [
                _silence(count, link),
                _wide_spread(spread, checked, link),
                _many_outliers(outliers, checked, link),
                *(_shift(bias[link], checked[link], least) for bias in biases),
            ],
            (1, 2, 0),
        )
        odds = np.clip(np.nan_to_num(odds, nan=-1.0), -_MOST_PER_STEP, _MOST_PER_STEP)
        for kind, steps, _ in find_spells(odds, np.full(len(SYMPTOMS), _DOUBT), _CHANGE):
            period = bounds[steps.start, 0], bounds[steps.stop - 1, 1]
            size = float(np.nanmedian(sizes[steps, kind]))
            found.append(Illness(str(name), SYMPTOMS[kind], *period, size))
    return found


def _of_others(values: np.ndarray, link: int) -> np.ndarray:
    """Their median at each step. A rough sky widens every link's residuals alike."""
    return pd.DataFrame(np.delete(values, link, axis=0)).median().to_numpy(float)


def _silence(count: np.ndarray, link: int) -> tuple[np.ndarray, np.ndarray]:
    """The log odds at each step, and the size of the symptom. Likewise below."""
    own, total = count[link], count.sum(axis=0)
    expected = total * own.sum() / total[own > 0].sum()
    begun = np.cumsum(own) > 0
    return np.where(begun & (own == 0), expected / 4 - 1, -_MOST_PER_STEP), own


def _wide_spread(spread: np.ndarray, count: np.ndarray, link: int) -> tuple[np.ndarray, np.ndarray]:
    ratio = spread[link] / np.fmax(_of_others(spread, link), 1)
    excess = np.log(np.where(ratio > 0, ratio, np.nan))
    variance = 2.0 / count[link] + _SPREAD_SCATTER**2
    if np.isfinite(excess).sum() >= _LEAST_STEPS:
        # A noise level that was learned partly from the bad spell leaves the good ones below 1.
        excess -= min(np.nanquantile(excess + np.sqrt(variance), 0.25), 0)
    bad = np.log(_BAD_SPREAD)
    return (excess - bad / 2) * bad / variance, spread[link]


def _many_outliers(
    outliers: np.ndarray, count: np.ndarray, link: int
) -> tuple[np.ndarray, np.ndarray]:
    share = outliers / count
    sound = np.clip(np.nan_to_num(_of_others(share, link)), _SOUND_OUTLIERS, 0.5)
    bad, own = sound + _BAD_OUTLIERS, share[link]
    each = own * np.log(bad / sound) + (1 - own) * np.log((1 - bad) / (1 - sound))
    return count[link] * each, own


def _shift(bias: np.ndarray, count: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    scatter = np.maximum(_scatter(bias, count), least)
    if not scatter > 0:
        return np.full(bias.shape, np.nan), bias
    change = bias - np.nanmedian(bias)
    scaled = np.abs(change) * np.sqrt(np.minimum(count / np.nanmedian(count), 1))
    return (scaled / scatter - _BAD_SHIFT / 2) * _BAD_SHIFT / 4, change


def _scatter(bias: np.ndarray, count: np.ndarray) -> float:
    """From step to step, or NaN if the steps are too few to tell."""
    known = bias[np.isfinite(bias * count)]
    return spread_of(known - np.median(known)) if known.size >= _LEAST_STEPS else np.nan


def _sentences(found: list[Illness]) -> Iterator[str]:
    groups: dict[tuple[str, str], list[Illness]] = {}
    for illness in found:
        groups.setdefault(illness[:2], []).append(illness)
    for (link, symptom), spells in groups.items():
        size = np.median([spell.size for spell in spells])
        what = {
            "silence": "has no detections",
            "spread": f"scatters {size:.1f} times as much as its errors allow",
            "outliers": f"has {size:.0%} outliers",
            "bias": f"has velocities that are shifted by {size:+.2g} m/s",
            "vertical_bias": f"has a false vertical wind that is shifted by {size:+.2g} m/s",
        }[symptom]
        dates = [period_words(spell.start, spell.end) for spell in spells[:_LISTED]]
        if len(spells) > _LISTED:
            dates.append(f"and in {len(spells) - _LISTED:,} more spells")
        advice = "The other links gave the winds then." if symptom == "silence" else _ADVICE
        yield f"{f'Link {link}' if link else 'The radar'} {what} {', '.join(dates)}. {advice}"

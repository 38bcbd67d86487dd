"""The detections that a prior is learned from, and a prior for each month of a long run.

A month's prior is settled when its first detections arrive, and is stored with the output. So
extending a store never changes the prior of a finished step.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from tomo._core.console import progress
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps
from tomo._wind.methods.learning import LEARNING_SPAN_S, seasonal_changes
from tomo._wind.methods.optimal import OptimalMethod, month_of

Windows = Mapping[float, Observations]
"""By their centres."""

_SAMPLED_STEPS = (24, 240)
_SAMPLED_DETECTIONS = 24_000
_ONE_SEASON_S = 45 * 86400
_ENOUGH_FOR_A_MONTH = 4000


def sampled_steps(counts: Mapping[int, int]) -> list[int]:
    """The steps that a run is planned on, given each step's number of detections.

    They are spread evenly over the detections, and are few however long the run.
    """
    numbers = np.array(sorted(counts))
    cumulative = np.cumsum([counts[number] for number in numbers])
    wanted = int(np.clip(_SAMPLED_DETECTIONS * numbers.size / cumulative[-1], *_SAMPLED_STEPS))
    if numbers.size <= wanted:
        return numbers.tolist()
    # Irregular strides, so that the sample does not fall on one hour of the day.
    shares = (np.arange(wanted) + (np.arange(wanted) * 0.618034) % 1) / wanted
    return np.unique(numbers[np.searchsorted(cumulative, shares * cumulative[-1])]).tolist()


def learning_windows(catalogue: Catalogue, steps: Steps, span: float) -> Windows:
    """Sampled windows of `span` seconds. Those longer than the steps' own do not overlap."""
    counts = catalogue.counts
    if span > steps.window:
        counts, step, steps = Counter[int](), steps.step, Steps(span, span)
        for number, count in catalogue.counts.items():
            counts[int(number * step // span)] += count
    return {steps.centre(n): catalogue.to_keep(*steps.window_of(n)) for n in sampled_steps(counts)}


def with_seasons(
    method: OptimalMethod,
    held: Mapping[str, object],
    catalogue: Catalogue,
    departures: Callable[[Windows], Windows],
) -> OptimalMethod:
    """The method with a prior for each month of the catalogue that has none yet.

    A month keeps the run's own prior if it has few detections, or if the first data are so short
    that that prior is theirs already. The keys in `held` never change.
    """
    if method.seasons is None:
        return method
    steps, seasons = Steps(method.step, method.step), dict(method.seasons)
    months = defaultdict[str, dict[int, int]](dict)
    for number, count in catalogue.counts.items():
        if (month := month_of(steps.centre(number))) not in seasons:
            months[month][number] = count
    seasons |= {month: {} for month in months}
    if method.seasons or np.ptp(list(catalogue.counts)) * steps.step > _ONE_SEASON_S:
        rich = {m: c for m, c in months.items() if sum(c.values()) >= _ENOUGH_FOR_A_MONTH}
        with progress("Learning each month's prior", len(rich)) as advance:
            for month, counts in rich.items():
                span = max(LEARNING_SPAN_S, steps.step)
                windows = learning_windows(catalogue._replace(counts=counts), steps, span)
                if windows := departures(windows):
                    threshold = method.settings.outlier_threshold
                    seasons[month] = seasonal_changes(method.prior_table, held, windows, threshold)
                advance()
    return replace(method, seasons=dict(sorted(seasons.items())))

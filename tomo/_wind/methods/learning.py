"""The choice of a run's prior and window, and warnings of a prior that has swallowed a fault."""

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from tomo._config.domain import TimeSection
from tomo._config.solver import PriorSection
from tomo._core.errors import warn
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.steps import Observations, Steps
from tomo._wind.methods.choice import LEAST_MARGIN_S, batch_size
from tomo._wind.methods.prior import given_values, prior_of, sample_of, section_of
from tomo.retrieval._wind.blocks import Sample, repeats, spread_of
from tomo.retrieval._wind.learn import adjust_prior, learn_prior
from tomo.retrieval._wind.parameters import ARTEFACT, ECHOES, GROUPS, MAX_LINKS, WAVES, Prior

_METEOR_HEIGHTS_KM = (50.0, 150.0)
LEARNING_SPAN_S = 4 * 3600.0
_LEAST_DEPTH_KM = 2.0
_LEAST_DURATION_S = 600.0
_MOST_REPEATS = 0.15
_MOST_DETECTIONS = {"long steps": 2880, "short steps": 1920}
"""Each is a size that windows are padded to."""
_MARGINS_S = (LEAST_MARGIN_S, 3 * 3600.0)
"""The least and the most that the default window reaches beyond the step on each side."""
_SEASONAL = (
    *("u_std", "v_std", "horizontal_scale_km", "vertical_scale_km", "part_periods_h"),
    *("background_std", "background_vertical_scale_km", "background_time_scale_h"),
    *("noise_std", "fine_std", "height_error_km", "link_noise", "artefact_offset", "artefact_std"),
)
_WRONG_PLACE = "heights or ranges in the wrong unit, or wrong station coordinates"
_REPEATED = "repeated detections, or a link with a wrong clock or azimuth"
_FALSE_W = "a link with the wrong sign or azimuth convention, or with a frequency offset"
_PLAUSIBLE = {
    "vertical_scale_km": (0.3, 25.0, _REPEATED, _WRONG_PLACE),
    "horizontal_scale_km": (8.0, np.inf, _REPEATED, ""),
    "time_scale_h": (0.02, np.inf, _REPEATED, ""),
    "u_std": (0.0, 60.0, "", "velocities in the wrong unit, or a link with the wrong sign"),
    "v_std": (0.0, 60.0, "", "velocities in the wrong unit, or a link with the wrong sign"),
    "height_error_km": (0.0, 6.0, "", "angles or ranges that are wrong, or a link's clock"),
    "w_std": (0.0, 10.0, "", "a link with the wrong sign, or elevations read as zenith angles"),
    "artefact_std": (0.0, 12.0, "", _FALSE_W),
    "artefact_offset": (0.0, 12.0, "", _FALSE_W),
    "background_std": (0.0, 250.0, "", "velocities in the wrong unit"),
}
"""What the mesosphere allows, and the likely cause of a value below and above that."""


def learning_span(table: PriorSection, steps_rows: Sequence[Observations], steps: Steps) -> float:
    """The seconds of data in each window that the prior is learned from. Waves need hours."""
    if table.learn and table.waves is not False and _are_meteors(steps_rows):
        return max(LEARNING_SPAN_S, steps.window)
    return steps.window


def choose_prior(
    table: PriorSection,
    windows: Mapping[float, Observations],
    span: float,
    threshold: float,
    meanwhile: Callable[[PriorSection], None] = lambda guess: None,
) -> PriorSection:
    """The table with nothing left open: learned from these windows, or else the built-in values.

    During learning, another thread calls `meanwhile` with a first guess that has the same keys.
    """
    given, links = given_values(table), tuple(table.link_noise or ())
    meteors = table.learn and _are_meteors(list(windows.values()))
    if meteors and table.link_noise is None:
        counts = sum((Counter(rows.link_name) for rows in windows.values()), Counter[str]())
        links = tuple(sorted(name for name, _ in counts.most_common(MAX_LINKS)))
    samples = [sample_of(rows, centre, links) for centre, rows in windows.items()]
    spread = spread_of(samples)
    groups, copies = [WAVES] if table.waves else [], 1.0
    if not table.learn:
        return section_of(Prior(*spread.centre)._replace(**given).with_groups(*groups), links)
    if meteors:
        samples, copies = _without_repeats(samples)
        extended = spread.depth > _LEAST_DEPTH_KM and spread.duration > _LEAST_DURATION_S
        # Whoever holds w_std asks for a vertical wind that is free of continuity.
        wanted = table.waves is not False and table.w_std is None
        groups += [ECHOES, WAVES, ARTEFACT] if extended and wanted else [ECHOES]
    with double_precision(), small_factorisations():
        prior = learn_prior(
            samples,
            span,
            given,
            threshold,
            groups,
            lambda guess: meanwhile(section_of(guess, links)),
        )
    if copies > 1 and "link_noise" not in given:
        prior = prior._replace(link_noise=prior.link_noise * copies**0.5)
    learned = section_of(prior, links)
    if meteors:
        _warn_if_implausible(learned, table.model_dump(exclude_none=True))
    return learned


def seasonal_changes(
    table: PriorSection,
    held: Mapping[str, object],
    windows: Mapping[float, Observations],
    threshold: float,
) -> dict[str, Any]:
    """The keys of a learned table that these windows change. They stay near the table's own."""
    links = tuple(table.link_noise or ())
    samples = [sample_of(rows, centre, links) for centre, rows in windows.items()]
    samples, copies = _without_repeats(samples)
    keys = [key for key in _SEASONAL if key not in held]
    free = given_values(PriorSection(**table.model_dump(include=set(keys))))
    with double_precision(), small_factorisations():
        prior = adjust_prior(prior_of(table), samples, list(free), threshold)
    if "link_noise" in keys and copies > 1:
        prior = prior._replace(link_noise=prior.link_noise * copies**0.5)
    learned = section_of(prior, links)
    _warn_if_implausible(learned, set(PriorSection.model_fields) - set(keys))
    return learned.model_dump(include=set(keys), exclude_none=True)


def plain_prior(
    table: PriorSection, windows: Mapping[float, Observations], span: float, threshold: float
) -> Prior:
    """The same without waves, artefacts or the traits of echoes, and with no warning."""
    grouped = {name for group in GROUPS for name in group}
    given = {name: value for name, value in given_values(table).items() if name not in grouped}
    samples = [sample_of(rows, centre) for centre, rows in windows.items()]
    if not table.learn:
        return Prior(*spread_of(samples).centre)._replace(**given)
    with double_precision(), small_factorisations():
        return learn_prior(samples, span, given, threshold)


def with_default_window(section: TimeSection, table: PriorSection) -> TimeSection:
    """If no window is given, one that reaches as far as the waves last."""
    prior = prior_of(table)
    if section.window or not prior.has_waves:
        return section
    lasting = np.minimum(prior.time_scale * prior.part_lifetimes, prior.part_periods / 2)
    lasting = prior.part_shares @ lasting
    margin = np.clip(np.ceil(1.5 * lasting / _MARGINS_S[0]) * _MARGINS_S[0], *_MARGINS_S)
    most = _MOST_DETECTIONS["short steps" if section.step < timedelta(hours=0.5) else "long steps"]
    # The steps of a batch use what all their windows hold, and that must reach so far too.
    steps = 2 * batch_size(section.step.total_seconds()) - 1
    window = steps * section.step + timedelta(seconds=2 * margin)
    return section.model_copy(
        update={"window": window, "most_detections": section.most_detections or most}
    )


def _are_meteors(parts: Sequence[Observations]) -> bool:
    height = np.median(np.concatenate([rows.altitude_km for rows in parts]))
    return bool(_METEOR_HEIGHTS_KM[0] < height < _METEOR_HEIGHTS_KM[1])


def _without_repeats(samples: Sequence[Sample]) -> tuple[list[Sample], float]:
    """Repeats would pass for tiny structure. If they are many, also how often an echo occurs."""
    single = [sample.take(np.flatnonzero(~repeats(sample))) for sample in samples]
    before, after = (sum(sample.velocity.size for sample in part) for part in (samples, single))
    if after > (1 - _MOST_REPEATS) * before:
        return single, 1.0
    warn(
        f"{1 - after / before:.0%} of the detections nearly repeat another in place, time, "
        "direction and velocity. They were left out of learning, and the noise was raised to allow "
        "for them. Look for a file given twice, and keep merge_trails = true in [detections]."
    )
    return single, before / after


def _warn_if_implausible(learned: PriorSection, held: Container[str]) -> None:
    for key, (low, high, below, above) in _PLAUSIBLE.items():
        value = getattr(learned, key)
        if key not in held and value is not None and not low <= value <= high:
            side, limit, cause = ("below", low, below) if value < low else ("above", high, above)
            warn(
                f"The learned {key} is {value:g}, and the mesosphere is seldom {side} {limit:g}. "
                f"The likely cause is {cause}. Run tomo qc before you trust these winds."
            )

"""Between the run file's [prior] table and the solver's prior, and the choice of one for a run."""

import math
from collections.abc import Sequence

import numpy as np

from tomo._config.solver import PriorSection
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.steps import Observations
from tomo.retrieval._wind.blocks import Sample, spread_of
from tomo.retrieval._wind.learn import LEARNED, learn_prior
from tomo.retrieval._wind.prior import Prior, Soundings

_SUFFIXES = {"": 1.0, "_km": 1.0, "_per_km": 1.0, "_h": 3600.0}
_KEYS = {
    name: (name + suffix, factor)
    for name in LEARNED
    for suffix, factor in _SUFFIXES.items()
    if name + suffix in PriorSection.model_fields
}


def sample_of(observations: Observations, centre: float) -> Sample:
    """Detections in the solver's units, with times from the centre of the step."""
    soundings = Soundings(
        np.radians(observations.latitude),
        np.radians(observations.longitude),
        observations.altitude_km,
        observations.time - centre,
        observations.line_of_sight,
    )
    return Sample(soundings, observations.velocity, observations.error)


def given_values(section: PriorSection) -> dict[str, float]:
    """The solver's parameters that the table sets."""
    values = {
        name: getattr(section, key) * factor
        for name, (key, factor) in _KEYS.items()
        if getattr(section, key) is not None
    }
    if section.reference:
        latitude, longitude, altitude = section.reference
        place = math.radians(latitude), math.radians(longitude), altitude
        values.update(zip(Prior._fields, place, strict=False))
    return values


def section_of(prior: Prior) -> PriorSection:
    """The table that gives this prior again, rounded to the digits that a user is shown."""
    latitude, longitude, altitude = map(float, prior[:3])
    place = math.degrees(latitude), math.degrees(longitude), altitude
    values = {key: float(f"{getattr(prior, name) / f:.4g}") for name, (key, f) in _KEYS.items()}
    others = {"learn": False, "reference": tuple(round(x, 3) for x in place)}
    return PriorSection().model_copy(update=values | others)


def choose_prior(
    section: PriorSection, samples: Sequence[Sample], window: float, threshold: float
) -> PriorSection:
    """The table with nothing left open: learned from these windows, or else the built-in values."""
    given = given_values(section)
    if not section.learn:
        return section_of(Prior(*spread_of(samples).centre)._replace(**given))
    with double_precision(), small_factorisations():
        return section_of(learn_prior(samples, window, given, threshold))

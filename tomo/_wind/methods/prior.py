"""Between the run file's [prior] table and the solver's prior, and that table in plain words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tomo._config.solver import PriorSection
from tomo._domain.steps import Observations
from tomo.forward._ordering import quick_median
from tomo.retrieval._wind.blocks import Sample
from tomo.retrieval._wind.parameters import MAX_LINKS, WAVES, Prior, Soundings, Traits
from tomo.retrieval._wind.waves import spectrum

_SUFFIXES = {"": 1.0, "_km": 1.0, "_per_km": 1.0, "_h": 3600.0}
_KEYS = {
    name: (name + suffix, factor)
    for name in Prior._fields
    for suffix, factor in _SUFFIXES.items()
    if name + suffix in PriorSection.model_fields and name != "link_noise"
}
_USUAL_DECAY_S = 0.05
_MOST_BREVITY = 10.0
_MOST_STRENGTH = 2.5


def sample_of(
    observations: Observations,
    centre: float,
    links: Sequence[str] | None = None,
    like: Observations | None = None,
) -> Sample:
    """Detections in the solver's units, with times from the centre of the step.

    Given the `links` that have a noise level of their own, they get traits too. Their strength is
    measured against the same link's among the detections `like`, by default themselves.
    """
    soundings = Soundings(
        np.radians(observations.latitude),
        np.radians(observations.longitude),
        observations.altitude_km,
        observations.time - centre,
        observations.line_of_sight,
        None if links is None else _traits(observations, links, like or observations),
    )
    return Sample(soundings, observations.velocity, observations.error)


def _traits(rows: Observations, links: Sequence[str], like: Observations) -> Traits:
    names = rows.link_names()
    numbers = np.zeros(max(names, default=0) + 1, np.int32)
    for code, name in names.items():
        numbers[code] = links.index(name) if name in links else MAX_LINKS + code
    brevity = _USUAL_DECAY_S / np.where(rows.decay_time > 0, rows.decay_time, np.inf)
    strength = np.zeros(rows.size)
    if (known := np.isfinite(like.strength)).any():
        usual = np.full(numbers.size, np.nan)
        for code in names:
            if (own := like.strength[(like.link == code) & known]).size:
                usual[code] = quick_median(own)
        strength = (rows.strength - usual.take(rows.link)) * (math.log(10) / 20)
        strength = np.where(np.isnan(strength), 0, strength).clip(-_MOST_STRENGTH, _MOST_STRENGTH)
    return Traits(numbers.take(rows.link), np.minimum(brevity, _MOST_BREVITY), strength)


def given_values(section: PriorSection) -> dict[str, Any]:
    """The solver's parameters that the table sets."""
    values = {}
    for name, (key, factor) in _KEYS.items():
        if (value := getattr(section, key)) is not None:
            values[name] = np.array(value) * factor if isinstance(value, tuple) else value * factor
    if "part_shares" in values:
        values["part_shares"] /= values["part_shares"].sum()
    if section.waves is False:
        values = {name: value for name, value in values.items() if name not in WAVES}
    if section.link_noise is not None:
        others = [1.0] * (MAX_LINKS - len(section.link_noise))
        values["link_noise"] = np.array([*section.link_noise.values(), *others])
    if section.reference:
        latitude, longitude, altitude = section.reference
        place = math.radians(latitude), math.radians(longitude), altitude
        values.update(zip(Prior._fields, place, strict=False))
    return values


def prior_of(section: PriorSection) -> Prior:
    """The solver's prior, from a table with nothing left open."""
    return Prior(**given_values(section)).with_groups(*[WAVES] * bool(section.waves))


def section_of(prior: Prior, links: Sequence[str] = ()) -> PriorSection:
    """The table that gives this prior again, rounded to the digits that a user is shown."""

    def shown(value: Any) -> Any:
        return tuple(map(shown, value)) if np.ndim(value) else float(f"{value:.4g}")

    latitude, longitude, altitude = map(float, prior[:3])
    place = math.degrees(latitude), math.degrees(longitude), altitude
    values = {"learn": False, "reference": tuple(round(x, 3) for x in place)}
    for name, (key, factor) in _KEYS.items():
        if (value := getattr(prior, name)) is not None:
            values[key] = shown(value / factor)
    if prior.has_echoes:
        values["link_noise"] = dict(zip(links, shown(prior.link_noise), strict=False))
    return PriorSection().model_copy(update=values)


def describe_prior(table: PriorSection) -> dict[str, str]:
    """What a table with nothing left open says about the atmosphere and the radars, by topic."""
    prior: Any = prior_of(table)
    lines = {
        "mesoscale": f"u {prior.u_std:.3g} and v {prior.v_std:.3g} m/s, over "
        f"{prior.horizontal_scale:.3g} km across, {prior.vertical_scale:.2g} km up and "
        f"{prior.time_scale / 3600:.2g} h",
        "divergent share": f"{prior.divergent_fraction:.0%}",
    }
    if prior.has_waves:
        m, power = spectrum(prior, np)
        down = power[m > 0].sum()
        lines["vertical wavelength"] = f"{2 * np.pi / np.exp(power @ np.log(abs(m))):.0f} km"
        lines["direction of phase"] = f"downward in {down:.0%} of the waves' energy"
        lines["error of height"] = f"{prior.height_error:.2g} km, at 100 km from the radar"
        widths = prior.part_widths * prior.horizontal_scale
        lines["periods"] = ", ".join(
            f"{period / 3600:.2g} h at {width:.0f} km ({share:.0%})"
            for period, width, share in zip(
                prior.part_periods, widths, prior.part_shares, strict=True
            )
            if share >= 0.02
        )
    if prior.has_artefact:
        size = math.hypot(prior.artefact_offset, prior.artefact_std)
        lines["false vertical wind"] = f"{size:.2g} m/s in each link, kept out of w"
    if len(table.link_noise or ()) > 1:
        factors = (table.link_noise or {}).items()
        lines["noise by link"] = ", ".join(f"{name} ×{factor:.2f}" for name, factor in factors)
    return lines

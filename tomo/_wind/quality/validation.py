"""Scoring the methods on detections that they were not given."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tomo._config import Config, ConfigLike
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps, observations_of
from tomo._io.detections import config_of
from tomo._wind.field.seasons import sampled_steps
from tomo._wind.links.check import checked_links
from tomo._wind.links.faults import Faults
from tomo._wind.quality.predictions import METHODS, predict
from tomo._wind.quality.trails import trails_of
from tomo._wind.quality.variables import described, median_and_spread

_GROSS = 5.0
"""Standard deviations of the worst method's residuals."""
_LEAST_SCORED = 10


def validate(
    detections: xr.Dataset,
    config: ConfigLike = None,
    *,
    methods: str | Sequence[str] = METHODS,
    fraction: float = 0.1,
    held_out: xr.Dataset | None = None,
    seed: int = 0,
    link: str | None = None,
) -> xr.Dataset:
    """Measure each method's error and calibration on held-out radial velocities.

    Whole trails are held out: a repeated echo of a trail would give its twin away.
    All methods are scored on the same rows: those that every one predicts, less the gross outliers
    that every one misses. Of a long record, 24 to 240 steps are scored, spread over the period.

    Parameters
    ----------
    detections
        From `read_detections`.
    config
        A run file's path or a `Config`, with the settings of all the methods.
    methods
        Any of "profile", "voxel" and "optimal".
    fraction
        The share of the trails to hold out, at random.
    held_out
        Other detections to score on, such as another radar's. Then all of `detections` are used.
    seed
        Chooses the held-out trails.
    link
        Hold out all of this link, and predict it from the others.

    Returns
    -------
    xarray.Dataset
        Along `retrieval`: `rms`, `median_absolute` and `bias` in m/s, which include the measurement
        noise; `normalised_rms`, `within_68` and `within_95`, which are 1, 0.68 and 0.95 for honest
        errors; `rms_over_profile`, if profiles are among the methods. Also each held-out row's
        `residual` and `predicted_error`.

    Examples
    --------
    >>> import tomo
    >>> sky = tomo.simulate(hours=2, rate=1000)
    >>> scores = validate(sky.detections, sky.config, methods="profile", link="KIR")
    """
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names or set(names) - set(METHODS):
        raise TomoError(f"The methods are {', '.join(METHODS)}, not {names}.")
    if not 0 < fraction < 1 or seed < 0:
        raise TomoError("fraction must lie between 0 and 1, and seed must not be negative.")
    used = observations_of(detections)
    settings = config_of(detections, config)
    used = _agreeing(used, settings, link)
    if held_out is None:
        chosen = _random_trails(used, fraction, seed) if link is None else _whole_link(used, link)
        used, unseen = used.take(~chosen), used.take(chosen)
    elif link is not None:
        raise TomoError("Give either link or held_out: each says what to score on.")
    else:
        unseen = observations_of(held_out)
    if min(used.size, unseen.size) < _LEAST_SCORED:
        raise TomoError(
            f"{used.size:,} detections to fit and {unseen.size:,} held out are too few to validate."
        )
    steps = Steps.of(settings.time)
    # Steps are sampled by their work, which the rows that are fitted set.
    weight = used.size / unseen.size
    counts = {n: math.ceil(count * weight) for n, count in steps.counts(unseen.time).items()}
    by_step = {
        n: unseen.between(n * steps.step, (n + 1) * steps.step) for n in sampled_steps(counts)
    }
    rows = Observations.joined(by_step.values())
    velocity, variance = np.stack([predict(name, settings, used, by_step) for name in names], 1)
    scores = _scores(names, rows, rows.velocity - velocity, np.sqrt(variance))
    scores.attrs["settings"] = settings.model_dump_json(exclude_none=True)
    return stamp(described(scores), "validation", "Errors on held-out detections")


def _agreeing(rows: Observations, config: Config, held_out: str | None) -> Observations:
    """No method is given, or scored on, a link that `retrieve` would leave out."""
    faults = checked_links(config, Catalogue.of(rows, Steps.of(config.time)))
    return Faults(tuple(fault for fault in faults.found if fault.link != held_out)).usable(rows)


def _random_trails(rows: Observations, fraction: float, seed: int) -> np.ndarray:
    trail = trails_of(rows)
    return (np.random.default_rng(seed).random(trail.max() + 1) < fraction)[trail]


def _whole_link(rows: Observations, link: str) -> np.ndarray:
    names = sorted(set(rows.link_name))
    if link not in names:
        raise TomoError(f"There is no link {link!r}. The detections hold {', '.join(names)}.")
    if len(names) == 1:
        raise TomoError(f"{link} is the only link, so no other can predict it. Hold out trails.")
    return np.asarray(rows.link_name == link)


def _scores(
    names: list[str], rows: Observations, residual: np.ndarray, error: np.ndarray
) -> xr.Dataset:
    predicted = np.isfinite(residual + error)
    able = predicted.sum(axis=1) >= _LEAST_SCORED
    shared = predicted[able].all(axis=0)
    if not able.any() or shared.sum() < _LEAST_SCORED:
        raise TomoError(
            "The methods predict too few of the held-out detections to be scored. Check that "
            "these share the period and the [grid] of the others, or use a longer step in [time]."
        )
    for name in np.array(names)[~able]:
        warn(f"The {name} method predicts too few of the held-out detections to be scored.")
    widest = max(median_and_spread(values[shared])[1] for values in residual[able])
    outlier = shared & np.all(np.abs(residual[able]) > _GROSS * widest, axis=0)
    scored = shared & ~outlier
    miss, normalised = residual[:, scored], np.abs(residual / error)[:, scored]
    totals = {
        "rms": np.sqrt(np.mean(miss**2, axis=1)),
        "median_absolute": np.median(np.abs(miss), axis=1),
        "bias": np.mean(miss, axis=1),
        "normalised_rms": np.sqrt(np.mean(normalised**2, axis=1)),
        "within_68": np.mean(normalised <= 1, axis=1),
        "within_95": np.mean(normalised <= 1.96, axis=1),
    }
    if "profile" in names and able[names.index("profile")]:
        totals["rms_over_profile"] = totals["rms"] / totals["rms"][names.index("profile")]
    variables = {
        name: ("retrieval", np.where(able, values, np.nan)) for name, values in totals.items()
    }
    return xr.Dataset(
        {
            **variables,
            "predicted_share": ("retrieval", predicted.mean(axis=1)),
            "residual": (("retrieval", "detection"), residual),
            "predicted_error": (("retrieval", "detection"), error),
            "outlier": ("detection", outlier),
            "altitude_km": ("detection", rows.altitude_km),
            "row": ("detection", rows.index.astype(np.int32)),
        },
        {"retrieval": np.array(names, object)},
        {"scored_count": np.int32(scored.sum())},
    )

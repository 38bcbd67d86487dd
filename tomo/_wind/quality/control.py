"""Quality control of a network's links."""

from functools import partial

import numpy as np
import xarray as xr

from tomo._config import Config, ConfigLike
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Observations, Steps, observations_of
from tomo._io.detections import config_of
from tomo._wind.field.seasons import sampled_steps
from tomo._wind.links.check import MAX_LINKS, find_faults
from tomo._wind.links.faults import Fault
from tomo._wind.links.geometry import stations_of, turned
from tomo._wind.methods.learning import plain_prior
from tomo._wind.quality.corrections import SMALLEST, correlations, find_corrections, sign_evidence
from tomo._wind.quality.findings import with_findings
from tomo._wind.quality.network import BLOCK, CORRECTIONS, Network
from tomo._wind.quality.surveys import distributions, survey_links
from tomo._wind.quality.variables import described
from tomo.retrieval._wind.prior import Prior

_FIRST_LOOK = 24 * BLOCK
"""The detections that settle large errors, before all are used."""


def quality_control(
    detections: xr.Dataset, config: ConfigLike = None, *, max_detections: int = 100_000
) -> xr.Dataset:
    """Check each link, and estimate its range offset, pointing error and Doppler sign.

    It begins with the check that `retrieve` makes, for a wrong sign, azimuth convention or clock,
    and undoes what that finds. The estimates come from comparing the links' velocities where their
    volumes overlap, so they need two links, and cannot show an error that all links share.

    Parameters
    ----------
    detections
        From `read_detections`. A day of a network finds errors of about 0.5 km and 2°.
    config
        The run file that the detections were read with. It gives the stations.
    max_detections
        The most that are compared, in blocks spread over the period. Time grows in proportion.

    Returns
    -------
    xarray.Dataset
        Along `link`: `range_offset_km`, `azimuth_offset_deg`, `tilt_east_deg` and `tilt_north_deg`
        with their `_error`, and `doppler_sign`, all on top of what `config` already corrects;
        `alarm`; and the counts and histograms. The attribute `findings` says what is wrong, and
        `run_file_lines` holds the settings that correct it.

    Notes
    -----
    The histograms are `sky_count`, `altitude_count`, `vertical_wind_count` (of the link's own
    profile fit, in bins of 20 detections or more), `bragg_count` and `residual_count`.
    `correlation` is that of the velocities, as read, with the other links' prediction. In a file,
    the links' names are in `link_name`. At most 200 links are compared.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sects. 3.1 and 3.3.

    Examples
    --------
    >>> import tomo
    >>> sky = tomo.simulate({"prior": {"learn": False}}, hours=1, rate=500)
    >>> bool(quality_control(sky.detections, sky.config)["alarm"].any())
    False
    """
    if max_detections < BLOCK:
        raise TomoError(f"max_detections must be at least {BLOCK}.")
    rows, names = _by_link(detections)
    settings = config_of(detections, config)
    stations = stations_of(settings, names)
    report = survey_links(rows, names, stations, settings)

    faults = find_faults(settings, Catalogue.of(rows, Steps.of(settings.time))).found
    flipped = [fault.link for fault in faults if fault.lasting and fault.cause.kind == "sign"]
    signs, residuals = np.where(np.isin(names, flipped), -1.0, 1.0), [np.zeros(0)] * len(names)
    for fault in faults:
        rows = _mended(rows, fault, stations[names.index(fault.link)])
    compared = np.bincount(rows.link, minlength=len(names)) > 0
    stations[~compared] = np.nan
    odds, correlation, agreement = np.full((3, len(names)), np.nan)
    estimate, error = np.full((2, len(names), len(CORRECTIONS)), np.nan)
    found = np.zeros(estimate.shape, bool)
    if compared.sum() > 1:
        blocks = partial(Network.of, rows, stations, settings.retrieval.outlier_threshold)
        sample = blocks(min(_FIRST_LOOK, max_detections))
        prior = _learned_prior(rows._replace(velocity=rows.velocity * signs[rows.link]), settings)
        evidence = sample.weigh(prior, signs)
        odds, agreement = sign_evidence(evidence), correlations(sample, evidence)
        correlation = signs * agreement
        residuals = [evidence.residual[sample.rows.link == n] for n in range(len(names))]
        if sample.located.any():
            network, fit = sample, find_corrections(sample, prior, signs)
            if min(rows.size, max_detections) > _FIRST_LOOK:
                network = blocks(max_detections)
                fit = find_corrections(network, prior, signs, fit)
            estimate, error = fit.estimate, fit.error
            found = fit.free & (np.abs(estimate) >= SMALLEST)
            agreement = correlations(network, fit.evidence)

    columns = {"doppler_sign": signs.astype(np.int32), "doppler_sign_log_odds": odds}
    for kind, name in enumerate(CORRECTIONS):
        columns |= {name: estimate[:, kind], f"{name}_error": error[:, kind]}
    columns["correlation"] = correlation
    report = report.assign({name: ("link", values) for name, values in columns.items()})
    report = report.assign(distributions(residuals, "residual"))
    report = with_findings(report, faults, found, agreement, settings)
    report.attrs["settings"] = settings.model_dump_json(exclude_none=True)
    return stamp(described(report), "quality_control", "Quality control of radar links")


def _by_link(detections: xr.Dataset) -> tuple[Observations, list[str]]:
    """The usable rows, with `link` as an index into the names."""
    rows = observations_of(detections)
    _, first, codes = np.unique(rows.link, return_index=True, return_inverse=True)
    if first.size > MAX_LINKS:
        raise TomoError(
            f"The detections name {first.size:,} links, and the limit is {MAX_LINKS}. Is the link "
            "column the right one?"
        )
    names = detections["link"].values[rows.index[first]] if "link" in detections else [""]
    return rows._replace(link=codes), [str(name) for name in names]


def _mended(rows: Observations, fault: Fault, stations: np.ndarray) -> Observations:
    """The rows to compare closely: with a lasting fault undone, and without a passing one.

    Signs are applied apart, and a fault without a cause may be a large error of pointing.
    """
    own, cause = fault.holds(rows), fault.cause
    if fault.lasting and cause.kind in ("sign", "unknown"):
        return rows
    parts, spoiled = [rows.take(~own)], rows.take(own)
    if fault.lasting and cause.kind == "clock":
        parts.append(spoiled._replace(time=spoiled.time + 3600 * cause.hours))
    elif fault.lasting and np.isfinite(stations).all():
        parts.append(turned(spoiled, stations, cause.sense, cause.origin))
    rows = Observations.joined(parts)
    return rows.take(np.argsort(rows.time, kind="stable"))


def _learned_prior(rows: Observations, config: Config) -> Prior:
    """The plain prior, whose derivatives by place and direction the fit of offsets uses."""
    steps = Steps.of(config.time)
    starts = [number * steps.step for number in sampled_steps(steps.counts(rows.time))]
    windows = {start: rows.between(start, start + steps.step) for start in starts}
    with progress("Learning the prior", 1) as advance:
        prior = plain_prior(config.prior, windows, steps.step, config.retrieval.outlier_threshold)
        advance()
    return prior

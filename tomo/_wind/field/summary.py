"""What a run says when it ends."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tomo._config.solver import PriorSection
from tomo._wind.links.faults import Faults
from tomo._wind.methods.method import SolverPath, Status
from tomo._wind.methods.prior import describe_prior

_GOOD_FIT = (0.6, 1.6)
_MANY_OUTLIERS = 0.05
_BACKGROUND = (
    "{background_std:.3g} m/s over {background_horizontal_scale_km:,.0f} km, "
    "{background_vertical_scale_km:.3g} km in height and {background_time_scale_h:.2g} h"
)
_NOISE = (
    "{error_factor:.2f} × the stated error, {noise_std:.2g} m/s more, "
    "{distance}and {fine_std:.2g} m/s of unresolved wind"
)


def summary_lines(winds: xr.Dataset) -> Iterator[str]:
    """The steps, the prior and the quality of the fit. Only per-step variables are read."""
    status = winds["status"].values
    solved = status == Status.OK
    shape = " × ".join(str(size) for size in winds["u"].shape[1:])
    others = [
        f"{count:,} {kind.name.lower().replace('_', ' ')}"
        for kind in Status
        if kind != Status.OK and (count := np.sum(status == kind))
    ]
    yield f"Solved {solved.sum():,} of {status.size:,} steps on {shape} nodes" + (
        f" ({', '.join(others)})." if others else "."
    )
    if left_out := dict.fromkeys(fault.link for fault in Faults.of(winds.attrs).found):
        yield f"Left out where other links contradict them: {', '.join(left_out)}."
    if not solved.any():
        yield "No step has winds. If detections are too few, lengthen step or window in [time]."
        return
    optimal = winds.attrs["method"] == "optimal"
    if optimal:
        yield from _prior_lines(winds)

    def values(name: str) -> np.ndarray:
        return winds[name].values[solved]

    fit = np.median(values("chi_square"))
    outliers, detections = values("outlier_count").sum(), values("detection_count").sum()
    if "link_spread" in winds and (checked := winds["link_spread"].notnull()).any():
        # Windows may overlap, and these count each detection in its own step only.
        outliers, detections = (
            int(winds[name].where(checked).sum()) for name in ("link_outliers", "link_count")
        )
    share = outliers / detections
    yield (
        f"Fit, in the median step: {np.median(values('detection_count')):,.0f} detections, "
        f"{np.median(values('degrees_of_freedom')):,.0f} degrees of freedom, "
        f"chi-square {fit:.2f} per detection."
    )
    yield f"Rejected as outliers: {outliers:,} ({share:.1%})."
    if tiled := np.sum(values("solver_path") == SolverPath.TILED):
        yield f"{tiled:,} dense steps were solved in tiles."
    if optimal and not _GOOD_FIT[0] < fit < _GOOD_FIT[1]:
        yield "Chi-square is far from 1: the prior does not suit these data, so doubt the errors."
    if share > _MANY_OUTLIERS:
        yield "That is many outliers. Check the links with tomo qc."


def _prior_lines(winds: xr.Dataset) -> Iterator[str]:
    prior = json.loads(winds.attrs["prior"])
    learned = json.loads(winds.attrs["settings"])["prior"]["learn"]
    yield "Learned prior:" if learned else "Fixed prior:"
    topics = describe_prior(PriorSection.model_validate_json(winds.attrs["prior"]))
    topics.setdefault("background", _BACKGROUND.format_map(prior))
    far = f"{prior['distance_std']:.2g} m/s per 100 km of distance, "
    topics.setdefault("noise", _NOISE.format(**prior, distance=far * bool(prior["distance_std"])))
    width = max(map(len, topics))
    for topic, words in topics.items():
        yield f"  {topic:{width}}  {words}"

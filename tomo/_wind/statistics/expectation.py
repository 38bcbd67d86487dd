"""The wind retrieval's prior, applied to the pairs of detections that measure the correlations."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from tomo._config import load_config
from tomo._core.batches import bucket
from tomo._core.errors import TomoError
from tomo._wind.field.run import plan_run
from tomo._wind.methods.prior import prior_of
from tomo._wind.statistics.fluctuations import Fluctuations, layer_of, on_map, scaled_places
from tomo._wind.statistics.record import DAY, HOUR, Record, hourly
from tomo.retrieval._background_wind import WINDOW, space_basis
from tomo.retrieval._filtered_prior import (
    STEP,
    TIMES,
    Projected,
    expected_moments,
    project_prior,
    taken_by_background,
)
from tomo.retrieval._wind.prior import Prior, Soundings

_SAMPLE = 640


def prior_table(record: Record, source: object) -> dict[str, Any]:
    """The [prior] table of a wind field or, for True, the one that a run on the record takes."""
    if isinstance(source, xr.Dataset) and "prior" in source.attrs:
        return json.loads(source.attrs["prior"])
    if source is not True:
        raise TomoError(
            "The prior must come from a wind field that tomo retrieve made by its default method. "
            "Leave it out to learn one from the detections."
        )
    settings = load_config(record.config, retrieval={"method": "optimal", "check_links": False})
    run = plan_run(hourly(settings), record.catalogue._replace(between=record.sound_between))
    return json.loads(run.method.attributes()["prior"])


@dataclass(frozen=True)
class Expectation:
    """A prior, and what the fit of the background takes of it over one network."""

    prior: Prior
    projected: Projected
    layer: tuple[float, float]
    taken: Any = None

    @classmethod
    def of(cls, table: dict[str, Any], record: Record) -> Self:
        prior = prior_of(load_config(prior={"learn": False, **table}).prior)
        rows, layer = record.sample, layer_of(record)
        inside = np.flatnonzero((rows.altitude_km >= layer[0]) & (rows.altitude_km <= layer[1]))
        rows = rows.take(inside[np.linspace(0, inside.size - 1, _SAMPLE).astype(int)])
        x, y, _, direction = on_map(rows, record.centre)
        space = space_basis(*scaled_places(x, y, rows.altitude_km, layer), direction)
        place = np.radians(rows.latitude), np.radians(rows.longitude), rows.altitude_km
        sample = Soundings(*place, rows.time, rows.line_of_sight)
        return cls(prior, project_prior(prior, sample, space), layer)

    def on(self, day: Fluctuations, record: Record) -> Self:
        """For the window in which this day's background was fitted."""
        start = day.time[0] // DAY * DAY - (WINDOW - DAY) / 2
        hours = ((start + TIMES) // HOUR).astype(int).tolist()
        counts = np.array([record.catalogue.counts.get(hour, 0) for hour in hours]) * STEP / HOUR
        variance = day.usual_variance.mean()
        return replace(self, taken=taken_by_background(self.projected, counts, variance))

    def moments(self, first: Fluctuations, second: Fluctuations) -> list[np.ndarray]:
        """The product and the mean power that are expected of each pair."""
        count = first.time.size
        both = [side.take(np.arange(bucket(count, 2048)) % count) for side in (first, second)]
        spaces = [
            space_basis(*scaled_places(side.x, side.y, side.altitude, self.layer), side.on_map)
            for side in both
        ]
        pair = tuple(
            Soundings(
                np.radians(side.latitude),
                np.radians(side.longitude),
                side.altitude,
                side.time - both[0].time,
                side.direction,
            )
            for side in both
        )
        errors, kept = np.array([(side.error, side.kept) for side in both]).swapaxes(0, 1)
        found = expected_moments(self.prior, self.taken, pair, np.array(spaces), errors, kept)
        return [np.asarray(part)[:count] for part in found]

"""The search for vortices and body forces (Stober et al. 2021, Sect. 4.1)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import pieces
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo.analysis._prior import step_of
from tomo.analysis._sections import EARTH_RADIUS_KM, node_spacing, unit_vectors
from tomo.analysis._vortex_scores import Field, Filters, usual_scatter
from tomo.analysis._winds import (
    MIN_RESPONSE,
    checked_field,
    counting_fills,
    fills_counted_before,
    measured,
    require_values,
)
from tomo.diagnostics._vortices import patterns

COLUMNS = (
    "kind",
    "time",
    "start",
    "end",
    "altitude_km",
    "latitude",
    "longitude",
    "size_km",
    "speed",
    "direction_deg",
    "rotation",
    "significance",
    "false_alarm",
)
_DEPTHS_KM = (4.0, 8.0)
_STEPS = (1, 3, 7)
_NODES_ACROSS = 3
_MOST_FREEDOM = 80
"""The model of how scatter varies over the map is good to about 8%, however long the record."""
_LEAST_FREEDOM = 10
_SIDELOBE_KM = 10.0
_LEAST_ERRORS = 1.5
_LEAST_STEPS_AT_ONCE = 24


@dataclass(frozen=True)
class _Hit:
    pair: bool
    steps: tuple[int, int, int]
    """The first, middle and last."""
    node: tuple[int, ...]
    size: float
    amplitudes: tuple[float, ...]
    significance: float
    log_chance: float

    def later(self, steps: int) -> "_Hit":
        first, middle, last = (step + steps for step in self.steps)
        return replace(self, steps=(first, middle, last))


@double_precision()
@counting_fills()
def find_vortices(
    winds: xr.Dataset,
    *,
    size_km: tuple[float, float] = (50, 400),
    false_alarm: float = 0.01,
    min_response: float = MIN_RESPONSE,
) -> pd.DataFrame:
    """Search a wind field for single vortices, and for the counter-rotating pairs of body forces.

    Matched filters run over place, height, size, depth and duration. Their output is judged against
    its own scatter, so an event must stand out from the gravity waves around it. A long record is
    judged in stretches of at least 24 steps. An event's
    retrieved speed must also be 1.5 times the wind's error there.

    Parameters
    ----------
    winds
        A wind field.
    size_km
        The smallest and largest size, as far as the grid resolves and holds them.
    false_alarm
        The accepted chance that waves alone put anything on the list, over the whole search.
    min_response
        Centres are sought where the mean response of u and v is at least this.

    Returns
    -------
    pandas.DataFrame
        One row an event, the most significant first: `kind` ("body force" or "vortex"), `time`,
        `start`, `end`, `altitude_km`, `latitude`, `longitude`, `size_km`, the retrieved peak
        `speed`, a pair's `direction_deg` or a vortex's `rotation`, `significance` in standard
        deviations, and `false_alarm`.

    Notes
    -----
    `size_km` is the distance between a pair's vortices, or the diameter of a vortex's fastest ring,
    to a factor of √2. `speed`, in m/s, is lowered by smoothing. `direction_deg` is where a pair's
    jet blows to, clockwise from north, and `rotation` is seen from above.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1, vortex={"size_km": 200, "strength": 80}).truth
    >>> tomo.analysis.find_vortices(winds)["kind"].iloc[0]
    'body force'
    """
    winds = checked_field(winds, "vortices")
    if not 0 < false_alarm <= 1 or not 0 < size_km[0] <= size_km[1] < np.inf:
        raise TomoError("false_alarm must lie in (0, 1], and size_km be two sizes, smaller first.")
    spacing, grid = node_spacing(winds), winds["u"].shape[2:]
    sizes = size_km[0] * 2 ** np.arange(0, np.log2(size_km[1] / size_km[0]) + 1e-6, 0.5)
    smallest, largest = _NODES_ACROSS * spacing.max(), 0.6 * np.min(spacing * np.subtract(grid, 1))
    sizes = sizes[(sizes >= smallest) & (sizes <= largest)]
    if not sizes.size:
        raise TomoError(
            f"No vortex of {size_km[0]:g} to {size_km[1]:g} km can be sought on this grid, which "
            f"resolves {smallest:.0f} km and holds {largest:.0f} km. Change the sizes or the grid."
        )
    time, step = winds["time"].values, step_of(winds)
    count = max(time.size // pieces.time_cuts(winds["u"], _LEAST_STEPS_AT_ONCE)[0].stop, 1)
    stretches = list(pairwise(np.linspace(0, time.size, count + 1).astype(int).tolist()))
    with pieces.shown("Reading", pieces.time_cuts(winds["u"])) as cuts:
        places = sum(_centres(winds.isel(time=steps), min_response).sum() for steps in cuts)
    require_values(places, min_response)
    number = np.round((time - time[0]) / np.timedelta64(1, "s") / step)
    durations = [n for n in _STEPS if n == 1 or n < time.size]
    log_trials = np.log(2 * places * sizes.size * len(_DEPTHS_KM) * len(durations))
    altitude = winds["altitude"].values
    rise = float(np.median(np.diff(altitude))) if altitude.size > 1 else np.inf

    searched: set[float] = set()
    hits: list[_Hit] = []
    with fills_counted_before(), progress("Searching for vortices", count * sizes.size) as advance:
        filters = Filters(Field.of(winds.isel(time=[0])))
        for first, last in stretches:
            used = slice(max(first - _STEPS[-1] // 2, 0), last + _STEPS[-1] // 2)
            field, own = Field.of(winds.isel(time=used)), number[used]
            centres = _centres(winds.isel(time=used), min_response)
            centres[: first - used.start] = centres[last - used.start :] = False
            for size in sizes:
                level_scores = filters.horizontal(field, size)
                for depth, steps in product(_DEPTHS_KM, durations):
                    if steps == 1:
                        totals = np.cumsum(filters.vertical(level_scores, depth), axis=2)
                        totals = np.concatenate([np.zeros_like(totals[:, :, :1]), totals], axis=2)
                    share = min(spacing.prod() * 2 / size**2, 1) * min(2 * rise / depth, 1)
                    freedom = min(2 * centres.sum() * share / steps, _MOST_FREEDOM)
                    if freedom >= _LEAST_FREEDOM:
                        searched.add(size)
                        window = [np.searchsorted(own, own + way * steps / 2) for way in (-1, 1)]
                        limit = np.log(false_alarm) - log_trials
                        found = _hits(totals, window, centres, size, freedom, limit)
                        hits += (hit.later(used.start) for hit in found)
                advance()
        rows = [_row(hit, winds, step, log_trials) for hit in _events(hits, field)]
    if not searched:
        raise TomoError(
            "The field is too small to tell a vortex from the usual waves. "
            "Give more time steps or more altitudes."
        )
    table = pd.DataFrame([row for row in rows if row], columns=list(COLUMNS))
    table.attrs["size_km"] = (float(min(searched)), float(max(searched)))
    return table


def _centres(winds: xr.Dataset, min_response: float) -> np.ndarray:
    """The nodes at which an event may be centred."""
    response = np.zeros(winds["u"].shape)
    for c in "uv":
        own = np.nan_to_num(winds[f"{c}_response"].values) if f"{c}_response" in winds else 1
        response += np.isfinite(measured(winds, c, 0)[0].values) * np.clip(own, 0, 1) / 2
    return response >= max(min_response, 1e-3)


def _hits(
    totals: np.ndarray,
    window: list[np.ndarray],
    centres: np.ndarray,
    size: float,
    freedom: float,
    log_limit: float,
) -> Iterator[_Hit]:
    """The nodes whose score over each time's window is too large for chance."""
    score, variance = (totals[:, :, window[1]] - totals[:, :, window[0]])[:, :, centres]
    spread = np.sqrt(np.maximum(variance, 1e-300))
    spread *= np.array([[usual_scatter(row)] for row in score / spread])
    deviations, nodes = score / spread, np.argwhere(centres)
    for pair, own in ((True, slice(0, 2)), (False, slice(2, 3))):
        squared = np.sum(deviations[own] ** 2, axis=0)
        # The tail of Student's t in two dimensions, which also bounds that in one.
        log_chance = -freedom / 2 * np.log1p(squared / freedom)
        for n in np.flatnonzero(log_chance < log_limit):
            middle, *node = map(int, nodes[n])
            steps = (int(window[0][middle]), middle, int(window[1][middle]) - 1)
            amplitudes = tuple(deviations[own, n] / spread[own, n])
            yield _Hit(pair, steps, tuple(node), size, amplitudes, squared[n] ** 0.5, log_chance[n])


def _events(hits: list[_Hit], field: Field) -> list[_Hit]:
    """The best hit of each cluster, with the steps that the cluster's own kind of hits are at."""
    places = unit_vectors(*np.degrees(field.places)) * EARTH_RADIUS_KM
    hits = sorted(hits, key=lambda hit: -hit.significance)
    where = np.array([places[hit.node[1:]] for hit in hits])
    height = field.altitude[[hit.node[0] for hit in hits]]
    size, pair = np.array([hit.size for hit in hits]), np.array([hit.pair for hit in hits])
    first, middle, last = np.array([hit.steps for hit in hits], int).reshape(-1, 3).T
    left, events = np.ones(len(hits), bool), []
    while left.any():
        best = int(np.argmax(left))
        distance, rise = np.linalg.norm(where - where[best], axis=1), np.abs(height - height[best])
        near = left & (distance < 1.5 * np.maximum(size, size[best])) & (rise <= _SIDELOBE_KM)
        same = near & (pair == pair[best]) & (distance < size[best] / 2) & (rise <= _DEPTHS_KM[0])
        seen, start, end = set(middle[same]), middle[best], middle[best]
        while start - 1 in seen:
            start -= 1
        while end + 1 in seen:
            end += 1
        left &= ~(near & (first <= max(end, last[best])) & (last >= min(start, first[best])))
        events.append(replace(hits[best], steps=(start, middle[best], end)))
    return events


def _row(hit: _Hit, winds: xr.Dataset, step: float, log_trials: float) -> tuple:
    """An event's line of the table, or nothing if it is too weak to show above the wind's error."""
    level, row, column = hit.node
    winds = winds.isel(time=slice(hit.steps[0], hit.steps[2] + 1))
    field, time = Field.of(winds), winds["time"].values
    centre, nodes = field.places[:, row, column], field.places.reshape(2, -1)
    shapes = np.asarray(patterns(centre[:, None], nodes, hit.size, field.altitude[level]))[:, 0]
    heading = np.array(hit.amplitudes) / np.linalg.norm(hit.amplitudes)
    shape = np.tensordot(heading, shapes[:2] if hit.pair else shapes[2:], 1)
    wind, weight = (a[:, level].reshape(-1, *shape.shape) for a in (field.residual, field.response))
    speeds = np.sum(weight * wind * shape, (1, 2)) / (np.sum(weight * shape**2, (1, 2)) + 1e-12)
    if (
        speeds.max()
        < _LEAST_ERRORS * field.error[hit.steps[1] - hit.steps[0], level, :, row, column].mean()
    ):
        return ()
    half = np.timedelta64(round(step * 500), "ms")
    return (
        "body force" if hit.pair else "vortex",
        time[np.argmax(speeds)],
        time[0] - half,
        time[-1] + half,
        field.altitude[level],
        *np.round(np.degrees(centre), 4),
        round(hit.size),
        round(speeds.max(), 1),
        round(np.degrees(np.arctan2(*heading)) % 360) if hit.pair else np.nan,
        "" if hit.pair else "anticlockwise" if heading[0] > 0 else "clockwise",
        round(hit.significance, 1),
        float(f"{np.exp(hit.log_chance + log_trials):.2g}"),
    )

"""The statistics of layered echoes of Ge et al. (2019, Sects. 4 and 5)."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._trends.calendar import Calendar
from tomo._trends.correlation import STATISTICS, correlations
from tomo._trends.indices import Indices, load_indices
from tomo.pmse import _seasons
from tomo.pmse._detection import with_meteors
from tomo.pmse._options import Reading, open_source
from tomo.pmse._pieces import Source
from tomo.pmse._profiles import THRESHOLD, find_echoes, load_profiles
from tomo.pmse._quantities import DENSITY
from tomo.pmse._seasons import percent, sum_by
from tomo.pmse._timing import SECOND, Duration
from tomo.pmse._variables import described

THRESHOLDS = (1e11, 1.5e11, 2.6e11, 3e11, 3.5e11)
CLASSES = ("single", "double", "triple", "any")
MIN_FIT_DAYS = 8


def layer_statistics(
    source: Source,
    indices: Indices = None,
    *,
    threshold: float = THRESHOLD,
    sweep: Sequence[float] = THRESHOLDS,
    min_duration: Duration = "1min",
    prominence: float | None = None,
    remove_meteors: bool = True,
    latitude: float | None = None,
    **options: Unpack[Reading],
) -> xr.Dataset:
    """How often echoes in electron density have one, two, or three and more layers.

    Parameters
    ----------
    source, **options
        As for `tomo.pmse.read`.
    indices
        Index files, or daily values as `tomo.read_indices` gives them. F10.7 and the day's median
        K are correlated with the ratios. A variable `k`, for a local index, is preferred to Kp.
    threshold, sweep
        The main threshold in m⁻³, and the others at which everything is repeated.
    min_duration, prominence, remove_meteors
        As for `tomo.count_layers`.
    latitude
        Its sign sets the hemisphere, which otherwise follows from the months of the echoes.

    Returns
    -------
    xarray.Dataset
        By `layers` ("single", "double", "triple" for three or more, and "any") and `threshold`:

        - `minutes`, `ratio`, `daily_ratio`: time with that many layers, and its share of the
          observed time (Ge's Sect. 4.2).
        - `cell_ratio`, `daily_cell_ratio`: share of the gates that have echoes, in the profiles
          with that many layers (our reading of Sect. 5.1).
        - `seasonal_ratio`, `seasonal_quartic`, `seasonal_harmonic`: by day of year, with fits
          weighted by observed time. The sine's period is fitted too.
        - `layer_correlation`: of each yearly ratio with that of single layers.
        - `threshold_index_correlation`, `index_correlation`: of `daily_cell_ratio` with F10.7 and
          the day's median K, at each threshold and pooled.

    Notes
    -----
    A local index in a column `k` is preferred to Kp. P-values take the days to be independent.

    References
    ----------
    Ge et al. (2019), doi:10.5194/angeo-37-417-2019, Sects. 4 and 5.

    Examples
    --------
    >>> from tomo.pmse import simulate_density
    >>> ratio = layer_statistics(simulate_density(2010, 2010)).ratio.sel(threshold=2.6e11)
    >>> (ratio.sel(layers="single") > ratio.sel(layers="triple")).item()
    True
    """
    daily_indices = load_indices(indices)
    profiles = load_profiles(*open_source(source, options, DENSITY)[1:])
    latitude = _seasons.degrees(latitude, profiles.attrs, "latitude")
    observed = profiles.observed
    if not observed.any():
        raise TomoError("Nothing was observed: every sample is missing or excluded.")
    dates, date = np.unique(profiles.stamps[observed].astype("datetime64[D]"), return_inverse=True)
    lengths = profiles.lengths[observed] / (60 * SECOND)
    gates = np.isfinite(profiles.values[observed]).sum(axis=1)
    thresholds = np.unique(np.append(np.asarray(sweep, float), threshold))
    daily = []
    with progress("Counting layers", len(thresholds)) as advance:
        for level in thresholds:
            found = find_echoes(profiles, level, min_duration, prominence, remove_meteors)
            layers = found.layers[observed]
            classes = np.column_stack([layers == 1, layers == 2, layers >= 3, layers > 0])
            amounts = np.column_stack([lengths, found.echo[observed].sum(axis=1), gates])
            daily.append(sum_by(date, amounts[:, :, None] * classes[:, None], len(dates)))
            if level == threshold:
                attrs = with_meteors(profiles, found)
            advance()
    # Each of these is on (date, threshold, class).
    minutes, echo_cells, cells = np.transpose(daily, (2, 1, 0, 3))
    watched = sum_by(date, lengths, len(dates))

    side = _seasons.hemisphere(latitude, dates, minutes.sum((1, 2)))
    years, year = np.unique(side.years(dates), return_inverse=True)
    day = side.days(dates)
    days = np.arange(day.min(), day.max() + 1, dtype=np.int32)

    def by_year(amount: np.ndarray) -> np.ndarray:
        return np.moveaxis(sum_by(year, amount, len(years)), 0, -1)

    def by_day(amount: np.ndarray) -> np.ndarray:
        return np.moveaxis(sum_by(day - days[0], amount, len(days)), 0, -1)

    ratio = percent(by_year(minutes), by_year(watched))
    seasonal = percent(by_day(minutes), by_day(watched))
    daily_cell_ratio = np.moveaxis(percent(echo_cells, cells), 0, -1)
    values = {
        "threshold": thresholds,
        "layers": np.array(CLASSES),
        "year": years,
        "day": days,
        "time": dates.astype("datetime64[ns]"),
        "statistic": np.array(list(STATISTICS)),
        "observed_minutes": by_year(watched),
        "minutes": by_year(minutes),
        "ratio": ratio,
        "cell_ratio": percent(by_year(echo_cells), by_year(cells)),
        "daily_observed_minutes": watched,
        "daily_ratio": percent(np.moveaxis(minutes, 0, -1), watched),
        "daily_cell_ratio": daily_cell_ratio,
        "seasonal_observed_minutes": by_day(watched),
        "seasonal_ratio": seasonal,
        **_seasonal_fits(days, seasonal, by_day(watched)),
        "layer_correlation": [[correlations(row, rows[0]) for row in rows] for rows in ratio],
    }
    if daily_indices is not None:
        values |= _against_indices(daily_indices, dates, daily_cell_ratio)
        attrs |= {"simulated": "true"} if daily_indices.attrs.get("simulated") else {}
    attrs |= {"hemisphere": side.name, "threshold": threshold, "min_duration": str(min_duration)}
    attrs |= {} if prominence is None else {"prominence": prominence}
    return stamp(described("layers", values).assign_attrs(attrs), "pmse_layers", "Layered PMSE")


def _seasonal_fits(days: np.ndarray, curves: np.ndarray, minutes: np.ndarray) -> dict[str, Any]:
    """A quartic, and the sine wave of the best period, weighted by the time observed."""
    used = minutes > 0
    flat = curves.reshape(-1, len(days))
    quartic, harmonic = np.full((2, *flat.shape), np.nan)
    period = np.full(len(flat), np.nan)
    if used.sum() >= MIN_FIT_DAYS:
        weight = np.sqrt(minutes[used])[:, None]

        def fitted(design: np.ndarray) -> np.ndarray:
            return (design @ np.linalg.lstsq(design[used] * weight, flat.T[used] * weight)[0]).T

        quartic = fitted(np.vander(np.linspace(-1, 1, len(days)), 5))
        periods = len(days) * np.geomspace(0.5, 4, 200)
        angles = 2 * np.pi * days / periods[:, None]
        waves = np.array([fitted(np.c_[np.ones(len(days)), np.cos(a), np.sin(a)]) for a in angles])
        best = ((waves - flat)[..., used] ** 2 @ minutes[used]).argmin(axis=0)
        harmonic = waves[best, np.arange(len(flat))]
        period = np.where(np.ptp(flat[:, used], axis=1) > 0, periods[best], np.nan)
    return {
        "seasonal_quartic": quartic.reshape(curves.shape),
        "seasonal_harmonic": harmonic.reshape(curves.shape),
        "harmonic_period": period.reshape(curves.shape[:-1]),
    }


def _against_indices(indices: xr.Dataset, dates: np.ndarray, ratios: np.ndarray) -> dict[str, Any]:
    geomagnetic = [name for name in ("k_median", "k", "kp_median", "kp", "ap") if name in indices]
    names = [name for name in ("f107", *geomagnetic[:1]) if name in indices]
    if not names or indices[names[0]].dims != ("time",) or indices.time.dtype.kind != "M":
        raise TomoError("The indices must hold daily f107, k, kp or ap along time.")
    frame = indices[names].reset_coords(drop=True).to_dataframe()
    by_day = frame.groupby(frame.index.to_numpy().astype("datetime64[D]")).median()
    values = by_day.reindex(dates).to_numpy().T
    for name, missing in zip(names, np.isnan(values), strict=True):
        if missing.mean() > 0.2:
            lacking = Calendar().describe(
                np.unique(dates[missing].astype("M8[Y]").astype(int)) + 1970
            )
            raise TomoError(
                f"The index {name} does not cover the period of the record: it lacks "
                f"{missing.sum()} of {len(dates)} days, in {lacking}. Give a longer index file."
            )
        if missing.any():
            warn(
                f"{missing.sum()} days have no usable {name}, and are left out of its correlations."
            )
    classes = range(len(CLASSES))
    return {
        "index_name": np.array(names),
        "daily_index": values,
        "index_correlation": [[correlations(ratios[:, c], v) for c in classes] for v in values],
        "threshold_index_correlation": [
            [[correlations(row, index) for row in rows] for index in values] for rows in ratios
        ],
    }

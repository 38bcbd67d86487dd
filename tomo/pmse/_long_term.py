"""Long-term changes in a climatology (Latteck and Lübken 2026, Sect. 4)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import PathLike, stamp
from tomo._io.product import open_product
from tomo._trends.calendar import Calendar, period_means
from tomo._trends.correlation import STATISTICS, correlations
from tomo._trends.design import Steps
from tomo._trends.fit import MIN_YEARS, fit_array
from tomo._trends.indices import STANDARD, Indices, chosen_proxies, load_indices, usual_proxies

UNITS = {
    "occurrence": "percent",
    "season_start": "day",
    "season_end": "day",
    "season_length": "day",
    "peak_altitude": "km",
    "log_reflectivity": "decade",
}
_PROFILES = {"occurrence": "altitude_occurrence", "log_reflectivity": "log_reflectivity"}
_BY_ALTITUDE = ("slope", "slope_error", "lower", "upper", "p_value")


def trends(
    climatology: xr.Dataset | PathLike,
    indices: Indices = None,
    *,
    proxies: Sequence[str] | None = None,
    radar_steps: bool = False,
    steps: Steps = (),
    altitude: float | None = None,
    min_coverage: float = 50.0,
) -> xr.Dataset:
    """Trends in occurrence, season dates, peak altitude and log reflectivity.

    Parameters
    ----------
    climatology
        The result of `tomo.pmse.climatology`, or its file.
    indices
        Index files, or the result of `tomo.read_indices`. They are averaged over the core months.
    proxies
        Which of them to regress on. By default Ap and Lyman-α, or F10.7 without Lyman-α.
    radar_steps, steps
        Let the level jump at each change of radar, and in these years.
    altitude
        Where to follow the reflectivity, in km. By default where it is strongest.
    min_coverage
        Seasons whose core months were observed for less than this percentage are left out.

    Returns
    -------
    Dataset
        What `tomo.trend` gives, by `quantity` and `fit`; `index_correlation`; and
        `occurrence_slope`, `log_reflectivity_slope` and their errors by `altitude`.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Sect. 4.

    Examples
    --------
    >>> from tomo.pmse import climatology, simulate
    >>> result = trends(climatology(simulate(2015, 2020, rate=60, trend=4)))
    >>> (result.slope.sel(quantity="occurrence", fit="raw") > 0).item()
    True
    """
    if not isinstance(climatology, xr.Dataset):
        climatology = open_product(climatology, "pmse_climatology", ["occurrence"])
    if climatology.attrs.get("format_name") != "pmse_climatology":
        raise TomoError("Trends need the result of tomo.pmse.climatology. Compute that first.")
    if not 0 <= min_coverage <= 100:
        raise TomoError(f"The minimum coverage is a percentage, not {min_coverage}.")
    months = tuple(np.atleast_1d(climatology.attrs["months"]).tolist())
    thin = (climatology.coverage < min_coverage).values
    if (partly := thin & (climatology.coverage > 0).values).any():
        left_out = Calendar().describe(climatology.year.values[partly])
        warn(f"Left out, observed for under {min_coverage:g}% of the core months: {left_out}.")
    seasons = climatology.isel(year=~thin & (climatology.coverage > 0).values)
    if seasons.sizes["year"] < MIN_YEARS:
        raise TomoError(
            f"Too few years for a trend: the record has {seasons.sizes['year']} well-observed "
            f"seasons, and at least {MIN_YEARS} are needed."
        )
    level = seasons.sel(altitude=_altitude(seasons, altitude), method="nearest")
    # Altitudes that echoes seldom reach have no trend to speak of.
    reached = seasons.log_reflectivity.count("year") >= max(MIN_YEARS, 0.8 * seasons.sizes["year"])
    profiles = seasons.isel(altitude=reached.values)
    columns = [level[name].values[:, None] for name in UNITS]
    columns += [profiles[name].values for name in _PROFILES.values()]
    series = xr.DataArray(np.hstack(columns), {"year": seasons.year}, ("year", "quantity"))
    radars = seasons.main_radar.values
    changes = seasons.year.values[1:][radars[1:] != radars[:-1]].tolist() if radar_steps else []
    daily = load_indices(indices)
    regressors = _regressors(daily, proxies)
    every_step = [*np.atleast_1d(np.array(steps, object)), *changes]
    fits = fit_array(
        series, regressors, months=months, steps=every_step, keep_spikes=True, warn_of_short=False
    )
    count = len(UNITS)
    result = fits.isel(quantity=slice(count)).assign_coords(
        quantity=("quantity", list(UNITS), {"long_name": "quantity"}),
        quantity_units=(
            "quantity",
            list(UNITS.values()),
            {"long_name": "unit; slopes are per year"},
        ),
        altitude=profiles.altitude,
    )
    if (unfitted := result.slope.isnull().all("fit").values).any():
        names = ", ".join(np.array(list(UNITS))[unfitted])
        warn(f"Too few years have a known {names}, which therefore get no trend.")
    for name, rows in zip(_PROFILES, np.split(np.arange(count, series.shape[1]), 2), strict=True):
        for part in _BY_ALTITUDE:
            values = fits[part].isel(quantity=rows).rename(quantity="altitude")
            result[f"{name}_{part}"] = values.assign_attrs(long_name=f"{name}: {values.long_name}")
    result["log_reflectivity_spread"] = level.log_reflectivity_spread.drop_vars("altitude")
    if daily is not None:
        result = result.merge(_correlations(result, daily, months))
    inherited = ("simulated", "hemisphere", "months", "threshold", "latitude", "longitude")
    result.attrs |= {key: climatology.attrs[key] for key in inherited if key in climatology.attrs}
    result.attrs["reflectivity_altitude"] = level.altitude.item()
    return stamp(result, "pmse_trends", "PMSE trends")


def _altitude(seasons: xr.Dataset, altitude: float | None) -> float:
    heights = seasons.altitude.values
    if altitude is None:
        # The mean of a few echoes at the edge of the layer can be the strongest by chance.
        common = seasons.mean_altitude_occurrence >= seasons.mean_altitude_occurrence.max() / 2
        return float(
            heights[seasons.mean_log_reflectivity.where(common).fillna(-99).values.argmax()]
        )
    if not heights[0] - 0.5 <= altitude <= heights[-1] + 0.5:
        raise TomoError(
            f"{altitude:g} km is outside the record, {heights[0]:g} to {heights[-1]:g} km."
        )
    return altitude


def _regressors(indices: xr.Dataset | None, names: Sequence[str] | None) -> pd.DataFrame | None:
    if indices is None:
        if names:
            raise TomoError("Proxies were named, but there are no indices. Give index files.")
        return None
    return chosen_proxies(indices, usual_proxies(indices) if names is None else names)


def _correlations(result: xr.Dataset, indices: xr.Dataset, months: tuple[int, ...]) -> xr.Dataset:
    names = list(dict.fromkeys([*(n for n in STANDARD if n in indices), *result.proxy.values]))
    frame = chosen_proxies(indices, names)
    means = period_means(frame, Calendar(months=months)).reindex(result.year)
    observed = result.observed.transpose("quantity", "year").values
    values = [[correlations(row, means[name]) for name in names] for row in observed]
    variables = {
        "index_name": ("index_name", np.array(names, str), "solar or geomagnetic index"),
        "statistic": ("statistic", list(STATISTICS), "statistic"),
        "index_mean": (
            "index_name year",
            means.to_numpy().T,
            "mean of the index over the core months",
        ),
        "index_correlation": (
            "quantity index_name statistic",
            values,
            "correlation with the index",
        ),
    }
    return xr.Dataset(
        {
            name: (dims.split(), v, {"long_name": text})
            for name, (dims, v, text) in variables.items()
        }
    )

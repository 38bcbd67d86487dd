"""Pearson and Spearman correlations of a series with indices."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import betainc

from tomo._core.errors import TomoError
from tomo._trends.calendar import Months, Proxies, on_calendar, proxies_on
from tomo._trends.phases import turn_of, turns_of

STATISTICS = {
    "pearson": "Pearson correlation",
    "pearson_p_value": "two-sided p-value of the Pearson correlation",
    "spearman": "Spearman rank correlation",
    "spearman_p_value": "two-sided p-value of the Spearman correlation",
    "samples": "number of independent pairs",
}


def correlate(
    series: pd.Series | xr.DataArray, proxies: Proxies, *, months: Months = None
) -> pd.DataFrame:
    """Correlate a yearly or monthly series with indices, or with other series.

    Parameters
    ----------
    series, proxies, months
        As for `tomo.trend`. Monthly series and proxies first lose their mean annual cycle.

    Returns
    -------
    DataFrame
        A row for each proxy: `pearson`, `pearson_p_value`, `spearman`, `spearman_p_value` and
        `samples`. The p-values take the samples to be independent.

    References
    ----------
    Ge et al. (2019), doi:10.5194/angeo-37-417-2019, Sect. 4.3.

    Examples
    --------
    >>> rates = pd.Series([61.0, 75, 70, 83], index=range(2001, 2005))
    >>> correlate(rates, (rates**2).rename("square")).spearman.round(6).item()
    1.0
    """
    turns = None
    if isinstance(series, xr.DataArray) and series.ndim == 1:
        turns = turns_of(series.isel({series.dims[0]: slice(1)}))
        months = series.attrs.get("months") if months is None else months
        series = series.to_series()
    if not isinstance(series, pd.Series):
        raise TomoError("correlate takes one series: a pandas Series or a 1-D DataArray.")
    turns = turns or [(str(series.name), turn_of(series.name, series.attrs.get("units")))]
    frame, calendar = on_calendar(series.to_frame(), months, turns)
    frame = frame.dropna()
    if len(frame) < 3:
        raise TomoError(f"Too few years for a correlation: {len(frame)}; at least 3 are needed.")
    regressors = proxies_on(proxies, calendar, frame.index)
    if calendar.monthly:
        frame, regressors = (_anomalies(part, frame.index % 12) for part in (frame, regressors))
    rows = [correlations(frame.iloc[:, 0], column) for _, column in regressors.items()]
    return pd.DataFrame(rows, regressors.columns.rename("proxy"), list(STATISTICS))


def with_correlations(result: xr.Dataset) -> xr.Dataset:
    """Fitted trends, with each series' correlation with each proxy."""
    if not result.sizes["proxy"]:
        return result
    along = result.proxy_mean.dims[1]
    observed = result.observed.transpose(..., along)
    proxies = pd.DataFrame(result.proxy_mean.values.T)
    values = []
    for row in observed.values.reshape(-1, observed.shape[-1]):
        known = np.isfinite(row)
        pairs = proxies.assign(series=row)[known]
        if along == "time":
            pairs = _anomalies(pairs, result.time.dt.month.values[known])
        values.append([correlations(pairs["series"], pairs[column]) for column in proxies])
    table = xr.DataArray(
        np.reshape(values, (*observed.shape[:-1], len(proxies.columns), -1)),
        {"statistic": ("statistic", list(STATISTICS), {"long_name": "statistic"})},
        (*observed.dims[:-1], "proxy", "statistic"),
        attrs={"long_name": "correlation of the series with the proxy"},
    )
    return result.assign(proxy_correlation=table.transpose("proxy", "statistic", ...))


def _anomalies(frame: pd.DataFrame, month: ArrayLike) -> pd.DataFrame:
    return frame - frame.groupby(np.asarray(month)).transform("mean")


def correlations(first: ArrayLike, second: ArrayLike) -> list[float]:
    """The `STATISTICS` of paired values, leaving out NaN.

    With two dimensions the rows are repeats of the same cases, such as the same days at several
    thresholds. All pairs are pooled, but only the cases count towards the p-values.
    """
    x, y = np.broadcast_arrays(np.atleast_2d(first).astype(float), np.asarray(second, float))
    paired = np.isfinite(x) & np.isfinite(y)
    cases, x, y = int(paired.any(axis=0).sum()), x[paired], y[paired]
    if cases < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return [np.nan, np.nan, np.nan, np.nan, cases]
    pearson = np.corrcoef(x, y)[0, 1]
    spearman = np.corrcoef(pd.DataFrame(np.column_stack([x, y])).rank().T)[0, 1]
    chances = betainc(cases / 2 - 1, 0.5, 1 - np.array([pearson, spearman]) ** 2)
    return [pearson, chances[0], spearman, chances[1], cases]

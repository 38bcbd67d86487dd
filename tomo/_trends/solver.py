"""Running the fits in JAX, and labelling their results."""

from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from tomo._core import cf
from tomo._core.batches import padded, rounded_up
from tomo._core.runtime import double_precision, small_factorisations
from tomo._trends.calendar import Calendar
from tomo.diagnostics._trend import fit_trend, years_to_detect

COLUMNS = {
    "slope": "trend",
    "slope_error": "error of the trend, allowing for autocorrelation",
    "lower": "lower end of the 95% interval of the trend",
    "upper": "upper end of the 95% interval of the trend",
    "p_value": "two-sided p-value of the trend",
    "white_noise_error": "least-squares standard error of the trend, for independent noise",
    "autocorrelation": "lag-one autocorrelation of the noise",
    "correlation": "correlation with time; for the joint fit, the multiple correlation",
    "years_to_detect": "years of record needed to detect the trend",
}


def solve(
    values: np.ndarray,
    periods: np.ndarray,
    calendar: Calendar,
    offsets: pd.DataFrame,
    proxies: pd.DataFrame,
    detect: float | None,
) -> dict[str, np.ndarray]:
    """Every method's fit to every series, padded so that few programs are ever compiled."""

    count, rows = proxies.shape[1], 40 if len(periods) <= 40 else rounded_up(len(periods), 240)
    # Methods that are the same, as all are without proxies, are fitted once.
    removed = np.vstack([np.zeros((1, count)), np.eye(count), np.ones((2, count))])
    joint = (np.arange(count + 3) == count + 2) & (count > 0)
    methods, method_of = np.unique(np.column_stack([removed, joint]), axis=0, return_inverse=True)
    ticks = padded(periods.astype(int), rows, 0)
    levels = padded(offsets.to_numpy(float), (rows, rounded_up(offsets.shape[1], 4)), 0)
    shared = (ticks / calendar.per_year, ticks, levels)
    chosen = [
        (padded(proxies.to_numpy(float) * mask, (rows, rounded_up(count, 3)), 0), bool(together))
        for *mask, together in methods
    ]
    years = None
    if calendar.monthly:
        # A year's anomaly may run from January or, as a winter's does, from July.
        year = (periods - np.array([[0], [6]])) // 12
        year -= year[:, :1]
        years = padded(np.eye(rounded_up(year.max() + 1, 8))[year], (2, rows), 0)
    held = np.where(np.isfinite(values), periods, np.nan)
    spans = (np.fmax.reduce(held, 1) - np.fmin.reduce(held, 1) + 1) / calendar.per_year
    size = np.nan if detect is None else float(detect)
    with double_precision(), small_factorisations():
        fits = jax.device_get(
            [
                _fit(padded(row, rows), *shared, *method, years, span, size)
                for row, span in zip(values, spans, strict=True)
                for method in chosen
            ]
        )
    result = {
        name: np.reshape([fit[name] for fit in fits], (len(values), len(chosen), *first.shape))
        for name, first in fits[0].items()
    }
    result = {name: table[:, method_of.ravel()] for name, table in result.items()}
    terms = np.r_[: offsets.shape[1], shared[2].shape[1] + np.arange(count)]
    result["coefficients"] = result["coefficients"][:, -1, terms]
    return result


@jax.jit
def _fit(*arguments: jax.Array) -> dict[str, jax.Array]:
    *problem, span, size = arguments
    fit = fit_trend(*problem)
    size = jax.numpy.where(jax.numpy.isnan(size), fit.slope, size)
    return {**fit._asdict(), "years_to_detect": years_to_detect(fit, span, size)}


def as_dataset(
    fits: dict[str, np.ndarray],
    frame: pd.DataFrame,
    calendar: Calendar,
    offsets: pd.DataFrame,
    proxies: pd.DataFrame,
) -> xr.Dataset:
    """The fits on the dimensions series, fit, and year or time."""
    periods = frame.index.to_numpy()
    along = "time" if calendar.monthly else "year"
    if calendar.monthly:
        when = (periods - 12 * 1970).astype("datetime64[M]").astype("datetime64[ns]")
        about = cf.attributes("time", "start of the month")
    else:
        when, about = periods.astype(np.int32), {"long_name": "year in which the season starts"}
    terms = np.array([*offsets.columns, *proxies.columns], str)
    shown = np.r_[offsets.columns.str.startswith("step"), np.ones(proxies.shape[1], bool)]

    def described(dims: str, values: Any, text: str) -> tuple[list[str], Any, dict[str, str]]:
        return dims.split(), values, {"long_name": text}

    variables = {name: described("series fit", fits[name], COLUMNS[name]) for name in COLUMNS}
    curves = {"adjusted": "series less the effect of the proxies", "fitted": "fitted trend"}
    for name, text in curves.items():
        variables[name] = described(f"series fit {along}", fits[name][..., : len(when)], text)
    variables |= {
        "observed": described(f"series {along}", frame.to_numpy().T, "series"),
        "coefficient": described(
            "series term", fits["coefficients"][:, shown], "coefficient in the joint fit"
        ),
        "proxy_mean": described(f"proxy {along}", proxies.to_numpy(float).T, "mean of the proxy"),
    }
    coordinates = {
        along: (along, when, about),
        "fit": described(
            "fit", ["raw", *proxies.columns, "residual", "joint"], "method of the fit"
        ),
        "term": described("term", terms[shown], "step or proxy"),
        "proxy": described("proxy", np.array(proxies.columns, str), "proxy"),
    }
    return xr.Dataset(variables, coordinates)

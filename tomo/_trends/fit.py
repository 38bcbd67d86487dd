"""The five ways to fit a trend, for one series or many."""

from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._trends import design
from tomo._trends.calendar import Months, Proxies, on_calendar, proxies_on
from tomo._trends.design import Steps
from tomo._trends.phases import turn_of, turns_of
from tomo._trends.solver import COLUMNS, as_dataset, solve
from tomo._trends.spikes import wild_values, without_spikes

MIN_YEARS = 5
MIN_FREEDOM = 2
MAX_SERIES = 100_000

_RATES = ("slope", "slope_error", "lower", "upper", "white_noise_error")


@overload
def trend(
    series: xr.DataArray | xr.Dataset, proxies: Proxies = None, **options: Any
) -> xr.Dataset: ...
@overload
def trend(
    series: pd.Series | pd.DataFrame, proxies: Proxies = None, **options: Any
) -> pd.DataFrame: ...
def trend(  # type: ignore[misc]
    series: pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset,
    proxies: Proxies = None,
    *,
    months: Months = None,
    steps: Steps = (),
    log: bool = False,
    detect: float | None = None,
    keep_spikes: bool = False,
) -> pd.DataFrame | xr.Dataset:
    """Fit a linear trend in the five ways of Latteck and Lübken (2026, Table 4).

    Parameters
    ----------
    series
        Values by year or by time; NaN is missing. Data finer than monthly are averaged to months,
        and a monthly fit includes the mean annual cycle. Each column of a DataFrame is fitted
        separately, as is each variable of a Dataset, and each point of a DataArray besides its
        `time`, `year` or `season`. One that is named as a phase or a direction is unwrapped.
    proxies
        Columns by year or by time, or the daily result of `tomo.read_indices`, of which Ap and
        Lyman-α (F10.7 without it) are used. They are averaged over the series' own periods.
    months
        Average series and proxies over these months of each year, such as ``(6, 7)``. A season
        that crosses New Year, such as ``(12, 1)``, is named for the year in which it starts.
    steps
        Years or dates from which the level may differ, as after a change of radar.
    log
        Fit the base-10 logarithm of the series.
    detect
        The trend, per year, that `years_to_detect` refers to. By default the fitted one.
    keep_spikes
        Fit every value. By default those far beyond the scatter are left out, with a warning.

    Returns
    -------
    DataFrame or Dataset
        One row for each method: `raw`; each proxy's name, after removing that proxy; `residual`,
        after removing all; and `joint`, with proxies and time fitted together. `slope` is per year,
        and ``slope ± 1.96 * slope_error`` is its 95% interval, `lower` to `upper`, which allows
        for memory in the noise. ``attrs["coefficients"]`` has the joint fit's proxy and step terms.
        A DataArray gives a Dataset with a `fit` dimension, which also holds the fitted curves.

    Notes
    -----
    `white_noise_error` is the ordinary least-squares error, and `autocorrelation` that of the noise
    at a lag of one year or month. `correlation` is with time, or for `joint` the multiple
    correlation. A phase is in radians or degrees, as its `units` or a name like ``u_phase (deg)``
    says, or in hours with a `period` coordinate. Otherwise its turn is guessed, with a warning.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Sect. 4.

    Examples
    --------
    >>> years = np.arange(1994, 2026)
    >>> solar = pd.DataFrame({"solar": np.sin(0.57 * years)}, index=years)
    >>> trend(70 + 0.3 * (years - 1994) + 4 * solar["solar"], solar).slope.round(3)["joint"].item()
    0.3
    """
    options: dict[str, Any] = {"months": months, "steps": steps, "log": log, "detect": detect}
    options["keep_spikes"] = keep_spikes
    if isinstance(series, xr.Dataset):
        series = _stacked(series)
    if isinstance(series, xr.DataArray):
        return fit_array(series, proxies, **options)
    if not isinstance(series, pd.Series | pd.DataFrame):
        raise TomoError(
            "The series must be a pandas Series or DataFrame indexed by year or time, or one "
            f"xarray variable such as winds.u, not {type(series).__name__}."
        )
    names = [series.name or "the series"] if isinstance(series, pd.Series) else series.columns
    turns = [(str(name), turn_of(name, series.attrs.get("units"))) for name in names]
    result = _fit_frame(pd.DataFrame(series), turns, proxies, **options)
    table = result[list(COLUMNS)].to_dataframe(["series", "fit"])
    coefficients = result.coefficient.to_pandas()
    if isinstance(series, pd.Series):
        table = table.loc[0].rename_axis("method")
        table.attrs["coefficients"] = coefficients.loc[0].to_dict()
    else:
        names = [series.columns.name or "series", "method"]
        labels = [series.columns.to_flat_index(), result.fit.values]
        table.index = pd.MultiIndex.from_product(labels, names=names)
        table.attrs["coefficients"] = coefficients.set_axis(series.columns).to_dict("index")
    return table


def _stacked(dataset: xr.Dataset) -> xr.DataArray:
    """The variables that run along time, side by side."""
    names = [
        name
        for name, values in dataset.data_vars.items()
        if {"time", "year", "season"} & set(values.indexes) and values.dtype.kind in "fiu"
    ]
    if not names:
        raise TomoError("The Dataset has no variable of numbers along time, year or season.")
    if len({frozenset(dataset[name].dims) for name in names}) > 1:
        raise TomoError(
            "The Dataset's variables have different dimensions. Choose some that have the same, "
            f"as in dataset[[{names[0]!r}]], from: {', '.join(map(str, names[:40]))}."
        )
    units = [str(dataset[name].attrs.get("units", "")) for name in names]
    stacked = dataset[names].to_dataarray("series", "the Dataset")
    return stacked.assign_coords(
        series_units=("series", units, {"long_name": "unit of the series"})
    )


def fit_array(series: xr.DataArray, proxies: Proxies, **options: Any) -> xr.Dataset:
    """`trend` for a DataArray, keeping its other dimensions."""
    along = next((name for name in ("time", "year", "season") if name in series.indexes), None)
    if along is None:
        raise TomoError(
            f"{series.name or 'The series'} needs a time, year or season coordinate, but is on "
            f"{', '.join(map(str, series.dims)) or 'no dimension'}."
        )
    if options.get("months") is None and along != "time":
        options["months"] = series.attrs.get("months")
    order = series.dims
    series = series.transpose(along, ...)
    layout = series.isel({along: 0}, drop=True) if series.sizes[along] else series
    if layout.size > MAX_SERIES:
        raise TomoError(f"That is {layout.size} series; the limit is {MAX_SERIES}. Select fewer.")
    frame = pd.DataFrame(series.values.reshape(-1, layout.size or 1), series.indexes[along])
    result = _fit_frame(frame, turns_of(layout), proxies, **options)
    places = layout.copy(data=np.arange(layout.size).reshape(layout.shape)).drop_attrs(deep=False)
    order = tuple(result.observed.dims[-1] if name == along else name for name in order)
    result = result.isel(series=places).transpose("fit", "term", "proxy", *order).copy()
    for coordinate in result.coords.values():
        coordinate.attrs.pop("bounds", None)

    name = series.attrs.get("long_name", series.name or "series")
    units = series.attrs.get("units")
    if options.get("log"):
        name, units = f"log10 of {name}" + (f" in {units}" if units else ""), "1"
    result["observed"].attrs["long_name"] = name
    if units:
        for variable in ("observed", "adjusted", "fitted"):
            result[variable].attrs["units"] = units
        for variable in _RATES:
            result[variable].attrs["units"] = "year-1" if units == "1" else f"{units} year-1"
    if any(getattr(source, "attrs", {}).get("simulated") for source in (series, proxies)):
        result.attrs["simulated"] = "true"
    return stamp(result, "trend", f"Trends of {name}")


def _fit_frame(
    frame: pd.DataFrame,
    turns: list[tuple[str, float | None]],
    proxies: Proxies,
    *,
    months: Months = None,
    steps: Steps = (),
    log: bool = False,
    detect: float | None = None,
    keep_spikes: bool = False,
    warn_of_short: bool = True,
) -> xr.Dataset:
    if detect is not None and not 0 < abs(detect) < np.inf:
        raise TomoError(f"The trend to detect must be a number other than zero, not {detect}.")
    frame, calendar = on_calendar(frame, months, turns, keep_spikes or log)
    frame = frame.dropna(how="all")
    if log:
        frame = _logarithm(frame)
    years = frame.notna().groupby(frame.index // calendar.per_year).any().sum().to_numpy()
    if years.max() < MIN_YEARS:
        raise TomoError(
            f"Too few years for a trend: the series has {years.max():.0f} with data, and at least "
            f"{MIN_YEARS} are needed."
        )
    regressors = proxies_on(proxies, calendar, frame.index)
    offsets = design.offsets(frame.index, calendar, steps)
    needed = offsets.shape[1] + regressors.shape[1] + 1 + MIN_FREEDOM
    usable = (years >= MIN_YEARS) & (frame.count().to_numpy() >= needed)
    if not usable.any():
        raise TomoError(
            f"Too few years for a trend with these proxies and steps: the series has "
            f"{frame.count().max()} values, and at least {needed} are needed."
        )
    if warn_of_short and (short := ~usable & (years > 0)).any():
        warn(f"{short.sum()} of {len(usable)} series have too few years, and get no trend.")
    design.check_proxies(regressors)
    values = np.where(usable, frame, np.nan).T
    if not keep_spikes:
        varying = np.column_stack([regressors, frame.index]).astype(float)
        terms = np.column_stack([offsets, (varying - varying.mean(0)) / varying.std(0)])
        periods = frame.index.to_numpy()
        wild = np.array([wild_values(row, terms, periods, calendar.per_year) for row in values])
        labels = [calendar.label(period) for period in frame.index]
        frame = without_spikes(frame, wild.T, [name for name, _ in turns], labels)
        values[wild] = np.nan
    fits = solve(values, frame.index.to_numpy(), calendar, offsets, regressors, detect)
    return as_dataset(fits, frame, calendar, offsets, regressors)


def _logarithm(frame: pd.DataFrame) -> pd.DataFrame:
    if (frame <= 0).any(axis=None):
        raise TomoError(
            f"The logarithm needs positive, linear values, but the series goes down to "
            f"{frame.min(axis=None):g}. If it is in dB or log10 already, fit it without log."
        )
    return frame.apply(np.log10)

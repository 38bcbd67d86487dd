"""What the commands print and write for each kind of result."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from tomo._cli._outputs import Outputs
from tomo._core.console import say, say_table
from tomo._trends.report import cell, say_correlations, say_trends, trend_table
from tomo.pmse._plot import plot

_SEASON = ("season_start", "season_end", "season_length")
_TIMES = ("time_of_maximum", "time_of_minimum", "time_of_morning_maximum")
_YEARLY = ("main_radar", "coverage", "occurrence", *_SEASON, "peak_altitude", *_TIMES)


def deliver(outputs: Outputs, result: xr.Dataset) -> None:
    """Print the summary, and write what was asked for."""
    simulated = bool(result.attrs.get("simulated"))
    if simulated:
        say("SIMULATED DATA")
    table = _SUMMARIES[result.attrs["format_name"]](result)
    for reason, count in json.loads(result.attrs.get("samples_removed", "{}")).items():
        say(f"Removed {count:,} samples: {reason}.")
    labels = {"simulated": True} if simulated else {}
    outputs.write(result, lambda: plot(result), lambda: pd.DataFrame(table).assign(**labels))


def _detection(result: xr.Dataset) -> None:
    layers = result.layers.dropna("time").values
    say(f"Echoes in {(layers > 0).sum():,} of {layers.size:,} observed profiles.")
    say(f"One layer: {(layers == 1).sum():,}; two: {(layers == 2).sum():,}; "
        f"three or more: {(layers > 2).sum():,}.")  # fmt: skip


def _climatology(result: xr.Dataset) -> pd.DataFrame:
    table = result[list(_YEARLY)].to_dataframe().reset_index()
    header = ["Season", "Radar", "Observed %", "Occurrence %", "Start", "End", "Length", "Peak km"]
    formats = ("d", "s", ".0f", ".1f", ".0f", ".0f", ".0f", ".1f")
    say_table(header, ([*map(cell, row, formats)] for row in table.itertuples(index=False)))
    say()
    dates = table[list(_SEASON)].agg(["min", "mean", "max", "std"]).T
    rows = (
        [name.replace("_", " "), *(cell(x, ".1f") for x in row)] for name, row in dates.iterrows()
    )
    say_table(["Days", "Least", "Mean", "Most", "Std"], rows)
    say()
    quantiles = result.reflectivity_quantile.to_pandas()
    rows = ([name, *(cell(x, ".1e") for x in row)] for name, row in quantiles.iterrows())
    say_table(["Quantiles (1/m)", *(f"{level:.0%}" for level in quantiles.columns)], rows)
    say()
    most, least = (result[f"mean_time_of_{name}"].item() for name in ("maximum", "minimum"))
    if np.isfinite(peak := result.mean_peak_altitude.item()):
        say(f"Echoes peak at {peak:.1f} km.")
    if np.isfinite(most):
        clock = "local time" if "longitude" in result.attrs else "UTC"
        say(f"They are most frequent at {most:.1f} h and rarest at {least:.1f} h {clock}.")
    return table


def _layers(result: xr.Dataset) -> pd.DataFrame:
    main = result.sel(threshold=result.attrs["threshold"])
    classes = main.layers.values
    header = [
        "Year",
        "Observed min",
        *(f"{c} min" for c in classes[:3]),
        *(f"{c} %" for c in classes),
    ]
    columns = np.vstack([main.year, main.observed_minutes, main.minutes[:3], main.ratio])
    say_table(header, ([*map(cell, row, [".0f"] * 5 + [".2f"] * 4)] for row in columns.T))
    if main.sizes["year"] > 2:
        say_correlations("Single with", main.layer_correlation[1:].to_pandas())
    if "index_correlation" in result:
        for name in result.index_name.values:
            say_correlations(
                f"{name} with", result.index_correlation.sel(index_name=name).to_pandas()
            )
    names = ["observed_minutes", "minutes", "ratio", "cell_ratio"]
    return result[names].to_dataframe(["threshold", "layers", "year"]).reset_index()


def _trends(result: xr.Dataset) -> pd.DataFrame:
    for name, units in zip(result.quantity.values, result.quantity_units.values, strict=True):
        fit = result.sel(quantity=name)
        if fit.slope.notnull().any():
            say(f"\n{name} ({units} a year)")
            say_trends(fit)
    if "index_correlation" in result:
        for name in ("occurrence", "log_reflectivity"):
            say_correlations(
                f"{name} with", result.index_correlation.sel(quantity=name).to_pandas()
            )
    return trend_table(result)


def _trend(result: xr.Dataset) -> pd.DataFrame:
    units = result.slope.attrs.get("units", "per year").replace("year-1", "per year")
    say(f"{result.attrs['title']} ({units})")
    others = [name for name in result.slope.dims if name != "fit"]
    table = trend_table(result)
    if others in ([], ["series"]):
        for name in result.series.values if others else [None]:
            fit = result.sel(series=name) if others else result
            if others:
                say(f"\n{name}")
            say_trends(fit)
            if "proxy_correlation" in fit:
                say_correlations("Correlation with", fit.proxy_correlation.to_pandas())
        return table
    joint = table[table.fit == "joint"].dropna(subset="slope")
    columns = [*others, "slope", "lower", "upper", "p_value"]
    rows = ([cell(x, ".4g") for x in row] for row in joint[columns][:40].itertuples(index=False))
    say_table([*map(str, others), "Joint trend", "95% from", "to", "p"], rows)
    if len(joint) > 40:
        say(f"And {len(joint) - 40:,} more, which --out and --table hold.")
    return table


_SUMMARIES: dict[str, Callable[[xr.Dataset], pd.DataFrame | None]] = {
    "pmse_detection": _detection,
    "pmse_climatology": _climatology,
    "pmse_layers": _layers,
    "pmse_trends": _trends,
    "trend": _trend,
}

"""Trends and correlations as tables."""

from typing import Any

import pandas as pd
import xarray as xr

from tomo._core.console import say, say_table
from tomo._trends.solver import COLUMNS

_SHOWN = {
    "slope": ("Trend", ".4g"),
    "slope_error": ("Error", ".2g"),
    "lower": ("95% from", ".4g"),
    "upper": ("to", ".4g"),
    "p_value": ("p", ".2g"),
    "correlation": ("r", ".2f"),
    "autocorrelation": ("Lag-1", ".2f"),
    "years_to_detect": ("Years to detect", ".0f"),
}


def cell(value: Any, style: str) -> str:
    """A number as text, or a dash if it is not known."""
    return "-" if pd.isna(value) else value if isinstance(value, str) else format(value, style)


def trend_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each series and method."""
    order = [*(name for name in result.slope.dims if name != "fit"), "fit"]
    return result[list(COLUMNS)].to_dataframe(order).reset_index()


def say_trends(fit: xr.Dataset) -> None:
    """Print one series' trend by each method."""
    methods = fit.fit.values if fit.sizes["proxy"] else ["raw"]
    rows = (
        [method, *(cell(fit[n].sel(fit=method).item(), s) for n, (_, s) in _SHOWN.items())]
        for method in methods
    )
    say_table(["Method", *(heading for heading, _ in _SHOWN.values())], rows)
    if fit.sizes["term"]:
        terms = (f"{term.term.item()} {cell(term.item(), '.4g')}" for term in fit.coefficient)
        say(f"In the joint fit: {', '.join(terms)}.")


def say_correlations(heading: str, table: Any) -> None:
    """Print rows of the statistics that `correlations` gives."""
    styles = (".3f", ".2g", ".3f", ".2g", ".0f")
    say()
    rows = ([name, *map(cell, row, styles)] for name, row in table.iterrows())
    say_table([heading, "Pearson", "p", "Spearman", "p", "Samples"], rows)

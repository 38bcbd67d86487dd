"""Figures of fitted trends."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo._core.errors import TomoError
from tomo._plots.style import literal, new_figure

MAX_SERIES = 8


def headed(figure: Figure, result: xr.Dataset, title: str) -> Figure:
    """Give a figure its title, which says so if the result is simulated."""
    figure.suptitle(literal(title) + (" (SIMULATED DATA)" if result.attrs.get("simulated") else ""))
    return figure


def draw_series(axes: Axes, fit: xr.Dataset, method: str, units: str, **style: object) -> None:
    """One series, less the proxies that `method` removes, and its line."""
    fit = fit.sel(fit=method)
    along = fit.observed.dims[0]
    if along == "year":  # So that missing years show as gaps.
        fit = fit[["adjusted", "fitted", "slope", "upper"]]
        fit = fit.reindex(year=np.arange(fit.year.min(), fit.year.max() + 1))
    (line,) = axes.plot(fit[along], fit.adjusted, ".-", lw=0.8, **style)  # type: ignore[arg-type]
    if np.isfinite(fit.slope):
        slope, reach = fit.slope.item(), (fit.upper - fit.slope).item()
        label = literal(f"{method}: {slope:+.3g} ± {reach:.2g} {units}/year (95%)")
        axes.plot(fit[along], fit.fitted, "--", color=line.get_color(), label=label)
        axes.legend(fontsize="small")
    axes.set_xlabel("Year")


def draw_methods(axes: Axes, fit: xr.Dataset, units: str) -> None:
    """Each method's trend and 95% interval."""
    rows = np.arange(fit.sizes["fit"])
    axes.errorbar(fit.slope, rows, xerr=(fit.upper - fit.slope).fillna(0), fmt="o", capsize=3)
    axes.set_yticks(rows, [literal(name) for name in fit.fit.values])
    axes.axvline(0, color="0.5", lw=0.8)
    axes.invert_yaxis()
    axes.set_xlabel(literal(f"Trend ({units}/year), with 95% interval"))


def draw_profile(
    axes: Axes, slope: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, units: str
) -> None:
    """The raw and joint trends against altitude."""
    for method in ("raw", "joint"):
        (line,) = axes.plot(slope.sel(fit=method), slope.altitude, label=method)
        left, right = (edge.sel(fit=method) for edge in (lower, upper))
        axes.fill_betweenx(slope.altitude, left, right, color=line.get_color(), alpha=0.2, lw=0)
    axes.axvline(0, color="0.5", lw=0.8)
    axes.set(xlabel=literal(f"Trend ({units}/year), with 95% interval"), ylabel="Altitude (km)")
    axes.legend(fontsize="small")


def plot_trend(result: xr.Dataset) -> Figure:
    """A row for each series: its values, and its trend by method or by altitude."""
    others = [str(name) for name in result.slope.dims if name not in ("fit", "altitude")]
    shape = [result.sizes[name] for name in others]
    if np.prod(shape) > MAX_SERIES:
        raise TomoError(
            f"A figure holds {MAX_SERIES} series or profiles, and this has {np.prod(shape)}. "
            "Select fewer, or leave the figure out."
        )
    units = result.observed.attrs.get("units", "units").replace("m s-1", "m/s")
    units = "units" if units == "1" else units
    figure, grid = new_figure(int(np.prod(shape)), 2, (5.5, 3.4))
    for (left, right), place in zip(grid, np.ndindex(*shape), strict=True):
        fit = result.isel(dict(zip(others, place, strict=True)))
        names = [f"{name} {fit[name].item()}".removeprefix("series ") for name in others]
        if "altitude" in fit.dims:
            draw_profile(right, fit.slope, fit.lower, fit.upper, units)
            fitted = np.flatnonzero(fit.slope.notnull().any("fit"))
            fit = fit.isel(altitude=fitted[len(fitted) // 2] if fitted.size else 0)
            names.append(f"{fit.altitude.item():g} km")
        else:
            draw_methods(right, fit, units)
        for method in ("raw", "joint")[: 1 + bool(fit.sizes["proxy"])]:
            draw_series(left, fit, method, units)
        left.set(title=literal(", ".join(names)), ylabel=literal(f"Value ({units})"))
    return headed(figure, result, result.attrs["title"])

"""The figures of momentum flux, correlation functions and temperature."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from tomo._plots.curtain import curtain_row, date_axis, legend, magnitude_norm, tidy
from tomo._plots.style import DIVERGING, SEQUENTIAL, centred_norm, new_figure
from tomo._wind.statistics.correlations import CUTS
from tomo._wind.statistics.flux import mean_over_time

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_LEVEL = ("ll_horizontal", "tt_horizontal", "uu_vertical", "vv_vertical", "uu_time", "vv_time")
_UNIT = "m² s⁻²"
_FEWEST_FOR_A_CURTAIN = 3


def plot_flux(flux: xr.Dataset) -> Figure:
    """Mean profiles with their errors and, given several periods, uw and vw against time."""
    long = flux.sizes["time"] >= _FEWEST_FOR_A_CURTAIN
    figure, axes = new_figure(1 + long, 3, panel=(3.9, 3.8), sharey=True)
    mean = mean_over_time(flux)
    panels = {
        "Vertical flux of momentum": ("uw", "vw"),
        "Wind variances": ("uu", "vv", "ww"),
        "Horizontal flux of momentum": ("uv",),
    }
    for axis, (title, names) in zip(axes[0], panels.items(), strict=True):
        for name, colour in zip(names, _COLOURS, strict=False):
            value, error, height = mean[name], mean[f"{name}_error"], mean["altitude"]
            axis.fill_betweenx(height, value - error, value + error, color=colour, alpha=0.2, lw=0)
            axis.plot(value, height, ".-", color=colour, label=f"{name[0]}′{name[1]}′")
        # The poorly measured edges of the layer must not set the scale.
        values, errors = (np.array([mean[n + end] for n in names]) for end in ("", "_error"))
        if np.isfinite(errors).any():
            good = errors <= 2 * np.nanmedian(errors)
            low, high = (values - 2 * errors)[good].min(), (values + 2 * errors)[good].max()
            axis.set_xlim(min(low, -0.05 * high), max(high, -0.05 * low))
        axis.axvline(0, color="0.4", lw=0.8)
        tidy(axis, title, f"{_UNIT}, ± one standard error", "")
        legend(axis)
    if long:
        row = {"u′w′": flux["uw"], "v′w′": flux["vw"]}
        error = flux["uw_error"]
        norm = magnitude_norm(error.where(error <= 3 * error.median()))
        curtain_row(figure, axes[1, :2], row, DIVERGING, _UNIT, _flux_norm(flux, norm.vmax or 0))
        curtain_row(figure, axes[1, 2:], {"Error of u′w′": error}, SEQUENTIAL, _UNIT, norm)
    for axis in axes.flat:
        axis.set_ylabel("Altitude (km)" if axis in axes[:, 0] else "")
    return figure


def _flux_norm(flux: xr.Dataset, largest_error: float) -> Normalize:
    return centred_norm(*(flux[n].where(flux[f"{n}_error"] <= largest_error) for n in ("uw", "vw")))


def plot_correlations(found: xr.Dataset) -> Figure:
    """The measured functions as points and the prior's as lines, against each lag."""
    figure, axes = new_figure(2, 3, panel=(4.2, 3.3), sharey="row", sharex="col")
    kinds = {"": "Correlation", "_structure": "Structure"}
    largest = {
        suffix: 5 * np.nanmedian([found[f"{name}{suffix}_error"] for name in _LEVEL])
        for suffix in kinds
    }
    for row, (suffix, kind) in zip(axes, kinds.items(), strict=True):
        for axis, (name, cut) in zip(row, CUTS.items(), strict=True):
            lag = found[f"{name}_lag"]
            for (component, word), colour in zip(cut.components.items(), _COLOURS, strict=True):
                key = f"{component}_{name}{suffix}"
                # One radar cannot tell the components apart at the longest horizontal lags.
                error = found[f"{key}_error"]
                shown = found[[n for n in (key, f"{key}_prior") if n in found]]
                shown = shown.where(error <= largest[suffix])
                axis.errorbar(lag, shown[key], error, fmt="o", ms=3.5, color=colour, label=word)
                if f"{key}_prior" in found:
                    axis.plot(lag, shown[f"{key}_prior"], color=colour, lw=1.2, alpha=0.7)
            if "prior" in found.attrs:
                axis.plot([], [], color="0.4", lw=1.2, label="the prior")
            axis.axhline(0, color="0.4", lw=0.8)
            tidy(axis, f"{kind} function", f"{name.capitalize()} lag ({cut.units})", _UNIT)
            axis.label_outer()
    for axis in axes[0]:
        legend(axis)
    return figure


def plot_temperature(result: xr.Dataset) -> Figure:
    """The temperature against time, and diffusion against height if the frequency is known."""
    with_diffusion = bool(result["diffusion"].notnull().any())
    widths = {"width_ratios": (2, 1)[: 1 + with_diffusion]}
    figure, axes = new_figure(1, 1 + with_diffusion, panel=(5.5, 3.8), **widths)
    series, time, value = axes[0, 0], result["time"].values, result["temperature"]
    for name, label, style in (
        ("temperature_error", "whole error", {"fmt": "none", "lw": 6, "alpha": 0.2}),
        ("random_error", "random error", {"fmt": "o", "ms": 4}),
    ):
        series.errorbar(time, value, result[name], color=_COLOURS[0], label=label, **style)
    for name, mark, label in (
        ("greatest_temperature", "v", "if heights were exact"),
        ("least_temperature", "^", "if decay times were exact"),
    ):
        series.plot(time, result[name], mark, ms=4, color="0.55", label=label)
    height, gradient = (float(result[name].mean()) for name in ("peak_altitude", "gradient"))
    title = f"Temperature at {height:.0f} km, for a gradient of {gradient:.1f} K/km"
    tidy(series, title.replace("-", "−"), "Time (UTC)", "Temperature (K)")
    series.set_xlim(*result["time_bounds"].values.ravel()[[0, -1]])
    series.margins(y=0.25)
    series.legend(fontsize=8, frameon=False, ncols=2, loc="upper left")
    date_axis(series)
    if with_diffusion:
        _diffusion(axes[0, 1], result, height)
    return figure


def _diffusion(axis: Axes, result: xr.Dataset, peak: float) -> None:
    shown = result["diffusion"].isel(time=slice(None, None, 1 + result.sizes["time"] // 40))
    axis.plot(shown.T, shown["altitude"], color=_COLOURS[0], lw=0.6, alpha=0.4)
    median = result["diffusion"].to_series().groupby("altitude").median().dropna()
    axis.plot(median, median.index, ".-", color=_COLOURS[0], label="median at stated height")
    heights, scale = peak + np.array([-9, 9]), float(result["scale_height"].mean())
    fitted = np.exp(np.interp(peak, median.index, np.log(median)) + (heights - peak) / scale)
    axis.plot(fitted, heights, color=_COLOURS[1], label="fit with errors in both")
    axis.set_xscale("log")
    axis.xaxis.set(major_formatter="{x:g}", major_locator=LogLocator(subs=(1, 2, 5)))
    axis.xaxis.set_minor_formatter("")
    tidy(axis, "Ambipolar diffusion", "m² s⁻¹")
    legend(axis)

"""The figures of Latteck and Lübken (2026): climatology (Figs. 1–4) and trends (Figs. 5–9)."""

from typing import Any

import jax
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo._core.runtime import double_precision
from tomo._plots.style import MASKED, SEQUENTIAL, literal, new_figure
from tomo._trends.plot import draw_methods, draw_profile, draw_series, headed
from tomo.diagnostics._occurrence import reflectivity_threshold
from tomo.forward import batchelor_reflectivity, bragg_wavenumber

_LOG_REFLECTIVITY = "log₁₀ reflectivity (m⁻¹)"
_ALTITUDE, _OCCURRENCE = "Altitude (km)", "Occurrence (%)"
_YEARS: dict[str, Any] = {"color": "0.7", "lw": 0.5}
_INDEX_LABELS = {"ap": "Ap", "f107": "F10.7 (sfu)", "lyman_alpha": "Lyman-α (W m⁻²)"}
_DENSITY, _GRADIENT = 1e9, 2.4e5


def plot_climatology(result: xr.Dataset) -> Figure:
    """Strength, season and daily cycle, one to a column."""
    figure, axes = new_figure(3, 3, (4.6, 3.2))
    _histograms(axes[0, 0], axes[1, 0], result)

    profiles = axes[2, 0]
    profiles.plot(result.log_reflectivity.T, result.altitude, **_YEARS)
    profiles.plot(result.mean_log_reflectivity, result.altitude, label="Mean of the years")
    limit = reflectivity_threshold(result.altitude.values * 1e3, result.attrs["threshold"])
    profiles.plot(np.log10(limit), result.altitude, "k--", label="Threshold")
    profiles.set(xlabel=_LOG_REFLECTIVITY, ylabel=_ALTITUDE, title="Mean profiles of the echoes")
    profiles.legend(fontsize="small")

    watched = result.day[result.seasonal_occurrence.notnull()]
    season = result.sel(day=slice(watched.min(), watched.max()))
    curve = axes[0, 1]
    curve.plot(season.day, season.daily_occurrence.T, alpha=0.4, **_YEARS)
    curve.plot(season.day, season.seasonal_occurrence)
    for dates in (result.season_start.dropna("year"), result.season_end.dropna("year")):
        if dates.size:
            curve.plot([dates.min(), dates.max()], [0, 0], "C1*-", dates.mean(), 0, "C1o")
    curve.set(xlabel="Day of year", ylabel=_OCCURRENCE, title="Season, with first and last days")
    _map(axes[1, 1], season.seasonal_altitude_occurrence, "Day of year")

    heights = axes[2, 1]
    heights.plot(result.altitude_occurrence.T, result.altitude, **_YEARS)
    heights.plot(result.mean_altitude_occurrence, result.altitude)
    heights.plot(result.altitude_occurrence.max("altitude"), result.peak_altitude, "k.", ms=3)
    title = f"Peak at {result.mean_peak_altitude.item():.1f} km"
    heights.set(xlabel=_OCCURRENCE, ylabel=_ALTITUDE, title=title)

    clock = "Local solar time (h)" if "longitude" in result.attrs else "UTC (h)"
    cycle = axes[0, 2]
    cycle.plot(result.local_time, result.diurnal_occurrence.T, **_YEARS)
    cycle.plot(result.local_time, result.mean_diurnal_occurrence)
    for name, mark in (("maximum", "^"), ("minimum", "v"), ("morning_maximum", ".")):
        for prefix, colour, size in (("", "k", 3), ("mean_", "C1", 8)):
            hours = np.atleast_1d(result[f"{prefix}time_of_{name}"])
            rates = np.interp(hours, result.local_time, result.mean_diurnal_occurrence)
            cycle.plot(hours, rates, mark, color=colour, ms=size)
    cycle.set(xlabel=clock, ylabel=_OCCURRENCE, title="Daily cycle per gate, with its extremes")
    _map(axes[1, 2], result.diurnal_altitude_occurrence, clock)

    yearly = axes[2, 2]
    for radar in result.radar.values:
        own = result.isel(year=result.main_radar.values == radar)
        yearly.plot(own.year, own.occurrence, "o", label=literal(radar))
    yearly.set(xlabel="Year", ylabel=_OCCURRENCE, title="Mean of the core months")
    yearly.locator_params("x", integer=True, min_n_ticks=1)
    yearly.ticklabel_format(useOffset=False)
    yearly.legend(fontsize="small")
    return headed(figure, result, "PMSE climatology")


def _histograms(pooled: Axes, averaged: Axes, result: xr.Dataset) -> None:
    counts = result.histogram.isel(bin=result.histogram.any(("radar", "year")).values)
    curves = {literal(name): counts.sel(radar=name) for name in counts.radar.values}
    for label, curve in (
        curves | ({"All": counts.sum("radar")} if len(curves) > 1 else {})
    ).items():
        shares = 100 * curve / curve.sum("bin").where(curve.any("bin"))
        pooled.plot(curve.bin, curve.sum("year"), label=label)
        averaged.plot(curve.bin, shares.mean("year"))
    pooled.set(xlabel=_LOG_REFLECTIVITY, ylabel="Samples in 0.1 decade", title="All detections")
    averaged.set(xlabel=_LOG_REFLECTIVITY, ylabel="Share (%)", title="Mean of yearly histograms")
    pooled.legend(fontsize="small")


def _map(axes: Axes, rate: xr.DataArray, label: str) -> None:
    mesh = axes.pcolormesh(
        rate[rate.dims[0]], rate.altitude, rate.T, cmap=SEQUENTIAL, vmin=0, rasterized=True
    )
    axes.set(xlabel=label, ylabel=_ALTITUDE, facecolor=MASKED)
    axes.figure.colorbar(mesh, ax=axes, label=_OCCURRENCE)


def plot_trends(result: xr.Dataset) -> Figure:
    """Occurrence, season dates and reflectivity over the years, and the Batchelor model."""
    figure, axes = new_figure(4, 3, (4.8, 3.0))
    occurrence = result.sel(quantity="occurrence")
    means = result.get("index_mean")
    names = [] if means is None else list(result.proxy.values)[:2]
    for number, name in enumerate(names):
        _index(axes[0, 0].twinx() if number else axes[0, 0], result, name, f"C{3 * number}")
    axes[0, 0].set(xlabel="Year", title="Proxies" if names else "No indices were given")

    draw_series(axes[1, 0], occurrence, "raw", "%")
    if names:
        effect = occurrence.observed - occurrence.adjusted.sel(fit="residual")
        model = effect + occurrence.observed.mean()
        axes[1, 0].plot(result.year, model, "C2", lw=0.8, label="effect of the proxies")
        axes[1, 0].legend(fontsize="small")
    axes[1, 0].set(ylabel=_OCCURRENCE, title="Occurrence in the core months")
    draw_series(axes[2, 0], occurrence, "residual", "%")
    axes[2, 0].set(ylabel=_OCCURRENCE, title="Without the effect of the proxies")
    draw_methods(axes[3, 0], occurrence, "%")

    for panel, name in zip(axes[:, 1], ("start", "end", "length"), strict=False):
        draw_series(panel, result.sel(quantity=f"season_{name}"), "raw", "d")
        panel.set(title=f"Season {name}", ylabel="Days" if name == "length" else "Day of year")
    for panel, name, units in (
        (axes[3, 1], "occurrence", "%"),
        (axes[1, 2], "log_reflectivity", "decades"),
    ):
        draw_profile(panel, *(result[f"{name}_{p}"] for p in ("slope", "lower", "upper")), units)  # type: ignore[call-arg,arg-type]
        panel.set_title(f"Trend in {name.replace('_', ' ')}")

    strength = result.sel(quantity="log_reflectivity")
    panel = axes[0, 2]
    panel.errorbar(result.year, strength.observed, result.log_reflectivity_spread, ls="", c="0.8")
    draw_series(panel, strength, "raw", "decades")
    title = f"Reflectivity at {result.attrs['reflectivity_altitude']:g} km"
    panel.set(ylabel=_LOG_REFLECTIVITY, title=title)
    if means is not None and "f107" in result.index_name:
        _index(panel.twinx(), result, "f107", "C3")
    _batchelor(axes[2, 2], axes[3, 2], 10 ** strength.observed.dropna("year").values)
    return headed(figure, result, "PMSE trends")


def _index(axes: Axes, result: xr.Dataset, name: str, colour: str) -> None:
    axes.plot(result.year, result.index_mean.sel(index_name=name), ".-", color=colour, lw=0.6)
    axes.set_ylabel(literal(_INDEX_LABELS.get(name, name)), color=colour)


def _batchelor(spectra: Axes, sizes: Axes, observed: np.ndarray) -> None:
    """The model with the paper's parameters, against the range of the yearly means."""
    wavenumbers, radii = np.geomspace(0.05, 100, 200), np.linspace(0, 20, 200)
    bragg = bragg_wavenumber(53.5e6)
    model = jax.jit(batchelor_reflectivity)
    same = np.ones(200)
    with double_precision():
        for radius in (0, 2, 5, 20):
            curve = model(wavenumbers, radius * 1e-9 * same, _DENSITY, _GRADIENT)
            spectra.loglog(wavenumbers, np.asarray(curve), label=f"{radius} nm ice")
        for density in (1e8, 1e9, 1e10):
            curve = model(bragg * same, radii * 1e-9, density, _GRADIENT)
            sizes.semilogy(radii, np.asarray(curve), label=f"{density:.0e} m⁻³")
    spectra.axvline(bragg, color="k", lw=0.6)
    spectra.axvline(bragg_wavenumber(224e6), color="k", lw=0.6, ls="--")
    if observed.size:
        spectra.plot([bragg] * 2, [observed.min(), observed.max()], "k", lw=4, label="Yearly means")
        sizes.axhspan(observed.min(), observed.max(), color=MASKED, label="Yearly means")
    spectra.set(xlabel="Wavenumber (m⁻¹)", title="Batchelor model; lines at 53.5, 224 MHz")
    sizes.set(xlabel="Ice radius (nm)", title="Batchelor model at 53.5 MHz")
    for axes, limits in ((spectra, (1e-20, 1e-8)), (sizes, (1e-17, 1e-12))):
        axes.set(ylabel="Reflectivity (m⁻¹)", ylim=limits)
        axes.legend(fontsize="small")

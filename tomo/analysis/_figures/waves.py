"""Figures of horizontal spectra and of kinematics."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from tomo._core.pieces import time_cuts
from tomo._plots.curtain import WINDS, legend, tidy
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import MAGNITUDE, WIND_COLOURS, MapPanel, stations_of
from tomo._plots.maps import map_figure, tidy_bar
from tomo._plots.selection import describe, select_altitude, select_time
from tomo._plots.style import centred_norm, literal, new_figure

_RATE = 1e4
_RATE_LABEL = "10⁻⁴ s⁻¹"


def plot_spectra(spectra: xr.Dataset, time: Any = None, altitude: float | None = None) -> Figure:
    """One day's spectra at one level, above the retrieval's response."""
    noons, half = spectra["time"].values, np.timedelta64(12, "h")
    spectra = spectra.assign(time_bounds=(("time", "bounds"), np.c_[noons - half, noons + half]))
    day = _chosen(spectra, spectra["u_row_count"], time, altitude)
    figure, grid = new_figure(2, 2, (5.2, 3.1), sharex=True, sharey="row", height_ratios=(2.6, 1))
    wavelength = day["wavelength"].values
    for (top, bottom), c in zip(grid.T, "uv", strict=True):
        _spectrum(top, {str(n)[2:]: a.values for n, a in day.items() if str(n)[0] == c}, wavelength)
        tidy(top, f"{WINDS[c]} wind", "", "Spectral density (m² s⁻² km)")
        bottom.plot(wavelength, day[f"{c}_spectral_response"], "o-", color="black", ms=3)
        title = f"Response: {literal(day.attrs['response_source'])}"
        tidy(bottom, title, "Horizontal wavelength (km)", "Amplitude reported")
        bottom.set(ylim=(0, 1.05), xscale="log", xlim=(1.1 * wavelength[0], wavelength[-1] / 1.1))
        bottom.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        bottom.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    date = pd.Timestamp(day["time"].values[()])
    figure.suptitle(
        f"Spectra at {float(day['altitude']):g} km, {date:%Y-%m-%d}", size=11, weight="bold"
    )
    return figure


def _spectrum(axes: Axes, own: dict[str, np.ndarray], wavelength: np.ndarray) -> None:
    median = own["spectrum"]
    if not np.any(median > 0):
        axes.text(0.5, 0.5, "No row is long enough", ha="center", transform=axes.transAxes)
        return
    if (resolved := own["resolved_wavelength"]) > wavelength[-1]:
        edge = min(float(resolved), 1.1 * wavelength[0])
        axes.axvspan(
            edge,
            wavelength[-1] / 1.1,
            fc="#fdf4e6",
            ec="#e0b070",
            lw=0.5,
            label="under half the power reported",
        )
    quartiles = own["lower_quartile"], own["upper_quartile"]
    axes.fill_between(wavelength, *quartiles, color="0.8", lw=0, label="quartiles of the rows")
    axes.loglog(wavelength, median, color="black", label="median")
    axes.plot(wavelength, own["mean_spectrum"], "o", color="#0072b2", ms=3, label="mean")
    slopes = [
        f"{text} {own[name]:.1f} ± {own[f'{name}_error']:.1f}".replace("-", "−")
        for name, text in (("slope", "all"), ("long_slope", "long"), ("short_slope", "short"))
        if np.isfinite(own[name])
    ]
    if slopes:
        label = "fit with leakage; slopes:\n" + ", ".join(slopes[1:] or slopes)
        axes.plot(wavelength, own["fitted_spectrum"], color="#0072b2", lw=1, label=label)
    if np.isfinite(own["transition"]):
        label = f"transition {own['transition']:.0f} ± {own['transition_error']:.0f} km"
        axes.axvline(float(own["transition"]), color="#0072b2", lw=0.8, ls="--", label=label)
    first = np.flatnonzero(median > 0)[0]
    for slope, name, colour in ((3, "slope −3", "#009e73"), (5 / 3, "slope −5/3", "#d55e00")):
        guide = 4 * median[first] * (wavelength / wavelength[first]) ** slope
        axes.plot(wavelength, guide, ":", color=colour, lw=1.2, label=name)
    legend(axes)


def plot_kinematics(
    result: xr.Dataset,
    time: Any = None,
    altitude: float | None = None,
    vortices: pd.DataFrame | None = None,
) -> Figure:
    """Maps of the residual wind, vorticity, divergence and their errors, and the histogram of w."""
    events = [] if vortices is None else list(vortices.itertuples())
    if events and time is None and altitude is None:
        time, altitude = events[0].time.to_datetime64(), events[0].altitude_km
    vorticity = result["vorticity"]
    counts = (vorticity.isel(time=cut).count(vorticity.dims[2:]) for cut in time_cuts(vorticity))
    merit = xr.DataArray(np.concatenate([part.values for part in counts]), dims=vorticity.dims[:2])
    level = _chosen(result, merit, time, altitude).compute()
    level = level.assign(speed=np.hypot(level["u_residual"], level["v_residual"]))
    frame = MapFrame(result)
    figure, grid = map_figure(frame, 2, 3, 3.8)
    rates = centred_norm(level["vorticity"] * _RATE, level["divergence"] * _RATE)
    doubts = Normalize(
        0, centred_norm(*(level[f"{n}_error"] * _RATE for n in ("vorticity", "divergence"))).vmax
    )
    speeds = Normalize(0, centred_norm(level["speed"]).vmax)
    for axes, title, values, colours, norm, label in (
        (grid[0, 0], "Residual wind", level["speed"], MAGNITUDE, speeds, "m/s"),
        (grid[0, 1], "Vorticity", level["vorticity"] * _RATE, WIND_COLOURS, rates, _RATE_LABEL),
        (grid[0, 2], "Divergence", level["divergence"] * _RATE, WIND_COLOURS, rates, _RATE_LABEL),
        (
            grid[1, 1],
            "Vorticity error",
            level["vorticity_error"] * _RATE,
            MAGNITUDE,
            doubts,
            _RATE_LABEL,
        ),
        (
            grid[1, 2],
            "Divergence error",
            level["divergence_error"] * _RATE,
            MAGNITUDE,
            doubts,
            _RATE_LABEL,
        ),
    ):
        panel = MapPanel(axes, frame)
        image = panel.field(values, colours, norm)
        tidy_bar(figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.035, 0.8)), label=label))
        panel.stations(stations_of(result))
        axes.set_title(title, loc="left", size=10)
        if axes in grid[0, :2]:
            panel.arrows(level["u_residual"], level["v_residual"])
            _mark(panel, level, events)
    _histogram(grid[1, 0], result)
    figure.suptitle(describe(level), size=11, weight="bold")
    figure.supxlabel(
        f"Grey: low response. Errors: {literal(result.attrs['error_source'])}.", size=8.5
    )
    return figure


def _chosen(
    result: xr.Dataset, merit: xr.DataArray, time: Any, altitude: float | None
) -> xr.Dataset:
    """One step and one level; whichever is not given is the one with the most merit."""
    result = result.assign(merit=merit.sum(set(merit.dims) - {"time", "altitude"}))
    result = result if time is None else select_time(result, time)
    result = result if altitude is None else select_altitude(result, altitude)
    best = np.unravel_index(np.argmax(result["merit"].values), result["merit"].shape)
    return result.isel(dict(zip(result["merit"].dims, best, strict=True)))


def _mark(panel: MapPanel, level: xr.Dataset, events: list[Any]) -> None:
    for event in events:
        now = event.start <= level["time"].values <= event.end
        if now and abs(event.altitude_km - float(level["altitude"])) <= 3:
            x, y = map(float, panel.frame.project(event.latitude, event.longitude))
            panel.axes.add_patch(
                Circle((x, y), event.size_km / 2, fill=False, ec="#008000", lw=1.6, zorder=5)
            )
            panel.note(f"Circled: {event.kind}, {event.significance:g} σ")


def _histogram(axes: Axes, result: xr.Dataset) -> None:
    if "w_histogram" not in result:
        axes.set_visible(False)
        return
    counts = result["w_histogram"].transpose("day", "w_bin")
    several = counts.sizes["day"] > 1
    for day in counts if counts.sizes["day"] <= 6 else [counts.sum("day")]:
        label = (
            f"{pd.Timestamp(day['day'].values[()]):%d %b}" if "day" in day.coords else "all days"
        )
        axes.step(day["w_bin"], day, where="mid", lw=1.1, label=label if several else None)
    median, spread, response = (
        float(result[f"w_{n}"].median()) for n in ("median", "std", "median_response")
    )
    text = f"median {median:.2f} m/s\nspread {spread:.2f} m/s"
    text += f"\nresponse {response:.2f}" if np.isfinite(response) else ""
    axes.text(0.03, 0.97, text, transform=axes.transAxes, va="top", size=8)
    tidy(axes, "Vertical wind, all levels", "w (m/s)", "Nodes")
    legend(axes)

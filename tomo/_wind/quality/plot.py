"""Figures of the quality control and of the validation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from tomo._plots.style import MASKED, SEQUENTIAL, literal, new_figure

_MOST_LINKS = 40


def plot_quality(report: xr.Dataset) -> Figure:
    """One row for each link, those with an alarm first."""
    order = np.argsort(~report["alarm"].values, kind="stable")[:_MOST_LINKS]
    panels = {
        "altitude": "Altitude (km)",
        "vertical_wind": "Residual vertical wind (m/s)",
        "residual": "Residual against other links (m/s)",
        "baseline": "Bragg crossing (0 = Tx, 1 = Rx)",
    }
    counts = {dim: "bragg_count" if dim == "baseline" else f"{dim}_count" for dim in panels}
    shown = [dim for dim in panels if report[counts[dim]].any()]
    figure, axes = new_figure(order.size, 1 + len(shown), panel=(3.1, 2.5))
    for number, row in zip(order, axes, strict=True):
        link = report.isel(link=number)
        colour = "C3" if link["alarm"] else "C0"
        place = row[0].get_subplotspec()
        row[0].remove()
        _sky_map(figure, figure.add_subplot(place, projection="polar"), link)
        for axis, dim in zip(row[1:], shown, strict=True):
            centres = link[dim].values
            axis.bar(centres, link[counts[dim]], centres[1] - centres[0], color=colour)
            axis.set(xlabel=panels[dim], ylabel="Bins" if dim == "vertical_wind" else "Detections")
            if not link[counts[dim]].any():
                axis.set_visible(False)
            elif dim != "baseline":
                middle = link["median_altitude" if dim == "altitude" else f"{dim}_median"].item()
                spread = link[f"{dim}_spread"].item()
                axis.set_title(f"median {middle:.2f}, spread {spread:.2f}", fontsize="medium")
                axis.axvline(middle if dim == "altitude" else 0, color="k", linewidth=0.8)
    return figure


def _sky_map(figure: Figure, axis: Axes, link: xr.Dataset) -> None:
    counts = link["sky_count"].where(link["sky_count"] > 0)
    axis.set(theta_zero_location="N", theta_direction=-1, facecolor=MASKED)
    axis.grid(False)
    mesh = axis.pcolormesh(np.radians(link["azimuth"]), link["zenith"], counts, cmap=SEQUENTIAL)
    figure.colorbar(mesh, label="Detections", shrink=0.8)
    axis.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axis.set_yticks([30, 60, 90], ["30°", "60°", "90°"], fontsize="small")
    axis.set_title(literal(link["link"].item())[:40] + " (alarm)" * bool(link["alarm"]))


def plot_validation(scores: xr.Dataset) -> Figure:
    """The error by altitude, and the share of residuals within each stated interval."""
    figure, ((by_height, calibration),) = new_figure(1, 2)
    scores = scores.dropna("retrieval", subset=["rms"])
    rows = scores.isel(detection=~scores["outlier"] & scores["residual"].notnull().all("retrieval"))
    altitude = rows["altitude_km"].values
    layers = np.array_split(np.argsort(altitude), np.clip(altitude.size // 100, 1, 12))
    stated = np.linspace(0, 0.995, 100)
    calibration.plot([0, 100], [0, 100], "k--", linewidth=0.8, label="honest errors")
    for name in scores["retrieval"].values:
        residual, error = (
            rows[key].sel(retrieval=name).values for key in ("residual", "predicted_error")
        )
        rms = [np.sqrt(np.mean(residual[layer] ** 2)) for layer in layers]
        by_height.plot(rms, [np.median(altitude[layer]) for layer in layers], "o-", label=name)
        within = np.sort(np.abs(residual / error)).searchsorted(norm.ppf((1 + stated) / 2))
        calibration.plot(100 * stated, 100 * within / residual.size, label=name)
    by_height.set(xlabel="RMS residual (m/s)", ylabel="Altitude (km)", xlim=(0, None))
    calibration.set(xlabel="Stated interval (%)", ylabel="Residuals within it (%)")
    calibration.legend()
    return figure

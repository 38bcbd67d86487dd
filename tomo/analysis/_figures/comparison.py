"""Figures of two instruments' agreement, MF correction factors and the merged record."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure, SubFigure

from tomo._plots.curtain import (
    SEASON_COLOURS,
    WINDS,
    curtain,
    curtain_row,
    filled_levels,
    legend,
    tidy,
)
from tomo._plots.style import DIVERGING, MASKED, SEQUENTIAL, literal, new_figure

_STYLES = {"u": "-", "v": "--", "reference": "-", "other": "--"}
_SOURCES = {
    "missing": MASKED,
    "meteor": "#0072b2",
    "MF corrected": "#e69f00",
    "MF as is": "#f0e442",
}
_LONG_RECORD = np.timedelta64(365, "D")


def plot_comparison(comparison: xr.Dataset) -> Figure:
    """Records or composites, scatter plots at three levels, and profiles of the statistics."""
    comparison = filled_levels(comparison, "u_reference", "u_other")
    names = {role: literal(comparison.attrs.get(role, role)) for role in ("reference", "other")}
    figure = Figure(figsize=(13, 15), layout="constrained")
    top, middle, bottom = figure.subfigures(3, 1, squeeze=False, height_ratios=(4.2, 5.4, 5.4)).flat
    _records(top, comparison, names)
    shared = filled_levels(comparison, "u_r_squared", "v_r_squared")
    levels = np.unique(np.round(np.array([0.2, 0.5, 0.8]) * (shared.sizes["altitude"] - 1)))
    grid = middle.subplots(2, 4)
    for row, c in zip(grid, "uv", strict=True):
        for axes, level in zip(row, levels.astype(int), strict=False):
            _scatter(axes, shared.isel(altitude=level).sel(season="all"), c, names)
        for axes in row[levels.size : 3]:
            axes.set_visible(False)
    for axes, level in zip(grid[:, 3], levels[[0, -1]].astype(int), strict=True):
        _direction_scatter(axes, shared.isel(altitude=level), names)
    legend(grid[0, 0])
    _profiles(bottom.subplots(2, 4).ravel(), comparison, shared, names)
    figure.suptitle(f"{names['other']} against {names['reference']}", size=12, weight="bold")
    return figure


def _records(figure: SubFigure, comparison: xr.Dataset, names: dict[str, str]) -> None:
    yearly = np.ptp(comparison["time"].values) > _LONG_RECORD
    suffix, running = ("_composite", "r_squared_composite") if yearly else ("", "running_r_squared")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for row, c in zip(grid, "uv", strict=True):
        panels = {
            f"{WINDS[c]}{', composite' * bool(yearly)}: {name} ({role})": comparison[
                f"{c}_{role}{suffix}"
            ]
            for role, name in names.items()
        }
        curtain_row(figure, row[:2], panels, DIVERGING, "m/s")  # type: ignore[arg-type]
        panels = {f"R² over {comparison.attrs['days']:g} days": comparison[f"{c}_{running}"]}
        curtain_row(figure, row[2:], panels, SEQUENTIAL, "R²", Normalize(0, 1))  # type: ignore[arg-type]
    for axes in grid.flat:
        axes.label_outer()


def _density(axes: Axes, x: np.ndarray, y: np.ndarray, low: float, high: float) -> None:
    paired = np.isfinite(x + y)
    if paired.sum() > 3000:
        extent = (low, high, low, high)
        cells = axes.hexbin(
            x[paired], y[paired], gridsize=50, extent=extent, mincnt=1, cmap="Greys"
        )
        axes.figure.colorbar(cells, ax=axes, label="Pairs", pad=0.02)
    else:
        axes.plot(x, y, ".", color="0.35", ms=2.5, alpha=0.6, rasterized=True)
    axes.axline((0, 0), slope=1, color="black", lw=0.7, ls="--")
    axes.set(xlim=(low, high), ylim=(low, high))


def _scatter(axes: Axes, level: xr.Dataset, c: str, names: dict[str, str]) -> None:
    x, y = level[f"{c}_reference"].values, level[f"{c}_other"].values
    limit = 1.05 * float(np.percentile(np.nan_to_num(np.abs([x, y])), 99.9)) or 1.0
    _density(axes, x, y, -limit, limit)
    ends = np.array([-limit, limit])
    forward, back = (
        float(level[f"{c}_{way}intercept"]) + float(level[f"{c}_{way}slope"]) * ends
        for way in ("", "reverse_")
    )
    axes.plot(ends, forward, color="#d55e00", lw=1.2, label="other on reference")
    axes.plot(back, ends, color="#0072b2", lw=1.2, label="reference on other")
    numbers = f"R² {float(level[f'{c}_r_squared']):.2f}, ε {float(level[f'{c}_ellipse_ratio']):.2f}"
    title = f"{c} at {float(level['altitude']):g} km: {numbers}"
    tidy(axes, title, *(f"{name} (m/s)" for name in names.values()))


def _direction_scatter(axes: Axes, level: xr.Dataset, names: dict[str, str]) -> None:
    x, y = (
        np.degrees(np.arctan2(level[f"u_{r}"].values, level[f"v_{r}"].values)) % 360 for r in names
    )
    _density(axes, x, y, 0, 360)
    axes.set(xticks=range(0, 361, 90), yticks=range(0, 361, 90))
    title = f"Heading at {float(level['altitude']):g} km"
    tidy(axes, title, *(f"{name} (° from north)" for name in names.values()))


def _profiles(
    panels: np.ndarray, whole: xr.Dataset, shared: xr.Dataset, names: dict[str, str]
) -> None:
    filled = [s for s in shared["season"].values[1:] if shared["u_count"].sel(season=s).any()]
    seasons = filled + ["all"] * (len(filled) > 1)

    def draw(
        axes: Axes, source: xr.Dataset, pattern: str, kinds: dict[str, str], scale: float = 1
    ) -> None:
        for season in seasons:
            for kind, text in kinds.items():
                if (name := pattern.format(kind)) not in source:
                    continue
                own, colour = source.sel(season=season), SEASON_COLOURS[season]
                label = f"{season} {text}".strip() if season == seasons[-1] or not text else None
                axes.plot(
                    own[name] * scale,
                    own["altitude"],
                    _STYLES.get(kind, "-"),
                    label=label,
                    color=colour,
                )
                if f"{name}_spread" in own and season == seasons[-1]:
                    low, high = (
                        (own[name] + way * own[f"{name}_spread"]) * scale for way in (-1, 1)
                    )
                    axes.fill_betweenx(own["altitude"], low, high, alpha=0.12, lw=0, color=colour)
        legend(axes)

    both = {"u": "u", "v": "v"}
    draw(panels[0], whole, "u_{}_availability", names, 100)
    tidy(panels[0], "Availability", "Steps with a value (%)")
    for axes, pattern, kinds, title, label in (
        (panels[1], "{}_r_squared", both, "Coefficient of determination", "R²"),
        (
            panels[2],
            "{}_slope",
            both,
            "Slope of other on reference",
            "Least-absolute-deviation slope",
        ),
        (
            panels[3],
            "direction_difference",
            {"": ""},
            "Turn from the reference",
            "Degrees clockwise",
        ),
    ):
        draw(axes, shared, pattern, kinds)
        tidy(axes, title, label)
    panels[1].set_xlim(0, 1)
    for axes in panels[4:]:
        axes.set_visible("period" in shared.dims)
    for period, pair in zip((12, 24), (panels[4:6], panels[6:]), strict=True):
        if "period" in shared.dims:
            tide = shared.sel(period=period)
            draw(pair[0], tide, "{}_amplitude_difference", both)
            draw(pair[1], tide, "{}_phase_difference", both, period / (2 * np.pi))
            tidy(pair[0], f"{period} h amplitude", "Other less reference (m/s)")
            tidy(pair[1], f"{period} h phase", "Other later by (h)")


def plot_factors(factors: xr.Dataset) -> Figure:
    """The correction factors with their quadratic fits, and the equivalent pointing error."""
    figure, grid = new_figure(2, 2, (4.6, 3.6), sharey=True, sharex="row")
    altitude = factors["altitude"].values
    for (top, bottom), c in zip(grid.T, "uv", strict=True):
        for season in factors["season"].values:
            own, colour = factors.sel(season=season), SEASON_COLOURS[season]
            if own[f"{c}_fitted_factor"].isnull().all():
                continue
            top.plot(own[f"{c}_fitted_factor"], altitude, color=colour, label=season)
            bottom.plot(own[f"{c}_pointing_error"], altitude, color=colour)
            if f"{c}_factor" in own:
                error = own[f"{c}_factor_error"]
                top.errorbar(
                    own[f"{c}_factor"], altitude, xerr=error, fmt="o", ms=3, lw=0.7, color=colour
                )
                top.plot(own[f"{c}_peak_factor"], altitude, "x", ms=4, color=colour)
            if f"{c}_regression_factor" in own:
                top.plot(own[f"{c}_regression_factor"], altitude, "s", ms=4, mfc="none", c=colour)
        key = " (● matching, × peaks, □ regression)" * (f"{c}_factor" in factors)
        tidy(top, f"{WINDS[c]} wind{key}", "Correction factor")
        beam = f"Equivalent pointing error of a {factors.attrs['beam_zenith_deg']:g}° beam"
        tidy(bottom, beam, "Nominal less equivalent zenith angle (°)")
    legend(grid[0, 0])
    figure.suptitle(literal(factors.attrs["title"]), size=11, weight="bold")
    return figure


def plot_merged(merged: xr.Dataset) -> Figure:
    """The merged winds, and where each value of u comes from."""
    figure, grid = new_figure(3, 1, (10, 2.6), sharex=True)
    curtain_row(
        figure, grid[:2, 0], {f"{WINDS[c]} wind": merged[c] for c in "uv"}, DIVERGING, "m/s"
    )
    colours, norm = ListedColormap(list(_SOURCES.values())), BoundaryNorm(np.arange(5) - 0.5, 4)
    mesh = curtain(grid[2, 0], merged["u_source"], colours, norm, "first")
    figure.colorbar(mesh, pad=0.015, aspect=7).set_ticks(range(4), labels=list(_SOURCES))
    grid[2, 0].set_title("Source of the eastward wind", loc="left", size=10)
    for axes in grid.flat:
        axes.label_outer()
    figure.suptitle(literal(merged.attrs["title"]), size=11, weight="bold")
    return figure

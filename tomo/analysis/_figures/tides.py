"""Figures of tides, altitude-time cuts and keograms."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomo._core.errors import TomoError
from tomo._core.scratch import map_blocks
from tomo._plots.curtain import (
    SEASON_COLOURS,
    WINDS,
    curtain_row,
    filled_levels,
    legend,
    magnitude_norm,
    tidy,
)
from tomo._plots.style import CYCLIC, DIVERGING, SEQUENTIAL, literal, new_figure


def plot_section(section: xr.Dataset) -> Figure:
    """u and v against time, and altitude, latitude or longitude."""
    if "altitude" in section.dims:
        section = filled_levels(section, "u", "v")
    figure, grid = new_figure(2, 1, (9, 2.8), sharex=True)
    panels = {f"{WINDS[c]} wind": section[c] for c in "uv"}
    curtain_row(figure, grid[:, 0], panels, DIVERGING, "m/s")
    grid[0, 0].label_outer()
    figure.suptitle(literal(section.attrs["title"]), size=11, weight="bold")
    return figure


def plot_tides(tides: xr.Dataset) -> Figure:
    """The mean wind, each tide's amplitude, the strongest one's phase, and the residual."""
    tides, components, title = _profiles(tides)
    strongest = tides[f"{components[0]}_amplitude"].mean(["time", "altitude"]).idxmax().item()
    daily = f"{components[0]}_residual_rms" in tides

    def panels(name: str, text: str, **choice: float) -> dict[str, xr.DataArray]:
        return {f"{WINDS[c]}: {text}": tides[f"{c}_{name}"].sel(choice) for c in components}

    rows = 3 + tides.sizes["period"]
    figure, grid = new_figure(rows, len(components), (5.5, 1.9), sharex=True, sharey=True)
    curtain_row(figure, grid[0], panels("mean", "mean wind"), DIVERGING, "m/s")
    for row, period in zip(grid[1:], tides["period"].values, strict=False):
        sizes = panels("amplitude", f"{period:g} h amplitude", period=period)
        curtain_row(figure, row, sizes, SEQUENTIAL, "m/s", magnitude_norm(*sizes.values()))
    phases = panels("phase", f"{strongest:g} h phase", period=strongest)
    peaks = {name: phase % (2 * np.pi) * strongest / (2 * np.pi) for name, phase in phases.items()}
    curtain_row(
        figure, grid[-2], peaks, CYCLIC, "Maximum (h UTC)", Normalize(0, strongest), "first"
    )
    if daily:
        waves = panels("residual_rms", "gravity-wave residual, RMS")
        curtain_row(figure, grid[-1], waves, SEQUENTIAL, "m/s", magnitude_norm(*waves.values()))
    else:
        waves = panels("residual", "gravity-wave residual")
        curtain_row(figure, grid[-1], waves, DIVERGING, "m/s", blend="first")
    for axes in grid.flat:
        axes.label_outer()
    figure.suptitle(title, size=11, weight="bold")
    return figure


def plot_seasonal_tides(tides: xr.Dataset) -> Figure:
    """Profiles of amplitude and phase, with their spread in each season."""
    tides, components, title = _profiles(tides)
    periods, altitude = tides["period"].values, tides["altitude"].values
    figure, grid = new_figure(periods.size, 2 * len(components), (2.9, 2.9), sharey=True)
    columns = [(c, name) for c in components for name in ("amplitude", "phase")]
    for row, period in zip(grid, periods, strict=True):
        for axes, (c, name) in zip(row, columns, strict=True):
            phase = name == "phase"
            for season in tides["season"].values:
                own = tides.sel(season=season, period=period)
                mean, spread = own[f"{c}_{name}"].values, own[f"{c}_{name}_spread"].values
                if phase:
                    mean, spread = (x * period / (2 * np.pi) for x in (mean % (2 * np.pi), spread))
                if np.isfinite(mean).any():
                    style = {"color": SEASON_COLOURS[season], "ms": 3, "elinewidth": 0.5}
                    marks = "o" if phase else "o-"
                    axes.errorbar(mean, altitude, xerr=spread, fmt=marks, label=season, **style)
            label = "Time of maximum (h UTC)" if phase else "Amplitude (m/s)"
            tidy(axes, f"{WINDS[c]}, {period:g} h", label)
            axes.set_xlim(0, period if phase else None)
        for axes in row[1:]:
            axes.set_ylabel("")
    legend(grid[0, 0])
    figure.suptitle(f"{title}, with their spread", size=11, weight="bold")
    return figure


def _profiles(tides: xr.Dataset) -> tuple[xr.Dataset, list[str], str]:
    """The tides with any horizontal axes averaged out, their components, and a title."""
    if "altitude" not in tides.coords:
        raise TomoError("A figure of tides needs an altitude coordinate.")
    title, components = literal(tides.attrs["title"]), [c for c in "uv" if f"{c}_mean" in tides]
    if across := set(tides.dims) - {"time", "season", "period", "altitude"}:
        whole, means = sorted(map(str, across)), dict[str, xr.Variable]()
        for name, array in tides.data_vars.items():
            if (
                across <= set(array.dims)
                and "_error" not in str(name)
                and "altitude" in array.coords
            ):
                work = partial(_domain_mean, across=whole)
                means |= map_blocks(work, tides[[name]], str(name), whole, f"Averaging {name}")
        tides, title = tides.drop_dims(whole).assign(means), f"{title}, averaged over the domain"
    tides = tides if "altitude" in tides.dims else tides.expand_dims("altitude")
    return filled_levels(tides, f"{components[0]}_amplitude"), components, title


def _domain_mean(tides: xr.Dataset, across: list[str]) -> dict[str, xr.Variable]:
    ((name, array),) = tides.data_vars.items()
    if str(name).endswith("_phase"):
        sine, cosine = (f(array.variable).mean(across) for f in (xr.ufuncs.sin, xr.ufuncs.cos))
        return {str(name): xr.ufuncs.arctan2(sine, cosine)}
    return {str(name): array.variable.mean(across)}

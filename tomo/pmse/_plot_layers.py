"""The figures of Ge et al. (2019): a record and its layers (Fig. 1), and statistics (Figs. 2–9)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomo._core.errors import warn
from tomo._plots.curtain import date_axis, gated_curtain
from tomo._plots.style import MASKED, SEQUENTIAL, literal, new_figure
from tomo._trends.plot import headed

MAX_PROFILES = 20_000
_CLASSES = ("single", "double", "triple")
_RATIO = "Share of the time (%)"


def plot_detection(result: xr.Dataset) -> Figure:
    """The record, its echoes, and the number of layers. Grey is not observed."""
    if result.sizes["time"] > MAX_PROFILES:
        warn(f"Only the first {MAX_PROFILES:,} profiles are drawn. Choose a start and an end.")
        result = result.isel(time=slice(MAX_PROFILES))
    density = "electron_density" in result
    values = result["electron_density" if density else "reflectivity"]
    figure, grid = new_figure(3, 1, (10, 2.1), sharex=True, height_ratios=(3, 2, 1))
    record, echoes, counts = grid[:, 0]
    times, blanks = _time_edges(result.time.values)
    altitude = result.altitude.broadcast_like(values).values
    centre = np.log10(result.attrs["threshold"])
    level = np.log10(values.values.clip(10 ** (centre - 9)))
    label = "log₁₀ density (m⁻³)" if density else "log₁₀ reflectivity (m⁻¹)"
    for axes, field, colours, limits, text in (
        (record, level, SEQUENTIAL, (centre - 2.5, centre + 2.5), label),
        (echoes, result.echo.values, SEQUENTIAL.resampled(2), (-0.5, 1.5), "Echo"),
    ):
        mesh = gated_curtain(axes, times, altitude, field, colours, Normalize(*limits), 0.3)
        figure.colorbar(mesh, ax=axes, label=text, ticks=(0, 1) if axes is echoes else None)
    layers = np.repeat(result.layers.values, 2)[:-1].astype(float)
    layers[1::2][blanks] = np.nan
    counts.fill_between(times, np.append(layers, layers[-1]), step="post", lw=0)
    unseen = np.isnan(np.append(layers, layers[-1]))
    top = np.fmax.reduce(layers, initial=1)
    counts.fill_between(times, top * unseen, step="post", lw=0, color=MASKED)
    counts.set(ylabel="Layers", xlabel="UTC", ylim=(0, top))
    counts.locator_params("y", integer=True)
    date_axis(counts)
    return headed(figure, result, "Detected echoes")


def _time_edges(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's start and end, and whether a gap follows it."""
    from tomo.pmse._timing import SECOND, sample_lengths

    start = times.astype("datetime64[ns]").astype(np.int64)
    lengths, joined = sample_lengths(start, alone=60 * SECOND)
    end = np.where(np.append(joined[1:], False), np.roll(start, -1), start + lengths)
    return np.column_stack([start, end]).ravel().astype("datetime64[ns]"), ~joined[1:]


def plot_layers(result: xr.Dataset) -> Figure:
    """Yearly and seasonal ratios, the sweep of thresholds, and the indices."""
    with_indices = "daily_index" in result
    figure, axes = new_figure(2 + with_indices, 3, (4.8, 3.2))
    main = result.sel(threshold=result.attrs["threshold"])
    yearly, stacked, total = axes[0]
    for name in main.layers.values:
        yearly.plot(main.year, main.ratio.sel(layers=name), "o-", label=name)
    yearly.set(xlabel="Year", title=f"Layers above {main.threshold.item():.3g} m⁻³")
    yearly.locator_params("x", integer=True, min_n_ticks=1)
    yearly.ticklabel_format(useOffset=False)
    below = np.zeros(main.sizes["day"])
    for panel in (stacked, total):
        unseen = main.day[main.seasonal_observed_minutes == 0].values
        spans = [(day - 0.5, 1) for day in unseen]
        place = panel.get_xaxis_transform()
        panel.broken_barh(spans, (0, 1), transform=place, fc=MASKED, label="not observed")
    for name in _CLASSES:
        ratio = main.seasonal_ratio.sel(layers=name).fillna(0).values
        stacked.bar(main.day, ratio, 1, below, label=name)
        below += ratio
    stacked.plot(
        main.day, main.seasonal_quartic.sel(layers="single"), "k:", label="single, quartic"
    )
    stacked.set(xlabel="Day of year", title="Season")
    total.bar(main.day, below, 1, color="C3", label="any")
    total.plot(main.day, main.seasonal_harmonic.sel(layers="any"), "k:", label="sine fit")
    total.set(xlabel="Day of year", title="Season, all layers")
    for panel in axes[0]:
        panel.set(ylabel=_RATIO, ylim=(0, None))
        panel.legend(fontsize="small")

    colours = SEQUENTIAL(np.linspace(0, 0.85, result.sizes["threshold"]))
    for panel, name in zip(axes[1], _CLASSES, strict=True):
        ratios = result.daily_cell_ratio.sel(layers=name).values
        for threshold, ratio, colour in zip(result.threshold.values, ratios, colours, strict=True):
            panel.plot(ratio, ".", ms=3, color=colour, label=f"{threshold:.2g}")
        _days_axis(panel, result)
        panel.set(ylabel="Share of the gates (%)", title=f"{name.capitalize()} layers")
    axes[1, 0].legend(
        fontsize="x-small", title="Threshold (m⁻³)", title_fontsize="x-small", ncols=2
    )
    if with_indices:
        _indices(axes[2], result)
    return headed(figure, result, "Layered PMSE")


def _days_axis(axes: Axes, result: xr.Dataset) -> None:
    """Days with observations in sequence, marked with their years."""
    years, first = np.unique(result.time.dt.year, return_index=True)
    every = -(-len(years) // 6)
    axes.set_xticks(first[::every], years[::every])
    axes.set_xlabel("Observed days, in sequence")


def _indices(row: np.ndarray, result: xr.Dataset) -> None:
    names = result.index_name.values
    for panel, name in zip(row, names, strict=False):
        panel.plot(result.daily_index.sel(index_name=name), ".", ms=3)
        panel.set_ylabel("F10.7 (sfu)" if name == "f107" else literal(name))
        _days_axis(panel, result)
    row[1].set_visible(len(names) > 1)
    for number, name in enumerate(names):
        table = result.index_correlation.sel(index_name=name, layers=list(_CLASSES))
        for statistic, mark in (("pearson", "o"), ("spearman", "x")):
            label = f"{literal(name)}, {statistic.capitalize()}"
            row[2].plot(_CLASSES, table.sel(statistic=statistic), f"C{number}{mark}", label=label)
    row[2].axhline(0, color="0.5", ls=":")
    row[2].set(ylabel="Correlation with the share of gates", xlabel="Layers", ylim=(-1, 1))
    row[2].legend(fontsize="small", ncols=2)

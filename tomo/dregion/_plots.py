"""Figures of the D region, after those of Baumann et al. (2022)."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError
from tomo._plots.style import DIVERGING, MASKED, SEQUENTIAL, centred_norm, literal, new_figure
from tomo.dregion._column import checked_levels
from tomo.dregion._curves import ANGLES, SIDES, model_curves
from tomo.dregion._detectability import DECISIVE
from tomo.dregion._labels import TERMS
from tomo.dregion._open import open_record
from tomo.dregion._plot_density import plot_density
from tomo.dregion._record import sample

_ANGLE = "Solar zenith angle (°)"
_DENSITY = "Electron density (m⁻³)"
_ALTITUDE = "Altitude (km)"
_BLUE, _RED, _GREEN = "#0072b2", "#d55e00", "#009e73"
_MODEL_COLOURS = (_GREEN, _RED, "#cc79a7", "#e69f00", "0.2")


def plot(result: xr.Dataset) -> Figure:
    """Draw a result of this package, or any record of electron density.

    A record or a simulation is drawn against time and altitude, `asymmetry` as the paper's Fig. 2,
    `compare_models` as its Fig. 3, and a retrieval with its errors and kernels.

    Parameters
    ----------
    result
        A Dataset from one of these calls, or with `electron_density` by time and altitude.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes it.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> tomo.dregion.plot(day).savefig("day.png")
    """
    drawers: dict[str, Callable[[xr.Dataset], Figure]] = {
        "dregion_asymmetry": _asymmetry,
        "dregion_comparison": _comparison,
        "dregion_retrieval": _retrieval,
        "dregion_smoke": _detectability,
    }
    return drawers.get(result.attrs.get("format_name", ""), plot_density)(result)


def plot_continuity(model: xr.Dataset, altitude: ArrayLike = (80, 85, 91)) -> Figure:
    """The terms of a model's electron continuity equation at twilight, as in the paper's Fig. 4.

    Parameters
    ----------
    model
        From `simulate_dregion`, or from `read_model` if the file holds the terms.
    altitude
        The heights to draw, in km.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes it.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Fig. 4.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> tomo.dregion.plot_continuity(day, altitude=[85]).savefig("terms.png")
    """
    model, levels = open_record(model), checked_levels(altitude, 40, 200)[::-1]
    if not (held := [term for term in TERMS if term in model]):
        raise TomoError(f"The model holds none of the continuity terms: {', '.join(TERMS)}.")
    samples = {term: sample(model, levels, name=term) for term in held}
    styles = {
        "ionisation": (_BLUE, "-"),
        "recombination": (_GREEN, "-"),
        "attachment": (_GREEN, "--"),
        "detachment": (_BLUE, "--"),
        "photodetachment": (_BLUE, ":"),
    }
    figure, axes = _twilight_panels(levels, "Rate (m⁻³ s⁻¹)")
    for column, side in zip(axes.T, SIDES, strict=True):
        curves = {term: model_curves(values, side) for term, values in samples.items()}
        if "collisional_detachment" in curves:
            collisional = curves.pop("collisional_detachment")
            curves["detachment"] = collisional + curves.get("photodetachment", 0)
        for level, panel in enumerate(column):
            for term, values in curves.items():
                colour, dashes = styles[term]
                # Detachment all but equals attachment, and would hide it.
                width = 3 if term == "attachment" else 1.4
                panel.plot(ANGLES, values[level], dashes, color=colour, lw=width, label=term)
    for row in axes:
        _limit_range(row, decades=6)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def _twilight_panels(levels: np.ndarray, label: str) -> tuple[Figure, np.ndarray]:
    """Sunrise to the left and sunset to the right, so that time runs to the right in both."""
    figure, axes = new_figure(len(levels), 2, (4.6, 2.3), sharex="col", sharey="row")
    for level, row in zip(levels, axes, strict=True):
        row[0].set_ylabel(label)
        for side, panel in zip(SIDES, row, strict=True):
            limits = ANGLES[[-1, 0] if side == "sunrise" else [0, -1]]
            panel.set(title=f"{level:g} km, {side}", xlim=limits)
    for panel in axes[-1]:
        panel.set_xlabel(_ANGLE)
    return figure, axes


def _limit_range(panels: np.ndarray, decades: float) -> None:
    """A logarithmic axis that noise around zero cannot stretch."""
    values = np.concatenate([line.get_ydata() for panel in panels for line in panel.lines])
    values = values[values > 0] if (values > 0).any() else np.array([1e7, 1e10])
    lowest = max(values.min() / 2, values.max() / 10**decades)
    panels[0].set_ylim(lowest, 2 * values.max())
    panels[0].set_yscale("log")
    if 2 * values.max() > 10 * lowest:
        panels[0].yaxis.set_minor_formatter(NullFormatter())


def _band(panel: Axes, level: xr.Dataset, side: str, colour: str, label: str) -> None:
    angle, mean, deviation = (
        level[n].values for n in ("zenith_angle", f"{side}_density", f"{side}_deviation")
    )
    panel.plot(angle, mean, color=colour, label=label)
    panel.fill_between(angle, mean - deviation, mean + deviation, color=colour, alpha=0.25, lw=0)


def _asymmetry(result: xr.Dataset) -> Figure:
    count = result.sizes["altitude"]
    columns = min(count, 2 if count < 9 else 4)
    figure, axes = new_figure(-(-count // columns), columns, (4.6, 2.5))
    for index, panel in enumerate(axes.flat):
        if index >= count:
            panel.remove()
            continue
        level = result.isel(altitude=count - 1 - index)
        for side, colour in zip(SIDES, (_BLUE, _RED), strict=True):
            _band(panel, level, side, colour, side)
        marked, strip = level["asymmetry"].values != 0, panel.get_xaxis_transform()
        panel.fill_between(
            ANGLES, 0, 0.04, marked, color="0.2", lw=0, transform=strip, label="significant"
        )
        _limit_range(np.array([panel]), decades=3)
        panel.set(title=f"{float(level['altitude']):g} km", xlim=ANGLES[[0, -1]])
    figure.supxlabel(_ANGLE)
    figure.supylabel(_DENSITY)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _comparison(result: xr.Dataset) -> Figure:
    result = result.sortby("altitude", ascending=False)
    figure, axes = _twilight_panels(result["altitude"].values, _DENSITY)
    for index, row in enumerate(axes):
        level = result.isel(altitude=index)
        for side, panel in zip(SIDES, row, strict=True):
            _band(panel, level, side, _BLUE, "measured")
            for order, curve in enumerate(level[f"model_{side}_density"].values):
                panel.plot(
                    ANGLES, curve, "--" if order % 2 else "-", color=_MODEL_COLOURS[order % 5]
                )
        _limit_range(row, decades=3.5)
    names = ["measured", *map(literal, result["model_name"].values)]
    figure.legend(axes[0, 0].lines, names, loc="outside upper center", ncols=4)
    return figure


def _retrieval(result: xr.Dataset) -> Figure:
    figure, axes = new_figure(2, 2, (4.4, 3.4), sharey=True)
    height = result["altitude"].values
    quantities = {
        "nitric_oxide": ("Nitric oxide (m⁻³)", result["nitric_oxide_apriori"].values),
        "recombination_factor": ("Factor on the recombination rates", np.ones_like(height)),
    }
    for (profile, kernel), (name, (label, apriori)) in zip(axes, quantities.items(), strict=True):
        value, spread = result[name].values, np.exp(result[f"{name}_error"].values)
        profile.fill_betweenx(height, value / spread, value * spread, color=_BLUE, alpha=0.25, lw=0)
        profile.plot(value, height, color=_BLUE, label="retrieved, ±1σ")
        profile.plot(apriori, height, "--", color="0.3", label="a priori")
        response = result[f"{name}_response"].values
        strip = profile.get_yaxis_transform()
        profile.fill_betweenx(height, 0, 1, response < 0.5, color=MASKED, transform=strip, zorder=0)
        profile.set(xscale="log", xlabel=label, ylabel=_ALTITUDE)
        profile.set_xlim(min(apriori.min(), value.min()) / 4, max(apriori.max(), value.max()) * 4)
        profile.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
        profile.xaxis.set_major_formatter("{x:g}")
        rows = result[f"{name}_kernel"].transpose("altitude", ...).values
        for row, shade in zip(rows, np.linspace(0, 0.85, len(rows)), strict=True):
            kernel.plot(row, height, color=SEQUENTIAL(shade), lw=0.9)
        kernel.plot(response, height, color="k", label="response")
        kernel.set_xlabel("Averaging kernels, of the logarithm")
    for panel in axes[0]:
        panel.legend(fontsize="small")
    figure.suptitle(
        f"{result.attrs['date']}: χ² {float(result['chi_square']):.2f} per value. "
        "Grey: response below 0.5."
    )
    return figure


def _detectability(result: xr.Dataset) -> Figure:
    figure, ((curve, field),) = new_figure(1, 2, (4.8, 3.6))
    curve.loglog(result["trial_noise_floor"], result["significance_curve"], color=_BLUE)
    curve.plot(result["noise_floor"], result["significance"], "o", color=_RED, label="this radar")
    curve.axhline(DECISIVE, color="0.3", ls="--", label="decisive")
    curve.set(xlabel="Noise floor (m⁻³)", ylabel="Significance of smoke (σ)", ylim=(0.1, None))
    curve.legend()
    angle, values = result["solar_zenith_angle"].values, result["smoke_difference"].values.T
    mesh = field.pcolormesh(
        np.arange(angle.size), result["altitude"], values, cmap=DIVERGING, norm=centred_norm(values)
    )
    ticks = np.linspace(0, angle.size - 1, 8).round().astype(int)
    field.set_xticks(ticks, [f"{value:.0f}" for value in angle[ticks]])
    field.set(xlabel=f"{_ANGLE}, sunrise then sunset", ylabel=_ALTITUDE)
    figure.colorbar(mesh, label="Change of electron density by smoke (m⁻³)")
    return figure

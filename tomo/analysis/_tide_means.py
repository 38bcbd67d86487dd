"""Daily and seasonal means of tides, and their vertical wavelength."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr

from tomo._core.batches import bucket, padded
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._core.scratch import map_blocks
from tomo._domain.steps import to_seconds
from tomo.analysis._batches import (
    SEASONS,
    angles_by,
    means_between,
    moments_by,
    season_of,
)
from tomo.analysis._winds import (
    COMPONENTS,
    SPEED,
    coordinates_of,
    described,
    season_axis,
    time_axis,
    time_step,
    with_mapping,
)
from tomo.diagnostics._phase_slope import MIN_LEVELS, phase_slope

_VAGUEST_PHASE = 1.0
_SERIES_AT_ONCE = 1024


@double_precision()
def daily_tides(tides: xr.Dataset, *, days: int = 1) -> xr.Dataset:
    """One mean wind and one set of tides a day, from the `days` days centred on its noon.

    Averages the fits of `tomo.tides` whose windows lie within those days, and at least the fit
    nearest noon. Tides are averaged as vectors, so a wandering phase lowers the amplitude.

    Parameters
    ----------
    tides
        From `tomo.tides`.
    days
        The length of the running mean, in days.

    Returns
    -------
    xarray.Dataset
        The variables of `tomo.tides`, with `u_residual_rms` and `v_residual_rms` in place of the
        residuals. A value needs half of its fits.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> time, altitude = xr.date_range("2020-01-01", periods=240, freq="h"), np.arange(80, 101, 2)
    >>> u = 30 * np.cos(2 * np.pi * (np.arange(240)[:, None] / 12 + altitude / 45))
    >>> u += np.random.default_rng(0).normal(0, 1, u.shape)
    >>> axes = {"time": time, "altitude": altitude}
    >>> tides = tomo.tides(xr.Dataset({"u": (tuple(axes), u)}, axes))
    >>> daily = tomo.analysis.daily_tides(tides, days=5)
    >>> round(daily["u_amplitude"].sel(period=12).median().item())
    30
    """
    components = _components(tides, "residual")
    if not isinstance(days, Integral) or not 1 <= days <= 366:
        raise TomoError(f"days must be a whole number from 1 to 366, not {days!r}.")
    time = tides["time"].values
    dates = np.arange(time[0].astype("datetime64[D]"), time[-1].astype("datetime64[D]") + 1)
    if days > dates.size:
        raise TomoError(f"The record covers {dates.size} days, too few for {days}-day means.")

    work = partial(_daily, components=components, noon=to_seconds(dates) / 3600 + 12, days=days)
    variables = map_blocks(work, _fits(tides), f"{components[0]}_mean", ["time"], "Daily means")
    coordinates = _timeless_coordinates(tides, components[0])
    coordinates["time"] = time_axis(dates + np.timedelta64(12, "h"), "noon of the day")
    result = xr.Dataset(variables, coordinates, tides.attrs | {"days": np.int32(days)})
    return stamp(with_mapping(result, tides), "daily_tides", f"{days}-day mean wind and tides")


def _daily(
    tides: xr.Dataset, components: list[str], noon: np.ndarray, days: int
) -> dict[str, xr.Variable]:
    time, periods = tides["time"].values, tides["period"].values
    hours, step = to_seconds(time) / 3600, time_step(time) / 3600

    def average(values: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the factor by which averaging overlapping fits lowers their error."""
        half = max((24 * days - window) / 2, step / 2)
        start, stop = (np.searchsorted(hours, noon + way * half - 1e-3 * step) for way in (-1, 1))
        mean, count = means_between(values, np.ones_like(values), start, stop)
        ratio = np.maximum((count - 1) * step / max(window, step), 1e-9)
        shrink = np.where(ratio < 1, 1 - ratio / 3, (1 - 1 / (3 * ratio)) / ratio)
        return np.where(count * step >= 0.99 * half, mean, np.nan), np.sqrt(shrink)

    windows = tides.attrs.get("cycles", 2) * periods
    variables = {}
    for c in components:
        part = {name: array.values for name, array in _parts(tides, c)}
        daily = {"mean": average(part["mean"], windows.max())[0]}
        daily["mean_error"] = np.prod(average(part["mean_error"], windows.max()), axis=0)
        rows = []
        for n, window in enumerate(windows):
            size, phase = part["amplitude"][:, n], part["phase"][:, n]
            cosine, sine = (average(size * f(phase), window)[0] for f in (np.cos, np.sin))
            along, across = (
                np.prod(average(error, window), axis=0)
                for error in (part["amplitude_error"][:, n], size * part["phase_error"][:, n])
            )
            mean = np.hypot(cosine, sine)
            vagueness = np.minimum(across / np.maximum(mean, 1e-300), np.pi)
            rows.append((mean, along, np.arctan2(sine, cosine), vagueness))
        names = ("amplitude", "amplitude_error", "phase", "phase_error")
        daily |= dict(zip(names, np.stack(rows, axis=1), strict=True))
        for name, values in daily.items():
            source = tides[f"{c}_{name}"].variable
            source = source.transpose("period", "time", ..., missing_dims="ignore")
            variables[f"{c}_{name}"] = xr.Variable(source.dims, values, source.attrs)
        variables[f"{c}_residual_rms"] = described(
            variables[f"{c}_mean"].dims,
            np.sqrt(np.maximum(average(part["residual"] ** 2, 0)[0], 0)),
            f"root mean square of the {COMPONENTS[c]} less its mean and tides",
            SPEED,
        )
    return variables


@double_precision()
def seasonal_tides(tides: xr.Dataset) -> xr.Dataset:
    """Profiles of the mean wind and tides for DJF, MAM, JJA and SON, from `tomo.tides`.

    Parameters
    ----------
    tides
        From `tomo.tides`.

    Returns
    -------
    xarray.Dataset
        Along `season`: `u_mean`, `u_amplitude` and `u_phase`, each with its `_spread` (one standard
        deviation within the season) and `_error` (of the mean); likewise for `v`. Phases are
        circular means, in which a poorly known phase counts for less.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> time, altitude = xr.date_range("2020-01-01", periods=240, freq="h"), np.arange(80, 101, 2)
    >>> u = 30 * np.cos(2 * np.pi * (np.arange(240)[:, None] / 12 + altitude / 45))
    >>> u += np.random.default_rng(0).normal(0, 1, u.shape)
    >>> axes = {"time": time, "altitude": altitude}
    >>> tides = tomo.tides(xr.Dataset({"u": (tuple(axes), u)}, axes))
    >>> seasons = tomo.analysis.seasonal_tides(tides)
    >>> round(seasons["u_amplitude"].sel(season="DJF", period=12).median().item())
    30
    """
    components = _components(tides, "residual")
    work = partial(_seasonal, components=components)
    variables = map_blocks(work, _fits(tides), f"{components[0]}_mean", ["time"], "Seasonal means")
    coordinates = _timeless_coordinates(tides, components[0]) | {"season": season_axis(SEASONS)}
    result = with_mapping(xr.Dataset(variables, coordinates, tides.attrs), tides)
    return stamp(result, "seasonal_tides", "Seasonal mean wind and tides")


def _seasonal(tides: xr.Dataset, components: list[str]) -> dict[str, xr.Variable]:
    time, periods = tides["time"].values, tides["period"].values
    season, step = season_of(time), time_step(time) / 3600
    windows = tides.attrs.get("cycles", 2) * periods
    variables = {}
    for c in components:
        part = dict(_parts(tides, c))
        for name in ("mean", "amplitude", "phase"):
            array, error = part[name], part[f"{name}_error"].values
            ones = np.ones(array.shape)
            typical, _, count = moments_by(error, ones, season, len(SEASONS))
            if name == "phase":
                mean, spread = angles_by(array.values, 1 / (1 + error**2), season, len(SEASONS))
            else:
                mean, spread, _ = moments_by(array.values, ones, season, len(SEASONS))
            window = (
                windows.max() if name == "mean" else windows.reshape(-1, *[1] * (ones.ndim - 2))
            )
            independent = np.maximum(count * step / window, 1)
            dims, text = ("season", *array.dims[1:]), array.attrs.get("long_name", name)
            for suffix, prefix, values in (
                ("", "", mean),
                ("_spread", "standard deviation of the ", spread),
                ("_error", "standard error of the ", np.fmax(spread, typical) / independent**0.5),
            ):
                units = array.attrs.get("units", "1")
                variables[f"{c}_{name}{suffix}"] = described(dims, values, prefix + text, units)
    return variables


@double_precision()
def vertical_wavelength(tides: xr.Dataset) -> xr.Dataset:
    """The vertical wavelength of each tide, from the slope of its phase over all the levels given.

    Parameters
    ----------
    tides
        From `tomo.tides`, `daily_tides` or `seasonal_tides`, so select a range of heights first. It
        needs four levels at which the phase is known to a radian.

    Returns
    -------
    xarray.Dataset
        `u_vertical_wavenumber` (rad/km) and `u_vertical_wavelength` (km) with their `_error`;
        likewise for `v`. Both are positive where the phase descends with time, as for a tide that
        travels upward. The wavelength is NaN where the wavenumber is within two errors of zero.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> time, altitude = xr.date_range("2020-01-01", periods=240, freq="h"), np.arange(80, 101, 2)
    >>> u = 30 * np.cos(2 * np.pi * (np.arange(240)[:, None] / 12 + altitude / 45))
    >>> u += np.random.default_rng(0).normal(0, 1, u.shape)
    >>> axes = {"time": time, "altitude": altitude}
    >>> tides = tomo.tides(xr.Dataset({"u": (tuple(axes), u)}, axes))
    >>> found = tomo.analysis.vertical_wavelength(tides)
    >>> round(found["u_vertical_wavelength"].sel(period=12).median().item())
    45
    """
    components = _components(tides, "phase")
    if tides.sizes.get("altitude", 0) < MIN_LEVELS:
        raise TomoError(f"A vertical wavelength needs at least {MIN_LEVELS} altitudes.")
    phases = tides[[f"{c}_phase{end}" for c in components for end in ("", "_error")]]
    work, phase = partial(_wavelengths, components=components), tides[f"{components[0]}_phase"]
    variables = map_blocks(work, phases, str(phase.name), ["altitude"], "Vertical wavelengths")
    result = xr.Dataset(variables, coordinates_of(phase.isel(altitude=0, drop=True)))
    return stamp(with_mapping(result, tides), "vertical_wavelength", "Vertical wavelength of tides")


def _wavelengths(tides: xr.Dataset, components: list[str]) -> dict[str, xr.Variable]:
    tides = tides.sortby("altitude")
    height = tides["altitude"].values.astype(float)
    # Four levels a wave: a steeper trial slope would only be an alias.
    steepest = np.pi / 2 / float(np.median(np.diff(height)))
    shape = (_SERIES_AT_ONCE, bucket(height.size, 32))
    levels = padded(height - height.mean(), shape[1:], 0)
    variables = {}
    for c in components:
        phase, error = (tides[f"{c}_phase{s}"].transpose(..., "altitude") for s in ("", "_error"))
        flat = [
            a.values.reshape(-1, height.size) for a in (phase, error.where(error < _VAGUEST_PHASE))
        ]
        fits = [
            phase_slope(*(padded(a[n : n + shape[0]], shape) for a in flat), levels, steepest)
            for n in range(0, len(flat[0]), shape[0])
        ]
        slope, spread = np.hstack(fits)[:, : len(flat[0])].reshape(2, *phase.shape[:-1])
        length = -2 * np.pi / np.where(np.abs(slope) > 2 * spread, slope, np.nan)
        for name, values, doubt, units in (
            ("wavenumber", -slope, spread, "radian km-1"),
            ("wavelength", length, length**2 * spread / (2 * np.pi), "km"),
        ):
            text, dims = f"vertical {name} of the tide in the {COMPONENTS[c]}", phase.dims[:-1]
            variables[f"{c}_vertical_{name}"] = described(dims, values, text, units)
            variables[f"{c}_vertical_{name}_error"] = described(
                dims, doubt, f"standard error of the {text}", units
            )
    return variables


def _fits(tides: xr.Dataset) -> xr.Dataset:
    """Without the vertical wavelengths that `tomo tides` writes beside them."""
    return tides.drop_vars([name for name in tides.data_vars if "_vertical_" in str(name)])


def _components(tides: xr.Dataset, needed: str) -> list[str]:
    found = [c for c in "uv" if isinstance(tides, xr.Dataset) and f"{c}_{needed}" in tides]
    if not found or (needed == "residual" and not {"time", "period"} <= set(tides.dims)):
        raise TomoError("Expected the result of tomo.tides, with its time and period axes.")
    return found


def _parts(tides: xr.Dataset, component: str) -> Iterator[tuple[str, xr.DataArray]]:
    """A component's variables, on (time, period, ...) or (time, ...)."""
    for name, array in tides.data_vars.items():
        if str(name).startswith(f"{component}_") and "time" in array.dims:
            yield str(name)[2:], array.transpose("time", "period", ..., missing_dims="ignore")


def _timeless_coordinates(tides: xr.Dataset, component: str) -> dict[str, xr.Variable]:
    return coordinates_of(tides[f"{component}_phase"].isel(time=0, drop=True))

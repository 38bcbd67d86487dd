"""Wave parameters: wavelengths, direction, periods, phase speeds and amplitude."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from tomo._core import pieces
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.grid import centre_of, projection
from tomo._domain.steps import to_seconds
from tomo.analysis._prior import prior_of, step_of
from tomo.analysis._sections import EARTH_RADIUS_KM, node_positions, node_spacing
from tomo.analysis._wave_gain import WaveGain
from tomo.analysis._wave_parameters import QUANTITIES, Window, parameters
from tomo.analysis._wave_search import Lattice, search
from tomo.analysis._winds import (
    MIN_RESPONSE,
    checked_field,
    coordinates_of,
    counting_fills,
    described,
    horizontal_dims,
    measured,
    require_memory,
)
from tomo.diagnostics._plane_waves import Volume, anomaly

WINDOW_H = 8.0
_LEAST_STEPS, _LEAST_LEVELS, _LEAST_ACROSS = 4, 3, 4
_MOST_ACROSS = 32
_NODES_PER_WAVE = 3
_LONGEST_WAVE = 7.0
"""In standard deviations of the measured area: twice its width. Longer waves are gradients."""


@double_precision()
@counting_fills()
def find_waves(
    winds: xr.Dataset,
    *,
    window_h: float = WINDOW_H,
    altitude: tuple[float, float] | None = None,
    false_alarm: float = 0.01,
    min_response: float = MIN_RESPONSE,
) -> xr.Dataset:
    """List the plane waves that stand out in a wind field, with their parameters.

    In each window of time, the mean of each map is taken off, and waves are fitted one by one to u
    and v at all heights. A wave is listed if it stands out from those of the same scales that
    travel in other directions. Their power, noise included, also sets its errors.

    Parameters
    ----------
    winds
        A wind field of at least 4 steps and 3 levels.
    window_h
        About how many hours are fitted together. A wave that lasts longer is listed in each window.
    altitude
        The lowest and highest level to use, in km. By default, all.
    false_alarm
        The accepted chance that noise and a smooth spectrum of waves put anything on one window's
        list.
    min_response
        Nodes with a lower measurement response are left out.

    Returns
    -------
    xarray.Dataset
        Along `wave`, each with its `_error`: `horizontal_wavelength` and `vertical_wavelength` in
        km, the latter positive where the phase descends; the `direction` of travel in degrees
        clockwise from north; `period` and `intrinsic_period` in hours; and `phase_speed`,
        `intrinsic_phase_speed`, `mean_wind`, `amplitude` and `transverse_amplitude` in m/s. The
        amplitudes are those of the sky: the share `response` that the field holds is divided out.
        Also `significance`, `false_alarm`, `may_be_aliased`, and each wave's time and place.

    Warns
    -----
    TomoWarning
        If the field has no prior. Its smoothing is then unknown, and stays in the amplitudes.

    Examples
    --------
    A wave 200 km long that travels east with a period of 4 h:

    >>> import numpy as np, xarray as xr, tomo
    >>> grid = xr.Dataset(coords={
    ...     "time": xr.date_range("2020-01-01", periods=8, freq="h"), "altitude": [86, 88, 90, 92],
    ...     "latitude": np.arange(-6, 6) / 4, "longitude": np.arange(12) / 4})
    >>> turns = grid.time.dt.hour / 4 + grid.altitude / 20 + 0 * grid.latitude
    >>> u = 20 * np.cos(2 * np.pi * (turns - grid.longitude * 112.9 / 200))
    >>> noise = np.random.default_rng(0).normal(0, 3, (2, *u.shape))
    >>> (wave,) = tomo.analysis.find_waves(
    ...     grid.assign(u=u + noise[0], v=0 * u + noise[1])).to_dataframe().itertuples()
    >>> round(wave.horizontal_wavelength, -1), round(wave.direction), round(wave.period, 1)
    (200.0, 90, 4.0)

    References
    ----------
    Stober et al. (2021), Atmos. Meas. Tech. 14, 6509, doi:10.5194/amt-14-6509-2021.
    """
    winds = _selected(checked_field(winds, "wave parameters"), altitude)
    if not 0 < false_alarm <= 1 or not 0 < window_h < np.inf:
        raise TomoError("false_alarm must lie in (0, 1], and window_h be a positive number.")
    time, step, prior = winds["time"].values, step_of(winds), prior_of(winds)
    windows, cadence = _windows(time, window_h)
    length = max(window.stop - window.start for window in windows)
    require_memory(100 * length * winds["u"][0].size, f"A window of {window_h:g} h")
    centre = centre_of(*(places := node_positions(winds)))
    height, on_map = winds["altitude"].values.astype(float), projection(centre)
    stretch = 1 + height.mean() / EARTH_RADIUS_KM
    place = np.reshape(on_map(*places[::-1]), (2, -1)) * stretch
    shortest = _NODES_PER_WAVE * node_spacing(winds).max() * stretch
    lattice = _lattice(place, shortest, height, length, cadence)
    smoothing = WaveGain(prior, winds) if prior is not None and "u_error" in winds else None

    rows: list[dict[str, Any]] = []
    searched = 0
    with pieces.shown("Searching for waves", windows) as parts:
        for window in parts:
            wind, error, weight = _maps(winds.isel(time=window), length, min_response)
            seconds = np.resize(to_seconds(time[window]), length)
            middle, volume = _volume(weight, place, height, seconds)
            least = np.array([shortest / _NODES_PER_WAVE] * 2 + [np.diff(height).min(), cadence])
            if not np.all(np.asarray(volume.extent) > 0.6 * least):
                continue
            searched += 1
            values = np.asarray(anomaly(wind, volume.weight))
            longitude, latitude = on_map(middle[0] / stretch, middle[1] / stretch, inverse=True)
            half = np.timedelta64(round(step * 500), "ms")
            start, end = time[window][0] - half, time[window][-1] + half
            where = {"time": start + (end - start) / 2, "start": start, "end": end}
            where |= {"altitude": middle[2], "latitude": latitude, "longitude": longitude}
            context = Window(
                np.asarray(volume.extent),
                (wind - values)[..., 0],
                weight.sum(axis=(0, 3)),
                float(np.average(error, weights=weight)),
                smoothing.at(error, weight) if smoothing else None,
                step,
                cadence,
                latitude,
            )
            longest = _LONGEST_WAVE * context.extent[:2].max()
            for found in search(values, volume, lattice, false_alarm):
                if (row := parameters(found, context)) and row["horizontal_wavelength"] < longest:
                    rows.append(row | where)
    if not searched:
        raise TomoError(
            f"Too few nodes have a response of at least {min_response:g} to show a wave: it takes "
            "several steps, levels, rows and columns. Choose other times or altitudes, or lower "
            "the minimum response."
        )
    if rows and smoothing is None:
        warn("With no prior, the retrieval's smoothing is unknown and stays in the amplitudes.")
    result = _dataset(rows, winds).assign_attrs(
        windows=np.int32(searched),
        window_h=length * cadence / 3600,
        shortest_wavelength_km=shortest,
        response_source="estimated from the errors and the prior" if smoothing else "unknown",
    )
    return stamp(result, "waves", "Parameters of waves")


def _selected(winds: xr.Dataset, altitude: tuple[float, float] | None) -> xr.Dataset:
    """The chosen levels, on a grid thinned to `_MOST_ACROSS` columns each way."""
    levels = winds["altitude"].values
    if altitude is not None:
        if np.shape(altitude) != (2,):
            raise TomoError("altitude must be two heights in km: the lowest and the highest.")
        winds = winds.sel(altitude=slice(min(altitude), max(altitude)))
    if winds.sizes["altitude"] < _LEAST_LEVELS or min(winds["u"].shape[2:]) < _LEAST_ACROSS:
        raise TomoError(
            f"Wave parameters need {_LEAST_LEVELS} levels of {_LEAST_ACROSS} × {_LEAST_ACROSS} "
            "columns, and there are {} of {} × {}. ".format(*winds["u"].shape[1:])
            + f"The field's levels run from {levels[0]:g} to {levels[-1]:g} km."
        )
    strides = {dim: math.ceil(winds.sizes[dim] / _MOST_ACROSS) for dim in horizontal_dims(winds)}
    return winds.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})


def _windows(time: np.ndarray, window_h: float) -> tuple[list[slice], float]:
    """Runs of steps of about equal duration, and the usual seconds between steps."""
    seconds = to_seconds(time) - to_seconds(time[0])
    cadence = float(np.median(np.diff(seconds))) if time.size > 1 else 1.0
    span = seconds[-1] + cadence
    number = (seconds + cadence / 2) // (span / max(round(span / 3600 / window_h), 1))
    edges = np.r_[0, np.flatnonzero(np.diff(number)) + 1, time.size].tolist()
    windows = [slice(*ends) for ends in pairwise(edges) if ends[1] - ends[0] >= _LEAST_STEPS]
    if not windows:
        raise TomoError(
            f"A wave's period needs {_LEAST_STEPS} steps within one window of {window_h:g} h, and "
            f"the most are {np.diff(edges).max()}. Give a longer record or window, or retrieve "
            "with a shorter step."
        )
    return windows, cadence


def _lattice(
    place: np.ndarray, shortest: float, height: np.ndarray, steps: int, cadence: float
) -> Lattice:
    rings = max(math.ceil(2 * np.pi / shortest * place.std(axis=1).max() / 0.8), 4)
    radius = 2 * np.pi / shortest * np.arange(1, rings + 1) / rings
    vectors = np.outer(radius, np.exp(2j * np.pi * np.arange(4 * rings) / (4 * rings)))
    vertical = np.linspace(-1, 1, 2 * height.size + 1) * np.pi / np.median(np.diff(height))
    frequency = np.linspace(0, np.pi / cadence, steps + 1)
    return Lattice(np.stack([vectors.real, vectors.imag], axis=-1), vertical, frequency)


def _maps(winds: xr.Dataset, steps: int, min_response: float) -> np.ndarray:
    """The winds, errors and weights on (3, component, time, level, column), zero at gaps."""
    maps = np.zeros((3, 2, steps, *winds["u"].shape[1:]))
    for n, c in enumerate("uv"):
        wind, error = (array.values for array in measured(winds, c, min_response))
        response = winds[f"{c}_response"].values if f"{c}_response" in winds else 1
        weight = np.isfinite(wind) * np.clip(response, 0, 1) ** 2
        maps[:, n, : len(wind)] = np.nan_to_num([wind, error, weight])
    return maps.reshape(*maps.shape[:4], -1)


def _volume(
    weight: np.ndarray, place: np.ndarray, height: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, Volume]:
    """The centre of the weights, and the coordinates about it."""
    share = weight.sum(axis=0) / max(weight.sum(), 1e-300)
    axes = (*place, height, seconds)
    shares = [share.sum(others) for others in ((0, 1), (0, 1), (0, 2), (1, 2))]
    middle = np.array([own @ axis for own, axis in zip(shares, axes, strict=True)])
    x, y, z, t = centred = [axis - mean for axis, mean in zip(axes, middle, strict=True)]
    extent = np.sqrt([own @ axis**2 for own, axis in zip(shares, centred, strict=True)])
    return middle, Volume._make((weight, np.stack([x, y]), z, t, extent))


def _dataset(rows: list[dict[str, Any]], winds: xr.Dataset) -> xr.Dataset:
    def column(name: str, kind: Any = float) -> np.ndarray:
        return np.array([row[name] for row in rows], kind)

    variables = {}
    for name, (text, units) in QUANTITIES.items():
        variables[name] = described(("wave",), column(name), text, units)
    variables["may_be_aliased"] = xr.Variable(
        "wave",
        column("may_be_aliased", np.int8),
        {
            "long_name": "whether an alias of the period fits a gravity wave's dispersion better",
            "flag_values": np.array([0, 1], np.int8),
            "flag_meanings": "no yes",
        },
    )
    known = coordinates_of(winds["u"])
    coordinates = {
        name: xr.Variable(
            "wave",
            column(name, "datetime64[ns]" if name == "time" else float),
            {k: v for k, v in known[name].attrs.items() if k != "axis"}
            | {"long_name": f"{name} of the middle of the fitted winds"},
        )
        for name in ("time", "altitude", "latitude", "longitude")
    }
    for name in ("start", "end"):
        attributes = {"long_name": f"{name} of the window"}
        variables[name] = xr.Variable("wave", column(name, "datetime64[ns]"), attributes)
    return xr.Dataset(variables, coordinates)

"""Horizontal wavelength spectra (Stober et al. 2021, Sect. 4.3)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tomo._core.batches import bucket, padded
from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._plots.selection import select_altitude
from tomo.analysis._prior import prior_of
from tomo.analysis._sections import EARTH_RADIUS_KM, node_positions, unit_vectors
from tomo.analysis._slopes import QUANTITIES, summarise
from tomo.analysis._spectral_response import estimated_response, measured_response
from tomo.analysis._winds import (
    COMPONENTS,
    MIN_RESPONSE,
    checked_field,
    coordinates_of,
    counting_fills,
    described,
    measured,
    require_values,
    time_axis,
)
from tomo.diagnostics._spectra import MIN_NODES, row_spectra

_MOST_WAVELENGTHS = 24
_FINER = 8
_HALF_POWER = 0.5**0.5


@double_precision()
@counting_fills()
def spectra(
    winds: xr.Dataset,
    *,
    altitude: float | Sequence[float] | None = None,
    detections: xr.Dataset | None = None,
    transition_km: float | None = None,
    min_response: float = MIN_RESPONSE,
) -> xr.Dataset:
    """Daily spectra of u and v against horizontal wavelength, their slopes, and the response.

    Each row of each map, west to east, is detrended and gets a Lomb–Scargle periodogram. The slopes
    allow for the leakage of short rows and of gaps, but not for the retrieval's smoothing: read
    them beside the response.

    Parameters
    ----------
    winds
        A wind field with evenly spaced columns.
    altitude
        One or more heights in km. By default, the level with the best response.
    detections
        Those that `winds` was retrieved from. With them the response is measured by putting waves
        through the retrieval. Without them it is estimated from the winds' errors and the prior.
        The attribute `response_source` says which.
    transition_km
        Hold the wavelength at which the slope changes. By default it is fitted.
    min_response
        Nodes with a lower measurement response count as gaps.

    Returns
    -------
    xarray.Dataset
        For each day and altitude, along `wavelength`: the median `u_spectrum`, its quartiles, mean
        and fit, and `u_spectral_response`, the share of a wave's amplitude that is reported. Also
        `u_slope` over all waves, `u_long_slope`, `u_short_slope` and `u_transition` with their
        `_error`, and `u_resolved_wavelength`. Likewise for `v`.

    Notes
    -----
    Spectra are densities per cycle/km. A slope with an error over 2 is NaN, and so is the
    transition unless the slopes differ by three errors. `u_resolved_wavelength` is where half the
    power is left, and is infinite if no wave on the grid keeps half.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> "wavelength" in tomo.analysis.spectra(winds, altitude=90)["u_spectrum"].dims
    True
    """
    winds = checked_field(winds, "horizontal spectra")
    heights = [None] if altitude is None else np.ravel(altitude)
    chosen = {select_altitude(winds, height)["altitude"].item() for height in heights}
    winds = winds.sel(altitude=sorted(chosen))
    spacing, wavenumber, fine = _wavenumbers(winds)
    wavelength = 2 * np.pi / wavenumber
    if transition_km is not None and not wavelength[-1] < transition_km < wavelength[0]:
        raise TomoError(
            f"The transition must lie between this grid's shortest and longest waves, "
            f"{wavelength[-1]:.0f} and {wavelength[0]:.0f} km."
        )
    day = winds["time"].values.astype("datetime64[D]")
    days, counts = np.unique(day, return_counts=True)
    shape = (bucket(counts.max(), 24), *winds["u"].shape[-2:])
    any_left = False

    results: dict[str, list] = {name: [] for name in (*QUANTITIES, "spectral_response")}
    with progress("Computing spectra", days.size) as advance:
        for date in days:
            own = winds.isel(time=slice(*np.searchsorted(day, [date, date + 1])))
            wind, error = np.array([measured(own, c, min_response) for c in "uv"]).swapaxes(0, 1)
            any_left |= bool(np.isfinite(wind).any())
            for maps in wind.swapaxes(1, 2).reshape(-1, wind.shape[1], *shape[1:]):
                power, window = row_spectra(padded(maps, shape), spacing, wavenumber, fine)
                summary = summarise(
                    np.asarray(power), np.asarray(window), wavenumber, fine, transition_km
                )
                for name, value in summary.items():
                    results[name].append(value)
            if detections is None:
                gain = [
                    estimated_response(own, c, e, wavenumber)
                    for c, e in zip("uv", error, strict=True)
                ]
            else:
                gain = list(measured_response(own, detections, np.isfinite(wind), wavenumber))
            results["spectral_response"] += list(np.concatenate(gain))
            advance()
    require_values(any_left, min_response)
    if not np.any(results["row_count"]):
        raise TomoError(
            f"No row has {MIN_NODES} nodes with a response of at least {min_response:g}. "
            "Choose another altitude or a finer grid, or lower the minimum response."
        )
    results["resolved_wavelength"] = [
        _resolved(g, wavelength) for g in results["spectral_response"]
    ]

    texts = QUANTITIES | {
        "spectral_response": ("share of a wave's amplitude that the retrieval reports", "1"),
        "resolved_wavelength": ("shortest wavelength that keeps half its power", "km"),
    }
    variables = {}
    for name, (text, units) in texts.items():
        values = np.array(results[name])
        values = values.reshape(days.size, 2, len(chosen), *values.shape[1:])
        dims = ("time", "altitude", "wavelength")[: values.ndim - 1]
        for n, c in enumerate("uv"):
            variable = described(dims, values[:, n], f"{COMPONENTS[c]}: {text}", units)
            variables[f"{c}_{name}"] = variable.transpose("wavelength", ..., missing_dims="ignore")
    coordinates = coordinates_of(winds["altitude"]) | {
        "time": time_axis(days + np.timedelta64(12, "h"), "noon of the day"),
        "wavelength": described(("wavelength",), wavelength, "horizontal wavelength", "km"),
    }
    source = "measured with the detections"
    if detections is None:
        source = "estimated from the errors and the prior" if prior_of(winds) else "unknown"
    result = xr.Dataset(variables, coordinates, {"response_source": source})
    _warn_of_smoothing(result)
    return stamp(result, "spectra", "Horizontal wavelength spectra")


def _wavenumbers(winds: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's spacing in km, the wavenumbers to report, and finer ones for the model."""
    nodes = unit_vectors(*node_positions(winds))
    if nodes.shape[1] < MIN_NODES:
        raise TomoError(
            f"A spectrum needs rows of {MIN_NODES} nodes, and these have {nodes.shape[1]}."
        )
    radius = EARTH_RADIUS_KM + float(winds["altitude"].mean())
    gaps = np.maximum(np.linalg.norm(np.diff(nodes, axis=1), axis=-1) * radius, 1e-6)
    spacing, size = gaps.mean(axis=1), nodes.shape[1]
    if np.any(np.abs(gaps / spacing[:, None] - 1) > 0.1):
        raise TomoError(
            "The grid's columns are unevenly spaced. Put NaN in those that are missing."
        )
    usual = float(np.median(spacing))
    harmonics = np.arange(1.0, size / 2)
    if harmonics.size > _MOST_WAVELENGTHS:
        harmonics = np.unique(np.round(np.geomspace(1, 0.95 * size / 2, _MOST_WAVELENGTHS)))
    reach = min(usual / spacing.min(), 2) * size / 2
    fine = (np.arange(np.ceil(reach * _FINER)) + 0.5) / _FINER
    return spacing, 2 * np.pi * harmonics / (size * usual), 2 * np.pi * fine / (size * usual)


def _resolved(gain: np.ndarray, wavelength: np.ndarray) -> float:
    """Where the gain first falls to half power; infinite if it starts below that."""
    if np.isnan(gain).any():
        return np.nan
    falling = np.minimum.accumulate(gain)
    return float(np.interp(_HALF_POWER, falling[::-1], wavelength[::-1], right=np.inf))


def _warn_of_smoothing(result: xr.Dataset) -> None:
    gain = result["u_spectral_response"].where(result["u_spectrum"].notnull())
    if gain.isnull().all():
        warn("With no prior, the spectral response is unknown. Smoothing may set its slopes.")
    elif (gain < _HALF_POWER).any():
        weakest = gain.isel(wavelength=gain.notnull().any(["time", "altitude"])).mean(
            ["time", "altitude"]
        )[-1]
        warn(
            f"The retrieval reports about {float(weakest):.0%} of the amplitude of "
            f"{float(weakest['wavelength']):.0f} km waves, so its smoothing steepens these slopes. "
            "See u_spectral_response."
        )

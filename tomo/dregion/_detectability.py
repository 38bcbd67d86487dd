"""Whether a radar could tell a D region with meteoric smoke from one without."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision, small_factorisations
from tomo.dregion._column import Smoke, ion_column, times_of
from tomo.dregion._labels import labelled
from tomo.dregion._observations import chemistry_day, padded_day, prior
from tomo.dregion._retrieve import LEVELS_KM
from tomo.dregion._simulate import altitude_km
from tomo.dregion._site import (
    local_midnight,
    make_site,
    missing_twilight,
    number,
    parse_date,
    sun_at,
)
from tomo.dregion._tables import Source
from tomo.retrieval._ion_state import linearised, separation

DECISIVE = 3.0
_TRIAL_FLOORS = np.logspace(6, 12, 37)
_BIN_S = 240.0
_OFFSET = 1e10  # In m⁻³: far more than any density at twilight.


def smoke_detectability(
    latitude: float,
    longitude: float,
    date: Any,
    noise_floor: float,
    *,
    f107: float = 100.0,
    smoke: Smoke | None = None,
    atmosphere: Source | None = None,
    altitude: ArrayLike | None = None,
    zenith_range: tuple[float, float] = (90.0, 110.0),
    integration_s: float = 40.0,
    gate_km: float = 0.3,
    days: int = 1,
    model_error: float = 0.1,
) -> xr.Dataset:
    """By how many standard errors smoke would show, in twilight measurements with this noise.

    The chemistry without smoke may imitate it by changing nitric oxide, the recombination rate,
    the other sources and the calibration, within the a priori errors of `retrieve_chemistry`. Each
    level may also have any offset in each twilight, as from a faulty noise subtraction. Only what
    is left counts. The noise is otherwise taken to be white, and the imitation to be linear.

    Parameters
    ----------
    latitude, longitude, date, f107, atmosphere
        As in `simulate_dregion`.
    noise_floor
        The standard deviation of electron density in one gate and one integration, in m⁻³.
    smoke
        The smoke to look for.
    altitude
        The levels in km, each standing for a layer of 1 km. By default, 70 to 90.
    zenith_range
        The solar zenith angles that are observed, at both sunrise and sunset.
    integration_s, gate_km
        The resolution to which `noise_floor` refers. The defaults are the paper's.
    days
        The number of days that are averaged. This lowers the noise but not `model_error`.
    model_error
        The relative error of the chemistry in each 4 minutes and level.

    Returns
    -------
    xarray.Dataset
        `significance`, which is decisive from 3; `limiting_noise_floor`, the highest that gives 3
        (NaN if none does); `significance_if_known`, without the imitation; `level_significance`;
        `significance_curve` against `trial_noise_floor`; and `smoke_difference`.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022.

    Examples
    --------
    >>> import tomo
    >>> found = tomo.dregion.smoke_detectability(
    ...     18.3, -66.8, "2016-08-29", noise_floor=3e8, f107=90
    ... )  # doctest: +SKIP
    """
    noise_floor = number("noise_floor", noise_floor, 1e4, 1e13, "per cubic metre")
    model_error = number("model_error", model_error, 0, 10)
    count = number("days", days, 1, 10_000) * max(1, 1 / number("gate_km", gate_km, 0.01, 10, "km"))
    count *= _BIN_S / number("integration_s", integration_s, 0.01, 3600, "s")
    count /= max(1, gate_km)
    lowest, highest = (number("An end of zenith_range", end, 0, 180) for end in zenith_range)
    site = make_site(latitude, longitude)
    start = local_midnight(parse_date(date), site)
    seconds = np.arange(_BIN_S / 2, 86400, _BIN_S)
    angle, setting, *_ = sun_at(times_of(start, seconds), *site)
    if reason := missing_twilight(times_of(start, [43200]), site):
        raise TomoError(f"There is no twilight on {date}: {reason}. Choose another date.")
    if not (seen := (angle >= lowest) & (angle <= highest)).any():
        raise TomoError(
            f"On {date} the solar zenith angle runs from {angle.min():.1f}° to {angle.max():.1f}°, "
            f"and is never within {lowest:g}–{highest:g}°. Choose another date or range."
        )

    levels = LEVELS_KM if altitude is None else altitude
    columns = [
        ion_column(*site, date, f107, choice, altitude=levels, atmosphere=atmosphere)
        for choice in (False, smoke or True)
    ]
    levels = altitude_km(columns[0])
    sampled = padded_day(np.repeat(seconds[seen, None], levels.size, axis=1))
    # Levels closer than a kilometre share their gates.
    thickness = np.minimum(np.gradient(levels), 1) if levels.size > 1 else np.ones(1)
    floors = np.r_[noise_floor, _TRIAL_FLOORS]
    with double_precision(), small_factorisations():
        (clean, jacobian), (smoky, _) = (
            map(np.asarray, linearised(chemistry_day(column, sampled))) for column in columns
        )
        difference = (smoky - clean).reshape(sampled.shape)
        variance = floors[:, None, None] ** 2 / (count * thickness)
        variance = variance + (model_error * np.maximum(clean, smoky).reshape(sampled.shape)) ** 2
        variance = np.where(np.isnan(sampled), np.inf, variance)
        alone = np.where(np.eye(levels.size, dtype=bool)[:, None], variance[0], np.inf)
        cases = np.concatenate([variance, alone]).reshape(-1, sampled.size)
        sides = np.nan_to_num(padded_day(np.eye(2)[setting[seen].astype(int)]))
        jacobian = np.hstack([jacobian, _OFFSET * np.kron(sides, np.eye(levels.size))])
        covariance = block_diag(prior(levels, 0.1), np.eye(2 * levels.size))
        found = np.asarray(separation(difference.ravel(), jacobian, covariance, cases))

    curve = found[1 : floors.size]
    variables = {
        "noise_floor": noise_floor,
        "significance": found[0],
        "significance_if_known": np.sqrt(np.sum(difference**2 / variance[0])),
        "limiting_noise_floor": _limit(curve),
        "significance_curve": ("trial_noise_floor", curve),
        "level_significance": ("altitude", found[floors.size :]),
        "smoke_difference": (("time", "altitude"), difference[: seen.sum()]),
        "solar_zenith_angle": ("time", angle[seen]),
    }
    axes = {"time": times_of(start, seconds[seen]), "trial_noise_floor": _TRIAL_FLOORS}
    result = labelled(variables, levels, site, "smoke", "Detectability of meteoric smoke", **axes)
    return result.assign_attrs(smoke=str(smoke or Smoke()), f107=float(f107), days=float(days))


def _limit(curve: np.ndarray) -> float:
    """Where the falling curve crosses the decisive level."""
    if not curve[0] >= DECISIVE:
        return np.nan
    return float(
        np.exp(np.interp(-np.log(DECISIVE), -np.log(curve + 1e-30), np.log(_TRIAL_FLOORS)))
    )

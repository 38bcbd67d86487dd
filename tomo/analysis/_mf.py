"""Correction factors for MF radar winds (Wilhelm et al. 2017, Sect. 5)."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._domain.grid import altitude_coordinate
from tomo.analysis._alignment import aligned, require_pairs
from tomo.analysis._batches import SEASONS, over_series, season_of
from tomo.analysis._winds import COMPONENTS, described, season_axis
from tomo.diagnostics._agreement import Factors, matching_factors, regression_factor

NAMES = ("the meteor winds", "the MF winds")
PUBLISHED_RANGE_KM = (78.0, 100.0)
SAURA_BEAM_DEG = 6.8

_MIN_PAIRS = 48
_MOST_AMBIGUITY = 0.7
"""Reached at a correlation of 0.3, below which a ratio of spreads is no calibration."""
# Table 3: a0, a1 and a2 for DJF, MAM, JJA and SON.
_TABLE_3 = {
    "u": [
        (4.03, -0.0952, 0.000734),
        (11.0, -0.248, 0.00155),
        (28.6, -0.637, 0.00369),
        (5.38, -0.128, 0.000933),
    ],
    "v": [
        (22.21, -0.5078, 0.0030875),
        (31.67, -0.7067, 0.0041333),
        (71.78, -1.615, 0.0092282),
        (23.44, -0.5217, 0.0030844),
    ],
}
_MEASURED = {
    "factor": "factor that matches the distributions",
    "factor_error": "standard error of the factor that matches the distributions",
    "peak_factor": "ratio of the peak speeds",
    "peak_factor_error": "standard error of the ratio of the peak speeds",
    "regression_factor": "factor from regression with the radars' errors",
    "regression_factor_error": "standard error of the factor from regression",
    "fitted_factor_error": "standard error of the fitted factor",
    "count": "number of pairs",
}


@double_precision()
def mf_factors(
    meteor: xr.Dataset,
    mf: xr.Dataset,
    *,
    altitude_km: tuple[float, float] = PUBLISHED_RANGE_KM,
    beam_zenith_deg: float = SAURA_BEAM_DEG,
    method: Literal["matching", "regression"] = "matching",
) -> xr.Dataset:
    """The factors that bring an MF radar's winds up to a meteor radar's, by season and altitude.

    Parameters
    ----------
    meteor, mf
        The two radars' wind profiles.
    altitude_km
        The lowest and highest altitude to use.
    beam_zenith_deg
        The nominal zenith angle of the MF radar's oblique beams.
    method
        The factor that the quadratic follows, and so the one that `merge` applies. "matching" is
        the paper's, and gives both records the same spread. "regression" undoes the MF radar's
        bias even when it is the noisier, as mean winds and tides need.

    Returns
    -------
    xarray.Dataset
        On (season, altitude): `u_factor` from matching the sorted values, `u_peak_factor` from the
        99th percentiles of speed, `u_regression_factor` from regression with the stated errors,
        `u_fitted_factor` from a quadratic in altitude, their `_error`,
        and `u_pointing_error`. `u_coefficient` holds the quadratic, valid from `u_lowest` to
        `u_highest`. Likewise for `v`. A factor needs 48 pairs that correlate.

    Raises
    ------
    TomoError
        If the records do not overlap, or too little for any factor.

    Notes
    -----
    `u_pointing_error` is θ − asin(sin θ / factor): how much nearer the zenith a beam at θ would
    point to explain the factor. A level's pairs must correlate by 0.3. With the meteor radar's
    errors σ alone, the regression is (var meteor − σ²) / cov(meteor, MF). Scatter that the errors
    leave unexplained is added to each `_error`, except that regression then takes it for the MF
    radar's.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017, Sect. 5.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tomo
    >>> time, altitude = xr.date_range("2020-01-01", periods=240, freq="h"), np.arange(80, 101, 2)
    >>> u, v = np.random.default_rng(0).normal(0, 20, (2, 240, 11))
    >>> axes = {"time": time, "altitude": altitude}
    >>> meteor = xr.Dataset({"u": (tuple(axes), u), "v": (tuple(axes), v)}, axes)
    >>> mf = meteor / 1.25
    >>> factor = tomo.analysis.mf_factors(meteor, mf)["u_factor"]
    >>> round(factor.sel(season="DJF", altitude=90).item(), 2)
    1.25
    """
    if method not in ("matching", "regression"):
        raise TomoError(f'method is {method!r}. Choose "matching" or "regression".')
    pair = aligned(meteor, mf, NAMES)
    require_pairs(*pair, NAMES)
    records = [record.sel(altitude=slice(*altitude_km)) for record in pair]
    if not records[0].sizes["altitude"]:
        raise TomoError(f"Neither record reaches {altitude_km[0]:g} to {altitude_km[1]:g} km.")
    altitude, season = records[0]["altitude"].values, season_of(records[0]["time"].values)
    variables, found = {}, False
    for c in "uv":
        arrays = [record[name].values for record in records for name in (c, f"{c}_error")]
        paired = np.isfinite(arrays[0] + arrays[2]).any(axis=1)
        table = np.full((len(_MEASURED), len(SEASONS), altitude.size), np.nan)
        coefficients, valid = np.full((len(SEASONS), 3), np.nan), np.full((2, len(SEASONS)), np.nan)
        for n in np.unique(season[paired]):
            own = [array[paired & (season == n)] for array in arrays]
            fit = over_series(matching_factors, *own)
            good = (fit.pairs >= _MIN_PAIRS) & (fit.ambiguity < _MOST_AMBIGUITY) & (fit.factor > 0)
            table[-1, n] = fit.pairs
            if good.any():
                fit, found = Factors(*(part[good] for part in fit)), True
                matching = fit.factor, fit.factor_error, fit.ambiguity * fit.factor
                regression = [part[good] for part in over_series(regression_factor, *own)]
                followed = matching if method == "matching" else regression
                coefficients[n], fitted_error = _quadratic(altitude[good], *followed)
                valid[:, n] = altitude[good][[0, -1]]
                table[:-1, n, good] = (
                    fit.factor,
                    np.hypot(*matching[1:]),
                    fit.peak_factor,
                    np.hypot(fit.peak_factor_error, fit.ambiguity * fit.peak_factor),
                    regression[0],
                    np.hypot(*regression[1:]),
                    fitted_error,
                )
        for (name, text), values in zip(_MEASURED.items(), table, strict=True):
            values = np.nan_to_num(values).astype(np.int32) if name == "count" else values
            variables[f"{c}_{name}"] = described(
                ("season", "altitude"), values, f"{COMPONENTS[c]}: {text}"
            )
        variables |= _curve(c, coefficients, valid, altitude, beam_zenith_deg)
    if not found:
        raise TomoError(
            f"The records overlap too little, or agree too poorly, for a factor: no altitude from "
            f"{altitude_km[0]:g} to {altitude_km[1]:g} km has {_MIN_PAIRS} pairs that correlate "
            "in one season. Give longer records, and check their clocks and signs."
        )
    result = _factor_table(variables, altitude, beam_zenith_deg, "MF radar correction factors")
    return result.assign_attrs(method=method)


def published_mf_factors(
    altitude_km: ArrayLike | None = None,
    *,
    extrapolate: bool = False,
    beam_zenith_deg: float = SAURA_BEAM_DEG,
) -> xr.Dataset:
    """Table 3 of Wilhelm et al. (2017), for the Saura MF radar against the Andenes meteor radar.

    Parameters
    ----------
    altitude_km
        The levels. By default every 2 km from 78 to 100 km, where the table holds.
    extrapolate
        Allow other altitudes, with a warning.
    beam_zenith_deg
        The nominal zenith angle of the MF radar's oblique beams.

    Returns
    -------
    xarray.Dataset
        Laid out as the result of `mf_factors`.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017, Table 3.

    Examples
    --------
    >>> from tomo.analysis import published_mf_factors
    >>> published_mf_factors([78, 100]).u_fitted_factor.sel(season="DJF").values.round(2)
    array([1.07, 1.85])
    """
    low, high = PUBLISHED_RANGE_KM
    given = np.arange(low, high + 1, 2) if altitude_km is None else altitude_km
    altitude = np.unique(np.asarray(given, float))
    if not altitude.size or not np.isfinite(altitude).all():
        raise TomoError("altitude_km must be one or more numbers.")
    if altitude[0] < low or altitude[-1] > high:
        message = f"The published factors hold from {low:g} to {high:g} km only"
        if not extrapolate:
            raise TomoError(f"{message}. Stay in that range, or ask to extrapolate.")
        warn(
            f"{message}, and are extrapolated here to cover {altitude[0]:g} to {altitude[-1]:g} km."
        )
    valid = np.repeat(altitude[[0, -1], None], len(SEASONS), axis=1)
    variables: dict[str, xr.Variable] = {}
    for c, coefficients in _TABLE_3.items():
        variables |= _curve(c, np.array(coefficients), valid, altitude, beam_zenith_deg)
    title = "MF radar correction factors of Wilhelm et al. (2017)"
    result = _factor_table(variables, altitude, beam_zenith_deg, title)
    return result.assign_attrs(references="doi:10.5194/angeo-35-893-2017, Table 3")


def evaluated(coefficients: np.ndarray, valid: np.ndarray, altitude: np.ndarray) -> np.ndarray:
    """Each season's quadratic on (season, altitude), NaN outside its (lowest, highest) range."""
    inside = (altitude >= valid[0][:, None] - 1e-6) & (altitude <= valid[1][:, None] + 1e-6)
    return np.where(inside, polynomial.polyval(altitude, coefficients.T), np.nan)


def _quadratic(
    altitude: np.ndarray, factor: np.ndarray, own_error: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted coefficients, and the curve's error. Fewer than three levels lower its degree."""
    terms, middle = min(altitude.size, 3), altitude.mean()
    design = np.vander(altitude - middle, terms, increasing=True)
    error = np.maximum(np.hypot(own_error, shared), 1e-6)
    gain = np.linalg.pinv(design / error[:, None]) / error
    centred, smoother = gain @ factor, design @ gain
    scatter = factor - design @ centred
    own = np.maximum(own_error**2, np.sum(scatter**2) / max(altitude.size - terms, 1))
    plain = polynomial.Polynomial(centred)(polynomial.Polynomial([-middle, 1])).coef
    return np.pad(plain, (0, 3 - plain.size)), np.sqrt(smoother**2 @ own + (smoother @ shared) ** 2)


def _curve(
    component: str, coefficients: np.ndarray, valid: np.ndarray, altitude: np.ndarray, beam: float
) -> dict[str, xr.Variable]:
    if not 0 < beam < 90:
        raise TomoError(f"The beam's zenith angle must lie between 0 and 90°, not {beam}.")
    factor = evaluated(coefficients, valid, altitude)
    # A beam that really points at θ′ reads winds sin θ′ / sin θ times too strong.
    with np.errstate(invalid="ignore"):
        pointing = beam - np.degrees(np.arcsin(np.sin(np.radians(beam)) / factor))
    by_level = ("season", "altitude")
    entries = {
        "fitted_factor": (by_level, factor, "quadratic fit to the factor", "1"),
        "pointing_error": (by_level, pointing, "nominal less equivalent zenith angle", "degree"),
        "coefficient": (("season", "power"), coefficients, "coefficient of altitude in km", "1"),
        "lowest": (("season",), valid[0], "lowest altitude at which the fit holds", "km"),
        "highest": (("season",), valid[1], "highest altitude at which the fit holds", "km"),
    }
    return {
        f"{component}_{name}": described(dims, values, f"{COMPONENTS[component]}: {text}", units)
        for name, (dims, values, text, units) in entries.items()
    }


def _factor_table(variables: dict, altitude: np.ndarray, beam: float, title: str) -> xr.Dataset:
    coordinates = {
        "season": season_axis(SEASONS),
        "altitude": altitude_coordinate(altitude),
        "power": described(("power",), np.arange(3, dtype=np.int32), "power of altitude"),
    }
    return stamp(xr.Dataset(variables, coordinates, {"beam_zenith_deg": beam}), "mf_factors", title)

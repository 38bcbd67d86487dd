"""One record from a meteor radar and an MF radar (Wilhelm et al. 2017, Fig. 14)."""

from enum import IntEnum

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo.analysis._alignment import aligned
from tomo.analysis._batches import SEASONS, season_of
from tomo.analysis._mf import NAMES, evaluated, mf_factors
from tomo.analysis._winds import COMPONENTS, SPEED, described, seasons_as_axis


class Source(IntEnum):
    """Where a merged value comes from."""

    MISSING = 0
    METEOR = 1
    MF_CORRECTED = 2
    MF_UNCORRECTED = 3


@double_precision()
def merge(
    meteor: xr.Dataset,
    mf: xr.Dataset,
    *,
    factors: xr.Dataset | None = None,
    altitude_km: tuple[float, float] = (60, 110),
    shared_km: tuple[float, float] = (78, 92),
) -> xr.Dataset:
    """Merge meteor and MF radar winds into one record, on the meteor radar's clock and levels.

    Parameters
    ----------
    meteor, mf
        The two radars' wind profiles.
    factors
        From `mf_factors` or `published_mf_factors`. By default they are fitted to these records.
        They are never applied outside the altitudes at which they hold.
    altitude_km
        The range of the merged record.
    shared_km
        Within this range MF winds fill the meteor radar's gaps. Below it they come first, and
        above it they are not used.

    Returns
    -------
    xarray.Dataset
        `u`, `u_error` and `u_source` on (time, altitude); likewise for `v`. The source is 0 for
        missing, 1 for meteor, 2 for corrected MF and 3 for uncorrected MF.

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
    >>> merged = tomo.analysis.merge(meteor, mf)
    >>> merged["u_source"].isel(time=0).sel(altitude=90).item()
    1
    """
    if not (altitude_km[0] <= altitude_km[1] and shared_km[0] <= shared_km[1]):
        raise TomoError("An altitude range is two numbers in km, the lower first.")
    factors = mf_factors(meteor, mf) if factors is None else _checked_factors(factors)
    meteor, mf = (r.sel(altitude=slice(*altitude_km)) for r in aligned(meteor, mf, NAMES))
    altitude, season = meteor["altitude"].values, season_of(meteor["time"].values)
    if not altitude.size:
        raise TomoError(f"Neither record reaches {altitude_km[0]:g} to {altitude_km[1]:g} km.")
    variables, lacking, dims = {}, 0, ("time", "altitude")
    for c in "uv":
        valid = np.array([factors[f"{c}_lowest"], factors[f"{c}_highest"]])
        factor = evaluated(factors[f"{c}_coefficient"].values, valid, altitude)[season]
        corrected = factor > 0
        factor = np.where(corrected, factor, 1)
        first, second = meteor[c].values, mf[c].values
        use_mf = np.isfinite(second) & (altitude <= shared_km[1])
        use_mf &= np.isnan(first) | (altitude < shared_km[0])
        source = np.select(
            [use_mf & corrected, use_mf, np.isfinite(first)],
            [Source.MF_CORRECTED, Source.MF_UNCORRECTED, Source.METEOR],
        )
        lacking += int(np.sum(use_mf & ~corrected & (altitude >= shared_km[0])))

        doubt = corrected * _factor_error(factors, c, altitude)[season] * second
        mf_error = mf[f"{c}_error"].where(mf[f"{c}_error"] > 0).values
        error = np.where(use_mf, np.hypot(factor * mf_error, doubt), meteor[f"{c}_error"].values)
        text = COMPONENTS[c]
        variables[c] = described(dims, np.where(use_mf, factor * second, first), text, SPEED)
        variables[c].attrs["ancillary_variables"] = f"{c}_error {c}_source"
        variables[f"{c}_error"] = described(
            dims, np.where(error > 0, error, np.nan), f"standard error of the {text}", SPEED
        )
        flags = {
            "long_name": f"source of the {text}",
            "flag_values": np.array(list(Source), np.int8),
            "flag_meanings": " ".join(member.name.lower() for member in Source),
        }
        variables[f"{c}_source"] = xr.Variable(dims, source.astype(np.int8), flags)
    if lacking:
        warn(
            f"{lacking:,} MF values above {shared_km[0]:g} km have no factor for their season and "
            "altitude. They are left uncorrected, and flagged so."
        )
    result = xr.Dataset(variables, meteor.coords, {"factors": factors.attrs.get("title", "given")})
    return stamp(result, "merged_winds", "Merged meteor and MF radar winds")


def _checked_factors(factors: xr.Dataset) -> xr.Dataset:
    names = [f"{c}_{name}" for c in "uv" for name in ("coefficient", "lowest", "highest")]
    if (
        not isinstance(factors, xr.Dataset)
        or not {*names} <= {*factors}
        or "season" not in factors.dims
    ):
        raise TomoError("factors must be the result of mf_factors or published_mf_factors.")
    return seasons_as_axis(factors).reindex(season=list(SEASONS)).transpose("season", ...)


def _factor_error(factors: xr.Dataset, component: str, altitude: np.ndarray) -> np.ndarray:
    """The fitted factor's error on (season, altitude). The published table has none."""
    result = np.zeros((len(SEASONS), altitude.size))
    for n, error in enumerate(np.asarray(factors.get(f"{component}_fitted_factor_error", []))):
        if (known := np.isfinite(error)).any():
            result[n] = np.interp(altitude, factors["altitude"].values[known], error[known])
    return result

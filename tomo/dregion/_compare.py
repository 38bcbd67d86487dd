"""Measured twilights against models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError, warn
from tomo.dregion._column import checked_levels
from tomo.dregion._curves import ANGLES, SIDES, model_curves, require_twilight, twilight
from tomo.dregion._labels import labelled
from tomo.dregion._open import Record, open_record
from tomo.dregion._record import sample
from tomo.dregion._site import number


def compare_models(
    record: Record,
    models: Mapping[str, xr.Dataset],
    latitude: float | None = None,
    longitude: float | None = None,
    *,
    altitude: ArrayLike = (77, 80, 85, 91),
    window: int = 20,
    trim: float = 0.25,
) -> xr.Dataset:
    """Put a record and models on the same zenith angles, as in Baumann et al. (2022), Fig. 3.

    Parameters
    ----------
    record, latitude, longitude, altitude, window, trim
        As in `asymmetry`, except that one of sunrise and sunset is enough.
    models
        By name: results of `read_model` or `simulate_dregion`. They may be of another year.

    Returns
    -------
    xarray.Dataset
        The record's `sunrise_density` and `sunrise_deviation`, and `model_sunrise_density` along
        `model`, whose names are in `model_name`; the same for sunset; and for each model and
        altitude, over both twilights, `median_ratio` and `share_within_deviation`.

    Notes
    -----
    The command's summary gives each model's median ratio to the record, and the share of angles at
    which it lies within the record's running deviation.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Fig. 3.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> result = tomo.dregion.compare_models(day, {"reduced scheme": day})
    >>> tomo.dregion.plot(result).savefig("models.png")
    """
    if not isinstance(models, Mapping) or not models:
        raise TomoError('models must name at least one, as in {"SIC": read_model("sic.csv")}.')
    window, trim = int(number("window", window, 2, 100, "points")), number("trim", trim, 0, 0.49)
    levels = checked_levels(altitude, 40, 200)
    samples = sample(open_record(record), levels, latitude, longitude)
    require_twilight(samples, both=False)
    sides = [twilight(samples, side, window, trim) for side in SIDES]
    curves = np.array([_curves(name, model, levels) for name, model in models.items()])

    variables: dict[str, Any] = {}
    axes = ("altitude", "zenith_angle")
    for index, (name, side) in enumerate(zip(SIDES, sides, strict=True)):
        variables[f"{name}_density"] = (axes, side.mean)
        variables[f"{name}_deviation"] = (axes, side.deviation)
        variables[f"model_{name}_density"] = (("model", *axes), curves[:, index])
    mean, deviation = (
        np.hstack([getattr(s, name) for s in sides]) for name in ("mean", "deviation")
    )
    modelled = np.concatenate([curves[:, 0], curves[:, 1]], axis=-1)
    # A ratio to a mean that is lost in the noise would say nothing.
    ratio = modelled / np.where(mean > deviation, mean, np.nan)
    within = np.where(np.isnan(modelled - mean), np.nan, np.abs(modelled - mean) <= deviation)
    variables["median_ratio"] = (
        ("model", "altitude"),
        [pd.DataFrame(r).median(axis=1) for r in ratio],
    )
    variables["share_within_deviation"] = (
        ("model", "altitude"),
        [pd.DataFrame(w).mean(axis=1) for w in within],
    )
    names = ("model", np.array([str(name) for name in models], object))
    title = "Measured and modelled electron density at twilight"
    return labelled(
        variables, levels, samples.site, "comparison", title, zenith_angle=ANGLES, model_name=names
    )


def _curves(name: str, model: xr.Dataset, levels: np.ndarray) -> list[np.ndarray]:
    try:
        samples = sample(open_record(model), levels)
    except TomoError as error:
        raise TomoError(f"The model {name}: {error}") from None
    curves = [model_curves(samples, side) for side in SIDES]
    for side, curve in zip(SIDES, curves, strict=True):
        if np.isnan(curve).all():
            warn(
                f"The model {name} has no {side}, or its samples are over 5° of zenith angle apart."
            )
    return curves

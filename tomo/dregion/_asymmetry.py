"""The difference between sunrise and sunset at equal solar zenith angle."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo.diagnostics._twilight import Twilight, p_value
from tomo.dregion._column import checked_levels
from tomo.dregion._curves import ANGLES, SIDES, STEP, require_twilight, twilight
from tomo.dregion._labels import labelled
from tomo.dregion._open import Record, open_record
from tomo.dregion._record import sample
from tomo.dregion._site import number

# Below this, tides in the neutral air alone tell a noise-free morning from an evening.
_LEAST_CONTRAST = 0.05


def asymmetry(
    record: Record,
    latitude: float | None = None,
    longitude: float | None = None,
    *,
    altitude: ArrayLike = (70, 75, 80, 85, 90, 95),
    window: int = 20,
    trim: float = 0.25,
    alpha: float = 0.05,
    test: Literal["days", "noise"] = "days",
) -> xr.Dataset:
    """Compare sunrise with sunset at each height, as in Baumann et al. (2022), Fig. 2.

    Parameters
    ----------
    record
        `electron_density` by time and altitude: a Dataset, or files that
        `tomo.read_electron_density` reads. Values flagged as clutter or sporadic E are left out.
    latitude, longitude
        The site in degrees, if the record does not hold it.
    altitude
        The heights in km.
    window
        The points in the running mean and deviation. They are 0.15° apart, like the paper's.
    trim
        The share of the days that is dropped at each end before their mean is taken.
    alpha
        The level of the test. A significant range must also be a window wide, and differ by 5%.
    test
        "days" asks whether the difference exceeds both the noise and the scatter between days.
        "noise" asks only whether these particular twilights differed.

    Returns
    -------
    xarray.Dataset
        On (zenith_angle, altitude): `sunrise_density`, `sunrise_deviation` and `sunrise_count`,
        the same for sunset, `p_value`, and `asymmetry`, which is 1 where sunset is significantly
        higher and −1 where sunrise is. `asymmetry_ranges` lists those stretches.

    Raises
    ------
    TomoError
        If the record has no twilight, or only one of sunrise and sunset.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Fig. 2.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> result = tomo.dregion.asymmetry(day, altitude=[80], test="noise")
    >>> tomo.dregion.plot(result).savefig("asymmetry.png")
    """
    if test not in ("days", "noise"):
        raise TomoError(f'test is {test!r}, but must be "days" or "noise".')
    window, trim = int(number("window", window, 2, 100, "points")), number("trim", trim, 0, 0.49)
    alpha, levels = number("alpha", alpha, 1e-9, 0.5), checked_levels(altitude, 40, 200)
    samples = sample(open_record(record), levels, latitude, longitude)
    require_twilight(samples, both=True)
    sides = [twilight(samples, side, window, trim) for side in SIDES]
    with double_precision():
        chance = np.asarray(p_value(*sides, test == "days"))
    _check_overlap(chance, sides, levels, window, test)

    difference, size = sides[1].centre - sides[0].centre, np.abs(sides[1].centre + sides[0].centre)
    differs = (chance < alpha) & (np.abs(difference) > _LEAST_CONTRAST * size / 2)
    higher, lower = (
        ndimage.binary_opening(differs & (sign * difference > 0), np.ones((1, window)))
        for sign in (1, -1)
    )
    values: dict[str, Any] = {"p_value": chance, "asymmetry": higher.astype(np.int8) - lower}
    for name, side in zip(SIDES, sides, strict=True):
        values[f"{name}_density"], values[f"{name}_deviation"] = side.mean, side.deviation
        values[f"{name}_count"] = side.days.astype(np.int32)
    variables = {name: (("altitude", "zenith_angle"), value) for name, value in values.items()}
    title = "Sunrise-sunset asymmetry of electron density"
    result = labelled(variables, levels, samples.site, "asymmetry", title, zenith_angle=ANGLES)
    return result.assign_attrs(window=np.int32(window), trim=trim, alpha=alpha, test=test)


def _check_overlap(
    chance: np.ndarray, sides: list[Twilight], levels: np.ndarray, window: int, test: str
) -> None:
    untested = np.isnan(chance).all(axis=1)
    if untested.all():
        raise TomoError(
            f"Sunrise and sunset share no unbroken stretch of {window * STEP:.1f}° of zenith "
            "angle, so they cannot be compared. Give a denser record or a smaller window."
        )
    if untested.any():
        listed = ", ".join(f"{level:g}" for level in levels[untested])
        warn(f"There are too few values at {listed} km to compare sunrise with sunset.")
    if test == "days" and all(side.days.max() == 1 for side in sides):
        warn(
            "With one sunrise and one sunset, the test knows the noise but not the scatter between "
            "days. Give more days to show that a difference repeats."
        )


def asymmetry_ranges(result: xr.Dataset) -> pd.DataFrame:
    """The stretches of zenith angle in which `asymmetry` found a significant difference.

    Parameters
    ----------
    result
        From `asymmetry`.

    Returns
    -------
    pandas.DataFrame
        The columns are `altitude` (km), `start` and `end` (degrees), `higher` ("sunset" or
        "sunrise") and `ratio`, which is the sunset density over the sunrise density, each summed
        over the stretch.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Fig. 2.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> result = tomo.dregion.asymmetry(day, altitude=[80], test="noise")
    >>> "sunset" in tomo.dregion.asymmetry_ranges(result)["higher"].values
    True
    """
    rows = []
    for index, height in enumerate(result["altitude"].values):
        level = result.isel(altitude=index)
        for side, sign in zip(SIDES, (-1, 1), strict=True):
            for (run,) in ndimage.find_objects(ndimage.label(level["asymmetry"].values == sign)[0]):
                rise, fall = (level[f"{name}_density"].values[run].sum() for name in SIDES)
                start, end = level["zenith_angle"].values[run][[0, -1]]
                rows.append((height, start, end, side, fall / rise if rise > 0 else np.inf))
    return pd.DataFrame(sorted(rows), columns=["altitude", "start", "end", "higher", "ratio"])

"""The gradient fit: volume velocity processing (Waldteufel and Corbin 1979) on the sphere."""

import numpy as np
import xarray as xr

from tomo._config import ConfigLike, load_config
from tomo._core.batches import in_batches
from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._domain.grid import projection
from tomo._domain.steps import Observations
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.profiles.product import as_dataset, middle_of, quantity, thinned
from tomo._wind.methods.profiles.rows import Record
from tomo.forward._geodesy import MEAN_RADIUS
from tomo.forward._linear_wind import linear_wind_jacobian, to_tangent_plane

_GRADIENTS = ("divergence", "stretching_deformation", "shearing_deformation", "vorticity")
_DETECTIONS_PER_UNKNOWN = 2
_ONE_VIEWPOINT = 0.05
"""Lines of sight that miss a common point by less than this share of their length meet in it."""
_BLIND = (
    "All lines of sight start from one place, as those of one monostatic radar do. A rotation "
    "about that place has no radial velocity, so vorticity cannot be seen and is NaN. It takes a "
    "second viewpoint: another radar, or a distant receiver."
)


def wind_gradients(detections: xr.Dataset, config: ConfigLike = None) -> xr.Dataset:
    """Fit a wind that varies linearly east and north, at each time and altitude.

    The bins, weights and settings are those of `profile`.

    Parameters
    ----------
    detections
        From `read_detections`.
    config
        A run file's path or a `Config`. The tables [profile] and [time] apply.

    Returns
    -------
    xarray.Dataset
        On (time, altitude): `u` and `v` in m/s at the point given by the attributes
        `centre_latitude` and `centre_longitude`; `divergence`, `vorticity`,
        `stretching_deformation` and `shearing_deformation` in 1/s; and the `_error` of each.

    Warns
    -----
    TomoWarning
        If the detections come from one monostatic radar, which cannot see vorticity.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017, Sect. 3, for the bins and weights.

    Examples
    --------
    >>> import tomo
    >>> detections = tomo.simulate(hours=3, rate=500).detections
    >>> tomo.wind_gradients(detections)["vorticity"].dims
    ('time', 'altitude')
    """
    return gradients_of(Record.of(detections), config)


def gradients_of(record: Record, config: ConfigLike) -> xr.Dataset:
    """`wind_gradients` of detections in memory or on disk."""
    bins = Bins.of(load_config(config), record.rows)
    centre, reach, blind = _field_of_view(thinned(record.rows))
    # Scaled by the reach, a gradient is in m/s like the wind, and one smoothing suits both.
    level = {"u": 1.0, "v": 1.0} | dict.fromkeys(_GRADIENTS[: 3 if blind else 4], 1 / reach)
    scales = level | ({"w": 1.0} if bins.config.profile.vertical_wind else {})

    def design(rows: Observations) -> list[np.ndarray]:
        place, sight = _flattened(rows, centre)
        columns = in_batches(linear_wind_jacobian, place / reach, sight, axis=1)
        return [*columns[: len(level)], rows.line_of_sight[:, 2]][: len(scales)]

    fit = bins.fit_record(record, design, _DETECTIONS_PER_UNKNOWN * len(scales))
    gradients = as_dataset(bins, fit, scales, record)
    if blind:
        warn(_BLIND)
        unseen = np.full((2, *bins.shape), np.nan)
        gradients = gradients.assign(quantity("vorticity", *unseen))
        gradients["vorticity"].attrs["comment"] = _BLIND
    gradients.attrs |= {"centre_latitude": centre[0], "centre_longitude": centre[1]}
    return stamp(gradients, "wind_gradients", "Wind profiles with horizontal gradients")


def _field_of_view(observations: Observations) -> tuple[tuple[float, float], float, bool]:
    """The centre, the RMS distance from it in metres, and whether all rays start at the centre."""
    centre = middle_of(observations)
    place, sight = _flattened(observations, centre)
    reach = float(np.sqrt(np.mean(np.sum(place**2, axis=1))))
    if reach < 1:
        raise TomoError(
            "All detections have the same latitude and longitude, so they hold no gradient. "
            "Give each its own position, or fit a plain profile."
        )
    across = sight[:, ::-1] * [1, -1]
    offset = np.sum(across * place, axis=1)
    source = np.linalg.lstsq(across, offset)[0]
    miss = np.linalg.norm(offset - across @ source)
    if miss > _ONE_VIEWPOINT * np.linalg.norm(np.sum(sight * (place - source), axis=1)):
        return centre, reach, False
    x, y = source / (1 + np.mean(observations.altitude_km) * 1e3 / MEAN_RADIUS) / 1e3
    longitude, latitude = projection(centre)(x, y, inverse=True)
    return (latitude, longitude), reach, True


def _flattened(rows: Observations, centre: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    def flatten(*columns: np.ndarray) -> np.ndarray:
        return np.hstack(to_tangent_plane(np.radians(centre), *columns))

    position = np.radians(rows.latitude), np.radians(rows.longitude), rows.altitude_km * 1e3
    both = in_batches(flatten, *position, rows.line_of_sight)
    return both[:, :2], both[:, 2:]

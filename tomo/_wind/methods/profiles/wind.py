"""The all-sky and Doppler-beam-swinging fit."""

import xarray as xr

from tomo._config import ConfigLike, load_config
from tomo._core.output import stamp
from tomo._wind.methods.profiles.bins import Bins
from tomo._wind.methods.profiles.product import as_dataset, middle_of
from tomo._wind.methods.profiles.rows import Record


def profile(detections: xr.Dataset, config: ConfigLike = None) -> xr.Dataset:
    """Fit one wind to each time and altitude (Wilhelm et al. 2017, Sect. 3).

    This is the all-sky fit of meteor radars and the Doppler-beam-swinging fit of MF radars. By
    default the bins are 1 h and 2 km apart, with Gaussian windows 2 h and 3 km wide.

    Parameters
    ----------
    detections
        From `read_detections`. All links are fitted together.
    config
        A run file's path or a `Config`. The tables [profile] and [time] apply.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `u_error` and `v_error` in m/s on (time, altitude), with `detection_count` and
        `scatter`, and `w` and `w_error` if `vertical_wind` is set. A bin with too few detections,
        or a component that its viewing directions cannot see, is NaN.

    References
    ----------
    Wilhelm et al. (2017), doi:10.5194/angeo-35-893-2017, Sect. 3.

    Examples
    --------
    >>> import tomo
    >>> detections = tomo.simulate(hours=3, rate=500).detections
    >>> tomo.profile(detections)["u"].dims
    ('time', 'altitude')
    """
    return profile_of(Record.of(detections), config)


def profile_of(record: Record, config: ConfigLike) -> xr.Dataset:
    """`profile` of detections in memory or on disk."""
    bins = Bins.of(load_config(config), record.rows)
    names = "uvw" if bins.config.profile.vertical_wind else "uv"
    fit = bins.fit_record(record, lambda rows: list(rows.line_of_sight.T[: len(names)]))
    winds = as_dataset(bins, fit, dict.fromkeys(names, 1.0), record)
    latitude, longitude = middle_of(record.rows)
    winds.attrs |= {"centre_latitude": latitude, "centre_longitude": longitude}
    return stamp(winds, "wind_profile", "Wind profiles")

"""A place on the Earth, and where the Sun stands there."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core import cf
from tomo._core.batches import padded, rounded_up
from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo._core.times import parse_time, parse_times
from tomo.forward._sun import solar_position

_EPOCH = np.datetime64("2000-01-01T12:00", "s")
_BUCKET = 2048


class Site(NamedTuple):
    """In degrees, with the longitude from −180 to 180."""

    latitude: float
    longitude: float


class Sun(NamedTuple):
    zenith_angle: np.ndarray
    """In degrees."""
    setting: np.ndarray
    distance: np.ndarray
    day: np.ndarray
    """A count of local days, which turns at solar midnight."""


def number(name: str, value: Any, lowest: float, highest: float, unit: str = "") -> float:
    """`value` as a float, if it is one within these limits."""
    try:
        if lowest <= float(value) <= highest:
            return float(value)
    except (TypeError, ValueError):
        pass
    limits = f"{lowest:g} to {highest:g} {unit}".strip()
    raise TomoError(f"{name} is {value}, but must be a number from {limits}.")


def make_site(latitude: Any, longitude: Any) -> Site:
    """A checked site. Longitudes may also run from 0 to 360."""
    east = number("longitude", longitude, -180, 360, "degrees east")
    return Site(number("latitude", latitude, -90, 90, "degrees"), east - 360 * (east > 180))


def site_of(record: xr.Dataset, latitude: float | None, longitude: float | None) -> Site:
    """The site that the user gave, or else the one that the record holds."""

    def stored(name: str) -> Any:
        for key in (name, f"station_{name}"):
            values = record[key].values if key in record.variables else record.attrs.get(key)
            if values is not None and np.size(values) and np.ptp(np.asarray(values, float)) < 0.1:
                return np.ravel(values)[0]
        raise TomoError(
            "The record does not say where it was measured. "
            "Give latitude and longitude (--latitude, --longitude)."
        )

    return make_site(
        stored("latitude") if latitude is None else latitude,
        stored("longitude") if longitude is None else longitude,
    )


def site_coordinates(site: Site) -> dict[str, Any]:
    """The scalar coordinates by which a result says where it is."""
    return {n: ((), getattr(site, n), cf.attributes(n)) for n in ("latitude", "longitude")}


def parse_date(date: Any) -> np.datetime64:
    """The calendar date as it is written, whatever its zone."""
    day = parse_time(re.sub(r"(?<=\d)[T ]\d\d:.*", "", str(date)), "The date")
    if isinstance(date, int | float) or not 1900 <= day.year <= 2100:
        raise TomoError(f"The date {date} is not a day from 1900 to 2100, as in 2016-08-29.")
    return np.datetime64(day.date())


def local_midnight(date: np.datetime64, site: Site) -> np.datetime64:
    """The start of a day of mean solar time in UTC, to the nearest ten minutes."""
    return date.astype("datetime64[ns]") - np.timedelta64(10 * round(site.longitude * 0.4), "m")


@double_precision()
def sun_at(time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> Sun:
    """The Sun at these UTC times and places, which broadcast against each other."""
    elapsed = (np.asarray(time, "datetime64[ns]") - _EPOCH) / np.timedelta64(1, "D")
    days, north, east = np.broadcast_arrays(elapsed, np.radians(latitude), np.radians(longitude))
    parts = (padded(p.ravel(), rounded_up(p.size, _BUCKET), 0) for p in (days, north, east))
    zenith, hour_angle, distance = (
        np.asarray(part)[: days.size].reshape(days.shape) for part in solar_position(*parts)
    )
    day = np.round(days + (east - hour_angle) / (2 * np.pi))
    return Sun(np.degrees(zenith), hour_angle > 0, distance, day)


def solar_zenith_angle(time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """The angle of the Sun's centre from the vertical in degrees, without refraction.

    Parameters
    ----------
    time
        One time or several, in UTC unless they carry an offset.
    latitude, longitude
        In degrees north and east. They broadcast against `time`.

    Returns
    -------
    numpy.ndarray
        The angle in degrees, over 90 when the Sun is below the horizon.

    Examples
    --------
    >>> print(solar_zenith_angle("2016-08-29T22:30", 18.3, -66.8).round(1))
    87.7
    """
    if np.any(np.abs(latitude) > 90):
        raise TomoError("A latitude lies beyond 90°. Are latitude and longitude swapped?")
    return sun_at(parse_times(time, "time"), latitude, longitude).zenith_angle


def missing_twilight(time: np.ndarray, site: Site) -> str | None:
    """Why the Sun gives no twilight on the days of these times, or None if it does."""
    days = np.unique(time.astype("datetime64[D]"))
    angles = sun_at(days[:, None] + np.arange(0, 1440, 10).astype("m8[m]"), *site).zenith_angle
    if angles.max() < 90:
        return f"it is polar day, and the zenith angle never passes {angles.max():.1f}°"
    if angles.min() > 100:
        return f"it is polar night, and the zenith angle never falls below {angles.min():.1f}°"
    return None

"""The [columns] table."""

from typing import Literal

from tomo._config.base import Section
from tomo._config.network import AzimuthConvention


class ColumnsSection(Section):
    """How to read a detections table whose columns are not ours.

    Each of our column names is set to the heading that the table has for it.
    """

    time: str | None = None
    date: str | None = None
    """Where the date is in a column of its own, and `time` is the time of day."""
    link: str | None = None
    range_km: str | None = None
    azimuth_deg: str | None = None
    zenith_deg: str | None = None
    elevation_deg: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    altitude_km: str | None = None
    los_east: str | None = None
    los_north: str | None = None
    los_up: str | None = None
    radial_velocity: str | None = None
    radial_velocity_error: str | None = None
    decay_time_s: str | None = None
    """The time in which the echo's amplitude falls to half."""
    amplitude: str | None = None
    """The echo's peak amplitude, in any linear unit."""
    snr_db: str | None = None
    """The echo's signal-to-noise ratio in dB."""

    range_unit: Literal["km", "m"] | None = None
    altitude_unit: Literal["km", "m"] | None = None
    angle_unit: Literal["deg", "rad"] | None = None
    """Of azimuth, zenith angle and elevation."""
    velocity_unit: Literal["m/s", "cm/s", "km/s", "km/h", "Hz"] | None = None
    time_unit: str | None = None
    """What numbers count, as "mjd" or "hours since 2020-01-01", or a zone such as "UTC+1"."""
    date_order: Literal["dmy", "mdy"] | None = None
    azimuth_convention: AzimuthConvention = "north-clockwise"
    doppler_sign: Literal[1, -1] = 1
    """-1 if the table's velocities are positive towards the radar."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for a missing value."""

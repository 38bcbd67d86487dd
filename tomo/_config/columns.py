"""The [columns] table."""

from typing import Literal

from tomo._config.base import Section
from tomo._config.network import AzimuthConvention


class ColumnsSection(Section):
    """How to read a detections table whose columns are not ours.

    Each of our column names is set to the heading that the table has for it.
    """

    time: str | None = None
    """The heading of the time, or of the time of day if there is a `date`."""
    date: str | None = None
    """Where the date is in a column of its own, and `time` is the time of day."""
    link: str | None = None
    """The heading of the link's name."""
    range_km: str | None = None
    """The heading of the range, which on a forward-scatter link is half the total path."""
    azimuth_deg: str | None = None
    """The heading of the azimuth at the receiver."""
    zenith_deg: str | None = None
    """The heading of the zenith angle at the receiver."""
    elevation_deg: str | None = None
    """The heading of the elevation, in place of the zenith angle."""
    latitude: str | None = None
    """The heading of a located echo's latitude."""
    longitude: str | None = None
    """The heading of its longitude."""
    altitude_km: str | None = None
    """The heading of its height above the ellipsoid."""
    los_east: str | None = None
    """The heading of the eastward part of its unit line of sight."""
    los_north: str | None = None
    """The heading of the northward part."""
    los_up: str | None = None
    """The heading of the upward part."""
    radial_velocity: str | None = None
    """The heading of the radial velocity."""
    radial_velocity_error: str | None = None
    """The heading of its standard error."""
    decay_time_s: str | None = None
    """The time in which the echo's amplitude falls to half."""
    amplitude: str | None = None
    """The echo's peak amplitude, in any linear unit."""
    snr_db: str | None = None
    """The echo's signal-to-noise ratio in dB."""

    range_unit: Literal["km", "m"] | None = None
    """Unless given or stated in the heading, km."""
    altitude_unit: Literal["km", "m"] | None = None
    """Unless given or stated in the heading, km."""
    angle_unit: Literal["deg", "rad"] | None = None
    """Of azimuth, zenith angle and elevation. Unless stated, degrees."""
    velocity_unit: Literal["m/s", "cm/s", "km/s", "km/h", "Hz"] | None = None
    """Unless stated, m/s. Hz needs the link's `frequency_mhz`."""
    time_unit: str | None = None
    """What numbers count, as "mjd" or "hours since 2020-01-01", or a zone such as "UTC+1"."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Needed only where dates are ambiguous."""
    azimuth_convention: AzimuthConvention = "north-clockwise"
    """Where azimuth is zero, and which way it grows as seen from above."""
    doppler_sign: Literal[1, -1] = 1
    """-1 if the table's velocities are positive towards the radar, as those in Hz usually are."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for a missing value."""

"""The [simulation] table."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from tomo._config.base import Section
from tomo._core.times import parse_time


def parse_moment(value: object) -> datetime:
    """A time in UTC, to the second."""
    if not 1900 <= (moment := parse_time(value)).year <= 2200:
        raise ValueError("the year must lie within 1900 to 2200")
    return moment.floor("s").to_pydatetime()


Moment = Annotated[datetime, BeforeValidator(parse_moment)]


class Tide(Section):
    """A migrating tide, whose wind vector turns with time and height."""

    period_h: PositiveFloat
    """Without this table there are tides of 24, 12 and 8 h, of 12, 30 and 5 m/s."""
    amplitude: NonNegativeFloat
    """In m/s, at 90 km."""
    vertical_wavelength_km: PositiveFloat = 50.0
    """The phase descends with time."""
    phase_h: float = 0.0
    """The local solar time of the strongest eastward wind at 90 km."""


class Waves(Section):
    """A random spectrum of inertia-gravity waves."""

    count: int = Field(150, ge=0, le=2000)
    """The number of plane waves."""
    rms: NonNegativeFloat = 13.8
    """Of u, and of v, at 90 km, in m/s."""
    horizontal_wavelength_km: tuple[PositiveFloat, PositiveFloat] = (40.0, 1000.0)
    """The shortest and the longest."""
    vertical_wavelength_km: tuple[PositiveFloat, PositiveFloat] = (5.0, 50.0)
    """The shortest and the longest."""
    dominant_vertical_wavelength_km: PositiveFloat = 20.0
    """Shorter waves are saturated: their energy falls as the cube of the vertical wavenumber."""
    slope: float = Field(-5 / 3, ge=-6, le=2)
    """Of energy against horizontal wavenumber, for waves shorter than `transition_km`."""
    large_scale_slope: float = Field(-3.0, ge=-6, le=2)
    """The same for longer waves."""
    transition_km: float = Field(100.0, ge=1, le=1e5)
    """Where the slopes meet. These three defaults are from Stober et al. (2021), Fig. 14."""


class Turbulence(Section):
    """Eddies of five sizes. For a sky without waves, also set the waves' `rms` to 0."""

    rms: NonNegativeFloat = 13.8
    """Of u, and of v, in m/s."""
    width_km: tuple[PositiveFloat, PositiveFloat] = (10.0, 200.0)
    """The standard deviations of the smallest and the largest eddies."""
    depth_km: PositiveFloat = 3.0
    """The standard deviation in height of an eddy 100 km wide."""
    lifetime_h: PositiveFloat = 1.0
    """Its standard deviation in time."""
    slope: float = Field(-5 / 3, ge=-6, le=2)
    """Of energy against horizontal wavenumber."""
    divergent_fraction: float = Field(0.5, ge=0, le=1)
    """The share of the variance that is curl-free."""


class Vortex(Section):
    """The response to a body force: a jet between two counter-rotating vortices."""

    latitude: float | None = Field(None, ge=-90, le=90)
    """Of the jet's centre; over the middle of the network unless given."""
    longitude: float | None = Field(None, ge=-360, le=360)
    """Give it with the latitude."""
    altitude_km: float = Field(90.0, ge=60, le=130)
    """The height of the jet."""
    size_km: PositiveFloat = 120.0
    """The distance between the two vortex centres."""
    depth_km: PositiveFloat = 6.0
    """Full width at half maximum."""
    strength: float = 40.0
    """The jet's speed in m/s."""
    direction_deg: float = 270.0
    """Where the jet blows to, clockwise from north."""
    time: Moment | None = None
    """When it is strongest. Without a time it is steady."""
    duration_h: PositiveFloat = 2.0
    """Full width at half maximum."""

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class SimulationSection(Section):
    """The simulated sky and its sampling. Speeds are m/s."""

    start: Moment = datetime(2020, 1, 15)
    """In UTC."""
    hours: float = Field(6.0, gt=0, le=24 * 3660)
    """The length of the period."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same sky at any rate and in any period."""

    rate: float = Field(2000.0, gt=0, le=1e6)
    """Detections an hour from the whole network, as a daily mean."""
    link_shares: dict[str, NonNegativeFloat] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Factors on the share of the rate that each link's geometry gives it."""
    daily_cycle: float = Field(0.0, ge=0, le=1)
    """The rate's relative amplitude, peaking at 06 local time. Real radars have about 0.5."""
    peak_altitude_km: float = Field(90.0, ge=75, le=110)
    """The mean of the echoes' heights."""
    layer_width_km: float = Field(6.0, gt=0, le=20)
    """The standard deviation of the echoes' heights."""

    noise: NonNegativeFloat = 3.0
    """The median standard error of a stored radial velocity."""
    angle_error_deg: float = Field(0.5, ge=0, le=5)
    """The standard error of the stored angles."""
    range_error_km: float = Field(0.5, ge=0, le=10)
    """The standard error of the stored range."""
    outlier_fraction: float = Field(0.01, ge=0, le=0.5)
    """The share of echoes that are stored at a wrong azimuth."""

    mean_wind: tuple[float, float, float] = (15.0, -5.0, 0.0)
    """u, v and w at 90 km."""
    shear: tuple[float, float] = (-1.5, 0.3)
    """The change of u and v with height, per km."""
    tides: tuple[Tide, ...] = (
        Tide(period_h=24, amplitude=12, vertical_wavelength_km=30, phase_h=18),
        Tide(period_h=12, amplitude=30, vertical_wavelength_km=50, phase_h=8),
        Tide(period_h=8, amplitude=5, vertical_wavelength_km=45, phase_h=3),
    )
    waves: Waves = Waves()
    turbulence: Turbulence | None = None
    vortex: Vortex | None = None

"""The [profile] table."""

from pydantic import Field

from tomo._config.base import Section
from tomo._config.domain import Axis, Duration


class ProfileSection(Section):
    """The wind profile fit. Its time step is the one in [time]."""

    altitude_km: Axis | None = None
    """[first, last, step].

    Unless given, the levels of [grid], or else every 2 km in the mesosphere and about 20 levels
    elsewhere.
    """
    window: Duration | None = None
    """The full width of a bin in time: twice the step, unless given."""
    window_km: float | None = Field(None, gt=0, le=1000)
    """Its full depth: 1.5 level spacings, unless given.

    A detection may enter at most 1,000 bins.
    """
    on_the_hour: bool = False
    """Centre the bins on 00:00, 01:00 and so on, and not in the middle of each step."""
    min_detections: int = Field(5, ge=3)
    """A bin with fewer is NaN."""
    vertical_wind: bool = False
    """Also fit w."""
    smoothing: float = Field(1.0, ge=0, le=1e4)
    """The strength of the smoothing in time and height; 0 turns it off."""
    iterations: int = Field(3, ge=2, le=50)
    """Passes, each of which updates the shear, scatter and outliers."""

"""The prior's parameters, and the points at which it is evaluated."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from tomo.retrieval._wind.correlations import OCTAVE_SHARES, OCTAVE_WIDTHS

Scalar = float | Array
Values = Any
"""JAX or NumPy arrays: the same tuples serve inside and outside compiled programs."""

MAX_LINKS = 32
"""So many links can have a noise level of their own. Further ones share the network's."""


class Prior(NamedTuple):
    """The defaults are the built-in values for the mesosphere.

    The parameters from `wave_tilt` on come in three groups. Each is set whole or not at all.
    """

    reference_latitude: Scalar
    reference_longitude: Scalar
    reference_altitude: Scalar
    u_std: Scalar = 13.0
    v_std: Scalar = 13.0
    w_std: Scalar = 2.0
    horizontal_scale: Scalar = 100.0
    vertical_scale: Scalar = 3.0
    time_scale: Scalar = 1200.0
    divergent_fraction: Scalar = 0.5
    growth: Scalar = 0.0
    background_std: Scalar = 40.0
    background_w_std: Scalar = 0.3
    background_horizontal_scale: Scalar = 2000.0
    background_vertical_scale: Scalar = 10.0
    background_time_scale: Scalar = 10800.0
    noise_std: Scalar = 3.0
    error_factor: Scalar = 1.0
    fine_std: Scalar = 0.0
    distance_std: Scalar = 0.0

    wave_tilt: Values = None
    wave_slope: Values = None
    wave_floor: Values = None
    height_error: Values = None
    part_shares: Values = None
    part_widths: Values = None
    part_lifetimes: Values = None
    part_periods: Values = None

    artefact_offset: Values = None
    artefact_std: Values = None
    artefact_horizontal_scale: Values = None
    artefact_vertical_scale: Values = None
    artefact_time_scale: Values = None

    link_noise: Values = None
    decay_std: Values = None
    strength_exponent: Values = None

    @property
    def has_waves(self) -> bool:
        return self.wave_tilt is not None

    @property
    def has_artefact(self) -> bool:
        return self.artefact_std is not None

    @property
    def has_echoes(self) -> bool:
        return self.link_noise is not None

    @property
    def is_plain(self) -> bool:
        """With none of the groups. Outliers are then cut, and not weighted down."""
        return not (self.has_waves or self.has_artefact or self.has_echoes)

    def with_groups(self, *groups: dict[str, Any]) -> "Prior":
        """With these groups, and any other that is set in part, filled by built-in values."""
        begun = [g for g in GROUPS if any(getattr(self, name) is not None for name in g)]
        values = {name: value for group in (*groups, *begun) for name, value in group.items()}
        return self._replace(**{n: v for n, v in values.items() if getattr(self, n) is None})


WAVES: dict[str, Any] = {
    "wave_tilt": 0.5,
    "wave_slope": 3.0,
    "wave_floor": 0.2,
    "height_error": 1.0,
    "part_shares": np.array(OCTAVE_SHARES),
    "part_widths": np.array(OCTAVE_WIDTHS),
    "part_lifetimes": np.array([2.0, 1.0, 0.5, 0.25]),
    "part_periods": np.array([8.0, 3.0, 1.2, 0.5]) * 3600,
}
ARTEFACT: dict[str, Any] = {
    "artefact_offset": 1.0,
    "artefact_std": 1.5,
    "artefact_horizontal_scale": 100.0,
    "artefact_vertical_scale": 5.0,
    "artefact_time_scale": 7200.0,
}
ECHOES: dict[str, Any] = {
    "link_noise": np.ones(MAX_LINKS),
    "decay_std": 0.0,
    "strength_exponent": 0.0,
}
GROUPS = WAVES, ARTEFACT, ECHOES


class Heights(NamedTuple):
    """An echo's height is uncertain, so it sees the wind as if smoothed in height."""

    altitude: Values
    blur: Values
    """The variance of that smoothing."""

    @classmethod
    def exact(cls, altitude: Values) -> "Heights":
        return cls(altitude, 0 * altitude)


class Traits(NamedTuple):
    """What is known of echoes besides where they are."""

    link: Values
    """A number for each link. Below `MAX_LINKS`, it is the link's place in `link_noise`."""
    brevity: Values
    """A usual decay time over the echo's, or 0 if that is not known."""
    strength: Values
    """The log of its amplitude over the usual one of its link, or 0."""


class Soundings(NamedTuple):
    """Wind components along `direction` (east, north, up), each at one place and time."""

    latitude: Values
    longitude: Values
    altitude: Values
    time: Values
    """From the centre of the step."""
    direction: Values
    traits: Traits | None = None

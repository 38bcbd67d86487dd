"""The [prior] and [retrieval] tables."""

from typing import Annotated, Literal

from pydantic import Field

from tomo._config.base import Section

Speed = Annotated[float, Field(ge=1e-12, le=1e6)]
Scale = Annotated[float, Field(ge=1e-9, le=1e9)]
Parts = tuple[Scale, Scale, Scale, Scale]
Place = tuple[
    Annotated[float, Field(ge=-90, le=90)],
    Annotated[float, Field(ge=-360, le=360)],
    Annotated[float, Field(ge=-1, le=900)],
]


class PriorSection(Section):
    """The prior covariance. With `learn`, a value given here is held and the rest are learned."""

    learn: bool = True
    """With false, values that are not given are the built-in ones, which suit the mesosphere."""
    u_std: Speed | None = None
    """The standard deviation of the mesoscale's eastward wind. Built in: 13."""
    v_std: Speed | None = None
    """The same northward. Built in: 13."""
    w_std: Speed | None = None
    """The same upward. Built in: 2. Holding it frees w from continuity, and turns waves off."""
    horizontal_scale_km: Scale | None = None
    """Where the mesoscale's correlation has fallen to about a half. Built in: 100."""
    vertical_scale_km: Scale | None = None
    """The mesoscale's scale in height. Built in: 3."""
    time_scale_h: Scale | None = None
    """Its scale in time. Built in: 0.33."""
    divergent_fraction: float | None = Field(None, gt=0, lt=1)
    """The share of its horizontal variance that is curl-free. Built in: 0.5."""
    growth_per_km: float | None = None
    """The relative growth of its amplitude with height. Built in: 0."""
    background_std: Speed | None = None
    """The standard deviation of the mean flow and tides. Built in: 40."""
    background_w_std: Speed | None = None
    """That of their vertical wind. Built in: 0.3."""
    background_horizontal_scale_km: Scale | None = None
    """Their horizontal scale. Built in: 2000."""
    background_vertical_scale_km: Scale | None = None
    """Their scale in height. Built in: 10."""
    background_time_scale_h: Scale | None = None
    """Their scale in time. Built in: 3."""
    noise_std: float | None = Field(None, ge=0, le=1e4)
    """Noise that the stated errors leave out, added in quadrature. Built in: 3."""
    error_factor: float | None = Field(None, ge=0, le=1e4)
    """A factor on the stated errors. Built in: 1."""
    fine_std: float | None = Field(None, ge=0, le=1e4)
    """Horizontal wind too fine and brief to resolve, which counts as noise. Built in: 0."""
    distance_std: float | None = Field(None, ge=0, le=1e6)
    """The noise of misplaced echoes, per 100 km of horizontal distance. Built in: 0."""
    waves: bool | None = None
    """False turns tilt and continuity off. Any of the next eight keys turns them on."""
    wave_tilt: float | None = Field(None, ge=-1, le=1)
    """1 if the phase of every wave descends, −1 if it rises, and 0 for no preference."""
    wave_slope: float | None = Field(None, ge=1, le=10)
    """The energy of short waves falls as this power of the vertical wavenumber."""
    wave_floor: float | None = Field(None, ge=0, le=1e3)
    """The energy of the deepest waves. At 1, the spectrum has next to no peak."""
    height_error_km: float | None = Field(None, ge=0, le=100)
    """The standard error of the height of an echo 100 km from the radar."""
    part_shares: Parts | None = None
    """Each of the mesoscale's four parts' share of the variance."""
    part_widths: Parts | None = None
    """The four parts' widths, in units of the horizontal scale."""
    part_lifetimes: Parts | None = None
    """Their lifetimes, in units of the time scale."""
    part_periods_h: Parts | None = None
    """The periods of their waves."""
    artefact_offset: float | None = Field(None, ge=0, le=1e4)
    """The size of each link's steady false vertical wind."""
    artefact_std: float | None = Field(None, ge=0, le=1e4)
    """The size of the part of it that varies, with the three scales below."""
    artefact_horizontal_scale_km: Scale | None = None
    """The horizontal scale of that varying part."""
    artefact_vertical_scale_km: Scale | None = None
    """Its scale in height."""
    artefact_time_scale_h: Scale | None = None
    """Its scale in time."""
    link_noise: dict[str, Annotated[float, Field(ge=1e-3, le=1e3)]] | None = Field(
        None, max_length=32
    )
    """A factor on each named link's noise."""
    decay_std: float | None = Field(None, ge=0, le=1e4)
    """The further noise of an echo that decays in 0.05 s. It grows with the decay rate."""
    strength_exponent: float | None = Field(None, ge=-4, le=4)
    """The noise variance falls as this power of an echo's amplitude."""
    reference: Place | None = None
    """[latitude, longitude, altitude_km] about which the background and the growth are written.

    Unless given, the middle of the data.
    """


class RetrievalSection(Section):
    """The method and its limits."""

    method: Literal["optimal", "voxel"] = "optimal"
    """Optimal estimation, or the published 3D-Var on voxels."""
    min_detections: int = Field(10, ge=1)
    """A step with fewer gets a status and NaN."""
    outlier_threshold: float = Field(4.0, ge=2, le=1e100)
    """How many standard deviations from what the others predict make a detection an outlier.

    A huge value keeps all.
    """
    check_links: bool = True
    """Compare the links before learning, and leave out one that the others contradict."""
    solver: Literal["auto", "exact", "tiled"] = "auto"
    """With "auto", a step is cut into tiles past 4,096 detections, or if memory is short.

    Up to 2,048 are always solved at once.
    """
    precision: Literal["auto", "double"] = "auto"
    """With "double", no part of the solver is float32."""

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
    u_std: Speed | None = None
    v_std: Speed | None = None
    w_std: Speed | None = None
    horizontal_scale_km: Scale | None = None
    vertical_scale_km: Scale | None = None
    time_scale_h: Scale | None = None
    divergent_fraction: float | None = Field(None, gt=0, lt=1)
    growth_per_km: float | None = None
    background_std: Speed | None = None
    background_w_std: Speed | None = None
    background_horizontal_scale_km: Scale | None = None
    background_vertical_scale_km: Scale | None = None
    background_time_scale_h: Scale | None = None
    noise_std: float | None = Field(None, ge=0, le=1e4)
    error_factor: float | None = Field(None, ge=0, le=1e4)
    fine_std: float | None = Field(None, ge=0, le=1e4)
    distance_std: float | None = Field(None, ge=0, le=1e6)
    waves: bool | None = None
    """False turns tilt and continuity off. Any of the next eight keys turns them on."""
    wave_tilt: float | None = Field(None, ge=-1, le=1)
    """1 if the phase of every wave descends, −1 if it rises, and 0 for no preference."""
    wave_slope: float | None = Field(None, ge=1, le=10)
    """The energy of short waves falls as this power of the vertical wavenumber."""
    wave_floor: float | None = Field(None, ge=0, le=1e3)
    """The energy of the deepest waves. At 1, the spectrum has next to no peak."""
    height_error_km: float | None = Field(None, ge=0, le=100)
    """Of an echo 100 km from the radar."""
    part_shares: Parts | None = None
    """Each of the mesoscale's four parts' share of the variance."""
    part_widths: Parts | None = None
    """In units of the horizontal scale."""
    part_lifetimes: Parts | None = None
    """In units of the time scale."""
    part_periods_h: Parts | None = None
    artefact_offset: float | None = Field(None, ge=0, le=1e4)
    """The size of each link's steady false vertical wind."""
    artefact_std: float | None = Field(None, ge=0, le=1e4)
    """The size of the part of it that varies, with the three scales below."""
    artefact_horizontal_scale_km: Scale | None = None
    artefact_vertical_scale_km: Scale | None = None
    artefact_time_scale_h: Scale | None = None
    link_noise: dict[str, Annotated[float, Field(ge=1e-3, le=1e3)]] | None = Field(
        None, max_length=32
    )
    """A factor on each named link's noise."""
    decay_std: float | None = Field(None, ge=0, le=1e4)
    """The further noise of an echo that decays in 0.05 s. It grows with the decay rate."""
    strength_exponent: float | None = Field(None, ge=-4, le=4)
    """The noise variance falls as this power of an echo's amplitude."""
    reference: Place | None = None
    """Latitude, longitude and altitude in km of the middle of the data."""


class RetrievalSection(Section):
    """The method and its limits."""

    method: Literal["optimal", "voxel"] = "optimal"
    min_detections: int = Field(10, ge=1)
    outlier_threshold: float = Field(4.0, ge=2, le=1e100)
    check_links: bool = True
    """Compare the links before learning, and leave out one that the others contradict."""
    solver: Literal["auto", "exact", "tiled"] = "auto"
    precision: Literal["auto", "double"] = "auto"

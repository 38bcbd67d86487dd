"""The [prior] and [retrieval] tables."""

from typing import Annotated, Literal

from pydantic import Field

from tomo._config.base import Section

Speed = Annotated[float, Field(ge=1e-12, le=1e6)]
Scale = Annotated[float, Field(ge=1e-9, le=1e9)]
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

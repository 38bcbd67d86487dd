"""The [design] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from tomo._config.base import Section

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]


class DesignSection(Section):
    """Network design. The region is [grid], and the echoes are those of [simulation]."""

    link_rates: dict[str, NonNegativeFloat] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Detections an hour. Other links keep their share of simulation.rate."""
    draws: int = Field(4, ge=1, le=100)
    """The sets of echoes that the predicted maps are a mean over."""

    add: int = Field(0, ge=0, le=12)
    """The number of new stations."""
    kind: Literal["receiver", "radar"] = "receiver"
    """A receiver listens to another station's transmitter, and a radar has its own."""
    transmitter: str | None = None
    """The station that new receivers listen to. Unless given, it is chosen with the site."""
    objective: Literal["error", "information"] = "error"
    """Lower the mean error of u and v over the region, or raise the information content."""
    sensitivity: float = Field(1.0, gt=0, le=100)
    """A factor on the count rate of new links."""
    max_zenith_deg: float = Field(65.0, ge=10, le=85)
    """The zenith limit of new links."""

    latitude: tuple[Latitude, Latitude] | None = None
    """[first, last]. New sites must meet every limit given; with none, they lie under the grid."""
    longitude: tuple[Longitude, Longitude] | None = None
    """[first, last], which may run past 180."""
    polygon: tuple[tuple[Latitude, Longitude], ...] | None = Field(None, max_length=10_000)
    """The [latitude, longitude] corners of the allowed area."""
    land_only: bool = False
    """Keep new sites on land. It needs the maps extra."""

    starts: int = Field(4, ge=1, le=50)
    """The number of starting points of the search."""
    map_size: int = Field(9, ge=3, le=101)
    """Sites along each side of the map of gain."""

    @model_validator(mode="after")
    def _area_is_not_empty(self) -> Self:
        for name, span in (("latitude", self.latitude), ("longitude", self.longitude)):
            if span and span[1] <= span[0]:
                raise ValueError(
                    f"the allowed area is empty: {name} is [first, last], with last above first "
                    "(across the date line, let longitude run past 180)"
                )
        if self.polygon is not None and len(set(self.polygon)) < 3:
            raise ValueError(
                "the allowed area is empty: polygon needs three or more [latitude, longitude]"
            )
        return self

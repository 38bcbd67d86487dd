"""Which nodes of a wind field count as measured. Commands import this, so it stays light."""

from typing import TYPE_CHECKING, Any, NamedTuple

from tomo._core.errors import TomoError

if TYPE_CHECKING:
    import xarray as xr

MIN_RESPONSE = 0.4
"""The measurement response below which a node mostly repeats the prior."""
MIN_RESOLVED = 0.3
"""The share of the waves' variance below which a map shows little but the mean wind."""


class Limit(NamedTuple):
    """A node counts as measured unless its `u_<quantity>`, say, is below `least`."""

    quantity: str = "response"
    least: float = MIN_RESPONSE

    @property
    def label(self) -> str:
        """What lies below it, for a legend."""
        if self.quantity == "resolved":
            return f"under {self.least:.0%} of the waves resolved"
        return f"{self.quantity.replace('_', ' ')} below {self.least:g}"

    def values(self, winds: "xr.Dataset", components: str) -> "xr.DataArray | None":
        """The lowest among these components, or None if the winds do not have the quantity."""
        own, response = (_lowest(winds, components, name) for name in (self.quantity, "response"))
        if own is None or response is None or self.quantity != "resolved":
            return response if own is None else own
        # The steps that an older version wrote into a store turn grey where they did before.
        return own.fillna(response * self.least / MIN_RESPONSE)

    def mask(self, winds: "xr.Dataset", components: str) -> Any:
        """Where all these components are measured. Winds that do not say are, everywhere."""
        values = self.values(winds, components)
        if values is None or self.least == 0:
            return winds[components[0]].notnull() | True
        return ~(values < self.least)


def _lowest(winds: "xr.Dataset", components: str, quantity: str) -> "xr.DataArray | None":
    names = [f"{component}_{quantity}" for component in components]
    if not all(name in winds for name in names):
        return None
    return winds[names].to_dataarray().min("variable", skipna=False)


def response_limit(min_response: float, quantity: str = "response") -> Limit:
    """A user's limit on the response, or on the total response."""
    if not 0 <= min_response <= 1:
        raise TomoError(f"min_response is {min_response:g}, and must lie within 0 to 1.")
    return Limit(quantity, min_response)


def map_limit(winds: "xr.Dataset", min_response: float | None = None) -> Limit:
    """Where a map turns grey: by `*_resolved`, unless it is missing or a response is asked for."""
    if min_response is not None:
        return response_limit(min_response)
    if "u_resolved" in winds and winds.attrs.get("method") != "voxel":
        return Limit("resolved", MIN_RESOLVED)
    return Limit()

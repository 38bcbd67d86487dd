"""Stations, the links between them, and the built-in networks."""

from typing import Any, Literal

from pydantic import Field

from tomo._config.base import Section

AzimuthConvention = Literal[
    "north-clockwise",
    "north-anticlockwise",
    "east-clockwise",
    "east-anticlockwise",
    "south-clockwise",
    "south-anticlockwise",
    "west-clockwise",
    "west-anticlockwise",
]
"""Where an azimuth is zero, and which way it grows as seen from above."""


class Station(Section):
    """A transmitter or receiver site on the WGS84 ellipsoid."""

    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-360, le=360)
    """Degrees east."""
    altitude_m: float = Field(0.0, ge=-500, le=50_000)
    """Height above the ellipsoid."""


class Link(Section):
    """One transmitter heard at one receiver, with its cuts and corrections.

    A table for a link whose rows are already located needs no stations. The corrections of range
    and pointing apply only to rows as measured. `tomo qc` estimates them.
    """

    transmitter: str | None = None
    """A station's name."""
    receiver: str | None = None
    """A station's name; the same as the transmitter for a monostatic radar."""
    frequency_mhz: float | None = Field(None, gt=0, lt=1e6)
    """The radar's frequency. Velocities in Hz and diffusion coefficients need it."""
    prf_hz: float | None = Field(None, gt=0, le=1e5)
    """The pulse repetition frequency, with which a forward-scatter range is unfolded."""
    max_zenith_deg: float | None = Field(None, gt=0, le=180)
    """Drop rows further from the receiver's zenith or, with no station, whose line of sight is.

    Unless given, 65 for rows as measured, and no cut for located ones.
    """
    max_speed: float | None = Field(None, gt=0)
    """Drop faster radial velocities."""
    range_offset_km: float = 0.0
    """Added to the stored range."""
    azimuth_offset_deg: float = 0.0
    """Added to the stored azimuth."""
    tilt_east_deg: float = 0.0
    """How far east of the vertical the array's zenith really points."""
    tilt_north_deg: float = 0.0
    """The same to the north."""
    doppler_sign: Literal[1, -1] = 1
    """-1 reverses the velocities, of located rows too."""
    azimuth_convention: AzimuthConvention = "north-clockwise"
    """Of the azimuths as the format or [columns] gives them. The offset is added afterwards."""
    clock_offset_h: float = Field(0.0, ge=-1e6, le=1e6)
    """Added to the stored times: -2 mends a clock that is two hours ahead of UTC."""


def _site(latitude: float, longitude: float, altitude_m: float = 0.0) -> dict[str, float]:
    return {"latitude": latitude, "longitude": longitude, "altitude_m": altitude_m}


def _link(
    transmitter: str, receiver: str, mhz: float | None, prf: float | None, zenith: float = 65.0
) -> dict[str, Any]:
    keys = ("transmitter", "receiver", "frequency_mhz", "prf_hz", "max_zenith_deg")
    return dict(zip(keys, (transmitter, receiver, mhz, prf, zenith), strict=True))


# Stober et al. 2021: Table 1, Sects. 3.1, 3.3 and 5. The paper gives no altitude for the northern
# sites, and no frequency or pulse rate for Bear Island and Trondheim.
_NORDIC: dict[str, dict[str, Any]] = {
    "stations": {
        "TRO": _site(69.59, 19.2),
        "ALT": _site(70.0, 23.3),
        "SOD": _site(67.4, 26.6),
        "KIR": _site(67.9, 21.1),
    },
    "links": {
        "TRO": _link("TRO", "TRO", 30.25, 500),
        "ALT": _link("ALT", "ALT", 31.0, 430, zenith=55.0),
        "SOD": _link("SOD", "SOD", 36.9, 2144),
        "KIR": _link("KIR", "KIR", 32.5, 2144),
    },
}
NETWORKS: dict[str, dict[str, dict[str, Any]]] = {
    "nordic": _NORDIC,
    "nordic-extended": {
        "stations": {
            **_NORDIC["stations"],
            "SVA": _site(78.2, 16.0),
            "BJO": _site(74.475423, 19.207040),
            "TRD": _site(63.406822, 10.467646),
        },
        "links": {
            **_NORDIC["links"],
            "SVA": _link("SVA", "SVA", 31.0, 430),
            "BJO": _link("BJO", "BJO", None, None),
            "TRD": _link("TRD", "TRD", None, None),
        },
    },
    "condor": {
        "stations": {
            "ALO": _site(-30.251944, -70.737778, 2520),
            "SCO": _site(-31.200834, -71.0, 1140),
            "LCO": _site(-29.021666, -70.689720, 2339),
        },
        "links": {name: _link("ALO", name, 35.1, 430) for name in ("ALO", "SCO", "LCO")},
    },
}

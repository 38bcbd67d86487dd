"""Where an echo lies, from its path and its angles of arrival (Stober et al. 2021, Eqs. 4–6).

`xp` is `jax.numpy`, or NumPy for readers, which so need no compilation. A vector is a tuple of
three arrays here, since a last axis of three defeats vectorisation.
"""

from types import ModuleType
from typing import Any, NamedTuple

from tomo.forward._geodesy import MEAN_RADIUS, Parts, dot, normal_and_altitude

SPEED_OF_LIGHT = 299_792_458.0
METEOR_LAYER = (70e3, 120e3)
METEOR_PEAK = 91e3


class LinkFrame(NamedTuple):
    """A link in metres, in Earth-fixed axes turned so that the receiver lies at longitude zero."""

    site: Parts
    """The receiver's true latitude, longitude and altitude."""
    receiver: Parts
    baseline: Parts
    """From the receiver to the transmitter."""


def ray_of(xp: ModuleType, link: LinkFrame, azimuth: Parts, zenith: Parts) -> Parts:
    """The unit vector from the receiver to the echo. Each angle is its sine and cosine."""
    (level, rise), (eastward, northward) = zenith, azimuth
    sine, cosine, northward = xp.sin(link.site[0]), xp.cos(link.site[0]), level * northward
    return rise * cosine - northward * sine, level * eastward, rise * sine + northward * cosine


def unfold(
    xp: ModuleType, link: LinkFrame, ray: Parts, zenith: Parts, half_path: Any, prf: Any
) -> Any:
    """Of the paths that a pulse rate confuses (Eq. 4), the one in the layer nearest its peak."""
    along, baseline_squared = dot(ray, link.baseline), dot(link.baseline, link.baseline)
    (level, rise), radius = zenith, MEAN_RADIUS + link.site[2]

    def miss(half: Any) -> Any:
        """How far from the layer's peak. A sphere is right to 0.1 km, which is enough to choose."""
        reach = _distance(xp, half, along, baseline_squared)
        altitude = xp.sqrt(radius**2 + reach * (reach + 2 * radius * rise)) - MEAN_RADIUS
        outside = (altitude < METEOR_LAYER[0]) | (altitude > METEOR_LAYER[1])
        return xp.fmin(xp.abs(altitude - METEOR_PEAK) + 1e9 * outside, xp.inf)

    # Altitude grows with the path, so only the folds on either side of the peak can be nearest.
    reach = xp.sqrt((MEAN_RADIUS + METEOR_PEAK) ** 2 - (radius * level) ** 2) - radius * rise
    peak = (reach + xp.sqrt(reach * (reach - 2 * along) + baseline_squared)) / 2
    fold = SPEED_OF_LIGHT / (2 * prf)
    below = half_path + xp.floor((peak - half_path) / fold) * fold
    return below + fold * (miss(below + fold) < miss(below))


def scatter(xp: ModuleType, link: LinkFrame, ray: Parts, half_path: Any) -> tuple[Any, Parts, Any]:
    """The distance from the receiver, the Bragg direction, and 1 / cos(β/2) (Eq. 6)."""
    baseline = link.baseline
    reach, path = (
        _distance(xp, half_path, dot(ray, baseline), dot(baseline, baseline)),
        2 * half_path,
    )
    # The sum of the unit vectors from both ends, times the distance from the transmitter.
    bisector = tuple(path * r - b for r, b in zip(ray, baseline, strict=True))
    shrink = 1 / xp.sqrt(dot(bisector, bisector))
    return reach, tuple(part * shrink for part in bisector), 2 * (path - reach) * shrink


def place(
    xp: ModuleType, link: LinkFrame, ray: Parts, reach: Any, bragg: Parts, rounds: int = 2
) -> tuple[Any, Any, Any, Parts]:
    """The echo's latitude, longitude and altitude, and the Bragg direction in its own frame."""
    x, y, z = (reach * part for part in ray)
    up, altitude = normal_and_altitude(xp, (x + link.receiver[0], y, z + link.receiver[2]), rounds)
    cosine, outward = xp.sqrt(dot(up[:2], up[:2])), dot(bragg[:2], up[:2])
    east, slope = (bragg[1] * up[0] - bragg[0] * up[1]) / cosine, up[2] / cosine
    sight = (east, bragg[2] * cosine - outward * slope, outward + bragg[2] * up[2])
    longitude = xp.atan2(up[1], up[0]) + link.site[1]
    longitude -= 2 * xp.pi * xp.round(longitude * (0.5 / xp.pi))
    return xp.atan(slope), longitude, altitude, sight


def _distance(xp: ModuleType, half_path: Any, along: Any, baseline_squared: Any) -> Any:
    """From the receiver (Eq. 5), or NaN for a path shorter than the baseline."""
    excess = 4 * half_path * half_path - baseline_squared
    return xp.where((half_path > 0) & (excess > 0), excess, xp.nan) / (4 * half_path - 2 * along)

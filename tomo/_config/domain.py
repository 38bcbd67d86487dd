"""Where and when the wind is reported: the [grid] and [time] tables."""

import math
from datetime import timedelta
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from tomo._config.base import Section
from tomo._core.times import parse_duration

_SECONDS = {"h": 3600, "min": 60, "s": 1}


def _whole_seconds(value: object) -> timedelta:
    seconds = parse_duration(value).total_seconds()
    if not 1 <= seconds <= 366 * 86400 or abs(seconds - round(seconds)) > 1e-6:
        raise ValueError(
            f'{value!r} is not a duration of whole seconds up to a year, such as "1h" or "30min"'
        )
    return timedelta(seconds=round(seconds))


def spell_duration(duration: timedelta) -> str:
    """The shortest text that `parse_duration` reads back."""
    seconds = round(duration.total_seconds())
    unit = next(unit for unit in _SECONDS if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"


def _three_numbers(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("an axis is three numbers: [first, last, step]")
    return value


def _ascending(axis: tuple[float, float, float]) -> tuple[float, float, float]:
    first, last, step = axis
    if step <= 0:
        raise ValueError("the step, the third number of [first, last, step], must be positive")
    if last < first:
        raise ValueError(
            "in [first, last, step], last must not be below first "
            "(across the date line, let longitude run past 180)"
        )
    return axis


Duration = Annotated[timedelta, BeforeValidator(_whole_seconds), PlainSerializer(spell_duration)]
Axis = Annotated[
    tuple[float, float, float], BeforeValidator(_three_numbers), AfterValidator(_ascending)
]


def axis_size(axis: tuple[float, float, float]) -> int:
    """The number of nodes on an axis, found without building it."""
    first, last, step = axis
    return math.floor(min((last - first) / step, 1e18) + 1e-6) + 1


def axis_values(axis: tuple[float, float, float]) -> np.ndarray:
    """The nodes of an axis, rounded so that they can be selected by the numbers a user types."""
    return np.round(axis[0] + axis[2] * np.arange(axis_size(axis)), 9)


class GridSection(Section):
    """The nodes. Whatever is left out is chosen from the data."""

    kind: Literal["geographic", "cartesian"] | None = None
    """Unless the keys tell, geographic, or Cartesian if the data come within 5° of a pole."""
    latitude: Axis | None = None
    """[first, last, step] in degrees north."""
    longitude: Axis | None = None
    """[first, last, step] in degrees east. It may run past 180."""
    centre: tuple[float, float] | None = None
    """[latitude, longitude] of a Cartesian grid's origin."""
    x_km: Axis | None = None
    """[first, last, step] east of the centre, in the azimuthal equidistant projection."""
    y_km: Axis | None = None
    """[first, last, step] north of the centre. u and v are still true east and north."""
    altitude_km: Axis | None = None
    """[first, last, step] above the WGS84 ellipsoid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        geographic = self.kind == "geographic" or self.latitude or self.longitude
        if geographic and (self.kind == "cartesian" or self.centre or self.x_km or self.y_km):
            raise ValueError(
                "a geographic grid takes latitude and longitude, and a Cartesian one takes "
                "centre, x_km and y_km; do not mix them"
            )
        if self.latitude and max(map(abs, self.latitude[:2])) > 90:
            raise ValueError("latitude must lie within ±90")
        if self.longitude and (
            self.longitude[1] - self.longitude[0] > 360 or abs(self.longitude[0]) > 360
        ):
            raise ValueError("longitude must start within ±360 and span at most 360")
        if self.centre and (abs(self.centre[0]) > 90 or abs(self.centre[1]) > 360):
            raise ValueError("centre is [latitude, longitude], with latitude within ±90")
        if any(max(map(abs, axis[:2])) > 10_000 for axis in (self.x_km, self.y_km) if axis):
            raise ValueError("x_km and y_km must lie within ±10,000; they are km, not metres")
        if self.altitude_km and not -1 <= self.altitude_km[0] <= self.altitude_km[1] <= 900:
            raise ValueError("altitude_km must lie within -1 to 900; it is km, not metres")
        return self


class TimeSection(Section):
    """The steps, counted from 00:00 UTC, and the window of data centred on each."""

    step: Duration = timedelta(hours=1)
    """The period that each wind is the mean of. It must divide a day or be whole days."""
    window: Duration | None = None
    """The period of the detections used.

    Unless given, it follows the prior's time scales, or without waves is the step.
    """
    most_detections: int | None = Field(None, ge=1)
    """A step takes all its own detections, and the most telling of its window up to this count.

    There is no such limit on a window that is given alone.
    """

    @model_validator(mode="after")
    def _fits_the_day(self) -> Self:
        day = timedelta(days=1)
        if day % self.step and self.step % day:
            raise ValueError("steps count from 00:00 UTC, so step must divide a day or be days")
        return self

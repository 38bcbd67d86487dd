"""The calendar of echo seasons in either hemisphere.

A season is named for the year in which it starts, and its days count on from that year's first of
January, so a southern season ends near day 415.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tomo._core.errors import TomoError


@dataclass(frozen=True)
class Hemisphere:
    """Where in the year its season lies."""

    name: str
    first_month: int
    core_months: tuple[int, ...]
    possible_days: tuple[int, int]
    """Echoes outside these days are winter echoes, and do not start or end a season."""

    def years(self, dates: np.ndarray) -> np.ndarray:
        """The season of each date."""
        months = dates.astype("datetime64[M]").astype(np.int64)
        return ((months - (self.first_month - 1)) // 12 + 1970).astype(np.int32)

    def days(self, dates: np.ndarray) -> np.ndarray:
        """The day of its season of each date."""
        new_year = (self.years(dates) - 1970).astype("datetime64[Y]")
        return (dates.astype("datetime64[D]") - new_year).astype(np.int32) + 1


NORTH = Hemisphere("north", 1, (6, 7), (105, 273))
SOUTH = Hemisphere("south", 7, (12, 1), (288, 456))


def month_numbers(dates: np.ndarray) -> np.ndarray:
    """1 for January, and so on."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12 + 1


def hemisphere(latitude: float | None, dates: np.ndarray, echoes: np.ndarray) -> Hemisphere:
    """From the latitude or, without one, from the half of the year that has more echoes."""
    if latitude is not None:
        return SOUTH if latitude < 0 else NORTH
    southern = np.isin(month_numbers(dates), (10, 11, 12, 1, 2, 3))
    weights = echoes if echoes.any() else np.ones(len(dates))
    return SOUTH if weights[southern].sum() > weights[~southern].sum() else NORTH


def degrees(given: float | None, attrs: dict[str, object], name: str) -> float | None:
    """The site's latitude or longitude, from the user or else from the files."""
    value = attrs.get(name) if given is None else given
    if value is None:
        return None
    limit = 90 if name == "latitude" else 360
    try:
        number = float(str(value))
    except ValueError:
        number = np.nan
    if not abs(number) <= limit:
        raise TomoError(f"The {name} is {value!r}. Give it in degrees, from −{limit} to {limit}.")
    return number


def percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where there is no whole."""
    return 100 * mean_from(part, whole)


def mean_from(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """NaN where the count is zero."""
    return np.asarray(total / np.where(count > 0, count, np.nan))


def mean_of_known(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """As `numpy.nanmean`, without its warning."""
    return mean_from(np.nansum(values, axis), np.isfinite(values).sum(axis))


def sum_by(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """Sums over the first axis, within each of the numbered groups."""
    rows = np.arange(len(group))
    members = csr_array((np.ones(len(group)), (group, rows)), shape=(groups, len(group)))
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.asarray(members @ flat.astype(float)).reshape(groups, *values.shape[1:])

"""The regressors of a trend fit, and the checks that they can be told apart."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tomo._core.errors import TomoError, warn
from tomo._trends.calendar import Calendar, time_index

MAX_INFLATION = 5.0
RESERVED = ("raw", "residual", "joint")

Steps = Sequence[int | str | pd.Timestamp | np.datetime64]


def offsets(periods: pd.Index, calendar: Calendar, steps: Steps) -> pd.DataFrame:
    """A constant for each calendar month (one in all for yearly data), and the steps."""
    month = periods % calendar.per_year
    columns = {f"level {number}": month == number for number in month.unique()}
    for step in np.atleast_1d(np.array(steps, object)):
        (when,) = time_index(pd.Index([step]), "The steps")
        if isinstance(when, pd.Timestamp):
            first = 12 * when.year + when.month - 1 if calendar.monthly else _year(when, calendar)
        else:
            first = when * calendar.per_year
        if not periods[0] < first <= periods[-1]:
            raise TomoError(
                f"The step at {step} needs data before and after it, but the series runs from "
                f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
            )
        columns[f"step {calendar.label(first)}"] = periods >= first
    return pd.DataFrame(columns, index=periods, dtype=float)


def _year(when: pd.Timestamp, calendar: Calendar) -> int:
    """The first year whose middle comes after a change."""
    middle = calendar.months[0] + (calendar.months[-1] - calendar.months[0]) % 12 / 2 + 0.5
    return int(np.ceil(when.year + (when.month + when.day / 31 - middle) / 12))


def check_proxies(proxies: pd.DataFrame) -> None:
    """Refuse proxies that cannot be used, and warn of those that mimic each other or time."""
    names = list(proxies.columns)
    for name in names:
        if name in RESERVED or names.count(name) > 1:
            raise TomoError(f"The proxy name {name!r} is taken. Rename that column.")
        if np.ptp(proxies[name].to_numpy()) == 0:
            raise TomoError(f"The proxy {name} is constant over the series. Leave it out.")
    columns = np.column_stack([proxies.to_numpy(), proxies.index])
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    correlation = columns.T @ columns / len(columns)
    inflation = np.diag(np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))))
    if inflation.max() > MAX_INFLATION:
        labels = np.array([*names, "time"])[inflation > MAX_INFLATION]
        size = f"{inflation.max():.0f}" if inflation.max() < 1e4 else "over 10000"
        warn(
            f"{' and '.join(labels)} {'are' if len(labels) > 1 else 'is'} collinear among the "
            f"regressors (variance inflation {size}), so their effects cannot be told apart. "
            "Leave a proxy out."
        )

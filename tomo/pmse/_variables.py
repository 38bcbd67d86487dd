"""The dimensions, units and meaning of every variable in the statistics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tomo._core import cf

_YEAR = ("year", None, "year in which the season starts")
_DAY = ("day", None, "day, counted from 1 January of the year in which the season starts")
_PERCENT, _LOG = "percent", "log10 of reflectivity in m-1"
_EXTREMES = {
    "time_of_maximum": "local time of the daily maximum",
    "time_of_minimum": "local time of the daily minimum",
    "time_of_morning_maximum": "local time of the lesser maximum before 9 h",
}

_VARIABLES: dict[str, dict[str, tuple[str, str | None, str]]] = {
    "climatology": {
        "year": _YEAR,
        "day": _DAY,
        "local_time": ("local_time", "hour", "mean solar time"),
        "radar": ("radar", None, "radar"),
        "bin": ("bin", "1", f"centre of the bin in {_LOG}"),
        "quantile": ("quantile", "1", "quantile"),
        "main_radar": ("year", None, "radar that observed most of the season"),
        "occurrence": ("year", _PERCENT, "occurrence at any altitude in the core months"),
        "coverage": ("year", _PERCENT, "observed share of the core months"),
        "daily_occurrence": ("year day", _PERCENT, "occurrence at any altitude"),
        "daily_coverage": ("year day", _PERCENT, "observed share of the day"),
        "seasonal_occurrence": ("day", _PERCENT, "occurrence at any altitude, over all years"),
        "seasonal_altitude_occurrence": ("day altitude", _PERCENT, "occurrence, over all years"),
        "season_start": ("year", "day", "first day with echoes"),
        "season_end": ("year", "day", "last day with echoes"),
        "season_length": ("year", "day", "last day less first day"),
        "altitude_occurrence": ("year altitude", _PERCENT, "occurrence in the core months"),
        "mean_altitude_occurrence": ("altitude", _PERCENT, "mean occurrence in the core months"),
        "peak_altitude": ("year", "km", "altitude of most frequent echoes"),
        "mean_peak_altitude": ("", "km", "altitude of the peak of the mean occurrence"),
        "log_reflectivity": ("year altitude", "1", f"mean {_LOG} of echoes in the core months"),
        "log_reflectivity_spread": ("year altitude", "1", f"standard deviation of {_LOG}"),
        "mean_log_reflectivity": ("altitude", "1", f"mean of the yearly profiles of {_LOG}"),
        "diurnal_occurrence": ("year local_time", _PERCENT, "occurrence per gate at 78 to 92 km"),
        "mean_diurnal_occurrence": ("local_time", _PERCENT, "mean occurrence per gate"),
        "diurnal_any_gate_occurrence": ("year local_time", _PERCENT, "occurrence at any altitude"),
        "mean_diurnal_any_gate_occurrence": (
            "local_time",
            _PERCENT,
            "mean occurrence at any altitude",
        ),
        "diurnal_altitude_occurrence": ("local_time altitude", _PERCENT, "occurrence"),
        **{name: ("year", "hour", text) for name, text in _EXTREMES.items()},
        **{f"mean_{name}": ("", "hour", f"{text}, all years") for name, text in _EXTREMES.items()},
        "histogram": ("radar year bin", "1", "number of samples in echoes"),
        "reflectivity_quantile": ("radar quantile", "m-1", "quantile of the echoes' reflectivity"),
    },
    "layers": {
        "year": _YEAR,
        "day": _DAY,
        "time": ("time", None, "start of a day with observations"),
        "threshold": ("threshold", "m-3", "threshold of electron density"),
        "layers": ("layers", None, "number of layers; triple is three or more"),
        "observed_minutes": ("year", "minute", "observed time"),
        "minutes": ("threshold layers year", "minute", "time with this many layers"),
        "ratio": ("threshold layers year", _PERCENT, "share of the observed time"),
        "daily_observed_minutes": ("time", "minute", "observed time"),
        "daily_ratio": ("threshold layers time", _PERCENT, "share of the observed time"),
        "cell_ratio": ("threshold layers year", _PERCENT, "share of gates with echoes, in layers"),
        "daily_cell_ratio": ("threshold layers time", _PERCENT, "share of gates with echoes"),
        "seasonal_observed_minutes": ("day", "minute", "observed time, over all years"),
        "seasonal_ratio": ("threshold layers day", _PERCENT, "share of the time, over all years"),
        "seasonal_quartic": ("threshold layers day", _PERCENT, "quartic fit to seasonal_ratio"),
        "seasonal_harmonic": ("threshold layers day", _PERCENT, "sine fit to seasonal_ratio"),
        "harmonic_period": ("threshold layers", "day", "period of the sine fit"),
        "statistic": ("statistic", None, "statistic"),
        "layer_correlation": (
            "threshold layers statistic",
            "1",
            "correlation of the yearly ratio with that of single layers",
        ),
        "index_name": ("index_name", None, "solar or geomagnetic index"),
        "daily_index": ("index_name time", None, "value of the index on the day"),
        "index_correlation": (
            "index_name layers statistic",
            "1",
            "correlation of daily_cell_ratio, pooled over the thresholds, with the index",
        ),
        "threshold_index_correlation": (
            "threshold index_name layers statistic",
            "1",
            "correlation of daily_cell_ratio with the index",
        ),
    },
}


def described(kind: str, values: Mapping[str, Any]) -> xr.Dataset:
    """A Dataset of these values. One that is named for its dimension becomes its coordinate."""
    variables = {}
    for name, value in values.items():
        dims, units, text = _VARIABLES[kind][name]
        variables[name] = (dims.split(), np.asarray(value), cf.attributes(name, text, units))
    return xr.Dataset(variables)

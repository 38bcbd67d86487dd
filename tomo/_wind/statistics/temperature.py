"""Ambipolar diffusion and temperature from the decay times of meteor echoes."""

from collections import Counter
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from tomo._config import Config, ConfigLike
from tomo._core.batches import bucket, in_batches, padded
from tomo._core.cf import attributes
from tomo._core.console import progress
from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo._domain.grid import altitude_coordinate
from tomo._domain.steps import Observations
from tomo._io.detections.merging import merge_trails
from tomo._io.detections.records import ERROR, SIGHT, VELOCITY
from tomo._io.detections.scatter import LEAST_UPWARD, UNIT, repeat_sums
from tomo._wind.links.geometry import places_of, stations_of
from tomo._wind.statistics.record import (
    DAY,
    HOUR,
    Detections,
    Record,
    opened,
    reach_km,
    with_error,
)
from tomo.forward._ambipolar import diffusion_coefficient, temperature_per_height, usual_gradient
from tomo.forward._links import SPEED_OF_LIGHT, sight_echo
from tomo.retrieval._diffusion_slope import SPELLS, Repeats, fit_slope

_FEWEST, _FEWEST_AT_A_LEVEL, _FEWEST_REPEATS = 200, 10, 50
_LEAST_CORRELATION = 0.3
_LEVELS = np.arange(70.0, 111.0, 2.0)
_STEEPEST = 10.0
_RING_DEGREES = 5
_DESCRIPTIONS = {
    "random_error": ("part of the error that averages away", "K"),
    "ratio_error": ("part of the error from the ratio of the errors of height and decay time", "K"),
    "gradient_error": ("part of the error from the assumed gradient", "K"),
    "least_temperature": ("temperature if decay times had no error", "K"),
    "greatest_temperature": ("temperature if heights had no error", "K"),
    "peak_altitude": ("mean height of the echoes, to which the temperature belongs", "km"),
    "gradient": ("assumed vertical gradient of temperature", "K km-1"),
    "scale_height": ("height in which diffusion grows by a factor e", "km"),
    "height_error": ("error of one echo's height, as fitted", "km"),
    "decay_error": ("relative error of one echo's decay time, as fitted", "1"),
}


def meteor_temperature(
    detections: Detections,
    config: ConfigLike = None,
    *,
    step: str = "1d",
    gradient: float | None = None,
    gradient_error: float = 1.0,
) -> xr.Dataset:
    """Estimate the temperature at the peak of the meteor layer from the echoes' decay times.

    Trails diffuse faster with height, by a factor e in S = T / (M g / R + 2 dT/dz). S is fitted
    with errors in both height and decay time. Repeated echoes of one trail measure the second, and
    the rest of the scatter is put down to the first. Echoes within 55° of the zenith count.

    Parameters
    ----------
    detections
        From `read_detections`, or files, folders or patterns, which are streamed. They need
        ``decay_time_s`` (``Tau`` in MPD files), the time to half amplitude in seconds.
    config
        A run file's path, its tables as a dictionary, or a `Config`. `diffusion` needs each link's
        ``frequency_mhz``, and forward scatter needs its stations.
    step
        The period of each value, in whole hours or days, counted from the first midnight UTC.
    gradient
        dT/dz in K/km. By default that of NRLMSIS 2.1 for the latitude, season and height.
    gradient_error
        Its standard error in K/km. Each K/km is about 6.5% of the temperature.

    Returns
    -------
    xarray.Dataset
        `temperature` and `temperature_error` in K on time, at `peak_altitude`. The error joins
        `random_error`, `ratio_error` and `gradient_error`. `diffusion` in m²/s is the median on
        (time, altitude). A period with under 200 usable echoes is NaN.

    Raises
    ------
    TomoError
        If there are no decay times or too few, or they do not shorten with height.

    References
    ----------
    Hocking (1999), Geophys. Res. Lett. 26, 3297. Sarkar et al. (2021), Atmos. Meas. Tech. 14, 4157.

    Examples
    --------
    >>> import numpy as np, tomo
    >>> echoes = tomo.simulate(hours=3).detections
    >>> echoes["decay_time_s"] = 0.08 * np.exp((90 - echoes["true_altitude_km"]) / 6)
    >>> round(tomo.meteor_temperature(echoes, gradient=0)["temperature"].item(), -1)
    200.0
    """
    if gradient is not None and not (isinstance(gradient, Real) and abs(gradient) <= _STEEPEST):
        raise TomoError(
            f"gradient is in K/km and must lie within ±{_STEEPEST:g}, not {gradient!r}."
        )
    if not (isinstance(gradient_error, Real) and 0 <= gradient_error <= _STEEPEST):
        raise TomoError(f"gradient_error must be 0 to {_STEEPEST:g} K/km, not {gradient_error!r}.")
    with opened(detections, config) as record, double_precision():
        periods, (repeats, merged) = record.periods(step), _repeats(record)
        numbers = np.unique(periods.number(HOUR * np.array(list(record.catalogue.counts)))).tolist()
        results = []
        with progress("Temperature", len(numbers)) as advance:
            for number in numbers:
                start = periods.origin + number * periods.step
                rows = _usable(
                    record, record.catalogue.between(start, start + periods.step), merged
                )
                results.append(_fitted(record, rows, repeats, gradient, gradient_error))
                advance()
        table = pd.DataFrame(results, columns=["count", "temperature", *_DESCRIPTIONS])
        _check(table, record, repeats)
        coordinates = periods.coordinates(numbers) | {"altitude": altitude_coordinate(_LEVELS)}
        profiles = np.array([result["diffusion"] for result in results]).swapaxes(0, 1)
        result = xr.Dataset(_variables(table, profiles), coordinates)
        source = "given" if gradient is not None else "NRLMSIS 2.1, by latitude, season and height"
        shared = "measured" if np.isfinite(repeats.decay) else "assumed: no repeated echoes"
        title = "Temperature from meteor decay times"
        return record.finished(
            result, "meteor temperature", title, gradient_source=source, error_ratio=shared
        )


def _repeats(record: Record) -> tuple[Repeats, bool]:
    """What repeated echoes measure, and whether the reader has already made each trail one row."""
    sums = Counter(record.account.repeats)
    if not (merged := bool(sums)):
        for day in record.days:
            sums += _trails(record.catalogue.between(day, day + DAY))[1]
    scale = UNIT / sums["pairs"] if sums["pairs"] >= _FEWEST_REPEATS else np.nan
    scale *= 1 - UNIT * sums["averaged"] / max(record.account.kept, 1)
    if not sums["decay"]:  # The radar has copied one fit to every gate.
        scale = np.nan
    return Repeats._make(sums[name] * scale for name in Repeats._fields), merged


def _trails(rows: Observations) -> tuple[np.ndarray, Counter[str]]:
    """Which rows stand for their trails, and the `repeat_sums` of the others."""
    if not np.any(rows.decay_time > 0):
        return np.ones(rows.size, bool), Counter()
    columns = {name: getattr(rows, name) for name in ("latitude", "longitude", "altitude_km")}
    columns |= dict(zip(SIGHT, rows.line_of_sight.T, strict=True)) | {
        "time": np.rint(rows.time * 1e6).astype("datetime64[us]").astype("datetime64[ns]"),
        "link": rows.link_name.astype(str),
        "file": np.zeros(rows.size, int),
        VELOCITY: rows.velocity,
        ERROR: rows.error,
        "decay_time_s": rows.decay_time,
        "snr_db": np.nan_to_num(rows.strength),  # So that one echo is kept, and not a mean.
    }
    fate = merge_trails(columns, True).fate
    return fate == 0, repeat_sums(columns, fate)


def _usable(record: Record, rows: Observations, merged: bool) -> Observations:
    tests = {
        "without a decay time": np.isfinite(rows.decay_time) & (rows.decay_time > 0),
        "further echoes of a trail": merged or _trails(rows)[0],
        "over 55° from the zenith": rows.line_of_sight[:, 2] >= LEAST_UPWARD,
    }
    kept = np.ones(rows.size, bool)
    for reason, passed in tests.items():
        record.unused[reason] += int(np.sum(kept & np.logical_not(passed)))
        kept &= passed
    return rows.take(kept)


@jax.jit
def _velocity_factor(stations: jax.Array, places: jax.Array) -> jax.Array:
    return sight_echo(stations[:, 0], stations[:, 1], *places.T).velocity_factor


def _geometry(config: Config, rows: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's link as a number, its wavelength or NaN, and sec(half the scattering angle)."""
    link, names = pd.factorize(rows.link_name, sort=True)
    megahertz = [getattr(config.links.get(name), "frequency_mhz", None) for name in names]
    stations, secant = stations_of(config, list(names)), np.ones(rows.size)
    if (bistatic := np.any(np.abs(stations[:, 0] - stations[:, 1]) > 0, axis=1)[link]).any():
        where = stations[link[bistatic]], places_of(rows)[bistatic]
        secant[bistatic] = in_batches(_velocity_factor, *where)
    return link, (SPEED_OF_LIGHT / 1e6 / np.array(megahertz, float))[link], secant


def _fitted(
    record: Record, rows: Observations, repeats: Repeats, gradient: float | None, doubt: float
) -> dict[str, Any]:
    result = {"count": rows.size, "diffusion": np.full((2, _LEVELS.size), np.nan)}
    if rows.size < _FEWEST:
        record.unused["in periods with too few"] += rows.size
        return result
    link, wavelength, secant = _geometry(record.config, rows)
    half_life = padded(rows.decay_time / secant**2, size := bucket(rows.size, 4096), 1.0)
    relative = np.log(np.asarray(diffusion_coefficient(half_life, 0.5))[: rows.size])
    result["diffusion"] = _profile(rows.altitude_km, relative + 2 * np.log(wavelength))
    spell = np.arange(rows.size) * SPELLS // rows.size
    reach = reach_km(rows.altitude_km, rows.line_of_sight)
    # An interferometer's heights have offsets that change with the zenith angle.
    zenith = np.degrees(np.arccos(np.minimum(rows.line_of_sight[:, 2], 1)))
    ring = np.unique(100 * link + np.maximum(zenith, 10) // _RING_DEGREES, return_inverse=True)[1]
    columns = np.column_stack([rows.altitude_km, relative]), reach, ring, spell, np.ones(rows.size)
    fit = fit_slope(*(padded(c, size, 0) for c in columns), repeats, bucket(ring.max() + 1))
    fit = jax.tree.map(np.asarray, fit)
    if not fit.correlation > _LEAST_CORRELATION:
        record.unused["in periods whose decay does not follow height"] += rows.size
        return result
    record.unused["outliers"] += rows.size - int(fit.kept.sum())
    if gradient is None:
        season = np.mean(rows.time) / (365.2425 * DAY) % 1
        latitude = np.radians(record.centre[0])
        gradient = 1e3 * float(usual_gradient(latitude, season, fit.altitude * 1e3))
    per_km = 1e3 * float(temperature_per_height(fit.altitude * 1e3, gradient / 1e3))
    return result | {
        "count": int(fit.kept.sum()),
        "temperature": per_km * fit.value,
        "random_error": per_km * fit.random_error,
        "ratio_error": per_km * fit.ratio_error,
        "gradient_error": 2 * doubt * fit.value,
        "least_temperature": per_km * fit.ordinary[0],
        "greatest_temperature": per_km * fit.ordinary[1],
        "peak_altitude": fit.altitude,
        "gradient": gradient,
        "scale_height": fit.value,
        "height_error": fit.height_error,
        "decay_error": fit.decay_error,
    }


def _profile(altitude: np.ndarray, logarithm: np.ndarray) -> np.ndarray:
    """The median diffusion coefficient at each level, and its standard error."""
    level = np.rint((altitude - _LEVELS[0]) / (_LEVELS[1] - _LEVELS[0]))
    groups = pd.Series(logarithm).groupby(level)
    width = (groups.quantile(0.75) - groups.quantile(0.25)) / 1.349
    median = np.exp(groups.median()).where(groups.count() >= _FEWEST_AT_A_LEVEL)
    both = median, median * 1.253 * width / np.sqrt(groups.count())
    return np.array([part.reindex(np.arange(_LEVELS.size)) for part in both])


def _check(table: pd.DataFrame, record: Record, repeats: Repeats) -> None:
    if record.unused["without a decay time"] == sum(record.catalogue.counts.values()):
        raise TomoError(
            "The detections have no decay times. The temperature needs a column decay_time_s (Tau "
            "in MPD files): the time in seconds in which each echo's amplitude halves."
        )
    if table["count"].max() < _FEWEST and table["temperature"].isna().all():
        raise TomoError(
            f"Too few detections: a temperature needs {_FEWEST} with a decay time within 55° of "
            f"the zenith, and the fullest period has {table['count'].max():,}. Use a longer step."
        )
    if table["temperature"].isna().all():
        raise TomoError(
            "The decay times do not shorten with height, so they give no temperature. "
            "decay_time_s must be the time to half amplitude of underdense echoes, not a rate."
        )
    if missing := int(table["temperature"].isna().sum()):
        warn(
            f"{missing:,} of {len(table):,} periods have no temperature: they have under {_FEWEST} "
            "usable echoes, or decay times that do not shorten with height."
        )
    if np.isnan(repeats.decay):
        warn(
            "No repeated echoes of one trail measure the error of the decay times, so unexplained "
            "scatter is shared equally between them and the heights. See ratio_error."
        )


def _variables(table: pd.DataFrame, profiles: np.ndarray) -> dict[str, xr.Variable]:
    values = {name: table[name].to_numpy(float) for name in table}
    error = np.sqrt(sum(values[f"{part}_error"] ** 2 for part in ("random", "ratio", "gradient")))
    scale = "temperature: on_scale"
    kelvin = attributes(
        "", "temperature", "K", standard_name="air_temperature", units_metadata=scale
    )
    variables = with_error("temperature", ("time",), values["temperature"], error, kelvin)
    for name, (long_name, units) in _DESCRIPTIONS.items():
        kind = scale if name.endswith("temperature") else "temperature: difference"
        more = {"units_metadata": kind} if units.startswith("K") else {}
        variables[name] = xr.Variable(
            "time", values[name], attributes("", long_name, units, **more)
        )
    count = values["count"].astype(np.int32)
    variables["detection_count"] = xr.Variable(
        "time", count, attributes("", "detections used", "1")
    )
    diffusion = attributes("", "median ambipolar diffusion coefficient", "m2 s-1")
    return variables | with_error(
        "diffusion", ("time", "altitude"), profiles[0], profiles[1], diffusion
    )

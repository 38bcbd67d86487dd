"""From raw power to electron density, by way of the plasma line (Baumann et al. 2022, Sect. 2)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomo._core.batches import padded, rounded_up
from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision
from tomo._io.screening import without_fills
from tomo._io.units import altitudes_km, numbers_in
from tomo.dregion._flags import flag_density
from tomo.dregion._labels import labelled
from tomo.dregion._plasma_lines import match_lines, read_lines
from tomo.dregion._power import integrate, read_power
from tomo.dregion._site import make_site, number, sun_at
from tomo.dregion._tables import RANGE, Source, gridded, open_columns, require
from tomo.retrieval._power_calibration import PlasmaLines, density_from_signal, fit_calibration

_EARTH_RADIUS_KM = 6371.0


def calibrate(
    power: Source | list[Source],
    plasma_line: Source,
    latitude: float,
    longitude: float,
    *,
    frequency_mhz: float,
    gain: Source | None = None,
    integration_s: float = 40.0,
    cross_field_nt: float = 0.0,
    elevation: float = 90.0,
    azimuth: float = 0.0,
    site_altitude_km: float = 0.0,
) -> xr.Dataset:
    """Subtract the noise, correct for range and gain, integrate, and scale by the plasma line.

    Each table is a text or netCDF file, a Dataset or a DataFrame. Each session, which is a run of
    profiles without a break of an hour, has one calibration constant.

    Parameters
    ----------
    power
        `time`, `range_km`, `power` and `noise`, in any one linear unit. Without `power_error` and
        `noise_error`, these come from the change between profiles.
    plasma_line
        `time`, `range_km` and `frequency_mhz` (negative for the downshifted line). Optionally
        `frequency_error_mhz`, `electron_temperature`, `electron_temperature_error` and
        `temperature_ratio` (Te/Ti).
    latitude, longitude
        The site, in degrees.
    frequency_mhz
        The radar's.
    gain
        `range_km`, and `gain` or `gain_db`: the near-field gain relative to the far field's.
    integration_s
        The time over which profiles are averaged. 0 keeps each.
    cross_field_nt
        The magnetic field across the beam at the plasma line's height, B sin θ.
    elevation, azimuth, site_altitude_km
        The beam in degrees, and the height at which it starts.

    Returns
    -------
    xarray.Dataset
        On (time, altitude): `electron_density`, which noise may make negative, its `random_error`,
        `electron_density_error` with the calibration's share, and `flag` (1 clutter, 2 sporadic E,
        4 noise floor). Per time: `calibration_constant` and its relative `calibration_error`.

    Notes
    -----
    `random_error` is the noise, `calibration_error` is the relative error of the constant, and
    `electron_density_error` holds both. Without stated errors, those of the power come from the
    change between profiles.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022.

    Examples
    --------
    >>> import tomo
    >>> density = tomo.dregion.calibrate(
    ...     "power.csv", "lines.csv", latitude=18.3, longitude=-66.8, frequency_mhz=430
    ... )  # doctest: +SKIP
    """
    site = make_site(latitude, longitude)
    radar = 1e6 * number("frequency_mhz", frequency_mhz, 20, 10_000, "MHz")
    field = 1e-9 * number("cross_field_nt", cross_field_nt, 0, 70_000, "nT")
    sine = np.sin(np.radians(number("elevation", elevation, 5, 90, "degrees")))
    radius = _EARTH_RADIUS_KM + number("site_altitude_km", site_altitude_km, -1, 9, "km")
    beam = {"elevation": float(elevation), "azimuth": number("azimuth", azimuth, -360, 360) % 360}
    lines = read_lines(plasma_line)
    profiles = integrate(read_power(power), number("integration_s", integration_s, 0, 3600, "s"))
    reach, time, session = (profiles[name].values for name in ("level", "time", "session"))
    altitude = np.sqrt(radius**2 + reach**2 + 2 * radius * reach * sine) - _EARTH_RADIUS_KM
    gains = np.ones_like(reach) if gain is None else _gain_at(gain, reach)

    constant, error, count = _constants(match_lines(lines, profiles, gains), profiles, radar, field)
    with double_precision():
        density, noise = (
            np.asarray(density_from_signal(v, 1e3 * reach[None], gains[None], constant[:, None]))
            for v in (profiles["signal"].values, profiles["error"].values)
        )
    runs = [session == each for each in np.unique(session)]
    fields = {
        "electron_density": density,
        "electron_density_error": np.hypot(noise, error[:, None] * density),
        "random_error": noise,
        "flag": np.concatenate([flag_density(density[r], noise[r], altitude) for r in runs]),
    }
    series = {
        "calibration_constant": constant,
        "calibration_error": error,
        "plasma_line_count": count.astype(np.int32),
        "solar_zenith_angle": sun_at(time, *site).zenith_angle,
    } | {name: np.full(time.size, angle) for name, angle in beam.items()}
    variables: dict[str, Any] = {name: (("time", "altitude"), v) for name, v in fields.items()}
    variables |= {name: ("time", values) for name, values in series.items()}
    title, ranges = "Calibrated electron density", ("altitude", reach)
    result = labelled(variables, altitude.round(6), site, "density", title, time=time, range=ranges)
    return result.assign_attrs(frequency_mhz=radar / 1e6, integration_s=float(integration_s))


def _gain_at(source: Source, reach: np.ndarray) -> np.ndarray:
    """The table's gain at each gate. Its last value holds beyond it, in the far field."""
    table = open_columns(source, "gain table", (*RANGE, "gain", "gain_db"))
    name = require(table, "gain", "gain_db")
    if name == "gain_db" or (table.unit(name) or "").lower() == "db":
        values = 10 ** (without_fills(table, name) / 10)
    elif ((values := numbers_in("1", table, name)) <= 0).any():
        raise TomoError(f"{table.path}: a gain is not positive. If it is in dB, call it gain_db.")
    if np.isnan(values + altitudes_km(table, require(table, *RANGE))).all():
        raise TomoError(f"{table.path} has no row with both a range and a gain.")
    curve = gridded(table, RANGE, {"gain": values}, timed=False)["gain"].dropna("level")
    if curve.ndim > 1:
        raise TomoError(f"{table.path}: the gain must depend on range alone. Leave out the time.")
    if (first := curve["level"].values[0]) > reach[0]:
        warn(
            f"{table.path} starts at {first:g} km, so the {np.sum(reach < first):,} gates before "
            "that have no density. Extend the table to keep them."
        )
    return np.interp(reach, curve["level"].values, curve.values, left=np.nan)


def _constants(lines: pd.DataFrame, profiles: xr.Dataset, radar: float, field: float) -> np.ndarray:
    """The constant, its relative error and the number of lines behind it, for each profile."""
    session, time = profiles["session"].values, profiles["time"].values
    fits = {}
    for each, own in lines.groupby("session"):
        columns: Any = (padded(own[n], rounded_up(len(own), 1024)) for n in PlasmaLines._fields)
        with double_precision():
            fit = fit_calibration(PlasmaLines(*columns), radar, field)
            constant, error, chi_square, count = map(float, fit)
        if count < len(own):
            warn(
                f"{len(own) - count:,.0f} plasma line values are left out: the power there is not "
                "above the noise, or the frequency is too low for the temperature and field."
            )
        if count:
            fits[each] = constant, error, count
        if chi_square > 9 and error * np.sqrt(count) > 0.05:
            warn(
                f"The plasma line values near {time[session == each][0].astype('M8[m]')} disagree "
                f"by {np.sqrt(chi_square):.0f} times their errors. Check the gain table and Te/Ti."
            )
    if not fits:
        raise TomoError("No plasma line value can be used, so the power cannot be calibrated.")
    starts = {each: time[session == each][0] for each in np.unique(session)}
    nearest = {each: min(fits, key=lambda s: abs(starts[s] - at)) for each, at in starts.items()}
    if lacking := [starts[each] for each in starts if each not in fits]:
        warn(
            f"{len(lacking):,} sessions, the first from {lacking[0].astype('M8[m]')}, have no "
            "plasma line, and take the constant of the nearest that has. Its error omits any drift."
        )
    return np.transpose([fits[nearest[each]] for each in session])

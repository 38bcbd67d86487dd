"""Ice radius and electron density from the strength of polar mesosphere summer echoes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tomo._core.errors import TomoError, warn
from tomo._core.fills import is_usual_fill
from tomo._core.output import stamp
from tomo._core.units import factor_to
from tomo.estimation._estimate import estimate
from tomo.estimation._labels import Order, check_dimensions, fit_to, labelled, shared_coordinates
from tomo.estimation._prior import Prior
from tomo.forward import (
    RADAR_SYSTEMS,
    RadarSystem,
    batchelor_reflectivity,
    bragg_wavenumber,
    volume_reflectivity,
)
from tomo.forward._batchelor import BatchelorParameters

_RADIUS = Prior(10e-9, 0.7, log=True)
_DENSITY = Prior(1e9, 1.0, log=True)
_LOG_PER_DECIBEL = np.log(10) / 10

System = str | RadarSystem


def _log_reflectivity(**inputs: Any) -> Any:
    return batchelor_reflectivity(**inputs, log=True)


def retrieve_ice(
    signal: Any,
    *,
    frequency: Any = None,
    system: System | Sequence[System] | None = None,
    distance: Any = None,
    error_db: Any = 1.0,
    ice_radius: Prior = _RADIUS,
    electron_density: Prior = _DENSITY,
    electron_density_gradient: Any = 2.4e5,
    **parameters: Any,
) -> xr.Dataset:
    """Retrieve ice radius and electron density through the Batchelor model, in SI units.

    Read `ice_radius_response` before using a radius: at 53.5 MHz alone it is near zero above
    5 nm, and the value is then the prior's. The errors take the gradient and the turbulence as
    exactly known, unless those are given as a `Prior`.

    Parameters
    ----------
    signal
        Volume reflectivity in m⁻¹ or, with `system`, received power in W; linear, not dB. Several
        radars lie along the dimension ``frequency`` (the last axis of a plain array), and all other
        dimensions form the batch. NaN and values that are not positive count as missing.
    frequency
        In Hz, unless `signal` has this coordinate or `system` is given.
    system
        For power: a `tomo.forward.RadarSystem` or a name in `RADAR_SYSTEMS`, or one for each radar.
    distance
        For power: the range to the echo in m, as a number or a DataArray.
    error_db
        The standard deviation of `signal`, calibration included: a number or a DataArray.
    ice_radius, electron_density
        Priors; by default 10 nm within a factor of 2, and 10⁹ m⁻³ within a factor of e.
    electron_density_gradient, **parameters
        The other arguments of `tomo.forward.batchelor_reflectivity`, each a number, a DataArray,
        or a `Prior` if it is uncertain.

    Returns
    -------
    xarray.Dataset
        As from `estimate`, with ``fitted`` as reflectivity and ``residual`` in dB.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Eqs. 7 and 8.

    Examples
    --------
    >>> result = retrieve_ice([2.43e-14, 1.25e-17], frequency=[53.5e6, 224e6])
    >>> print(f"{float(result.ice_radius) * 1e9:.1f} nm")
    5.0 nm
    """
    if unknown := sorted(set(parameters) - set(BatchelorParameters._fields)):
        raise TomoError(
            f"retrieve_ice has no option {unknown[0]!r}. The model's parameters are: "
            f"{', '.join(BatchelorParameters._fields)}."
        )
    systems = _systems(system)
    if (distance is None) != (systems is None):
        raise TomoError("Received power needs both `system` and `distance`; reflectivity, neither.")
    signal = _by_frequency(signal, frequency, systems)
    reflectivity = _positive(signal)
    if systems is not None:
        reflectivity = _from_power(reflectivity, distance, systems)
    radars: dict[Hashable, int] = {"frequency": signal.sizes["frequency"]}
    parameters["electron_density_gradient"] = electron_density_gradient
    states = {
        "ice_radius": _state("ice_radius", ice_radius, "m", 1e-11, 1e-5, signal),
        "electron_density": _state("electron_density", electron_density, "m-3", 1e5, 1e14, signal),
    }
    for name, value in parameters.items():
        mean = labelled(name, value.mean if isinstance(value, Prior) else value)
        check_dimensions(name, mean, signal.dims)
        if name != "electron_density_gradient" and (mean <= 0).any():
            raise TomoError(f"{name} holds {float(mean.min()):g}, but must be positive.")

    result = estimate(
        _log_reflectivity,
        xr.apply_ufunc(np.log, reflectivity),
        fit_to("error_db", error_db, radars) * _LOG_PER_DECIBEL,
        states,
        measurement_dims="frequency",
        parameters={"wavenumber": bragg_wavenumber(signal["frequency"].values), **parameters},
        keep="nonlinearity",
    )
    result["fitted"] = np.exp(result["fitted"])
    result["fitted"].attrs = {"long_name": "volume reflectivity of the model", "units": "m-1"}
    result["residual"] = result["residual"] / _LOG_PER_DECIBEL
    result["residual"].attrs = {"long_name": "measured over fitted signal, in dB", "units": "1"}
    return stamp(result, "ice", "Ice radius and electron density from radar reflectivity")


def _systems(given: System | Sequence[System] | None) -> list[RadarSystem] | None:
    if given is None:
        return None
    known = {name.upper(): system for name, system in RADAR_SYSTEMS.items()}
    systems = []
    for system in [given] if isinstance(given, str | RadarSystem) else given:
        if not isinstance(system, RadarSystem) and str(system).upper() not in known:
            raise TomoError(
                f"There is no built-in radar {system!r}. Choose from {', '.join(RADAR_SYSTEMS)}, "
                "or give a tomo.forward.RadarSystem."
            )
        systems.append(system if isinstance(system, RadarSystem) else known[system.upper()])
    return systems


def _by_frequency(signal: Any, frequency: Any, systems: list[RadarSystem] | None) -> xr.DataArray:
    """The signal with a dimension ``frequency`` whose coordinate is in Hz."""
    plain = not isinstance(signal, xr.DataArray)
    signal = labelled("signal", signal)
    sources = {
        "the signal's coordinate": signal["frequency"] if "frequency" in signal.coords else None,
        "`frequency`": frequency,
        "`system`": systems and [system.frequency for system in systems],
    }
    found = {
        source: np.atleast_1d(_in_si(labelled("frequency", values), "Hz", source).values)
        for source, values in sources.items()
        if values is not None
    }
    if not found:
        raise TomoError("Give the radar's `frequency` in Hz, such as frequency=53.5e6.")
    (first, hertz), *others = found.items()
    if hertz.ndim > 1 or not np.all((hertz >= 1e6) & (hertz < np.inf)):
        raise TomoError(f"The frequency is {hertz}. Give one for each radar, in Hz: 53.5e6.")
    for source, values in others:
        if values.shape != hertz.shape or not np.allclose(values, hertz, rtol=1e-3):
            raise TomoError(f"The frequency is {hertz} Hz by {first}, but {values} by {source}.")
    signal = signal.drop_vars("frequency", errors="ignore")
    if plain and signal.ndim and len(hertz) > 1:
        signal = signal.rename({signal.dims[-1]: "frequency"})
    if "frequency" not in signal.dims:
        signal = signal.expand_dims("frequency", axis=-1)
    if signal.sizes["frequency"] != len(hertz):
        raise TomoError(
            f"There are {len(hertz)} frequencies, so the signal needs a dimension 'frequency' of "
            f"that length, but it has {signal.sizes['frequency']} values for each retrieval."
        )
    attributes = {"long_name": "radar frequency", "units": "Hz"}
    return signal.assign_coords(frequency=("frequency", hertz, attributes))


def _in_si(array: xr.DataArray, unit: str, name: str) -> xr.DataArray:
    return array * factor_to(unit, array.attrs.get("units"), name)


def _positive(signal: xr.DataArray) -> xr.DataArray:
    """The signal without the values that have no logarithm, which noise subtraction can leave."""
    sizes = np.abs(signal.values[np.isfinite(signal.values) & ~is_usual_fill(signal.values)])
    decibels = str(signal.attrs.get("units", "")).lower().startswith("db")
    if decibels or (sizes.size and np.median(sizes) > 1e-4):
        raise TomoError(
            "The signal looks like dB, a logarithm or raw counts. Give linear reflectivity in m⁻¹ "
            "(about 1e-14), or calibrated power in W."
        )
    if dropped := int((signal <= 0).sum()):
        warn(f"{dropped} of {signal.size} values are not positive, and count as missing.")
    return signal.where(signal > 0)


def _from_power(power: xr.DataArray, distance: Any, systems: list[RadarSystem]) -> xr.DataArray:
    metres = _in_si(fit_to("distance", distance, {"frequency": len(systems)}), "m", "distance")
    check_dimensions("distance", metres, power.dims)
    order = Order()
    power, metres = order.align("signal", power), order.align("distance", metres)
    shared_coordinates({"signal": power, "distance": metres})
    if (metres < 1e4).any():
        raise TomoError(f"distance holds {float(metres.min()):g}. Give the range in m, not km.")
    fields = (xr.DataArray(list(field), dims="frequency") for field in zip(*systems, strict=True))
    return volume_reflectivity(power, metres, RadarSystem(*fields))


def _state(
    name: str, prior: Prior, units: str, least: float, most: float, signal: xr.DataArray
) -> Prior:
    if not isinstance(prior, Prior):
        raise TomoError(f"{name} must be a Prior, such as Prior(mean, 0.7, log=True).")
    mean = labelled(name, prior.mean)
    check_dimensions(name, mean, (dim for dim in signal.dims if dim != "frequency"))
    if ((mean < least) | (mean > most)).any():
        raise TomoError(f"The prior of {name} must be in {units}, between {least:g} and {most:g}.")
    if not prior.log and (labelled(name, prior.error) > 1e3 * mean).any():
        raise TomoError(f"The error of {name} is far above its mean. For a factor, add log=True.")
    return replace(prior, mean=mean.assign_attrs(units=units, long_name=name.replace("_", " ")))

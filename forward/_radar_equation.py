"""The radar equation for volume scatter (Latteck and Lübken 2026, Eqs. 1 and 2, Table 1)."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from tomo.forward._links import SPEED_OF_LIGHT

# Plain arithmetic only, so that NumPy, xarray and JAX inputs each keep their kind and precision.
Quantity = Any


class RadarSystem(NamedTuple):
    """What the radar equation needs to know of a radar. JAX can differentiate every field.

    Examples
    --------
    >>> from tomo.forward import RADAR_SYSTEMS
    >>> weaker = RADAR_SYSTEMS["MAARSY"]._replace(peak_power=368e3)
    >>> print(f"{weaker.system_constant:.3g}")
    2.72e-10
    """

    frequency: Quantity
    """Hz."""
    peak_power: Quantity
    """Transmitted, in W."""
    transmit_gain: Quantity
    """One way, as a ratio: 10 ** (dBi / 10)."""
    receive_gain: Quantity
    """One way, as a ratio."""
    beam_half_width: Quantity
    """Half-power half-width of the two-way beam, in radians."""
    pulse_width: Quantity
    """Effective length of the pulse, in s."""
    efficiency: Quantity
    """The fraction of the power that the antenna feed does not lose."""

    @property
    def system_constant(self) -> Quantity:
        """c_sys of Eq. 2 in W⁻¹ m⁻³: reflectivity = power × c_sys × distance²."""
        wavelength = SPEED_OF_LIGHT / self.frequency
        radiated = self.peak_power * self.efficiency * self.transmit_gain * self.receive_gain
        volume = self.beam_half_width**2 * SPEED_OF_LIGHT * self.pulse_width
        return 128 * math.pi**2 * 2 * math.log(2) / (radiated * wavelength**2 * volume)


def _andoya(
    kilowatts: float,
    transmit_dbi: float,
    receive_dbi: float,
    degrees: float,
    microseconds: float,
    efficiency: float,
) -> RadarSystem:
    return RadarSystem(
        frequency=53.5e6,
        peak_power=kilowatts * 1e3,
        transmit_gain=10 ** (transmit_dbi / 10),
        receive_gain=10 ** (receive_dbi / 10),
        beam_half_width=math.radians(degrees),
        pulse_width=microseconds * 1e-6,
        efficiency=efficiency,
    )


RADAR_SYSTEMS: Mapping[str, RadarSystem] = MappingProxyType(
    {
        "SOUSY": _andoya(150, 29.0, 29.0, 2.3, 2.0, 0.8),
        "ALWIN": _andoya(36, 28.3, 28.3, 2.12, 2.0, 0.58),
        "MAARSY-2010": _andoya(250, 29.0, 15.5, 2.95, 1.4, 0.54),
        "MAARSY": _andoya(736, 33.5, 33.5, 1.27, 1.4, 0.54),
    }
)
"""The Andøya radars of 1994–1997, 1998–2008, 2010 and 2011–2025."""


def bragg_wavenumber(frequency: Quantity) -> Quantity:
    """The wavenumber, in m⁻¹, of the structures that a monostatic radar sees: 4π / wavelength.

    Parameters
    ----------
    frequency
        The radar's frequency in Hz.

    Returns
    -------
    float or array
        In m⁻¹, of the same kind as `frequency`.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026.

    Examples
    --------
    >>> round(bragg_wavenumber(53.5e6), 4)
    2.2426
    """
    return 4 * math.pi * frequency / SPEED_OF_LIGHT


def volume_reflectivity(power: Quantity, distance: Quantity, system: RadarSystem) -> Quantity:
    """Volume reflectivity in m⁻¹ from received power (Eq. 1).

    Parameters
    ----------
    power
        Received signal power in W, with the noise taken off.
    distance
        Range to the scatterers in m; their height, for a vertical beam.
    system
        The radar.

    Returns
    -------
    float or array
        η in m⁻¹.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Eqs. 1 and 2.

    Examples
    --------
    >>> print(f"{volume_reflectivity(1e-15, 85e3, RADAR_SYSTEMS['MAARSY']):.3g}")
    9.81e-16
    """
    return power * (system.system_constant * distance * distance)


def received_power(reflectivity: Quantity, distance: Quantity, system: RadarSystem) -> Quantity:
    """Received signal power in W from volume reflectivity: the inverse of `volume_reflectivity`.

    Parameters
    ----------
    reflectivity
        Volume reflectivity in m⁻¹ of a scatterer that fills the beam.
    distance
        Range to the scatterers in m.
    system
        The radar.

    Returns
    -------
    float or array
        The power in W.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Eqs. 1 and 2.

    Examples
    --------
    >>> print(f"{received_power(9.81e-16, 85e3, RADAR_SYSTEMS['MAARSY']):.1e}")
    1.0e-15
    """
    return reflectivity / (system.system_constant * distance * distance)

"""A day of D-region ion chemistry."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError
from tomo._core.runtime import double_precision
from tomo.dregion._column import SPIN_UP_STEPS, Smoke, ion_column, times_of
from tomo.dregion._labels import labelled
from tomo.dregion._site import local_midnight, make_site, parse_date
from tomo.dregion._tables import Source
from tomo.forward._ion_chemistry import IonColumn, IonSolution, ion_chemistry


def simulate_dregion(
    latitude: float,
    longitude: float,
    date: Any,
    f107: float = 100.0,
    smoke: bool | Smoke = False,
    *,
    ap: float = 4.0,
    lyman_alpha: float | None = None,
    altitude: ArrayLike | None = None,
    step_minutes: float = 2.0,
    atmosphere: Source | None = None,
) -> xr.Dataset:
    """Simulate the D region over one local day, with a reduced ion chemistry.

    Parameters
    ----------
    latitude, longitude
        In degrees north and east.
    date
        Such as "2016-08-29". The day runs from midnight to midnight of mean solar time, so that it
        holds one sunrise and then one sunset. The times in the result are UTC.
    f107
        The observed 10.7 cm flux, in solar flux units.
    smoke
        Whether meteoric smoke captures electrons. A `Smoke` sets its properties.
    ap
        The daily index, for NRLMSIS. It adds no precipitation: see `extra_ionisation`.
    lyman_alpha
        The irradiance at 1 AU in W m⁻². By default it follows `f107`.
    altitude
        The levels in km, from 50 to 100. By default, each kilometre from 60 to 95.
    step_minutes
        The spacing of the output, between which the ionisation and the rates are linear.
    atmosphere
        A table, a netCDF file or a Dataset of profiles that replace the built-in ones: any of
        temperature, air_density, molecular_oxygen, molecular_nitrogen, atomic_oxygen,
        nitric_oxide, singlet_oxygen, smoke_density, metal_ion_density, recombination_factor and
        extra_ionisation, by altitude and optionally time.

    Returns
    -------
    xarray.Dataset
        `solar_zenith_angle` in degrees, and on (time, altitude) `electron_density`, the densities
        of the ions, and the five terms of the continuity equation: `ionisation`, `recombination`,
        `attachment`, `collisional_detachment` and `photodetachment`.

    Notes
    -----
    Densities are in m⁻³, and the five terms in m⁻³ s⁻¹, all positive. The ions are
    `light_negative_ion_density` (like O₂⁻), `heavy_negative_ion_density` (like HCO₃⁻),
    `light_positive_ion_density` (like NO⁺ and Fe⁺), `cluster_ion_density` (hydrates) and
    `charged_smoke_density`. The day follows 36 hours of spin-up.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Eq. 1.

    Examples
    --------
    >>> day = simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> day["electron_density"].sizes["altitude"]
    36
    """
    column = ion_column(
        latitude,
        longitude,
        date,
        f107,
        smoke,
        ap=ap,
        lyman_alpha=lyman_alpha,
        altitude=altitude,
        step_minutes=step_minutes,
        atmosphere=atmosphere,
    )
    site = make_site(latitude, longitude)
    day = np.s_[SPIN_UP_STEPS:-1]
    variables: dict[str, Any] = {
        name: (("time", "altitude"), values[day])
        for name, values in solve(column)._asdict().items()
    }
    variables["solar_zenith_angle"] = ("time", np.degrees(column.zenith_angle[day]))
    time = times_of(local_midnight(parse_date(date), site), column.time[day])
    result = labelled(
        variables, altitude_km(column), site, "model", "Reduced D-region ion chemistry", time=time
    )
    lyman = float(column.lyman_alpha)
    return result.assign_attrs(f107=float(f107), ap=float(ap), lyman_alpha=lyman, smoke=str(smoke))


def altitude_km(column: IonColumn) -> np.ndarray:
    """The levels as the user gave them, without the rounding error of the way through metres."""
    return np.round(np.asarray(column.altitude) / 1e3, 9)


@double_precision()
def solve(column: IonColumn) -> IonSolution:
    """The chemistry as NumPy arrays, or an error if a level could not be solved."""
    solution = IonSolution(*map(np.asarray, ion_chemistry(column)))  # type: ignore[arg-type]
    if (failed := np.isnan(solution.electron_density).any(axis=0)).any():
        raise TomoError(
            f"The chemistry cannot be solved at {altitude_km(column)[failed][0]:g} km. "
            "Check the sizes and the units of the profiles given."
        )
    return solution

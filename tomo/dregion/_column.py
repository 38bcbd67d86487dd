"""The air and the Sun over one place, as the chemistry needs them."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from tomo._core.errors import TomoError, import_extra
from tomo._core.runtime import double_precision
from tomo.dregion._profiles import GASES, Profiles, load_profiles
from tomo.dregion._site import Site, local_midnight, make_site, number, parse_date, sun_at
from tomo.dregion._tables import Source
from tomo.forward._ion_chemistry import IonColumn
from tomo.forward._ionisation import lyman_alpha_irradiance
from tomo.forward._night_oxygen import surviving_oxygen
from tomo.forward._sun import slant_column

LEVELS_KM = np.arange(60.0, 96.0)
MOST_LEVELS = 400
SPIN_UP_STEPS = 216
_SPIN_UP_STEP_S = 600.0
# Slant rays dip to the ground and climb far above the highest level.
_HEIGHTS_KM = np.arange(0.0, 182.0)
_MSIS_HEIGHTS_KM = np.r_[0:60:5, 60:110:1, 110:186:5].astype(float)
# Round daytime values in m⁻³: a main layer near 60 km, and the second ozone layer's near 88 km.
_SINGLET_OXYGEN = {50: 3e16, 60: 2e16, 70: 5e15, 80: 1.5e15, 88: 1.5e15, 95: 5e14, 100: 2e14}
# Round values for particles large enough to hold an electron, in m⁻³.
_SMOKE = {50: 1e9, 70: 2e9, 80: 3e9, 90: 3e9, 95: 1e9, 100: 2e8}
# Round values for all meteoric metal ions together, in m⁻³.
_METAL_IONS = {50: 1e0, 80: 1e6, 85: 2e7, 90: 3e8, 95: 1.5e9, 100: 3e9}


@dataclass(frozen=True, kw_only=True)
class Smoke:
    """Meteoric smoke of one size. Its profile is `smoke_density` in the atmosphere.

    None of these values is well known, so vary them before relying on a result.
    """

    radius_nm: float = 0.8
    photodetachment: float = 0.05
    """The rate at which sunlight frees a captured electron, in s⁻¹."""
    abundance: float = 1.0
    """Multiplies the number density."""

    def __post_init__(self) -> None:
        number("The smoke's radius", self.radius_nm, 0.1, 20, "nm")
        number("The smoke's photodetachment", self.photodetachment, 0, 100, "per second")
        number("The smoke's abundance", self.abundance, 0, 1000)


def ion_column(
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
) -> IonColumn:
    """The input of `tomo.forward.ion_chemistry`, for work with JAX's transformations.

    The column's time counts seconds from local midnight, and starts 36 hours earlier so that the
    first guess is forgotten.

    Parameters
    ----------
    latitude, longitude
        In degrees north and east.
    date
        The local day, such as "2016-08-29".
    f107, smoke, ap, lyman_alpha, altitude, step_minutes, atmosphere
        As for `simulate_dregion`.

    Returns
    -------
    IonColumn
        The air and its ionisation through the day, in SI units.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022.

    Examples
    --------
    >>> import tomo
    >>> column = tomo.dregion.ion_column(18.3, -66.8, "2016-08-29")
    >>> doubled = column._replace(nitric_oxide=2 * column.nitric_oxide)
    """
    site = make_site(latitude, longitude)
    start = local_midnight(parse_date(date), site)
    f107 = number("f107", f107, 50, 400, "solar flux units")
    ap = number("ap", ap, 0, 400)
    levels = checked_levels(LEVELS_KM if altitude is None else altitude, 50, 100)
    steps = round(1440 / number("step_minutes", step_minutes, 0.25, 30, "minutes"))
    spin_up = _SPIN_UP_STEP_S * np.arange(-SPIN_UP_STEPS, 0)
    seconds = np.r_[spin_up, np.linspace(0, 86400, steps + 1)]
    times = times_of(start, seconds)
    sun = sun_at(times, *site)
    distance = sun.distance[-steps // 2]
    # The observed flux holds the Sun's distance, which the chemistry applies itself.
    adjusted = f107 * distance**2
    if lyman_alpha is None:
        lyman_alpha = lyman_alpha_irradiance(adjusted)
    if not isinstance(smoke, bool | np.bool_ | Smoke):
        raise TomoError(f"smoke is {smoke!r}, but must be True, False or a tomo.dregion.Smoke.")
    particles = smoke if isinstance(smoke, Smoke) else Smoke(abundance=float(smoke))

    air = _default_air(site, start, seconds, f107, ap)
    given = load_profiles(atmosphere)
    nitric_oxide, hydrogen = air.pop("nitric_oxide"), air.pop("hydrogen")
    air = given.applied_to(air, times, _HEIGHTS_KM)
    gases = np.stack([air[name] for name in GASES], axis=-1)
    zenith_angle = np.radians(sun.zenith_angle)
    with double_precision():
        slant, overhead = (
            np.asarray(_columns(gases, levels * 1e3, angle))
            for angle in (zenith_angle, 0 * zenith_angle)
        )

    def at_levels(values: np.ndarray) -> np.ndarray:
        return np.exp(make_interp_spline(_HEIGHTS_KM, np.log(values), k=1, axis=1)(levels))

    fields = _minor_fields(at_levels(nitric_oxide), levels, times, given)
    fields["smoke_density"] = particles.abundance * fields["smoke_density"]
    fields["metal_ion_density"] = fields["metal_ion_density"][SPIN_UP_STEPS:].mean(axis=0)
    temperature, gases = at_levels(air["temperature"]), at_levels(gases)
    if "atomic_oxygen" not in given.values:
        with double_precision():
            gases[..., 2] = surviving_oxygen(
                seconds, levels * 1e3, zenith_angle, temperature, gases, at_levels(hydrogen)
            )
    values: dict[str, Any] = fields | {
        "time": seconds,
        "altitude": levels * 1e3,
        "zenith_angle": zenith_angle,
        "temperature": temperature,
        "gases": gases,
        "slant_column": slant,
        "overhead_column": overhead,
        "smoke_radius": particles.radius_nm * 1e-9,
        "smoke_photodetachment": particles.photodetachment,
        "f107": adjusted,
        "lyman_alpha": number("lyman_alpha", lyman_alpha, 1e-3, 5e-2, "W m-2"),
        "sun_distance": distance,
    }
    return IonColumn(**{name: np.asarray(v, float) for name, v in values.items()})  # type: ignore[arg-type]


def times_of(start: np.datetime64, seconds: ArrayLike) -> np.ndarray:
    """The UTC times of a column's clock."""
    return start + np.round(np.asarray(seconds) * 1e3).astype("timedelta64[ms]")


def checked_levels(altitude: ArrayLike, lowest: float, highest: float) -> np.ndarray:
    """Distinct heights in km, in rising order."""
    heights = np.ravel(altitude)
    if not 0 < heights.size <= MOST_LEVELS:
        raise TomoError(f"Give from 1 to {MOST_LEVELS} altitudes, not {heights.size:,}.")
    return np.unique([number("An altitude", height, lowest, highest, "km") for height in heights])


@jax.jit
def _columns(gases: jax.Array, altitude: jax.Array, zenith_angle: jax.Array) -> jax.Array:
    heights = jnp.asarray(_HEIGHTS_KM * 1e3)
    return jax.vmap(slant_column, (0, None, None, 0))(gases, heights, altitude, zenith_angle)


def _default_air(
    site: Site, start: np.datetime64, seconds: np.ndarray, f107: float, ap: float
) -> dict[str, np.ndarray]:
    """NRLMSIS 2.1 on (time, height). The spin-up repeats the day's own cycle."""
    pymsis = import_extra("pymsis", "dregion")
    hours = np.linspace(0, 86400, 25)
    # Without all three indices, pymsis would download them.
    indices = np.full(25, f107), np.full(25, f107), np.full((25, 7), ap)
    output = pymsis.calculate(
        times_of(start, hours), site.longitude, site.latitude, _MSIS_HEIGHTS_KM, *indices
    ).reshape(25, _MSIS_HEIGHTS_KM.size, -1)
    names = dict(zip(GASES, ("O2", "N2", "O"), strict=True))
    names |= {"temperature": "TEMPERATURE", "nitric_oxide": "NO", "hydrogen": "H"}
    values = np.log(output[..., [pymsis.Variable[name] for name in names.values()]].astype(float))
    # NRLMSIS has no O below 50 km, NO below 73 km or H below 75 km. Each keeps its lowest value.
    for level in reversed(range(_MSIS_HEIGHTS_KM.size - 1)):
        values[:, level] = np.where(
            np.isnan(values[:, level]), values[:, level + 1], values[:, level]
        )
    values = make_interp_spline(_MSIS_HEIGHTS_KM, values, k=1, axis=1)(_HEIGHTS_KM)
    values = make_interp_spline(hours, values, k=1)(seconds % 86400)
    return dict(zip(names, np.exp(np.moveaxis(values, -1, 0)), strict=True))


def _minor_fields(
    nitric_oxide: np.ndarray, levels: np.ndarray, times: np.ndarray, given: Profiles
) -> dict[str, np.ndarray]:
    """The fields that do not absorb, and so are needed at the levels alone."""
    ones = np.ones_like(nitric_oxide)

    def tabulated(table: dict[int, float]) -> np.ndarray:
        return ones * np.exp(np.interp(levels, list(table), np.log(list(table.values()))))

    fields = {
        "nitric_oxide": nitric_oxide,
        "singlet_oxygen": tabulated(_SINGLET_OXYGEN),
        "smoke_density": tabulated(_SMOKE),
        "metal_ion_density": tabulated(_METAL_IONS),
        "recombination_factor": ones,
        "extra_ionisation": 0 * ones,
    }
    return given.applied_to(fields, times, levels)

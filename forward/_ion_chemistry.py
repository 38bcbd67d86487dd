"""Time-dependent ion chemistry of the D region. Each rate's source is in docs/ion-chemistry.md."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward import _ionisation, _smoke
from tomo.forward._ion_reactions import Rates, continuity_terms, tendency
from tomo.forward._ionisation import Field, Gases
from tomo.forward._precision import require_x64
from tomo.forward._rosenbrock import integrate
from tomo.forward._sun import sunlit_fraction

_CM3 = 1e-6
_CLUSTERING_TEMPERATURE = 270.0  # The one value that is fitted to FIRI-2018.
_TO_TERMINAL_ION = 1e-3  # CO₃⁻ to ions like HCO₃⁻, in s⁻¹.
# A tenth of Lehtinen and Inan's. Any faster, and the night's ions would lift sunrise above sunset.
_TERMINAL_PHOTODETACHMENT = 2e-4
DENSITY_FLOOR = 1e3
"""Densities well below this, in m⁻³, are solved to an absolute and not a relative tolerance."""


class IonColumn(NamedTuple):
    """All that drives the chemistry, in SI units and radians.

    `tomo.dregion.ion_column` builds one for a place and a day; change it with ``_replace``.
    """

    time: Float[Array, " time"]
    """Seconds, increasing. Rates are linear in between, so twilight needs steps of minutes."""
    altitude: Float[Array, " level"]
    zenith_angle: Float[Array, " time"]
    temperature: Field
    gases: Gases
    """The number densities of O₂, N₂ and O."""
    slant_column: Gases
    """The same gases between each level and the Sun, in m⁻²."""
    overhead_column: Gases
    nitric_oxide: Field
    singlet_oxygen: Field
    """O₂(¹Δ) in lasting sunlight. The model lets it decay at dusk and build up at dawn."""
    extra_ionisation: Field
    """Ion pairs per m³ and second from other sources, such as precipitating particles."""
    recombination_factor: Field
    """Multiplies both electron–ion recombination coefficients."""
    smoke_density: Field
    smoke_radius: Float[Array, ""]
    smoke_photodetachment: Float[Array, ""]
    """In sunlight, in s⁻¹."""
    f107: Float[Array, ""]
    """In solar flux units, at 1 AU."""
    lyman_alpha: Float[Array, ""]
    """In W m⁻², at 1 AU."""
    sun_distance: Float[Array, ""]
    """In AU."""
    metal_ion_density: Float[ArrayLike, "#level"] = 0.0
    """Ions like Fe⁺ and Mg⁺, which recombine too slowly to follow the Sun."""


class IonSolution(NamedTuple):
    """Densities in m⁻³, then the five terms of the electron continuity equation in m⁻³ s⁻¹.

    dNe/dt = ionisation − recombination − attachment + collisional_detachment + photodetachment.
    """

    electron_density: Field
    light_negative_ion_density: Field
    heavy_negative_ion_density: Field
    charged_smoke_density: Field
    light_positive_ion_density: Field
    cluster_ion_density: Field
    ionisation: Field
    recombination: Field
    attachment: Field
    collisional_detachment: Field
    photodetachment: Field


class Sources(NamedTuple):
    """The parts of the ionisation rate, grouped by what makes each uncertain."""

    nitric_oxide_by_sun: Field
    nitric_oxide_by_glow: Field
    air_by_sun: Field
    background: Field


def ion_chemistry(column: IonColumn, *, tolerance: float = 1e-5) -> IonSolution:
    """Integrate a reduced D-region ion chemistry through time, at all levels at once.

    It works under `jax.jit`, `jax.vmap`, `jax.grad` and `jax.jacfwd`. The run starts from a rough
    neutral guess, so discard its first hours.

    Parameters
    ----------
    column
        The air and the Sun, at each time and level.
    tolerance
        The relative error allowed in each step of the stiff solver.

    Returns
    -------
    IonSolution
        Arrays on (time, level). A level that cannot be solved, as with a negative or missing
        input, is NaN from that time on.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022, Eq. 1.

    Examples
    --------
    >>> import jax, tomo
    >>> column = tomo.dregion.ion_column(18.3, -66.8, "2016-08-29")
    >>> with jax.enable_x64(True):
    ...     ion_chemistry(column).electron_density.shape[-1]
    36
    """
    require_x64("ion_chemistry")
    return _solve(column, tolerance)


@partial(jax.jit, static_argnums=1)
def _solve(column: IonColumn, tolerance: float) -> IonSolution:
    rates, _ = reaction_rates(column)
    densities = solve_densities(rates, column.time, tolerance)
    return IonSolution(*densities, *continuity_terms(densities, rates))


def solve_densities(
    rates: Rates, time: Float[Array, " time"], tolerance: float, reversible: bool = True
) -> Float[Array, "6 time level"]:
    """The density of each species, from coefficients on (time, level)."""
    densities = integrate(
        tendency, first_guess(rates), time, tuple(rates), tolerance, DENSITY_FLOOR, reversible
    )
    return jnp.moveaxis(densities, 1, 0)


def first_guess(rates: Rates) -> Float[Array, "6 level"]:
    """A neutral plasma of about the density that the first ionisation rate would sustain."""
    density = jnp.sqrt(rates.ionisation[0] / rates.light_recombination[0])
    molecular = jnp.outer(jnp.array([0.8, 0.1, 0.1, 0.0, 0.9, 0.1]), density)
    return molecular + jnp.outer(jnp.array([1.0, 0, 0, 0, 1, 0]), rates.metal_ions[0])


@jax.jit
def reaction_rates(column: IonColumn) -> tuple[Rates, Sources]:
    """Every coefficient of the scheme at each time and level, and the parts of the ionisation."""
    gases, slant, overhead = column.gases, column.slant_column, column.overhead_column
    temperature, brightness = column.temperature, column.sun_distance**-2
    light = brightness * sunlit_fraction(column.altitude, column.zenith_angle)
    singlet = column.singlet_oxygen * _ionisation.singlet_oxygen_fraction(
        column.time, column.altitude, column.zenith_angle, gases[..., 0]
    )
    sources = Sources(
        nitric_oxide_by_sun=column.nitric_oxide
        * _ionisation.direct_lyman_alpha(slant, brightness * column.lyman_alpha),
        nitric_oxide_by_glow=column.nitric_oxide
        * _ionisation.scattered_lyman_alpha(overhead, column.f107),
        air_by_sun=brightness * singlet * _ionisation.singlet_oxygen_frequency(slant)
        + brightness * _ionisation.air_ionisation(gases, slant, column.f107),
        background=_ionisation.background_ionisation(gases, overhead) + column.extra_ionisation,
    )
    # The published coefficients are in cm and s.
    air = gases.sum(axis=-1) * _CM3
    # CO₃⁻ lies between the light and the heavy ions. Atomic oxygen and light send it back.
    sent_back = 1.1e-10 * _CM3 * gases[..., 2] + 0.15 * light
    rates = Rates(
        ionisation=jnp.sum(jnp.stack(sources), axis=0),
        light_recombination=6e-7 * _CM3 * column.recombination_factor,
        cluster_recombination=1e-5 * _CM3 * column.recombination_factor,
        ion_recombination=(1e-7 + 1e-24 * air) * _CM3,
        clustering=1e-31 * (_CLUSTERING_TEMPERATURE / temperature) ** 4.4 * air**2,
        attachment=5.6e-32 * air**2,
        light_to_heavy=2e-31 * air**2 * _TO_TERMINAL_ION / (_TO_TERMINAL_ION + sent_back),
        collisional_detachment=8.61e-10 * jnp.exp(-6030 / temperature) * air
        + (2.1e-10 * gases[..., 2] + 7e-10 * singlet) * _CM3,
        light_photodetachment=0.44 * light,
        heavy_photodetachment=_TERMINAL_PHOTODETACHMENT * light,
        smoke_density=column.smoke_density,
        smoke_capture=_smoke.electron_capture(column.smoke_radius, temperature),
        smoke_photodetachment=column.smoke_photodetachment * light,
        smoke_recombination=_smoke.ion_capture(column.smoke_radius, temperature),
        metal_ions=jnp.broadcast_to(column.metal_ion_density, air.shape),
    )
    return rates, sources

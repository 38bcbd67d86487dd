"""The reduced reaction scheme: five charged species, and negatively charged smoke."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

SPECIES = (
    "electron",
    "light_negative_ion",
    "heavy_negative_ion",
    "charged_smoke",
    "light_positive_ion",
    "cluster_ion",
)
CHARGES = (-1, -1, -1, -1, 1, 1)


class Rates(NamedTuple):
    """Coefficients in m³/s between two charged species or with smoke, and otherwise in s⁻¹."""

    ionisation: Array
    """In m⁻³ s⁻¹."""
    light_recombination: Array
    cluster_recombination: Array
    ion_recombination: Array
    clustering: Array
    attachment: Array
    light_to_heavy: Array
    collisional_detachment: Array
    light_photodetachment: Array
    heavy_photodetachment: Array
    smoke_density: Array
    """Charged and neutral particles together, in m⁻³."""
    smoke_capture: Array
    smoke_photodetachment: Array
    smoke_recombination: Array
    metal_ions: Array
    """The part of the light positive ions that lasts, in m⁻³. It must not change with time."""


def tendency(
    densities: Float[Array, "6 *batch"], coefficients: tuple[Array, ...]
) -> Float[Array, "6 *batch"]:
    """The rate of change of each of `SPECIES`, given the fields of `Rates`."""
    rates = Rates(*coefficients)
    electron, light, heavy, smoke, positive, cluster = densities
    positive = positive - rates.metal_ions
    attached = rates.attachment * electron
    attached -= (rates.collisional_detachment + rates.light_photodetachment) * light
    captured = rates.smoke_capture * (rates.smoke_density - smoke) * electron
    captured -= rates.smoke_photodetachment * smoke
    converted = rates.light_to_heavy * light
    freed = rates.heavy_photodetachment * heavy
    clustered = rates.clustering * positive
    with_light = rates.light_recombination * electron * positive
    with_cluster = rates.cluster_recombination * electron * cluster
    cations = positive + cluster
    neutralising = rates.ion_recombination * (light + heavy) + rates.smoke_recombination * smoke
    return jnp.stack(
        [
            rates.ionisation - with_light - with_cluster - attached - captured + freed,
            attached - converted - rates.ion_recombination * cations * light,
            converted - freed - rates.ion_recombination * cations * heavy,
            captured - rates.smoke_recombination * cations * smoke,
            rates.ionisation - clustered - with_light - neutralising * positive,
            clustered - with_cluster - neutralising * cluster,
        ]
    )


def continuity_terms(densities: Float[Array, "6 *batch"], rates: Rates) -> tuple[Array, ...]:
    """The five terms of Baumann et al. (2022), Eq. 1, in its order and all positive.

    Capture by smoke counts as attachment, and release from it as photodetachment.
    """
    electron, light, heavy, smoke, positive, cluster = densities
    positive = positive - rates.metal_ions
    return (
        rates.ionisation,
        (rates.light_recombination * positive + rates.cluster_recombination * cluster) * electron,
        (rates.attachment + rates.smoke_capture * (rates.smoke_density - smoke)) * electron,
        rates.collisional_detachment * light,
        rates.light_photodetachment * light
        + rates.heavy_photodetachment * heavy
        + rates.smoke_photodetachment * smoke,
    )

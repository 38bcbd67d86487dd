"""Turbulent scatter with charged ice (Latteck and Lübken 2026, Eqs. 7 and 8)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from tomo.forward._precision import require_x64

ELECTRON_RADIUS = 2.82e-15


class BatchelorParameters(NamedTuple):
    """The air and the constants of the Batchelor model. The defaults are the paper's."""

    dissipation_rate: ArrayLike = 0.05
    """ε, W kg⁻¹."""
    viscosity: ArrayLike = 0.8
    """ν, kinematic, m² s⁻¹."""
    buoyancy_frequency: ArrayLike = 2 * math.pi / 300
    """ω_B, rad s⁻¹."""
    scale_height: ArrayLike = 7000.0
    """H_n, of the neutral density, m."""
    gravity: ArrayLike = 9.81
    """g, m s⁻²."""
    richardson_number: ArrayLike = 0.81
    prandtl_number: ArrayLike = 1.0
    batchelor_constant: ArrayLike = 2.0
    """q."""
    variance_factor: ArrayLike = 2.0
    """f_α."""
    schmidt_coefficient: ArrayLike = 6.5e18
    """The Schmidt number over the squared ice radius, m⁻²."""


def batchelor_reflectivity(
    wavenumber: ArrayLike,
    ice_radius: ArrayLike,
    electron_density: ArrayLike,
    electron_density_gradient: ArrayLike,
    *,
    log: bool = False,
    **parameters: ArrayLike,
) -> Float[Array, "*batch"]:
    """Volume reflectivity in m⁻¹ of turbulence in the presence of charged ice.

    η = 8π³ (f_α q Ri / Pr) r_e² (√(εν) / ω_B²) M² k⁻³ exp(−q (η_Kol k)² / Sc), where
    M = ω_B² N / g − dN/dz − N / H_n, η_Kol = (ν³ / ε)^¼ and Sc = max(1, 6.5 (r / nm)²).

    All arguments broadcast together, and all can be differentiated.

    Parameters
    ----------
    wavenumber
        k, m⁻¹; see `bragg_wavenumber`.
    ice_radius
        r, in metres.
    electron_density
        N, m⁻³.
    electron_density_gradient
        dN/dz, m⁻⁴.
    log
        Return ln η, which stays finite where η underflows. Retrievals should use it.
    **parameters
        In SI units, with the paper's values as defaults: ``dissipation_rate=0.05``,
        ``viscosity=0.8``, ``buoyancy_frequency=2π/300``, ``scale_height=7000``, ``gravity=9.81``,
        ``richardson_number=0.81``, ``prandtl_number=1``, ``batchelor_constant=2`` (q),
        ``variance_factor=2`` (f_α) and ``schmidt_coefficient=6.5e18`` (Sc / r²).

    Returns
    -------
    jax.Array
        η in m⁻¹, or its natural logarithm.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026, Eqs. 7 and 8.

    Examples
    --------
    >>> import jax
    >>> with jax.enable_x64(True):
    ...     print(f"{batchelor_reflectivity(2.24, 20e-9, 1e9, 2.4e5):.3e}")
    2.928e-14
    """
    require_x64("batchelor_reflectivity")
    if unknown := sorted(set(parameters) - set(BatchelorParameters._fields)):
        raise TypeError(
            f"The Batchelor model has no parameter {unknown[0]!r}. "
            f"It has: {', '.join(BatchelorParameters._fields)}."
        )
    given = (wavenumber, ice_radius, electron_density, electron_density_gradient)
    k, radius, density, gradient, *others = jnp.broadcast_arrays(
        *(jnp.asarray(value, float) for value in (*given, *BatchelorParameters(**parameters)))
    )
    air = BatchelorParameters(*others)

    stability = jnp.square(air.buoyancy_frequency)
    refractive_gradient = stability * density / air.gravity - gradient - density / air.scale_height
    mixing = air.variance_factor * air.batchelor_constant * air.richardson_number
    strength = (
        (8 * math.pi**3 * ELECTRON_RADIUS**2)
        * (mixing / air.prandtl_number)
        * (jnp.sqrt(air.dissipation_rate * air.viscosity) / stability)
        * (refractive_gradient**2 / k**3)
    )
    kolmogorov_scale_squared = jnp.sqrt(air.viscosity**3 / air.dissipation_rate)
    schmidt_number = jnp.maximum(air.schmidt_coefficient * radius**2, 1.0)
    diffusion = air.batchelor_constant * kolmogorov_scale_squared * k**2 / schmidt_number
    return jnp.log(strength) - diffusion if log else jnp.exp(-diffusion) * strength

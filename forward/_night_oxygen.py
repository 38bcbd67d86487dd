"""The loss of atomic oxygen in the dark. Sources are in docs/ion-chemistry.md."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tomo.forward._ionisation import Field, Gases
from tomo.forward._sun import sunlit_fraction

_CM3 = 1e-6
_MIXING_TIME = 86400.0
_RECOVERY_TIME = 1800.0
_HO2_WITH_O = 8e-11


@jax.jit
def surviving_oxygen(
    time: Float[Array, " time"],
    altitude: Float[Array, " level"],
    zenith_angle: Float[Array, " time"],
    temperature: Field,
    gases: Gases,
    hydrogen: Field,
) -> Field:
    """Atomic oxygen in m⁻³: that of `gases` in sunlight, and what is left of it at night.

    Each O + O₂ + M and each H + O₂ + M starts a cycle that removes two atoms. The second does not
    slow down until O is nearly gone, so below about 82 km none is left within hours of sunset.
    """
    air, molecular, usual = (_CM3 * g for g in (gases.sum(axis=-1), gases[..., 0], gases[..., 2]))
    light = sunlit_fraction(altitude, zenith_angle, screen=50e3)
    to_ozone = 6e-34 * (300 / temperature) ** 2.4 * molecular * air
    to_ho2 = 4.4e-32 * (300 / temperature) ** 1.3 * molecular * air

    def step(oxygen: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
        seconds, usual, light, to_ozone, to_ho2, hydrogen = given
        by_hydrogen = hydrogen * to_ho2 / (oxygen + to_ho2 / _HO2_WITH_O)
        loss = 2 * (1 - light) * (to_ozone + by_hydrogen)
        supply = 1 / _MIXING_TIME + light / _RECOVERY_TIME
        balance = usual * supply / (supply + loss)
        oxygen = balance + (oxygen - balance) * jnp.exp(-seconds * (supply + loss))
        oxygen = jnp.minimum(oxygen, usual)
        return oxygen, oxygen

    fields = (usual, light, to_ozone, to_ho2, hydrogen * _CM3)
    steps = jnp.diff(time, prepend=time[0])
    return jax.lax.scan(step, usual[0], (steps, *fields))[1] / _CM3

"""Stratified turbulence: eddies of many sizes that grow and die in place, with no waves in them.

Each size has a lattice of Gaussian eddies in east, north, height and time, whose strengths have
heavy tails. An eddy is a flat vortex, plus an overturning cell that conserves mass. Depth grows as
the cube root of width, and lifetime as its two-thirds power. Each lattice repeats after 16 eddies,
and is turned by its own angle so that the sum does not.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Array, ArrayLike, Float

from tomo._config.simulation import Turbulence

_CELLS = 16
_SPACING = 1.5
"""Between eddies, in their standard deviations."""
_SIZES = 5
_REFERENCE_WIDTH_KM = 100.0


class Eddies(NamedTuple):
    """Each array has one row for each size."""

    strength: Float[np.ndarray, "size 2 east north height time"]
    """Of the vortices and of the cells."""
    scales: Float[np.ndarray, "size 3"]
    """Standard deviations across and up in km, and in time in seconds."""
    heading: Float[np.ndarray, " size"]


def draw_eddies(section: Turbulence, random: np.random.Generator) -> Eddies:
    width = np.geomspace(*section.width_km, _SIZES)
    relative = width / _REFERENCE_WIDTH_KM
    scales = width, section.depth_km * relative ** (1 / 3)
    scales += (section.lifetime_h * 3600 * relative ** (2 / 3),)  # type: ignore[assignment]
    energy = width ** -(section.slope + 1)
    shares = np.array([1 - section.divergent_fraction, section.divergent_fraction])
    # Each of the four Gaussian factors adds √π / spacing to the variance, and each slope a half.
    gain = (np.pi**0.5 / _SPACING) ** 4 * np.array([1 / 2, 1 / 4])
    size = section.rms * np.sqrt(np.outer(energy / energy.sum(), shares / gain))
    strength = random.laplace(0, 0.5**0.5, (_SIZES, 2, *(_CELLS,) * 4))
    strength *= size.reshape(_SIZES, 2, 1, 1, 1, 1)
    return Eddies(strength, np.stack(scales, axis=1), random.uniform(0, 2 * np.pi, _SIZES))


def eddy_wind(
    eddies: Eddies, place: Array, height: Array, time: Array, span: ArrayLike
) -> Float[Array, "*batch 3"]:
    """The wind along the map's axes at `place` on it, averaged over `span` seconds."""
    total = jnp.zeros(())
    for strength, (width, depth, lifetime), heading in zip(*eddies, strict=True):
        turn = jnp.exp(1j * heading)
        own = (place[..., 0] + 1j * place[..., 1]) / turn / width
        x, y, z = (_shapes(values) for values in (own.real, own.imag, height / depth))
        pulse = _pulses(time / lifetime, jnp.maximum(span, 0.1) / lifetime)
        # Vortices take the Gaussian in height; cells take its slope for u and v, and itself for w.
        vortex, cell, rising = (
            jnp.einsum("xyzt,...zt->...xy", strength[kind], z[k][..., None] * pulse[..., None, :])
            for kind, k in ((0, 0), (1, 1), (1, 0))
        )

        def across(layer: Array, first: Array, second: Array) -> Array:
            return jnp.einsum("...xy,...xy->...", layer, first[..., None] * second[..., None, :])

        u = across(cell, x[1], y[0]) - across(vortex, x[0], y[1])
        v = across(cell, x[0], y[1]) + across(vortex, x[1], y[0])
        w = -(across(rising, x[2], y[0]) + across(rising, x[0], y[2])) * (depth / width)
        level = (u + 1j * v) * turn
        wind = jnp.stack([level.real, level.imag, w], axis=-1)
        total = wind + jnp.broadcast_to(total, wind.shape)
    return total


def _offsets(position: Array) -> Array:
    """From each of the lattice's nearest eddies, on a last axis."""
    cells = position[..., None] / _SPACING - jnp.expand_dims(
        np.arange(_CELLS), range(position.ndim)
    )
    return ((cells + _CELLS / 2) % _CELLS - _CELLS / 2) * _SPACING


def _shapes(position: Array) -> tuple[Array, Array, Array]:
    """A Gaussian and its first two derivatives."""
    x = _offsets(position)
    value = jnp.exp(-(x**2) / 2)
    return value, -x * value, (x**2 - 1) * value


def _pulses(time: Array, span: Array) -> Array:
    """A Gaussian's mean over `span`, which may cover the lattice many times."""

    def area(end: Array) -> Array:
        offset = _offsets(end)
        turns = jnp.round((end[..., None] - offset) / _SPACING) // _CELLS
        return 2 * turns + erf(offset / 2**0.5)

    return (area(time + span / 2) - area(time - span / 2)) * ((jnp.pi / 2) ** 0.5 / span)

"""Complex arrays as pairs of real ones, which compile to far faster loops than complex types."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Phasor:
    """Without `im` it is real, and costs no more than a real array."""

    re: Any
    im: Any = None

    @classmethod
    def turning(cls, angle: ArrayLike) -> "Phasor":
        return cls(jnp.cos(angle), jnp.sin(angle))

    @property
    def parts(self) -> tuple[Array, ...]:
        return (self.re,) if self.im is None else (self.re, self.im)

    def map(self, function: Callable[[Any], Any]) -> "Phasor":
        """Apply a real, linear function."""
        return Phasor(*map(function, self.parts))

    def conj(self) -> "Phasor":
        return self if self.im is None else Phasor(self.re, -self.im)

    def complex(self) -> Array:
        return self.re if self.im is None else self.re + 1j * self.im

    def product(self, other: "Phasor", multiply: Callable[[Any, Any], Any]) -> "Phasor":
        """Any product that is linear in both, such as that of matrices."""
        if other.im is None:
            return self.map(lambda part: multiply(part, other.re))
        if self.im is None:
            return other.map(lambda part: multiply(self.re, part))
        real = multiply(self.re, other.re) - multiply(self.im, other.im)
        return Phasor(real, multiply(self.re, other.im) + multiply(self.im, other.re))

    def __mul__(self, other: Any) -> "Phasor":
        return self.product(other if isinstance(other, Phasor) else Phasor(other), jnp.multiply)

    def __matmul__(self, other: "Phasor") -> "Phasor":
        return self.product(other, jnp.matmul)

    def __add__(self, other: "Phasor") -> "Phasor":
        if self.im is None or other.im is None:
            return Phasor(self.re + other.re, other.im if self.im is None else self.im)
        return Phasor(self.re + other.re, self.im + other.im)

    def __getitem__(self, index: Any) -> "Phasor":
        return self.map(lambda part: part[index])

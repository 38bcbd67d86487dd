"""A model of named arrays as a model of one vector, in JAX or in NumPy."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from tomo.estimation._labels import Order

Sizes = dict[Hashable, int]


@dataclass(frozen=True, eq=False)
class FlatModel:
    forward: Callable[..., Any]
    derivatives: Callable[..., Any] | None
    fixed: Mapping[str, Any]
    """Options, which stay Python values so that the model may branch and loop on them."""
    states: Mapping[str, Sizes]
    log_parameters: tuple[str, ...]
    measured: Sizes
    order: Order

    def _identity(self) -> tuple[Any, ...]:
        shapes = tuple((name, *sizes.items()) for name, sizes in self.states.items())
        options = id(self) if self.fixed else None
        return self.forward, options, shapes, self.log_parameters, *self.measured.items()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatModel) and self._identity() == other._identity()

    def __call__(self, state: Any, parameters: dict[str, Any]) -> Any:
        output = self.forward(**self._arguments(state, parameters))
        output = _library(state).asarray(self._plain("forward's result", output, self.measured))
        if output.shape != (shape := tuple(self.measured.values())):
            raise ValueError(
                f"forward returns shape {output.shape}, but one member's measurements have shape "
                f"{shape}. Check measurement_dims and their order."
            )
        return output.ravel()

    def jacobian(self, state: np.ndarray, parameters: dict[str, Any]) -> Any:
        """The matrix, from the user's own or from a block for each state."""
        assert self.derivatives is not None
        blocks = self.derivatives(**self._arguments(state, parameters))
        if not isinstance(blocks, Mapping):
            if len(self.states) > 1 or hasattr(blocks, "toarray"):
                return blocks
            blocks = dict.fromkeys(self.states, blocks)
        columns, m = [], math.prod(self.measured.values())
        for name, sizes in self.states.items():
            if name not in blocks:
                raise ValueError(
                    f"jacobian returns no derivative by {name}. Give one for each state."
                )
            block = np.asarray(
                self._plain("jacobian's result", blocks[name], self.measured | sizes)
            )
            shape, flat = (*self.measured.values(), *sizes.values()), (m, math.prod(sizes.values()))
            if block.shape not in (shape, flat):
                raise ValueError(
                    f"jacobian returns shape {block.shape} for {name}, but must return {shape}: "
                    "the measurements' axes, then the state's."
                )
            columns.append(block.reshape(flat))
        return np.hstack(columns)

    def _arguments(self, state: Any, parameters: dict[str, Any]) -> dict[str, Any]:
        library = _library(state)
        arguments = {**self.fixed, **parameters}
        arguments |= {name: library.exp(parameters[name]) for name in self.log_parameters}
        for name, sizes in self.states.items():
            values, state = library.split(state, [math.prod(sizes.values())])
            arguments[name] = values.reshape(tuple(sizes.values()))[()]
        return arguments

    def _plain(self, name: str, output: Any, sizes: Sizes) -> Any:
        output = self.order.as_array(name, output)
        if isinstance(output, xr.DataArray) and set(output.dims) == set(sizes):
            return self.order.align(name, output).transpose(*sizes).values
        return np.ma.filled(output.astype(float), np.nan) if np.ma.is_masked(output) else output


def _library(state: Any) -> Any:
    return np if isinstance(state, np.ndarray) else jnp

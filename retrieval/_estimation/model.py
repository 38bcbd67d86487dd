"""The user's forward model as a traced program, and its Jacobian."""

import typing
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jaxtyping import Array, Bool, Float

Autodiff = typing.Literal["auto", "forward", "reverse"]
NO_SUCH_MODE = (TypeError, ValueError, NotImplementedError)
"""What JAX raises for reverse mode through a while loop, or forward mode through a custom_vjp."""


@dataclass(frozen=True)
class Model:
    """A forward model, without the arrays that it closes over. Equal models share a compilation.

    The function's identity alone would not do as the key, as it does for `jax.jit`: a model that
    reads a global variable would silently keep the value of its first call. So the model is traced
    at every call, its arrays are passed as data, and the text of the program is compared. That
    also lets a lambda that is made anew in a loop reuse one compilation.
    """

    identity: Any
    """The function, if the text does not say all that it does."""
    text: str
    program: Jaxpr = field(compare=False)
    output_shape: tuple[int, ...] = field(compare=False)

    def __call__(self, constants: Sequence[Array], state: Array, parameters: Any) -> Array:
        run = jaxpr_as_fun(ClosedJaxpr(self.program, constants))
        return run(state, *jax.tree.leaves(parameters))[0]


@contextmanager
def traceable() -> Iterator[None]:
    """Explain the errors that JAX gives for a model written in plain NumPy or Python."""
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "JAX cannot trace the model. Write it with jax.numpy in place of numpy and math, and "
            "jnp.where in place of `if` on a value. A retrieval also takes it as it is, with "
            'jacobian="finite".'
        ) from error


def real_output(output: Any) -> Array:
    """What a model returned, as floats. A plain cast would drop imaginary parts."""
    array = jnp.asarray(output)
    if jnp.iscomplexobj(array):
        raise ValueError("The model returns complex values. Return real and imaginary parts.")
    return array.astype(float)


def trace(forward: Callable[..., Any], size: int, parameters: Any) -> tuple[Model, list[Array]]:
    """The model and the arrays that it closes over. `parameters` are one member's, or None."""

    def measure(state: Array, parameters: Any) -> Array:
        output = forward(state) if parameters is None else forward(state, parameters)
        return jnp.atleast_1d(real_output(output))

    with traceable():
        closed = jax.make_jaxpr(measure)(jax.ShapeDtypeStruct((size,), float), parameters)
    try:
        identity: Any = None if _text_is_complete(closed.jaxpr) else forward
        hash(identity)
    except TypeError:
        identity = object()
    model = Model(identity, str(closed.jaxpr), closed.jaxpr, closed.out_avals[0].shape)  # type: ignore[attr-defined]
    return model, [
        value if isinstance(value, jax.Array) else jnp.asarray(value) for value in closed.consts
    ]


def _text_is_complete(program: Jaxpr) -> bool:
    """Whether a program holds nothing that its text leaves out: no function and no inner array."""

    def shown(item: Any) -> bool:
        if isinstance(item, ClosedJaxpr):
            return not item.consts and _text_is_complete(item.jaxpr)
        if isinstance(item, Jaxpr):
            return _text_is_complete(item)
        if isinstance(item, tuple | list):
            return all(map(shown, item))
        if isinstance(item, Literal):
            return not np.ndim(item.val)
        if isinstance(item, jax.sharding.Mesh):  # Callable, but only as a decorator.
            return True
        return not callable(item) and not isinstance(item, np.ndarray | jax.Array)

    return shown(program.outvars) and all(
        not any(word in step.primitive.name for word in ("custom", "callback", "ffi"))
        and shown([*step.invars, *step.params.values()])
        for step in program.eqns
    )


def value_and_jacobian(
    function: Callable[[Array], Array],
    point: Float[Array, " n"],
    outputs: int,
    autodiff: Autodiff,
    missing: Bool[Array, " m"] | None = None,
) -> tuple[Float[Array, " m"], Float[Array, "m n"]]:
    """One pass for each input (forward mode) or for each output (reverse), whichever is fewer.

    The `missing` outputs may be NaN without harm to the derivatives of the others.
    """

    def forward() -> tuple[Array, Array]:
        jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(point)
        return value, jacobian

    def reverse() -> tuple[Array, Array]:
        value, pull, mended = pullback(function, point, missing)
        jacobian = jax.vmap(pull)(jnp.eye(outputs))
        if missing is not None:
            sound = ~mended | sound_rows(function, point, value)
            jacobian = jnp.where(sound[:, None], jacobian, jnp.nan)
        return value, jacobian

    if autodiff != "auto":
        return forward() if autodiff == "forward" else reverse()
    first, second = (forward, reverse) if len(point) <= outputs else (reverse, forward)
    try:
        return first()
    except NO_SUCH_MODE:
        return second()


def pullback(
    function: Callable[[Array], Array], point: Float[Array, " n"], missing: Bool[Array, " m"] | None
) -> tuple[Float[Array, " m"], Callable[[Array], Array], Bool[Array, ""]]:
    """The value, the product with Kᵀ, and whether that had to be rid of missing channels' NaN.

    Reverse mode gives a missing channel the weight zero, and zero times its NaN would spoil every
    derivative. So the NaN that the forward pass has stored are replaced: see `sound_rows`.
    """
    value, pull = jax.vjp(function, point)
    mended = jnp.array(False)
    if missing is not None:
        mended = jnp.any(missing & ~jnp.isfinite(value))
        pull = jax.tree.map(
            lambda a: jnp.where(mended & ~jnp.isfinite(a), 1, a) if _is_inexact(a) else a, pull
        )
    return value, lambda weights: pull(weights)[0], mended


def sound_rows(function: Callable[[Array], Array], point: Array, value: Array) -> Bool[Array, " m"]:
    """The rows that mending has left as they were, by one pass of forward mode if there is one."""
    try:
        exact = jax.jvp(function, (point,), (jnp.ones_like(point),))[1]
    except NO_SUCH_MODE:
        return jnp.isfinite(value)
    return jnp.isfinite(value) & jnp.isfinite(exact)


def _is_inexact(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.inexact)

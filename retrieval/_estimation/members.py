"""Marking the inputs that differ between the members of a batch, and mapping over them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PerMember:
    """An input of `optimal_estimation` whose first axis runs over the batch.

    Anything else is shared by all members. It wraps an array or a container of arrays, and may
    stand anywhere inside `parameters`: ``{"range": PerMember(ranges), "frequency": 53.5e6}``.
    """

    value: Any


def is_own(node: Any) -> bool:
    return isinstance(node, PerMember)


def own_arrays(tree: Any) -> list[Any]:
    """The arrays of `tree` that have a batch axis."""
    return jax.tree.leaves([node for node in jax.tree.leaves(tree, is_own) if is_own(node)])


def map_own(change: Callable[[Any], Any], tree: Any) -> Any:
    """`tree` with every array that has a batch axis changed."""
    return jax.tree.map(
        lambda node: jax.tree.map(change, node) if is_own(node) else node, tree, is_leaf=is_own
    )


def unmark(tree: Any) -> Any:
    return jax.tree.map(lambda node: node.value if is_own(node) else node, tree, is_leaf=is_own)


def take(tree: Any, index: Int[Array, " chosen"]) -> Any:
    """A batch of the chosen members."""
    return map_own(lambda array: jnp.take(array, index, axis=0, mode="clip"), tree)


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of one member to every member, or just once if all its input is shared."""
    if not own_arrays(arguments):
        return function(*arguments)
    axes = jax.tree.map(lambda node: 0 if is_own(node) else None, arguments, is_leaf=is_own)
    return PerMember(jax.vmap(function, in_axes=axes)(*unmark(arguments)))


def one_member(tree: Any) -> Any:
    """The shapes and types that one member's arrays have."""
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), tree)
    return unmark(map_own(lambda array: array.update(shape=array.shape[1:]), shapes))


def member(tree: Any, index: Any) -> Any:
    """One member's own arrays, and the shared ones."""
    return unmark(map_own(lambda array: array[index], tree))


def one_by_one(function: Callable[..., Any], *arguments: Any) -> Any:
    """As `each`, but in the memory of one member. The result is not marked."""
    if not (own := own_arrays(arguments)):
        return function(*arguments)
    return jax.lax.map(lambda index: function(*member(arguments, index)), jnp.arange(len(own[0])))

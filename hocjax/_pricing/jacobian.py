"""The Jacobian of prices, in forward or reverse mode as is cheaper, and in bounded memory."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .._stage import is_staging

Aux = TypeVar("Aux")

_FEW = 24  # up to this many inputs are differentiated in one forward-mode pass
_AT_ONCE = 8  # with more inputs, the tangents or cotangents that one pass carries


def _in_rounds(function: Callable[[Array], Array], like: Array) -> Array:
    """`function` of each unit vector with the shape of `like`, stacked, `_AT_ONCE` at a time."""
    if like.size == 1:
        return function(jnp.ones_like(like))[None]
    units = np.eye(-(-like.size // _AT_ONCE) * _AT_ONCE, like.size, dtype=like.dtype)
    rounds = units.reshape(-1, _AT_ONCE, *like.shape)
    if is_staging():
        return lax.collapse(lax.map(jax.vmap(function), rounds), 0, 2)[: like.size]
    return jnp.concatenate([*map(jax.vmap(function), rounds)])[: like.size]


def jacobian(
    function: Callable[..., tuple[Array, Aux]], inputs: object, shape: tuple[int, ...]
) -> tuple[Any, Aux]:
    """As `jax.jacfwd(function, has_aux=True)(inputs)`, where the value has this shape."""
    leaves = jax.tree.leaves(inputs)
    sizes, count = [np.size(leaf) for leaf in leaves], math.prod(shape)
    # One option needs one reverse pass, which costs about as much as two or three tangents.
    if (sum(sizes) <= _FEW and count > 1) or not count:
        return jax.jacfwd(function, has_aux=True)(inputs)
    flat, unravel = ravel_pytree(inputs)

    def of_flat(flat: Array) -> tuple[Array, Aux]:
        return function(unravel(flat))

    if count == 1 or 2 * count < flat.size:
        value, pull_back, aux = jax.vjp(of_flat, flat, has_aux=True)
        table = _in_rounds(lambda unit: pull_back(unit)[0], value).reshape(*shape, -1)
    else:
        table = _in_rounds(lambda unit: jax.jvp(of_flat, (flat,), (unit,), has_aux=True)[1], flat)
        table, aux = jnp.moveaxis(table, 0, -1), function(inputs)[1]
    parts = jnp.split(table, np.cumsum(sizes)[:-1], axis=-1)
    shaped = (x.reshape(shape + np.shape(leaf)) for x, leaf in zip(parts, leaves, strict=True))
    return jax.tree.unflatten(jax.tree.structure(inputs), shaped), aux

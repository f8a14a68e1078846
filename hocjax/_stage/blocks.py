"""Padding, so that a compiled stage serves any number of options."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .primitive import is_staging, is_traced, known, on_host

T = TypeVar("T")

_FEW, _MANY = 64, 1024


def padded(entries: np.ndarray, size: int) -> np.ndarray:
    """The entries in rows of this size. The last row is filled by repeating the first entries."""
    return np.resize(entries, (-(-len(entries) // size), size))


@on_host
def in_order(blocks: list[T], places: Array) -> T:
    """Concatenate the blocks' results, and take the entries at `places`."""

    def joined(*parts: Array) -> Array:
        xp = jnp if is_traced((parts, places)) else np
        return xp.concatenate(parts)[places]

    return jax.tree.map(joined, *blocks)


def in_blocks(function: Callable[..., T], arrays: Sequence[Any], size: int | None = None) -> T:
    """`function(*arrays)`, for a function that treats each entry of arrays that broadcast alone.

    It gets flat arrays of one length, and its results have that length as their first axis. Only
    concrete arrays are cut into blocks: a traced one belongs to a program with fixed shapes.
    """
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    count = math.prod(shape)
    if is_traced(arrays) or is_staging() or not count:
        results = function(*(jnp.broadcast_to(each, shape).ravel() for each in arrays))
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
    flat = [np.broadcast_to(each, shape).ravel() for each in arrays]
    rows = padded(np.arange(count), size or (_FEW if count <= 8 * _FEW else _MANY))
    blocks = [function(*(each[row] for each in flat)) for row in rows]
    return in_order(known(blocks), np.arange(count, dtype=np.int32).reshape(shape))

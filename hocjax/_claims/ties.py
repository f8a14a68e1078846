"""Levels that are equal, such as a note's trigger and its strike, moved apart by a rounding error.

The derivative by a level is the jump in the value there, which quadrature sees as the difference
between the pieces on either side. Between two equal levels there is no piece, so one of them would
get the other's jump.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import Number, float_dtype

T = TypeVar("T")

_GAP = 2.0**-42  # relative. It is some hundred times the rounding of a log-spot


def flat_levels(levels: list[Number]) -> Array:
    return jnp.concatenate([jnp.zeros(0, float_dtype()), *map(jnp.ravel, levels)])


def untied(terms: T, levels_of: Callable[[T], list[Number]]) -> T:
    """The terms, with each number on which a tied level depends raised by its own tiny share."""
    still, structure = jax.tree.flatten(lax.stop_gradient(terms))
    levels, pull_back = jax.vjp(
        lambda x: flat_levels(levels_of(jax.tree.unflatten(structure, x))), still
    )
    if len(levels) < 2 or levels.dtype != np.float64:  # float32 has no digits to spare
        return terms
    is_tied = (abs(levels[:, None] - levels[None]) < _GAP * levels[None]).sum(0) > 1
    (slopes,) = pull_back(is_tied.astype(levels.dtype))
    moved, count = [], 0
    for leaf, slope in zip(jax.tree.leaves(terms), slopes, strict=True):
        if slope.dtype == levels.dtype:
            ranks = count + np.arange(1.0, slope.size + 1).reshape(slope.shape)
            leaf = leaf * jnp.where(abs(slope) > 0, 1 + _GAP * ranks, 1.0)
            count += slope.size
        moved.append(leaf)
    return jax.tree.unflatten(structure, moved)

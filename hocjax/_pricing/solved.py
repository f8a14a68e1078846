"""The results of a call's solves, and reading each option from its own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import Number, is_traced
from .._stage import stage

# Concrete calls read this many options at a time, so that regrouping them never recompiles.
_BLOCK = 256


def _members(which: Number, shape: tuple[int, ...], count: int) -> Number:
    """Each result's options as a row of flat indices, padded with one that is out of range."""
    size = math.prod(shape)
    if is_traced(which):  # a `Solution` that was passed into a transform
        rows, flat = (jnp.arange(n, dtype=jnp.int32) for n in (count, size))
        own = jnp.broadcast_to(which, shape).reshape(1, size) == rows[:, None]
        return jnp.where(own, flat[None], size)
    owners = np.broadcast_to(which, shape).ravel()
    counts = np.bincount(owners, minlength=count)
    members = np.full((count, counts.max()), size, np.int32)
    members[np.arange(counts.max()) < counts[:, None]] = np.argsort(owners, kind="stable")
    return members


def _blocks(row: np.ndarray, size: int) -> np.ndarray:
    """A row of `_members`, cut into pieces whose length depends on `size` alone."""
    own, width = row[row < size], min(size, _BLOCK)
    return np.pad(own, (0, -len(own) % width), constant_values=size).reshape(-1, width)


@stage(static=1)
def _read_all(read: Callable, result: Any, arrays: tuple[Array, ...]) -> Any:
    return read(result, *jnp.broadcast_arrays(*arrays))


@stage(static=2)
def _read_some(
    read: Callable, shape: tuple[int, ...], result: Any, members: Array, arrays: tuple[Array, ...]
) -> Any:
    """Reading only its own options keeps a failed solve out of the others' derivatives."""
    flat = (jnp.broadcast_to(array, shape).ravel() for array in arrays)
    return read(result, *(array.at[members].get(mode="fill", fill_value=1) for array in flat))


@stage()
def _place(total: Any, members: Array, readings: Any) -> Any:
    def place(whole: Array, part: Array) -> Array:
        return whole.ravel().at[members].add(part, mode="drop").reshape(whole.shape)

    return jax.tree.map(place, total, readings)


@stage(static=2)
def _read_stacked(
    read: Callable, shape: tuple[int, ...], stacked: Any, members: Array, arrays: tuple[Array, ...]
) -> Any:
    def own(result: Any, row: Array) -> Any:
        return _read_some(read, shape, result, row, arrays)

    like = jax.eval_shape(own, *jax.tree.map(lambda each: each[0], (stacked, members)))
    zeros = jax.tree.map(lambda each: jnp.zeros(shape, each.dtype), like)

    def add(total: Any, each: tuple[Any, Array]) -> tuple[Any, None]:
        return _place(total, each[1], own(*each)), None

    return lax.scan(jax.checkpoint(add, prevent_cse=False), zeros, (stacked, members))[0]


class Solved(NamedTuple):
    """A solver's results: a list, or one result with a leading axis."""

    results: Any
    which: Number  # the result that each option has

    def read(self, read: Callable, *arrays: Number) -> Any:
        """`read(result, *arrays)` for every option, each from its own result."""
        results, which = self
        if np.ndim(which) == 0:
            return _read_all(read, results[0], arrays)
        shape = np.broadcast_shapes(*map(np.shape, (which, *arrays)))
        if not isinstance(results, list):
            members = _members(which, shape, len(jax.tree.leaves(results)[0]))
            return _read_stacked(read, shape, results, members, arrays)

        total, size = None, math.prod(shape)
        whole_rows = size == 0 or is_traced((self, arrays))
        for result, row in zip(results, _members(which, shape, len(results)), strict=True):
            for members in [row] if whole_rows else _blocks(row, size):
                readings = _read_some(read, shape, result, members, arrays)
                if total is None:
                    total = jax.tree.map(lambda each: np.zeros(shape, each.dtype), readings)
                total = _place(total, members, readings)
        return total

    def map(self, change: Callable[[Any], Any]) -> "Solved":
        listed = isinstance(self.results, list)
        return self._replace(
            results=[*map(change, self.results)] if listed else change(self.results)
        )

    def each(self, field: Callable[[Any], Array]) -> Array:
        """One number from every result."""
        if isinstance(self.results, list):
            return jnp.stack([field(result) for result in self.results])
        return field(self.results)

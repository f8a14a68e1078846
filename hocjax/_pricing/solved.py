"""The results of a call's solves, and how each option is read from the solve that prices it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray, Number
from .._stage import is_traced, known, on_host, stage

T = TypeVar("T")

# Options are read in blocks of these sizes, so that a new number of options compiles nothing.
_FEW, _MANY = 64, 1024


@stage(static=1)
def _read(read: Callable[..., T], result: object, arrays: tuple[Array, ...]) -> T:
    return read(result, *jnp.broadcast_arrays(*arrays))


@on_host
def _taken(arrays: tuple[Array, ...], indices: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(array.ravel()[index] for array, index in zip(arrays, indices, strict=True))


@on_host
def _in_place(blocks: list[T], places: Array) -> T:
    """Concatenate the blocks' readings, and put them in the options' order."""

    def joined(*parts: Array) -> Array:
        return parts[0].__array_namespace__().concat(parts)[places]

    return jax.tree.map(joined, *blocks)


def _members(which: np.ndarray, shape: tuple[int, ...], count: int) -> list[np.ndarray]:
    """The flat indices of each result's options."""
    owners = np.broadcast_to(which, shape).ravel()
    ends = np.cumsum(np.bincount(owners, minlength=count))
    return np.split(np.argsort(owners, kind="stable"), ends[:-1])


def _read_in_blocks(read: Callable[..., T], results: list, which: np.ndarray, arrays: tuple) -> T:
    """Read only a result's own options from it, so a failed solve spoils no other derivative."""
    shape, arrays = np.broadcast_shapes(*map(np.shape, (which, *arrays))), known(arrays)
    sources = [np.broadcast_to(np.arange(x.size).reshape(x.shape), shape).ravel() for x in arrays]
    blocks, places, filled = [], np.empty(math.prod(shape), np.int32), 0
    for result, members in zip(results, _members(which, shape, len(results)), strict=True):
        size = _FEW if len(members) <= 8 * _FEW else _MANY
        places[members] = filled + np.arange(len(members))
        for block in np.resize(members, (-(-len(members) // size), size)):
            own = _taken(arrays, tuple(source[block] for source in sources))
            blocks.append(_read(read, result, own))
            filled += size
    return _in_place(known(blocks), places.reshape(shape))


@stage(static=2)
def _read_in_a_loop(
    read: Callable[..., T],
    shape: tuple[int, ...],
    stacked: object,
    members: Array,
    arrays: tuple[Array, ...],
) -> T:
    """`members` has a row of option indices for each result, padded with one out of range."""

    def own(result: object, row: Array) -> T:
        flat = (jnp.broadcast_to(array, shape).ravel() for array in arrays)
        return _read(read, result, tuple(x.at[row].get(mode="fill", fill_value=1) for x in flat))

    def add(total: T, each: tuple[object, Array]) -> tuple[T, None]:
        return jax.tree.map(lambda x, y: x.at[each[1]].add(y, mode="drop"), total, own(*each)), None

    like = jax.eval_shape(own, *jax.tree.map(lambda each: each[0], (stacked, members)))
    zeros = jax.tree.map(lambda each: jnp.zeros(math.prod(shape), each.dtype), like)
    total = lax.scan(jax.checkpoint(add, prevent_cse=False), zeros, (stacked, members))[0]
    return jax.tree.map(lambda each: each.reshape(shape), total)


class Solved(NamedTuple):
    """The results of one leg's solves: a list or, from a compiled loop, a stacked pytree."""

    results: Any
    which: AnyArray  # for each option, the index of its result

    def read(self, read: Callable[..., T], *arrays: Number) -> T:
        """`read(result, *arrays)` for every option, each from its own result."""
        results, which = self
        shape = np.broadcast_shapes(*map(np.shape, (which, *arrays)))
        if not isinstance(results, list):
            return _read_in_a_loop(read, shape, results, self._rows(shape), arrays)
        if math.prod(shape) and not is_traced(which if len(results) > 1 else (self, arrays)):
            return _read_in_blocks(read, results, np.asarray(which), arrays)
        # One traced result, or a `Solution` that was passed into a transform: each result reads
        # every option, and `which` selects.
        arrays = tuple(jnp.broadcast_to(array, shape) for array in arrays)
        readings = [_read(read, result, arrays) for result in results]
        if len(readings) == 1:
            return readings[0]
        return jax.tree.map(lambda *x: lax.select_n(jnp.broadcast_to(which, shape), *x), *readings)

    def _rows(self, shape: tuple[int, ...]) -> AnyArray:
        """The `members` that `_read_in_a_loop` takes."""
        size, count = math.prod(shape), len(jax.tree.leaves(self.results)[0])
        if is_traced(self.which):
            rows, flat = (jnp.arange(n, dtype=jnp.int32) for n in (count, size))
            is_own = jnp.broadcast_to(self.which, shape).reshape(1, size) == rows[:, None]
            return jnp.where(is_own, flat[None], size)
        members = _members(np.asarray(self.which), shape, count)
        width = max(map(len, members))
        return np.stack([np.pad(x, (0, width - len(x)), constant_values=size) for x in members])

    def map(self, change: Callable[..., object]) -> "Solved":
        listed = isinstance(self.results, list)
        return self._replace(
            results=[*map(change, self.results)] if listed else change(self.results)
        )

    def each(self, field: Callable[..., Array]) -> Array:
        """`field(result)` of every result, stacked. They must all have the same shape."""
        if isinstance(self.results, list):
            return jnp.stack([field(result) for result in self.results])
        return field(self.results)

"""One solve for each distinct claim among the options of a call."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._claim import Claim
from .._noun import Number, is_traced
from .._program import program

# Past this many solves in one call, reverse mode repeats each one instead of storing them all.
_MOST_STORED = 16
# Concrete calls read this many options at a time, so that regrouping them never recompiles.
_BLOCK = 256


def _distinct(claim: Claim) -> tuple[Claim, np.ndarray]:
    """The claims to solve, along one axis, and which of them each option has.

    Traced numbers cannot be compared, so then every entry of the arrays is a solve.
    """
    fields, structure = jax.tree.flatten(claim)
    shape = np.broadcast_shapes(*map(np.shape, fields))
    xp: Any = jnp if is_traced(fields) else np
    columns = [xp.broadcast_to(field, shape).ravel() for field in fields]
    index = np.arange(len(columns[0]))
    if xp is np and len(index) > 1:
        rows, index = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)
        columns = list(rows.T)
    return jax.tree.unflatten(structure, columns), index.reshape(shape).astype(np.int32)


@partial(jax.jit, static_argnums=(0, 1))
def _in_one_loop(solver: Callable, method: Any, claims: Claim, times: Number, shared: Any) -> Any:
    def solve(claim: Claim) -> Any:
        return solver(claim.replace(exercise_times=times), *shared, method)

    return lax.map(jax.checkpoint(solve) if len(claims.maturity) > _MOST_STORED else solve, claims)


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


@program(0)
def _read_all(read: Callable, result: Any, arrays: tuple[Array, ...]) -> Any:
    return read(result, *jnp.broadcast_arrays(*arrays))


@program(0, 1)
def _read_some(
    read: Callable, shape: tuple[int, ...], result: Any, members: Array, arrays: tuple[Array, ...]
) -> Any:
    """Reading only its own options keeps a failed solve out of the others' derivatives."""
    flat = (jnp.broadcast_to(array, shape).ravel() for array in arrays)
    return read(result, *(array.at[members].get(mode="fill", fill_value=1) for array in flat))


@program()
def _place(total: Any, members: Array, readings: Any) -> Any:
    def place(whole: Array, part: Array) -> Array:
        return whole.ravel().at[members].add(part, mode="drop").reshape(whole.shape)

    return jax.tree.map(place, total, readings)


@partial(jax.jit, static_argnums=(0, 1))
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


def solve_each(solver: Callable, claim: Claim, shared: Any, method: Any, traced: bool) -> Solved:
    """`solver(claim, *shared, method)` for each distinct claim.

    Concrete calls loop in Python, so one compiled solve serves every shape of option. Traced ones
    loop in XLA, so the caller's program holds the solve once.
    """
    times = claim.exercise_times
    if not any(field.ndim for field in jax.tree.leaves(claim) if field is not times):
        return Solved([solver(claim, *shared, method)], np.zeros((), np.int32))
    claims, which = _distinct(claim.replace(exercise_times=None))
    count = len(claims.maturity)
    if traced and count > 1:
        return Solved(_in_one_loop(solver, method, claims, times, shared), which)
    fields, structure = jax.tree.flatten(claims)
    if not count:  # no options: any claim gives results of the right, empty, shape
        fields, count = [np.ones(1, field.dtype) for field in fields], 1
    singles = (jax.tree.unflatten(structure, [field[k] for field in fields]) for k in range(count))
    return Solved(
        [solver(c.replace(exercise_times=times), *shared, method) for c in singles], which
    )

"""One solve for each distinct claim among the options of a call."""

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


@program(0)
def _read_own(read: Callable, result: Any, own: Array, arrays: tuple[Array, ...]) -> Any:
    """`read` for the options that this result belongs to, and zero for the others."""
    own, *arrays = jnp.broadcast_arrays(own, *arrays)  # type: ignore[assignment]
    # Masking the inputs too keeps one failed solve out of the other options' derivatives.
    readings = read(result, *(jnp.where(own, array, 1) for array in arrays))
    return jax.tree.map(lambda each: jnp.where(own, each, jnp.zeros_like(each)), readings)


@program()
def _add(left: Any, right: Any) -> Any:
    return jax.tree.map(jnp.add, left, right)


@partial(jax.jit, static_argnums=0)
def _read_stacked(read: Callable, stacked: Any, index: Array, arrays: tuple[Array, ...]) -> Any:
    def own(result: Any, k: Array) -> Any:
        return _read_own(read, result, index == k, arrays)

    numbers = jnp.arange(len(jax.tree.leaves(stacked)[0]), dtype=index.dtype)
    like = jax.eval_shape(own, *jax.tree.map(lambda each: each[0], (stacked, numbers)))
    add = jax.checkpoint(lambda total, each: (_add(total, own(*each)), None), prevent_cse=False)
    return lax.scan(add, jax.tree.map(jnp.zeros_like, like), (stacked, numbers))[0]


class Solved(NamedTuple):
    """A solver's results: a list, or one result with a leading axis."""

    results: Any
    which: Number  # the result that each option has

    def read(self, read: Callable, *arrays: Number) -> Any:
        """`read(result, *arrays)` for every option, each from its own result."""
        if not isinstance(self.results, list):
            return _read_stacked(read, self.results, self.which, arrays)
        parts = (_read_own(read, r, self.which == k, arrays) for k, r in enumerate(self.results))
        total = next(parts)
        if np.size(self.which) > 1:  # even for one result, so that its count never recompiles
            total = _add(jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), total), total)
        for part in parts:
            total = _add(total, part)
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

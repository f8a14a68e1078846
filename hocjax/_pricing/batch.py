"""As few solves as the options of a call allow."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._models import Dynamics
from .._noun import Number
from .._pde.claim import Claim
from .._pde.mesh.anchor import anchors
from .._pde.pytree import Shared
from .._stage import is_staging, is_traced, loops, routine, stage, untraced
from .problem import Position
from .solved import Solved

# Past this many solves in one call, reverse mode repeats each one instead of storing them all.
_MOST_STORED = 16


class Job(NamedTuple):
    """What differs from one solve to the next. With a spot, the march is transposed."""

    claim: Claim
    spot: Number = None


def _is_shared(node: Any) -> bool:
    return isinstance(node, Shared)


def _arrays(tree: Any) -> list[Number]:
    """Those with an entry for each option."""
    leaves = jax.tree.leaves(tree, _is_shared)
    return [leaf for leaf in leaves if not _is_shared(leaf) and leaf.ndim]


def _map_arrays(change: Callable[[Number], Number], tree: Any) -> Any:
    return jax.tree.map(
        lambda x: x if _is_shared(x) or not x.ndim else change(x), tree, is_leaf=_is_shared
    )


def _groups(arrays: list[Number]) -> tuple[np.ndarray, np.ndarray]:
    """Which group of equal entries each option is in, and the flat index of one member of each.

    Traced numbers cannot be compared, so every entry of a traced array counts as different.
    """
    known = (np.arange(x.size).reshape(x.shape) if is_traced(x) else np.asarray(x) for x in arrays)
    table = np.stack(np.broadcast_arrays(*known), axis=-1)
    rows = table.reshape(-1, len(arrays))
    _, members, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return which.reshape(table.shape[:-1]).astype(np.int32), members


def _listed(tree: Any, shape: tuple[int, ...], members: Number) -> Any:
    """The entries of some options, along one axis."""

    def entries(array: Number) -> Number:
        index = np.broadcast_to(np.arange(array.size).reshape(array.shape), shape).ravel()[members]
        return (array if is_traced(array) else np.asarray(array)).ravel()[index]

    return _map_arrays(entries, tree)


def _anchored(claim: Claim, spot: Number, dynamics: Dynamics, count: int) -> Claim:
    """Listed claims, each with the anchor of its own mesh in place of the lattice's origin."""
    dynamics, edges, maturity, spot, origin = untraced(
        (dynamics, claim.edges, claim.maturity, spot, claim.anchor)
    )
    size = 1 if count == 1 else 64 * 8 ** math.ceil(math.log(max(count, 64) / 64, 8))
    arguments = edges, maturity, spot, origin
    if not is_traced(arguments):  # few sizes, so few compilations
        arguments = _map_arrays(lambda array: np.resize(array, size), arguments)
    found = anchors(dynamics, *arguments)
    found = found if is_traced(found) else np.asarray(found)
    return claim.replace(anchor=found[:count] if found.ndim else found)


def _job(position: Position) -> Job:
    """Transposed, if that takes fewer solves: if there are fewer spots than strikes."""
    claim, spot = position.claim, position.spot
    payoff, strike = claim.payoff.without_strike()
    can_transpose = claim.anchor is not None and claim.is_linear and strike is not None
    if position.backward or not can_transpose or strike.size < 2:
        return Job(claim)
    transposed = Job(claim.replace(payoff=payoff), spot)
    counts = [len(_groups([np.zeros(1), *_arrays(each)])[1]) for each in (transposed, claim)]
    return transposed if counts[0] < counts[1] else Job(claim)


@functools.cache
def _as_routine(solver: Callable, recompute: bool) -> Callable:
    return routine(static=1, recompute=recompute)(solver)


@stage(static=2)
def _in_one_loop(solver: Callable, method: Any, jobs: Job, same: Number, shared: Any) -> Any:
    """`same` numbers the jobs that can differ only in their anchor or unit, which are traced."""
    keys = [x for x in (jobs.claim.anchor, jobs.claim.unit) if x is not None and x.ndim]
    order = jnp.lexsort([*lax.stop_gradient(keys), same])
    changes = (jnp.diff(each[order]) != 0 for each in (*keys, same))
    is_new = jnp.pad(functools.reduce(jnp.logical_or, changes), (1, 0), constant_values=True)

    def solve(index: Number) -> Any:
        job = _map_arrays(lambda array: array[index], jobs)
        return _as_routine(solver, len(same) > _MOST_STORED)(method, *job, *shared)

    def visit(last: Any, each: tuple[Number, Number]) -> tuple[Any, Any]:
        result = loops.when(each[0], lambda _: solve(each[1]), last) if keys else solve(each[1])
        return result if keys else None, result

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, 0)) if keys else None
    results = lax.scan(visit, blank, (is_new, order))[1]
    return jax.tree.map(lambda each: each[jnp.argsort(order)], results)


def solve_each(
    solver: Callable, method: Any, position: Position, shared: tuple[Any, ...]
) -> Solved:
    """`solver(method, claim, spot, *shared)` for each distinct job. The dynamics are first.

    Calls without `jit` loop in Python, so one compiled solve serves every shape of option. Under
    `jit` they loop in XLA, so the caller's program holds the solve once.
    """
    job, anchored = _job(position), position.claim.anchor is not None
    # The anchor, and a unit from the strike lattice, only choose a mesh. They have no derivatives.
    near = untraced(position.spot) if anchored else None
    arrays, count, which = _arrays((job, near)), 1, np.zeros((), np.int32)
    if arrays:
        which, members = _groups(arrays)
        if not which.size:  # no options: any claim gives results of the right, empty, shape
            job, near = _map_arrays(lambda array: np.ones((), array.dtype), (job, near))
        else:
            terms = job if position.weights is None else job.claim.replace(unit=None)
            same = _groups([np.zeros(which.shape), *_arrays(terms)])[0].ravel()[members]
            (job, near), count = _listed((job, near), which.shape, members), len(members)
    if anchored:
        job = job._replace(claim=_anchored(job.claim, near, shared[0], count))

    keys = _arrays((job.claim.anchor, job.claim.unit if position.weights is not None else None))
    if count > 1 and keys and not is_traced(keys):
        merged, members = _groups([same, *keys])
        job, same = _listed(job, (count,), members), same[members]
        which, count = merged[which], len(members)
    if count > 1 and (is_traced(keys) or is_staging()):
        return Solved(_in_one_loop(solver, method, job, same, shared), which)
    solve = _as_routine(solver, count > _MOST_STORED)
    jobs = (_map_arrays(lambda array, k=k: array[k], job) for k in range(count))  # type: ignore[misc]
    return Solved([solve(method, *each, *shared) for each in jobs], which)

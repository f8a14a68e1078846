"""The distinct solves behind a call's options: listing them, and running them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._market import Market
from .._models import Dynamics
from .._noun import AnyArray, Number, float_dtype
from .._pde import solver
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._pde.mesh.anchor import anchors
from .._pde.method import Method
from .._pde.pytree import Shared
from .._stage import is_traced, known, loops, routine, stage, untraced
from .problem import PreparedLeg, Problem
from .solved import Solved

# If one leg needs more solves than this, reverse mode recomputes each instead of storing it.
_MOST_STORED = 16

T = TypeVar("T")


class Job(NamedTuple):
    """What differs from one solve to the next."""

    claim: Claim
    spot: AnyArray | None = None  # today's spot for a transposed march. A backward one has none
    # The grid's spots, variances and steps, if `tol=` chose them.
    counts: tuple[Number, ...] | None = None


class Setting(NamedTuple):
    """What all the solves of a call have in common."""

    dynamics: Dynamics
    rates: Market
    now: Number  # today's time, which is zero. The derivative with respect to it is theta

    @classmethod
    def of(cls, problem: Problem, now: Number | None = None) -> "Setting":
        rates = problem.market._with(spot=None, dividends=None)
        now = np.zeros((), float_dtype()) if now is None else now
        return cls(problem.model._dynamics(), rates, now)


class Listed(NamedTuple):
    """The distinct jobs of one leg."""

    jobs: Job  # each array that differs between them has an entry for each job
    which: AnyArray  # the job that each option belongs to
    # A label for each job. Jobs with the same label differ only in their `mesh_keys`: the anchor,
    # or the lattice strike. Under `jit` those are traced, so only the compiled program can tell
    # which jobs are duplicates.
    families: AnyArray
    mesh_keys: list[AnyArray]

    def job(self, index: int | Array) -> Job:
        return _map_arrays(lambda array: array[index], self.jobs)


def _is_shared(node: object) -> bool:
    return isinstance(node, Shared)


def _arrays(tree: object) -> list[AnyArray]:
    """The leaves that can differ from option to option: arrays that are not `Shared`."""
    leaves = jax.tree.leaves(tree, _is_shared)
    return [leaf for leaf in leaves if not _is_shared(leaf) and leaf.ndim]


def _map_arrays(change: Callable[[AnyArray], AnyArray], tree: T) -> T:
    return jax.tree.map(
        lambda x: x if _is_shared(x) or not x.ndim else change(x), tree, is_leaf=_is_shared
    )


def _groups(arrays: list[AnyArray]) -> tuple[np.ndarray, np.ndarray]:
    """Which group of equal entries each option is in, and the flat index of one member of each.

    Traced numbers cannot be compared, so every entry of a traced array counts as different.
    """
    if not arrays:
        return np.zeros((), np.int32), np.zeros(1, int)
    keys = (np.arange(x.size).reshape(x.shape) if is_traced(x) else np.asarray(x) for x in arrays)
    table = np.stack(np.broadcast_arrays(*keys), axis=-1)
    rows = table.reshape(-1, len(arrays))
    _, members, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return which.reshape(table.shape[:-1]).astype(np.int32), members


def _entries(tree: T, shape: tuple[int, ...], members: np.ndarray) -> T:
    """`tree` for only the options with the flat indices `members`, along one axis."""

    def entries(array: AnyArray) -> AnyArray:
        index = np.broadcast_to(np.arange(array.size).reshape(array.shape), shape).ravel()[members]
        return known(array).ravel()[index]

    return _map_arrays(entries, tree)


def _anchored(claim: Claim, spot: AnyArray | None, dynamics: Dynamics, count: int) -> Claim:
    """Move each claim's anchor near today's spot, on a lattice through the contract's anchor."""
    dynamics, *arguments = untraced((dynamics, claim.edges, claim.maturity, spot, claim.anchor))
    if not is_traced(arguments):  # padded to one of a few sizes, so that few are compiled
        size = 1 if count == 1 else 64 * 8 ** math.ceil(math.log(max(count, 64) / 64, 8))
        arguments = _map_arrays(lambda array: np.resize(array, size), arguments)
    found = known(anchors(dynamics, *arguments))
    return claim.replace(anchor=found[:count] if found.ndim else found)


def _job(leg: PreparedLeg) -> Job:
    """Choose the transposed march if it needs fewer solves, as with fewer spots than strikes."""
    claim, backward = leg.claim, Job(leg.claim, None, leg.counts)
    payoff, strike = claim.payoff.without_strike()
    can_transpose = claim.anchor is not None and claim.is_linear
    if leg.backward or not can_transpose or strike is None or strike.size < 2:
        return backward
    transposed = Job(claim.replace(payoff=payoff), leg.spot, leg.counts)
    solves = [len(_groups(_arrays(each))[1]) for each in (transposed, backward)]
    return transposed if solves[0] < solves[1] else backward


def listed(leg: PreparedLeg, dynamics: Dynamics) -> Listed:
    """Find the distinct solves that a leg's options need."""
    job, is_anchored = _job(leg), leg.claim.anchor is not None
    # The anchor, and a unit from the strike lattice, only choose a mesh. They have no derivatives.
    spot = untraced(leg.spot) if is_anchored else None
    which, members = _groups(_arrays((job, spot)))
    if which.size:
        on_lattice = leg.weights is not None
        terms = job._replace(claim=job.claim.replace(unit=None)) if on_lattice else job
        families = np.broadcast_to(_groups(_arrays(terms))[0], which.shape).ravel()[members]
        job, spot = _entries((job, spot), which.shape, members)
    else:  # there are no options, so solve a dummy claim to get empty results of the right shape
        job, spot = _map_arrays(lambda array: np.ones((), array.dtype), (job, spot))
        families = np.zeros(1, np.int32)
    if is_anchored:
        job = job._replace(claim=_anchored(job.claim, spot, dynamics, len(families)))
    keys = _arrays((job.claim.anchor, None if leg.weights is None else job.claim.unit))
    if is_traced(keys) or not keys:
        return Listed(job, which, families, keys)
    merged, members = _groups([families, *keys])
    job = _entries(job, families.shape, members)
    return Listed(job, merged[which], np.arange(len(members), dtype=np.int32), [])


@functools.cache
def _as_routine(solve: Callable[..., T], recompute: bool) -> Callable[..., T]:
    return routine(static=1, recompute=recompute)(solve)


def run(solve: Callable[..., T], method: Method, job: Job, setting: Setting, count: int = 1) -> T:
    """Run one job. `count` is how many its leg has, which decides what reverse mode stores."""
    if job.counts is not None:
        spots, variances, steps = map(int, job.counts)
        method = method._replace(grid=Grid(spots=spots, variances=variances, steps=steps))
    return _as_routine(solve, count > _MOST_STORED)(method, job.claim, job.spot, *setting)


@stage(static=2)
def _in_one_loop(solve: Callable[..., T], method: Method, jobs: Listed, setting: Setting) -> T:
    def run_job(index: Array) -> T:
        return run(solve, method, jobs.job(index), setting, len(jobs.families))

    return loops.each_distinct(run_job, jobs.families, jobs.mesh_keys)


def solve_legs(
    problem: Problem,
    legs: list[PreparedLeg],
    solve: Callable[..., object] = solver.solve,
    method: Any = None,  # a `Method`, or whatever `solve` takes in its place
    now: Number | None = None,
) -> list[Solved]:
    """Run every distinct job once. `solve` is called like `solver.solve`, and returns any pytree.

    Without `jit` each job is a call of its own, and they run on all cores unless they are traced.
    So one compiled solve serves option arrays of every shape. Under `jit` the jobs are the
    iterations of one loop, so that the caller's program contains the solve only once.
    """
    method, setting = method or problem.method(), Setting.of(problem, now)
    lists = [listed(each, setting.dynamics) for each in legs]
    in_a_loop = [len(x.families) > 1 and loops.must_compile(x.mesh_keys) for x in lists]
    tasks = [
        (each.job(k), len(each.families))
        for each, looped in zip(lists, in_a_loop, strict=True)
        for k in range(0 if looped else len(each.families))
    ]
    results = iter(
        loops.together(lambda task: run(solve, method, task[0], setting, task[1]), tasks, setting)
    )
    return [
        Solved(
            # The loop does not read `which`, so a scalar keeps the options' shape out of it.
            _in_one_loop(solve, method, each._replace(which=np.zeros((), np.int32)), setting)
            if looped
            else [next(results) for _ in each.families],
            each.which,
        )
        for each, looped in zip(lists, in_a_loop, strict=True)
    ]

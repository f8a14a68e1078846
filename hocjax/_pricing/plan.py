"""`Plan`: the distinct solves behind a call's options, each with its grid, and how to run them.

Every verb makes a plan and runs it. The `Results` then give the options' prices.
"""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from jax import Array

from .._display.progress import counted
from .._lowering import discounting
from .._market import Market
from .._models import Dynamics
from .._noun import AnyArray, Number, broadcast_shape, float_dtype
from .._pde import solver
from .._pde.claim import Claim
from .._pde.grid import Grid, finest
from .._pde.mesh.anchor import anchors
from .._pde.method import Method
from .._pde.pytree import arrays_in, map_arrays
from .._stage import is_traced, known, loops, routine, stage, untraced
from .._stage.blocks import in_blocks
from .legs import PreparedLeg, prepared_legs
from .meshes import default_grid, footprint, for_model, grid_of, seconds
from .problem import Problem
from .results import Results
from .solved import Solved
from .strike_lattice import Lattice

# If one leg needs more solves than this, reverse mode recomputes each instead of storing it.
_MOST_STORED = 16

T = TypeVar("T")


class Job(NamedTuple):
    """What differs from one solve to the next."""

    claim: Claim
    spot: AnyArray | None = None  # today's spot for a transposed march. A backward one has none


class Setting(NamedTuple):
    """What all the solves of a call have in common."""

    dynamics: Dynamics
    rates: Market
    now: Number  # today's time, which is zero. The derivative with respect to it is theta


class Jobs(NamedTuple):
    """The distinct jobs of one leg."""

    stacked: Job  # each array that differs between them has an entry for each job
    which: np.ndarray  # the job that each option belongs to
    # A label for each job. Jobs with the same label differ only in their `mesh_keys`: the anchor,
    # or a lattice's strike. Under `jit` those are traced, so only the compiled program can tell
    # which jobs are duplicates.
    families: np.ndarray
    mesh_keys: list[AnyArray]

    def job(self, index: int | Array) -> Job:
        return map_arrays(lambda array: array[index], self.stacked)


def _groups(tree: object) -> tuple[np.ndarray, np.ndarray]:
    """Which group of equal entries each option is in, and the flat index of one member of each.

    Traced numbers cannot be compared, so every entry of a traced array counts as different.
    """
    if not (arrays := arrays_in(tree)):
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

    return map_arrays(entries, tree)


def _job(leg: PreparedLeg, may_transpose: bool = True) -> tuple[Job, AnyArray | None]:
    """The job of every option, and the spot that its mesh is centred near, if it has one.

    The march is transposed if that saves solves, as with fewer spots than strikes.
    """
    claim, spot = leg.claim, leg.spot[0] if leg.spot.shape == (1,) else leg.spot
    if claim.anchor is None:
        return Job(claim), None
    payoff, strike = claim.payoff.without_strike()
    jobs = Job(claim), Job(claim.replace(payoff=payoff), spot)
    if not (may_transpose and claim.is_linear) or strike is None or strike.size < 2:
        return jobs[0], untraced(spot)
    backward, transposed = (len(_groups(each)[1]) for each in jobs)
    return jobs[transposed < backward], untraced(spot)


def sharing(problem: Problem) -> np.ndarray:
    """A label for each option, equal for those that share all their solves under any model.

    The strikes of a lattice count as sharing theirs, as each does with its neighbours.
    """
    labels = [np.zeros(broadcast_shape(spot=problem.market.spot, **problem.option._arrays()))]
    for leg in prepared_legs(problem.with_functions_traced(), Lattice.of(problem.grid)):
        job, near = _job(leg)
        labels.append(np.atleast_1d(_groups((_off_the_lattice(leg, job), near))[0])[..., 0])
    return _groups([each[None] for each in np.broadcast_arrays(*labels)])[0][0]


def _off_the_lattice(leg: PreparedLeg, job: Job) -> Job:
    return job._replace(claim=job.claim.replace(unit=None)) if leg.size.shape[-1] > 1 else job


def _distinct_jobs(leg: PreparedLeg, dynamics: Dynamics, may_transpose: bool) -> Jobs:
    """Find the distinct solves that a leg's options need."""
    job, near = _job(leg, may_transpose)
    which, members = _groups((job, near))
    if which.size:
        terms = _off_the_lattice(leg, job)
        families = np.broadcast_to(_groups(terms)[0], which.shape).ravel()[members]
        job, near = _entries((job, near), which.shape, members)
    else:  # there are no options, so solve a dummy claim to get empty results of the right shape
        job, near = map_arrays(lambda array: np.ones((), array.dtype), (job, near))
        families = np.zeros(1, np.int32)
    if near is not None:
        claim, model = known(untraced((job.claim, dynamics)))
        numbers = claim.maturity, claim.edges.nearest_alive(known(near)), claim.anchor
        found = in_blocks(functools.partial(anchors, model), numbers, size=8)
        job = job._replace(claim=job.claim.replace(anchor=found))
    # The anchor, and a strike of a lattice, only choose a mesh. They have no derivatives.
    keys = arrays_in((job.claim.anchor, job.claim.unit if leg.size.shape[-1] > 1 else None))
    if is_traced(keys) or not keys:
        return Jobs(job, which, families, keys)
    merged, members = _groups([families, *keys])
    job = _entries(job, families.shape, members)
    return Jobs(job, merged[which], np.arange(len(members), dtype=np.int32), [])


def _of_one_job(method: Method, claim: Claim, *_: object) -> int:
    return footprint(method.grid, claim)


def _of_all_jobs(_: object, method: Method, jobs: Jobs, setting: Setting) -> int:
    return len(jobs.families) * footprint(method.grid, jobs.stacked.claim)


@functools.cache
def _as_routine(solve: Callable[..., T], recompute: bool) -> Callable[..., T]:
    return routine(static=1, recompute=recompute, footprint=_of_one_job)(solve)


def run(solve: Callable[..., T], method: Method, job: Job, setting: Setting, count: int = 1) -> T:
    """Run one job. `count` is how many its leg has, which decides what reverse mode stores."""
    return _as_routine(solve, count > _MOST_STORED)(method, *job, *setting)


@stage(static=2, footprint=_of_all_jobs)
def _in_one_loop(solve: Callable[..., T], method: Method, jobs: Jobs, setting: Setting) -> T:
    def run_job(index: Array) -> T:
        return run(solve, method, jobs.job(index), setting, len(jobs.families))

    each = footprint(method.grid, jobs.stacked.claim)
    return loops.each_distinct(run_job, jobs.families, jobs.mesh_keys, each)


class Plan(NamedTuple):
    problem: Problem  # with its functions traced
    lattice: Lattice | None
    setting: Setting
    legs: list[PreparedLeg]
    jobs: list[Jobs]  # for each leg
    methods: list[list[Method]]  # for each job of each leg

    @classmethod
    def of(
        cls,
        problem: Problem,
        lattice: Lattice | None,
        now: Number | None = None,
        may_transpose: bool = True,
        **settings: Any,
    ) -> Self:
        """The solves on the problem's grid. `settings` are the other fields of their `Method`."""
        model, market, option, _ = problem = problem.with_functions_traced()
        now = np.zeros((), float_dtype()) if now is None else now
        rates = discounting(option, market)._with(spot=None, dividends=None)
        setting = Setting(model._dynamics(), rates, now)
        legs, usual = prepared_legs(problem, lattice), default_grid(model, market, option).steps
        jobs = [_distinct_jobs(leg, setting.dynamics, may_transpose) for leg in legs]
        methods = [
            [Method(leg.grid, usual, **settings)] * len(own.families)
            for leg, own in zip(legs, jobs, strict=True)
        ]
        return cls(problem, lattice, setting, legs, jobs, methods)

    @classmethod
    def like(
        cls, results: Results, problem: Problem, mesh: tuple[int, int] | None = None, **options: Any
    ) -> Self:
        """For the same options under other inputs, on the grids that gave these results.

        A `mesh` replaces theirs, and they keep only their time steps.
        """
        plan = cls.of(problem, results.lattice, **options)
        for leg, jobs, methods, solved in zip(*plan[-3:], results.solved, strict=True):
            grids = solved.grids
            used: dict[object, list[Grid]] = collections.defaultdict(list)
            if mesh and not leg.is_rough:
                grids = [for_model(grid_of(*mesh, each.steps), problem.model) for each in grids]
            if len(set(grids)) == 1:
                used.update(dict.fromkeys(range(len(methods)), grids))
            else:
                for new, old in set(np.broadcast(jobs.which, solved.which)):
                    used[new].append(grids[old])
            methods[:] = (x._replace(grid=finest(used[k])) for k, x in enumerate(methods))
        return plan

    @property
    def seconds(self) -> float:
        """Roughly its arithmetic on one core."""
        each = zip(self.legs, self.methods, strict=True)
        return sum(seconds(method.grid, leg.claim) for leg, methods in each for method in methods)

    def run(
        self,
        solve: Callable[[PreparedLeg], Callable[..., object]] = lambda leg: solver.solve,
        kept: Sequence[Solved | None] = (),
    ) -> Results:
        """Run every job once, except in the legs whose results are `kept`.

        `solve` gives each leg's solver, which is called like `solver.solve`. Without `jit` each job
        is a call of its own, and they run together unless they are traced. So one compiled solve
        serves option arrays of every shape. Under `jit` a leg's jobs are one batch, so that the
        caller's program contains the solve only once.
        """
        found = [*(kept or [None] * len(self.legs))]
        for i, jobs in enumerate(self.jobs):
            methods = self.methods[i]
            shared = (jobs, self.setting) if len(set(methods)) == 1 else ()
            if found[i] is None and len(methods) > 1 and loops.must_compile(jobs.mesh_keys, shared):
                method = methods[0]._replace(grid=finest([each.grid for each in methods]))
                # The loop does not read `which`, so a scalar keeps the options' shape out of it.
                bare = jobs._replace(which=np.zeros((), np.int32))
                given = solve(self.legs[i]), method, bare, self.setting
                found[i] = Solved.of(_in_one_loop(*given), jobs.which)

        def run_job(task: tuple[int, int]) -> object:
            (i, k), jobs = task, self.jobs[task[0]]
            given = solve(self.legs[i]), self.methods[i][k], jobs.job(k), self.setting
            return run(*given, len(jobs.families))

        tasks = [(i, k) for i, x in enumerate(self.methods) if not found[i] for k in range(len(x))]
        each = iter(loops.together(counted(run_job, len(tasks)), tasks, self.jobs, self.setting))
        solved = [
            done or Solved.of([next(each) for _ in jobs.families], jobs.which)
            for done, jobs in zip(found, self.jobs, strict=True)
        ]
        return Results(self.problem, self.legs, solved, self.lattice)

"""`tol=`: every solve of a call on the grid that its own options need."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from .._display.progress import counted
from .._lowering import resolution_of
from .._models import breaks_in
from .._noun import as_number, float_dtype, show
from .._pde.claim import Claim
from .._pde.grid import Grid, finest
from .._pde.readout.outcome import Outcome
from .._stage import is_staging, is_traced, known, loops, untraced
from .meshes import ENABLE_X64, LARGEST_IN_FLOAT32, default_grid, grid_of, ladder_of
from .plan import Plan
from .problem import Problem
from .results import Results, read_value, weighted
from .sizing import Search, TooCostlyError
from .solved import Solved
from .strike_lattice import Lattice
from .trials import Trials

# The smallest tolerance that rounding allows, as a share of the spot or of a fixed payout.
_FLOOR = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 1e-4}
_FOR_LATTICE = 0.3  # the share of the tolerance for interpolating between strikes
_FOR_ROUGH = 5e-6  # a tolerance below this share of the spot leaves out the lattice's rough grid


class Met(NamedTuple):
    """A call's solves, on grids that meet its tolerance. They have no derivatives."""

    results: Results
    error: np.ndarray  # the estimate for each option

    @property
    def grid(self) -> Grid:
        """The smallest grid that is as fine as every solve's own."""
        return finest([grid for solved in self.results.solved for grid in solved.grids])


def as_tolerance(tol: float) -> float:
    tol = cast(float, as_number("tol", tol))
    if not is_traced(tol) and (np.ndim(tol) or not 0 < tol < math.inf):
        raise ValueError(f"tol must be one positive, finite number, got {show(tol)}")
    return tol


def checked_tolerance(verb: str, problem: Problem, tol: float) -> float:
    """Check that `tol` is concrete, and above what rounding allows. `verb` names the caller."""
    problem, tol = untraced((problem, tol))
    if is_traced((problem, tol)) or is_staging():
        raise ValueError(
            f"{verb} chooses grids from the numbers, so it works only outside jit and vmap. "
            "Call grid_for beforehand, and pass its result as grid="
        )
    tol = as_tolerance(tol)
    floor = _FLOOR[float_dtype()] * float(np.max(problem.option._scale(problem.market), initial=0))
    if tol < floor * (1 - 1e-6):
        remedy = "" if float_dtype() == np.float64 else f". Call {ENABLE_X64} first"
        raise ValueError(
            f"no grid meets tol={tol:g}: rounding in {float_dtype()} allows no less than "
            f"{floor:.3g} for these options{remedy}"
        )
    return tol


def _start(problem: Problem, claim: Claim) -> tuple[int, tuple[float, float, float], float]:
    """The time steps that a search starts with, and its `orders` and `fewest_spots`."""
    default, (order, time_order) = default_grid(*problem[:3]), resolution_of(problem.option)[-2:]
    if claim.is_plain and claim.anchor is None:  # such as the option that a knock-in holds
        order = 4
    # Without a free boundary, more than 6 default steps usually means that the claim has dates. The
    # default is then already near the minimum that its periods need.
    # With fewer than the default, doubling would not reach a short period between a model's breaks.
    has_periods = default.steps > 6 or breaks_in(problem.model._dynamics())
    share = 1 / 2 if claim.constraint.has_boundary or not has_periods else 1
    # Coarse grids often converge at less than the full order, though the spot axis comes closest.
    orders = min(order + 0.5, 3.5), min(order, 3), min(time_order, 3)
    return max(round(share * default.steps), 2), orders, 0.38 * default.spots


def _refusal(tol: float, grid: Grid, reached: float) -> ValueError:
    limit = "within a minute and a gigabyte for each solve"
    if float_dtype() != np.float64:
        limit = (
            f"in float32, which allows no more than {LARGEST_IN_FLOAT32}. Call {ENABLE_X64} first"
        )
    return ValueError(
        f"no grid can be shown to meet tol={tol:g} {limit}. The estimated error on {grid} is "
        f"{reached:.2g}. Ask for less, or pass a Grid of your own to solve and read its error"
    )


def _sized(plan: Plan, tol: float, slack: float) -> Met:
    """Search for each distinct solve's grid. The legs share the tolerance equally."""
    sized = [i for i, leg in enumerate(plan.legs) if not leg.is_rough]
    errors: list[np.ndarray] = [np.zeros(1)] * len(plan.legs)
    tasks, ladder = [], ladder_of(plan.problem.grid)
    for i in sized:
        leg, jobs = plan.legs[i], plan.jobs[i]
        share = (1 - _FOR_LATTICE * bool(leg.checks)) / len(sized)
        allowed = share * tol / np.abs(leg.size).sum(axis=-1, keepdims=True)
        which, spots, strikes, allowed, _ = np.broadcast_arrays(
            jobs.which, *known(leg.coordinates), allowed, leg.size
        )
        errors[i] = np.zeros(which.shape)
        levels = spots if jobs.stacked.spot is None else strikes
        tasks += [(i, k, which == k, levels, allowed) for k in range(len(jobs.families))]

    def size(task: tuple) -> Outcome:
        i, k, own, levels, allowed = task
        job = plan.jobs[i].job(k)
        steps, orders, fewest = _start(plan.problem, job.claim)
        with np.errstate(all="ignore"):
            trials = Trials(plan.methods[i][k], job, plan.setting, np.log(levels[own]))
            try:
                search = Search(trials, job.claim, ladder, allowed[own], orders, fewest, slack)
                found = search.run(steps)
            except TooCostlyError as refusal:
                reached = (refusal.best.errors.sum(axis=0) / allowed[own]).max() * tol
                raise _refusal(tol, grid_of(*refusal.best.counts), reached) from None
        errors[i][own] = found.errors.sum(axis=0)
        return trials.chosen(found.counts)

    outcomes = iter(loops.together(counted(size, len(tasks)), tasks))
    kept = [
        Solved.of([next(outcomes) for _ in jobs.families], jobs.which) if i in sized else None
        for i, jobs in enumerate(plan.jobs)
    ]
    return Met(plan.run(kept=kept), np.asarray(weighted([abs(x.size) for x in plan.legs], errors)))


def _lattices(problem: Problem, tol: float) -> Iterator[Lattice | None]:
    """Ever more accurate ways to serve many strikes. The last is to solve each one."""
    usual = Lattice.of(default_grid(*problem[:3]))
    if tol >= _FOR_ROUGH * np.max(problem.market.spot):
        yield usual
    yield from (Lattice(usual.spacing / 2**k, None) for k in range(3))
    yield None


def within(problem: Problem, tol: float, slack: float = 1) -> Met:
    """Solve within `tol`. It must have been checked, and there must be at least one option.

    If that needs a mesh beyond the usual ones, `slack` times the tolerance is accepted.
    """
    ready = known(untraced(untraced(problem).with_functions_traced()))
    for lattice in _lattices(ready, tol):
        with np.errstate(divide="ignore", invalid="ignore"):
            results, error = _sized(Plan.of(ready, lattice), tol, slack)
        if any(leg.checks for leg in results.legs):
            error = error + results.interpolation_error(results.read(read_value))
        if not np.any((error > slack * tol * (1 + 1e-6)) & np.isfinite(error)):
            break
    # The search's estimate is typically three times the error, but too small for one option in
    # twenty. So it is reported doubled, though the doubling stops at `tol`.
    return Met(results, np.clip(2 * error, None, np.maximum(error, tol)))

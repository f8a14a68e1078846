"""`tol=`: every solve of a call on the grid that its own options need."""

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np

from .._noun import as_number, float_dtype, show
from .._pde.claim import Claim
from .._pde.grid import LARGEST, Grid, finest
from .._pde.readout.outcome import Outcome
from .._stage import is_staging, is_traced, known, loops, untraced
from .assembly import coordinates, read, read_value
from .defaults import ENABLE_X64, LARGEST_IN_FLOAT32, Refinements
from .problem import PreparedLeg, Problem, prepared_legs
from .sizing import Demand, Plan, Sizing, TooCostlyError, grid_of, search_for_grid
from .solved import Solved
from .solves import Job, Setting, listed
from .strike_lattice import LATTICE_SPOTS, interpolation_error
from .trials import Trials

# The smallest tolerance that rounding allows, as a share of the spot or of a fixed payout.
_FLOOR = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 1e-4}
# A tolerance below these shares starts the search with more variance nodes. The first is for claims
# of low order or with frequent dates, and the second for all others.
_TIGHT, _VERY_TIGHT = 3e-5, 2e-6
_FOR_LATTICE = 0.3  # the share of the tolerance for interpolating between strikes


class Met(NamedTuple):
    """A call's solves, on grids that meet its tolerance."""

    problem: Problem  # with those grids, and with no derivatives
    legs: list[PreparedLeg]
    solved: list[Solved]
    error: np.ndarray  # the estimate for each option
    shares: np.ndarray  # for each axis, the largest share of an allowed error that it takes
    grid: Grid  # the smallest that is as fine as every solve's own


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


def _plan(problem: Problem, claim: Claim, tol: float) -> Plan:
    default, order, time_order = Refinements.of(*problem[:3])
    if claim.is_plain and claim.anchor is None:  # such as the option that a knock-in holds
        order = 4
    # Coarse grids often converge at less than the full order, though the spot axis comes closest.
    orders = min(order + 0.5, 3.5), min(order, 3), min(time_order, 3)
    has_boundary = claim.constraint.has_boundary
    # The search starts with this share of the default grid's steps. Without a free boundary, more
    # than 6 default steps usually means that the claim has dates. The default is then already near
    # the minimum that its periods need, so the search starts with all of them.
    share = 1 / 4 if has_boundary else 1 / 2 if default.steps <= 6 else 1
    is_rough = order <= 2 or claim.has_frequent_dates
    tight = (_TIGHT if is_rough else _VERY_TIGHT) * np.min(problem.option._scale(problem.market))
    coarse, finer = (13, 27) if tol < tight else (9, 13)
    first = 41, coarse, max(round(share * default.steps), 2)
    return Plan(first, finer, orders, claim.solves_per_step, has_boundary)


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


def _sized_legs(problem: Problem, legs: list[PreparedLeg], tol: float) -> Met:
    """Search for each distinct solve's grid. The legs share the tolerance equally."""
    setting, method = Setting.of(problem), problem.method()
    lists, tasks, shapes = [listed(each, setting.dynamics) for each in legs], [], []
    for leg, jobs in zip(legs, lists, strict=True):
        share = 1 / len(legs) * (1 if leg.weights is None else 1 - _FOR_LATTICE)
        allowed = share * tol / np.abs(leg.aligned(leg.size))
        which, *arrays = np.broadcast_arrays(jobs.which, *known(coordinates(leg)), allowed)
        shapes.append(which.shape)
        for k in range(len(jobs.families) * bool(which.size)):
            job, (spots, strikes, allowed) = jobs.job(k), (each[which == k] for each in arrays)
            demand = Demand(np.log(spots if job.spot is None else strikes), allowed)
            tasks.append((job, demand, _plan(problem, leg.claim, tol)))

    def size(task: tuple[Job, Demand, Plan]) -> tuple[Sizing, Outcome, np.ndarray]:
        job, demand, plan = task
        trials = Trials(method, job, setting)
        try:
            found = search_for_grid(trials, demand, plan)
        except TooCostlyError as refusal:
            reached = (refusal.best.errors.sum(axis=0) / demand.allowed).max() * tol
            raise _refusal(tol, grid_of(refusal.best.counts), reached) from None
        return found, trials.outcome(found.counts), (found.errors / demand.allowed).max(axis=1)

    sizings, outcomes, shares = zip(*loops.together(size, tasks), strict=True)
    counts, solved, error, start = [], [], np.zeros(()), 0
    for leg, jobs, shape in zip(legs, lists, shapes, strict=True):
        own, errors = slice(start, start := start + len(jobs.families)), np.zeros(shape)
        for k, each in enumerate(sizings[own]):
            errors[np.broadcast_to(jobs.which, shape) == k] = each.errors.sum(axis=0)
        counts.append(tuple(np.array([each.counts for each in sizings[own]]).T[:, jobs.which]))
        solved.append(Solved([*outcomes[own]], jobs.which))
        largest = errors if leg.weights is None else errors.max(axis=-1)
        error = error + largest * np.abs(leg.size)
    legs = [each._replace(counts=x) for each, x in zip(legs, counts, strict=True)]
    grids = [grid_of(each.counts) for each in sizings]
    if problem.grid.spots > LATTICE_SPOTS:  # a grid's spots also set how fine the strike lattice is
        grids.append(dataclasses.replace(grids[0], spots=problem.grid.spots))
    worst = np.max(shares, axis=0)
    return Met(problem._replace(counts=counts), legs, solved, error, worst, finest(grids))


def _lattice_error(met: Met) -> np.ndarray:
    errors = np.zeros(())
    for leg, solved in zip(met.legs, met.solved, strict=True):
        if leg.weights is not None:
            values = read(leg, solved, read_value).value
            errors = errors + np.abs(interpolation_error(values) * leg.size)
    return errors


def within(problem: Problem, tol: float) -> Met:
    """Solve within `tol`. It must have been checked, and there must be at least one option."""
    problem = untraced(problem)
    problem = problem._replace(grid=grid_of((LATTICE_SPOTS, 9, problem.grid.steps)))
    while True:
        ready = known(untraced(problem.with_functions_traced()))
        met = _sized_legs(ready, prepared_legs(ready), tol)
        between_strikes = _lattice_error(met)
        error = met.error + between_strikes
        is_over = (error > tol * (1 + 1e-6)) & np.isfinite(error)
        if not is_over.any():
            # The search's estimate is typically three times the error, but too small for one option
            # in twenty. So it is reported doubled, though the doubling stops at `tol`.
            error = np.clip(2 * error, None, np.maximum(error, tol))
            return met._replace(problem=problem._replace(counts=met.problem.counts), error=error)
        if 4 * problem.grid.spots > LARGEST["spots"]:
            raise _refusal(tol, met.grid, error[is_over].max())
        # Interpolating between strikes broke the tolerance. Four times the spots in the problem's
        # grid halve the strike lattice's spacing.
        problem = problem._replace(grid=grid_of((4 * problem.grid.spots, 9, problem.grid.steps)))

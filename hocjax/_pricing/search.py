"""Grids that meet a tolerance. They come from the ladder, as each new mesh is compiled afresh."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from .._noun import as_number, float_dtype, is_traced, show
from .._pde.grid import LARGEST, SMALLEST, Grid
from .._progress import progress_bar
from .._stage import is_staging
from .assembly import price_of
from .by_axes import grid_by_axes
from .defaults import ENABLE_X64, RUNGS_PER_DOUBLING, Ladder, fits_precision
from .problem import Problem
from .solution import Solution, solution_of

# The smallest tolerance that rounding allows, as a share of the spot or of a fixed payout.
_FLOOR = {np.dtype(np.float64): 1e-11, np.dtype(np.float32): 1e-4}
_REFERENCE_SHARE = 0.5  # of the tolerance, for its estimate, which is three times its error
_MOST_SECONDS = 60.0  # for one solve, by the model of `_seconds`
_MOST_FACTORS = 25_000_000  # spots × variances², which is 1 GB
_SMALL = 1000  # nodes
_TRIES = 4  # meshes that are compiled on the way down from the reference


class _TooDearError(ValueError):
    """The ladder has no affordable grid on which the error estimate would be small enough."""


def require_concrete(verb: str, remedy: str, *arguments: Any) -> None:
    if is_traced(arguments) or is_staging():
        raise ValueError(f"{verb} needs concrete numbers, outside jit, vmap and grad. {remedy}")


def checked_tolerance(problem: Problem, tol: float) -> float:
    tol = as_number("tol", tol)
    if np.ndim(tol) or not 0 < tol < math.inf:
        raise ValueError(f"tol must be one positive, finite number, got {show(tol)}")
    floor = _FLOOR[float_dtype()] * float(np.max(problem.option._scale(problem.market), initial=0))
    if tol < floor * (1 - 1e-6):
        remedy = "" if float_dtype() == np.float64 else f". Call {ENABLE_X64} first"
        raise ValueError(
            f"no grid meets tol={tol:g}: rounding in {float_dtype()} allows no less than "
            f"{floor:.3g} for these options{remedy}"
        )
    return tol


def _seconds(ladder: Ladder, spots: int, variances: int, steps: int) -> float:
    """A rough CPU time: the factorisation, and then the solves."""
    solves = steps * (2 if ladder.time_order < 2 else 7)
    return spots * (8e-6 + 1.2e-9 * variances**3 + solves * (4e-7 + 1e-9 * variances**2))


def _is_too_dear(ladder: Ladder, spots: int, variances: int, steps: int) -> bool:
    too_slow = _seconds(ladder, spots, variances, steps) > _MOST_SECONDS
    return too_slow or spots * variances**2 > _MOST_FACTORS or steps > LARGEST["steps"]


def _affordable(ladder: Ladder, rung: int, steps: int) -> Grid | None:
    if _is_too_dear(ladder, *ladder.nodes(rung), steps):
        return None
    grid = ladder.grid(rung, steps)
    return grid if fits_precision(grid) else None


def _largest(values: Any) -> float:
    return float(np.max(np.abs(values), initial=0))


def _prices(problem: Problem) -> Callable[[Grid], np.ndarray]:
    @functools.cache
    def prices(grid: Grid) -> np.ndarray:
        try:
            return np.asarray(price_of(problem._replace(grid=grid)))
        except RuntimeError:  # too coarse to stay within the bounds: as wrong as can be
            return np.array(1e100)

    return prices


def _first_solution(problem: Problem, ladder: Ladder) -> tuple[int, Solution]:
    """On the default grid or, if that is too coarse to give a price at all, on a finer one."""
    try:
        return 0, solution_of(problem)
    except RuntimeError:
        if finer := _affordable(ladder, RUNGS_PER_DOUBLING, 4 * problem.grid.steps):
            return RUNGS_PER_DOUBLING, solution_of(problem._replace(grid=finer))
        raise


def refined(
    problem: Problem, aim: float, tol: float, tick: Callable[[], Any] = int
) -> tuple[Solution, int]:
    """A solution whose error estimate is within `aim`, and its rung. The user asked for `tol`."""
    ladder, prices = Ladder.of(*problem[:3]), _prices(problem)
    rung, solution = _first_solution(problem, ladder)
    while not (doubt := _largest(solution.error)) <= aim:
        tick()
        # Other numbers of steps compile nothing, so the share of the error in time is measured.
        steps = solution.grid.steps
        in_time = 4 * _largest(
            prices(ladder.grid(rung, min(2 * steps, LARGEST["steps"]))) - solution.price
        )
        more = math.ceil(steps * max(in_time / (0.2 * aim), 1) ** (1 / ladder.time_order))
        in_space = doubt - in_time if in_time > doubt / 2 else doubt
        rise = math.ceil(ladder.rungs_for(max(min(1e30, in_space / (0.8 * aim)), 1)))
        rise = max(rise, more == steps)
        if rise:  # so that the companion is a mesh that has been compiled already
            rise = max(rise, min(round(ladder.rungs_for(4)), 2))
        if not doubt <= _largest(problem.market.spot) + _largest(solution.price):
            # The coarser companion broke down, which says nothing of how much finer to go.
            rise, more = RUNGS_PER_DOUBLING, steps
        grid = _affordable(ladder, rung + rise, more)
        if grid is None:
            raise _TooDearError(
                f"no grid can be shown to meet tol={tol:g} within a minute and a gigabyte for each "
                f"solve. The estimated error on {solution.grid} is {doubt:.2g}, and it falls at "
                f"order {ladder.space_order:g} in space and {ladder.time_order:g} in time. "
                "Ask for less, or pass a Grid of your own to solve and read its error"
            )
        rung, solution = rung + rise, solution_of(problem._replace(grid=grid))
    return solution, rung


def _by_axes(problem: Problem, tol: float, refusal: ValueError) -> Grid:
    ladder = Ladder.of(*problem[:3])

    def is_affordable(**counts: int) -> bool:
        if counts["spots"] > LARGEST["spots"] or _is_too_dear(ladder, **counts):
            return False
        return fits_precision(Grid(**counts))

    if grid := grid_by_axes(ladder, tol, _prices(problem), is_affordable):
        return grid
    raise ValueError(*refusal.args) from None


def price_within(problem: Problem, tol: float) -> tuple[Array, Grid]:
    """Prices within `tol` and their grid, with no search for a cheaper one."""
    try:
        solution = refined(problem, tol, tol)[0]
    except _TooDearError as refusal:
        grid = _by_axes(problem, tol, refusal)
        return price_of(problem._replace(grid=grid)), grid
    return solution.price, solution.grid


def cheapest_grid(problem: Problem, tol: float) -> Grid:
    try:
        return _down_the_ladder(problem, tol)
    except _TooDearError as refusal:
        return _by_axes(problem, tol, refusal)


def _down_the_ladder(problem: Problem, tol: float) -> Grid:
    """Go down the ladder from a reference, while the prices stay within `tol` of the exact ones."""
    ladder, prices = Ladder.of(*problem[:3]), _prices(problem)
    with progress_bar(desc="grid_for", unit=" grids") as bar:
        reference, top = refined(problem, _REFERENCE_SHARE * tol, tol, bar.update)
        exact, most = np.asarray(reference.price), reference.grid.steps
        allowed = tol - _largest(reference.error) / 2

        def error(rung: int, steps: int = most) -> float:
            return _largest(prices(ladder.grid(rung, steps)) - exact)

        lowest = math.ceil(RUNGS_PER_DOUBLING * math.log2(6 / (ladder.default.variances - 1)))
        good, bad, rung = top, lowest - 1, top - round(ladder.rungs_for(4))  # the companion's mesh
        for _ in range(_TRIES + 1):
            bar.update()
            found = error(rung)
            good, bad = (rung, bad) if found <= allowed else (good, rung)
            # Each rung is a guess from the order of convergence. Only a measured error accepts it.
            guess = rung + math.ceil(ladder.rungs_for(max(found, 1e-300) / allowed) - 0.3)
            if good - bad < 2 or guess >= good:
                break
            rung = max(guess, bad + 1)

        counts = np.unique(np.round(2 * 2 ** (np.arange(64) / 4))).astype(int).tolist()
        best = ladder.grid(good, most)
        for fewer in (count for count in reversed(counts) if count < most):
            if error(good, fewer) > allowed:
                break
            best = dataclasses.replace(best, steps=fewer)

        # A small mesh is wanted for its speed, so it is worth compiling a few of other shapes.
        for name in ("variances", "spots") if best.spots * best.variances <= _SMALL else ():
            for _ in range(2):
                bar.update()
                fewer = max(round(0.85 * getattr(best, name)), SMALLEST[name])
                trial = dataclasses.replace(best, **{name: fewer})
                if _largest(prices(trial) - exact) > allowed:
                    break
                best = trial
    return best

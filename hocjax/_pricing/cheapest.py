"""`grid_for`: one cheap grid for all the options of a call.

The grids that `tol=` chooses come from a short list, and their error estimates are cautious. A
grid that will be used many times is worth more care. So the prices that `tol=` gives
serve as a reference, and a few grids of other sizes are measured against it.
"""

import math
from contextlib import suppress

import numpy as np

from .._pde.grid import SMALLEST, Grid
from .._progress import progress_bar
from .assembly import price_of, priced, raise_on_failure
from .defaults import Refinements
from .problem import Problem
from .tolerance import Met, within

_MESHES = 2  # the most meshes to try, since each one has to be compiled
_AIM = 0.8  # the share of the allowed error that the next trial mesh aims for


def _reference(problem: Problem, tol: float, order: float) -> tuple[Met, float]:
    """The reference solves, and the tolerance that they meet.

    That is half of `tol` if the order of convergence is high enough to make it cheap.
    """
    if order > 3:
        with suppress(ValueError):
            return within(problem, tol / 2), tol / 2
    return within(problem, tol), tol


def _scaled(grid: Grid, factors: np.ndarray, largest: Grid) -> Grid:
    """`grid` with its spot and variance cells multiplied by `factors`, up to `largest`."""
    spots, variances = (
        min(max(math.ceil((getattr(grid, axis) - 1) * factor) + 1, SMALLEST[axis] + 2), most)
        for axis, factor, most in zip(
            ("spots", "variances"), factors, (largest.spots, largest.variances), strict=True
        )
    )
    return Grid(spots=spots, variances=variances, steps=grid.steps)


def cheapest_grid(problem: Problem, tol: float) -> Grid:
    order = Refinements.of(*problem[:3]).space_order
    with progress_bar(desc="grid_for", unit=" grids") as bar:
        reference, met = _reference(problem, tol, order)
        exact, status = priced(reference.problem.with_functions_traced(), *reference[1:3])
        raise_on_failure(problem, exact, status)
        allowed = tol - reference.error / 2

        def share(grid: Grid) -> float:
            """The largest price error on this grid, as a share of the allowed error."""
            bar.update()
            try:
                prices = price_of(problem._replace(grid=grid))
            except RuntimeError:  # too coarse to give a price at all
                return 100.0
            return float(np.max(np.abs(np.asarray(prices) - np.asarray(exact)) / allowed))

        # Size the first trial so that the search's error estimate for each mesh axis would equal
        # `tol`. That estimate is typically three times the true error.
        best = finest = reference.grid
        trial = _scaled(best, (reference.shares[:2] * met / tol) ** (1 / max(order, 3)), finest)
        for _ in range(_MESHES):
            if trial.spots * trial.variances > 0.85 * best.spots * best.variances:
                break
            if (found := share(trial)) <= 1:
                best = trial
            factor = np.clip((found / _AIM) ** (1 / max(order, 3)), 0.6, 1.6)
            trial = _scaled(trial, np.full(2, factor), best)

        while best.steps > 2:
            trial = Grid(spots=best.spots, variances=best.variances, steps=int(0.8 * best.steps))
            if share(trial) > 1:
                break
            best = trial
    return best

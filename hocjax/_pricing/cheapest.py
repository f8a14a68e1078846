"""`grid_for`: one cheap grid for all the options of a call.

The grids that `tol=` chooses come from a short list, and their error estimates are cautious. A
grid that will be used many times is worth more care. So the prices that `tol=` gives
serve as a reference, and a few grids of other sizes are measured against it.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._lowering import resolution_of
from .._pde.grid import SMALLEST, Grid
from .._stage.compiler import briefly
from .meshes import grid_of
from .prices import BRIEF, plan_of, price_of
from .problem import Problem
from .results import raise_on_failure
from .tolerance import Met, within

_MESHES = 2  # the most meshes to try, since each one has to be compiled
_AIM = 0.8  # the share of the allowed error that the next trial mesh aims for


def _reference(problem: Problem, tol: float, order: float) -> Met:
    """The reference solves. They meet half of `tol`, if a high order makes that cheap."""
    if order > 3:
        with suppress(ValueError):
            return within(problem, tol / 2)
    return within(problem, tol)


def cheapest_grid(problem: Problem, tol: float) -> Grid:
    order = resolution_of(problem.option).space_order
    reference = _reference(problem, tol, order)
    exact, status = reference.results.priced()
    raise_on_failure(problem, exact, status)
    allowed = tol - reference.error / 2

    def share(grid: Grid) -> float:
        """The largest price error on this grid, as a share of the allowed error."""
        trial = problem._replace(grid=grid)
        try:
            with briefly(grid.spots != reference.grid.spots and plan_of(trial).seconds < BRIEF):
                prices = price_of(trial)
        except RuntimeError:  # too coarse to give a price at all
            return 100.0
        return float(np.max(np.abs(np.asarray(prices) - np.asarray(exact)) / allowed))

    # Each trial mesh is scaled from the last, by the error that it showed. The first is scaled from
    # the reference's own estimate, which is typically five times its true error.
    best = trial = reference.grid
    found = float(np.max(reference.error)) / (5 * tol)
    for _ in range(_MESHES):
        factor = np.clip((found / _AIM) ** (1 / max(order, 3)), 0.4, 1.6)
        spots, variances = (
            min(
                max(math.ceil((getattr(trial, axis) - 1) * factor) + 1, SMALLEST[axis] + 2),
                getattr(best, axis),
            )
            for axis in ("spots", "variances")
        )
        trial = grid_of(spots, variances, best.steps)
        if spots * variances > 0.85 * best.spots * best.variances:
            break
        if (found := share(trial)) <= 1:
            best = trial

    while best.steps > 2 and share(trial := replace(best, steps=int(0.8 * best.steps))) <= 1:
        best = trial
    return best

"""The search for a grid on which one solve meets a tolerance, one axis at a time.

The search starts on a small grid and refines the spot axis, the variance axis and the time steps in
turn. The change in the prices from each refinement gives a Richardson estimate of the error that
remains along that axis. The search then refines whichever axis has the largest error, until the
three add up to less than the tolerance. The last solve is the answer, and the earlier ones together
cost about as much.

Mesh sizes come from a short list, because each new one has to be compiled. Changing the number of
time steps compiles nothing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._pde.grid import LARGEST, Grid
from .._pde.linear.preconditioner import factor_bytes
from .defaults import fits_precision
from .estimate import ROUNDING
from .trials import Comparison, Counts, Trials

_SPOTS, _VARIANCES, _STEPS = range(3)
# The numbers of spot nodes, and of variance nodes, that the search chooses from.
_NODE_COUNTS = (41, 81, 161, 321, 641, 1281, 2561, 5121), (9, 13, 19, 27, 41, 61, 85, 115)
# The spot and variance nodes to restart from, if the smallest meshes break down.
_SECOND_START = 81, 19
_MOST_SECONDS = 60.0  # for one solve, as estimated in `_is_affordable`
_MOST_BYTES = 1e9  # for one solve's matrix factors


def grid_of(counts: Counts) -> Grid:
    return Grid(spots=counts[_SPOTS], variances=counts[_VARIANCES], steps=counts[_STEPS])


class Demand(NamedTuple):
    """The options that one solve prices, in the claim's units."""

    places: np.ndarray  # their log-spots, or log-strikes for a transposed march
    allowed: np.ndarray  # the error that each may have


class Plan(NamedTuple):
    """What is known of a claim before it is solved."""

    first: Counts  # the grid that the search starts from
    variances: int  # the variance nodes after the first refinement of that axis
    orders: tuple[float, float, float]  # a cautious order of convergence for each axis
    solves_per_step: Callable[[int], int]  # `Claim.solves_per_step`
    # With an exercise boundary, more spot nodes help only if the steps grow in proportion.
    steps_follow_spots: bool


class Sizing(NamedTuple):
    """A grid, and the estimated errors on it."""

    counts: Counts
    errors: np.ndarray  # with a row for each axis, and an entry for each option


class TooCostlyError(Exception):
    """The tolerance needs too much time or memory. `best` is the finest grid that was solved."""

    def __init__(self, best: Sizing) -> None:
        self.best = best


def _changed(counts: Counts, axis: int, count: int) -> Counts:
    spots, variances, steps = (count if i == axis else each for i, each in enumerate(counts))
    return spots, variances, steps


def _finer(counts: Counts, axis: int, factor: float = 1.0) -> Counts:
    """Refine one axis by about `factor`: by 1.5 to 8 times the steps, or one or two mesh sizes."""
    now = counts[axis]
    if axis == _STEPS:
        return _changed(counts, axis, math.ceil(now * min(max(factor, 1.5), 8)))
    next_two = [each for each in (*_NODE_COUNTS[axis], 10 * LARGEST["spots"]) if each > now][:2]
    is_enough = 1.15 * (next_two[0] - 1) >= factor * (now - 1) or next_two[-1] > LARGEST["spots"]
    return _changed(counts, axis, next_two[0 if is_enough else -1])


def _is_affordable(counts: Counts, solves_per_step: Callable[[int], int]) -> bool:
    spots, variances, steps = counts
    one_solve = 4e-7 + 1e-9 * variances**2  # roughly, in seconds for each spot on a CPU
    solves = steps * solves_per_step(spots)
    seconds = spots * (8e-6 + 1.2e-9 * variances**3 + solves * one_solve)
    is_allowed = spots <= LARGEST["spots"] and steps <= LARGEST["steps"]
    is_small = (
        seconds <= _MOST_SECONDS and factor_bytes(spots, variances, np.float64) <= _MOST_BYTES
    )
    return is_allowed and is_small and fits_precision(grid_of(counts))


def search_for_grid(trials: Trials, demand: Demand, plan: Plan) -> Sizing:
    """Search for a grid on which every option of `demand` is within its allowed error.

    If a solve fails, the result is the grid on which it failed, with infinite errors.
    """
    orders = np.array(plan.orders)

    def with_steps(coarse: Counts, fine: Counts) -> Counts:
        more = (fine[_SPOTS] - 1) // (coarse[_SPOTS] - 1) if plan.steps_follow_spots else 1
        return _changed(fine, _STEPS, more * fine[_STEPS])

    def left_after(axis: int, coarse: Counts, fine: Counts) -> np.ndarray:
        """The finer grid's remaining error along the axis, by Richardson's estimate."""
        ends = axis != _STEPS  # a mesh has one node more than it has cells
        gain = ((fine[axis] - ends) / (coarse[axis] - ends)) ** orders[axis]
        before, after = (latest.values[grids.index(each)] for each in (coarse, fine))
        with np.errstate(invalid="ignore", over="ignore"):
            return latest.largest_near(demand.places, after - before) / (gain - 1)

    # The first four solves are independent, so they run in parallel. The error in time is measured
    # by doubling the steps on one of the smaller meshes.
    second = with_steps(plan.first, _finer(plan.first, _SPOTS))
    timed = second if plan.steps_follow_spots else plan.first
    counts, doubled = _changed(second, _VARIANCES, plan.variances), _finer(timed, _STEPS, 2)
    grids = [counts, doubled, second, plan.first]
    latest = trials.compare(*grids)
    errors = np.stack(
        [
            left_after(_SPOTS, plan.first, second),
            left_after(_VARIANCES, second, counts),
            left_after(_STEPS, timed, doubled) * 2 ** orders[_STEPS],
        ]
    )

    can_start_again = latest.sound and plan.first[_SPOTS] < _SECOND_START[_SPOTS]
    if can_start_again and _has_broken_down(errors, _magnitudes(latest, demand)):
        first = *_SECOND_START, 4 * plan.first[_STEPS]
        return search_for_grid(trials, demand, plan._replace(first=first, variances=41))

    while latest.sound and np.isfinite(magnitudes := _magnitudes(latest, demand)).all():
        rounding = ROUNDING * np.finfo(latest.values.dtype).eps * np.fmax(magnitudes, 1)
        found = Sizing(counts, np.minimum(errors, 1e30) + rounding / 3)
        shares = found.errors / demand.allowed
        if shares.sum(axis=0).max() <= 1:
            return found
        finer, axis = _next(counts, shares, orders)
        finer = with_steps(counts, finer)
        is_hopeless = not _has_broken_down(errors, magnitudes) and _is_hopeless(
            counts, shares.max(axis=1), plan
        )
        if is_hopeless or not _is_affordable(finer, plan.solves_per_step):
            raise TooCostlyError(found)
        grids = [finer, counts]
        latest = trials.compare(*grids)
        errors[axis] = left_after(axis, counts, finer)
        if axis == _SPOTS:
            errors[_STEPS] /= finer[_STEPS] / counts[_STEPS]
        counts = finer
    return Sizing(counts, np.full_like(errors, np.inf))


def _magnitudes(comparison: Comparison, demand: Demand) -> np.ndarray:
    """The largest absolute value near each option, on the finest grid of the comparison."""
    return comparison.largest_near(demand.places, comparison.values[0])


def _has_broken_down(errors: np.ndarray, magnitudes: np.ndarray) -> bool:
    """Whether the errors are too large, against the values, to predict the grid that is needed."""
    return not errors.max() < 0.1 * magnitudes[np.isfinite(magnitudes)].max(initial=1)


def _next(counts: Counts, shares: np.ndarray, orders: np.ndarray) -> tuple[Counts, int]:
    """The next grid and the axis that it refines, from each axis's share of the allowed error."""
    worst = shares[:, shares.sum(axis=0).argmax()]
    # Refine the mesh before the steps, since trial meshes are cheaper with few steps.
    for_mesh = max(1 - worst[_STEPS], 0.65)
    axis = _STEPS if worst[:_STEPS].sum() <= for_mesh else int(worst[:_STEPS].argmax())
    room = 1 if axis == _STEPS else for_mesh
    others = worst[:_STEPS].sum() - (0 if axis == _STEPS else worst[axis])
    aim = max(room - others, room / 2) * (0.8 if axis == _STEPS else 1)
    # A mesh's error often falls faster than the cautious order, and one size too many is costly.
    order = orders[axis] + 0.5 * (axis != _STEPS)
    return _finer(counts, axis, (shares[axis].max() / aim) ** (1 / order)), axis


def _is_hopeless(counts: Counts, shares: np.ndarray, plan: Plan) -> bool:
    """Whether the grid that is needed could not be afforded even at the scheme's full order."""
    needed = np.ceil(np.array(counts) * np.maximum(shares, 1) ** (1 / np.array([4, 4, 5])))
    spots, variances, steps = map(int, needed)
    is_settled = counts[_SPOTS] >= 161 or counts[_VARIANCES] >= 27
    return is_settled and not _is_affordable((spots, variances, steps), plan.solves_per_step)

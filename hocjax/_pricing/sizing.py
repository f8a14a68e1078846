"""The grid on which one solve meets a tolerance, found one axis at a time.

The search starts on a small grid and refines the spot axis, the variance axis and the time steps
in turn. Each refinement moves the prices, and that move gives the error that is left along that
axis. It then goes on refining whichever axis has the largest error, until their sum is within the
tolerance. The last solve is the answer, and the earlier ones together cost about as much.

Meshes come from a short list, because each new one is compiled afresh. Steps compile nothing.
The search remembers nothing from one call to the next, so what ran before cannot change a price.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from .._noun import float_dtype
from .._pde.grid import LARGEST, Grid
from .._pde.linear.preconditioner import factor_bytes
from .._pde.readout.outcome import Outcome
from .._stage import loops
from .defaults import fits_precision
from .solved import Solved

_SPOTS, _VARIANCES, _STEPS = range(3)
_RUNGS = (41, 81, 161, 321, 641, 1281, 2561, 5121), (9, 13, 19, 27, 41, 61, 91, 129)
_SECOND_START = 81, 19  # spots and variances, where the search breaks down on the smallest meshes
_MOST_SECONDS = 60.0  # for one solve, by the model in `_is_affordable`
_MOST_BYTES = 1e9  # of one solve's factors
_ROUNDING = 200  # machine epsilons
# An error changes sign along the spot axis, where a move can vanish by chance. So an option gets
# the largest move among probes around it. They are this share of the solution's width apart.
_PROBE_SPACING, _PROBES = 0.1, np.arange(-2, 3)

Counts = tuple[int, int, int]  # of spots, variances and steps


def grid_of(counts: Counts) -> Grid:
    return Grid(spots=counts[_SPOTS], variances=counts[_VARIANCES], steps=counts[_STEPS])


class Demand(NamedTuple):
    """The options that one solve prices, in the claim's units."""

    spots: np.ndarray
    strikes: np.ndarray
    by_strike: bool  # whether they differ in their strikes, and not in their spots
    allowed: np.ndarray  # the error of each


class Plan(NamedTuple):
    """What is known of a claim before it is solved."""

    first: Counts  # the grid that the search starts from
    variances: int  # those of its first refinement
    orders: tuple[float, float, float]  # of convergence along each axis, on the safe side
    solves_per_step: Callable[[int], int]  # from the number of spots, which sets that of layers
    # Beside an exercise boundary, more spots help only with more steps in proportion.
    steps_follow_spots: bool


class SizedSolve(NamedTuple):
    outcome: Outcome
    counts: Counts
    errors: np.ndarray  # with a row for each axis, and an entry for each option


class TooDearError(Exception):
    """The tolerance needs more than one solve may take. It holds the best that was reached."""

    def __init__(self, best: SizedSolve) -> None:
        self.best = best


def _read_probes(outcome: Outcome, spot: Array, strike: Array) -> Array:
    return outcome.value(spot, strike)


class _Probes:
    """Points at and around the options, at which two grids' values are compared."""

    def __init__(self, demand: Demand, width: float) -> None:
        free = np.log(demand.strikes if demand.by_strike else demand.spots)
        spacing = _PROBE_SPACING * (width if 0 < width < math.inf else 1.0)
        cells, first, self._cell = np.unique(
            np.round(free / spacing), return_index=True, return_inverse=True
        )
        # One option stands for all those in its cell.
        around = np.column_stack([free[first], (cells[:, None] + _PROBES) * spacing])
        points, index = np.unique(around, return_inverse=True)
        self._around, points = index.reshape(around.shape), np.exp(points).astype(float_dtype())
        self._arrays = (demand.spots[0], points) if demand.by_strike else (points, points)

    def values(self, outcome: Outcome) -> np.ndarray:
        return Solved([outcome], np.zeros((), np.int32)).read(_read_probes, *self._arrays)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each option, the largest magnitude around it. NaN counts as infinite."""
        sizes = np.where(np.isnan(values), np.inf, np.abs(values))
        return sizes[self._around].max(axis=1)[self._cell]


def _changed(counts: Counts, axis: int, count: int) -> Counts:
    spots, variances, steps = (count if i == axis else each for i, each in enumerate(counts))
    return spots, variances, steps


def _finer(counts: Counts, axis: int, factor: float = 1.0) -> Counts:
    """With about `factor` times the cells along one axis, within the limits of one refinement."""
    now = counts[axis]
    if axis == _STEPS:
        return _changed(counts, axis, math.ceil(now * min(max(factor, 1.5), 8)))
    next_two = [each for each in (*_RUNGS[axis], 10 * LARGEST["spots"]) if each > now][:2]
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


def sized(solve: Callable[[Grid], Outcome], demand: Demand, plan: Plan) -> SizedSolve:
    """A solve that fails on every grid is returned as it is, for its status to say why."""
    orders = np.array(plan.orders)

    def with_steps(coarse: Counts, fine: Counts) -> Counts:
        more = (fine[_SPOTS] - 1) // (coarse[_SPOTS] - 1) if plan.steps_follow_spots else 1
        return _changed(fine, _STEPS, more * fine[_STEPS])

    def left_after(move: np.ndarray, axis: int, coarse: Counts, fine: Counts) -> np.ndarray:
        """The finer grid's error along the axis, from the move that refining it made."""
        ends = axis != _STEPS  # a mesh has one node more than it has cells
        gain = ((fine[axis] - ends) / (coarse[axis] - ends)) ** orders[axis]
        return probes.largest(move) / (gain - 1)

    # The first four solves do not depend on each other. The steps are doubled on a small mesh.
    second = with_steps(plan.first, _finer(plan.first, _SPOTS))
    timed = second if plan.steps_follow_spots else plan.first
    counts, doubled = _changed(second, _VARIANCES, plan.variances), _finer(timed, _STEPS, 2)
    first_four = [counts, doubled, second, plan.first]
    outcomes = loops.together(lambda each: solve(grid_of(each)), first_four)
    outcome, probes = outcomes[0], _Probes(demand, float(outcomes[0].width))
    values, on_doubled, on_second, on_first = loops.together(probes.values, outcomes)
    on_timed = on_second if plan.steps_follow_spots else on_first
    del outcomes
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.stack(
            [
                left_after(on_second - on_first, _SPOTS, plan.first, second),
                left_after(values - on_second, _VARIANCES, second, counts),
                left_after(on_doubled - on_timed, _STEPS, timed, doubled) * 2 ** orders[_STEPS],
            ]
        )

    def has_broken_down() -> bool:
        """Whether a grid was so coarse that its values say nothing of how much finer to go."""
        return not errors.max() < 0.1 * np.abs(values[np.isfinite(values)]).max(initial=1)

    if outcome.sound and has_broken_down() and plan.first[_SPOTS] < _SECOND_START[_SPOTS]:
        first = *_SECOND_START, 4 * plan.first[_STEPS]
        return sized(solve, demand, plan._replace(first=first, variances=41))

    while outcome.sound and np.isfinite(values).all():
        rounding = _ROUNDING * np.finfo(values.dtype).eps * np.fmax(probes.largest(values), 1)
        found = SizedSolve(outcome, counts, np.minimum(errors, 1e30) + rounding / 3)
        shares = found.errors / demand.allowed
        if shares.sum(axis=0).max() <= 1:
            return found
        finer, axis = _next(counts, shares, orders)
        finer = with_steps(counts, finer)
        is_hopeless = not has_broken_down() and _is_hopeless(counts, shares.max(axis=1), plan)
        if is_hopeless or not _is_affordable(finer, plan.solves_per_step):
            raise TooDearError(found)
        outcome, before = solve(grid_of(finer)), values
        values = probes.values(outcome)
        with np.errstate(invalid="ignore", over="ignore"):
            errors[axis] = left_after(values - before, axis, counts, finer)
        if axis == _SPOTS:
            errors[_STEPS] /= finer[_STEPS] / counts[_STEPS]
        counts = finer
    return SizedSolve(outcome, counts, np.full_like(errors, np.inf))


def _next(counts: Counts, shares: np.ndarray, orders: np.ndarray) -> tuple[Counts, int]:
    """The next grid and the axis that it refines, from each axis's share of the allowed error."""
    worst = shares[:, shares.sum(axis=0).argmax()]
    # The mesh is settled first, since its trials are cheaper with few steps.
    for_mesh = max(1 - worst[_STEPS], 0.65)
    axis = _STEPS if worst[:_STEPS].sum() <= for_mesh else int(worst[:_STEPS].argmax())
    room = 1 if axis == _STEPS else for_mesh
    others = worst[:_STEPS].sum() - (0 if axis == _STEPS else worst[axis])
    aim = max(room - others, room / 2) * (0.8 if axis == _STEPS else 1)
    # A mesh's error often falls faster than the safe order, and a rung too many is dear.
    order = orders[axis] + 0.5 * (axis != _STEPS)
    return _finer(counts, axis, (shares[axis].max() / aim) ** (1 / order)), axis


def _is_hopeless(counts: Counts, shares: np.ndarray, plan: Plan) -> bool:
    """Whether the grid that is needed could not be afforded even at the scheme's full order."""
    needed = np.ceil(np.array(counts) * np.maximum(shares, 1) ** (1 / np.array([4, 4, 5])))
    spots, variances, steps = map(int, needed)
    is_settled = counts[_SPOTS] >= 161 or counts[_VARIANCES] >= 27
    return is_settled and not _is_affordable((spots, variances, steps), plan.solves_per_step)

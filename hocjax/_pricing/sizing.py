"""The search for a grid on which one solve meets a tolerance.

It climbs a ladder of meshes, which everyday tolerances never leave. The change in the prices
from one mesh to the next gives a Richardson estimate of the error that remains, and the same is
done for the time steps. Where the next rung would cost more than compiling another mesh, the search
tells the spot axis's error from the variance axis's, and refines only the one that is larger.
"""

import math
from typing import NamedTuple

import numpy as np

from .._pde.claim import Claim
from .._pde.grid import LARGEST
from .._pde.linear.preconditioner import factor_bytes
from .meshes import fits_precision, grid_of, seconds
from .trials import Counts, Trials

_SPOTS, _VARIANCES, _STEPS = range(3)
_VARIANCE_COUNTS = 14, 24, 41, 61, 85, 115, 10_000  # the last is never affordable
_MOST_SECONDS = 60.0  # for one solve
_MOST_BYTES = 1e9  # for one solve's matrix factors
_FOR_TIME = 0.3  # the share of the tolerance that more time steps aim for, if the mesh is unknown
_MOST_ON_A_RUNG = 3.0  # seconds for one solve, which is about what a new mesh takes to compile
# One rung of the ladder typically divides the error by 14, but by less than 4 for a few options.
# So the gain that three meshes show is trusted only within this range, and one above fourth order's
# is taken for luck.
_GAINS, _LUCKY_GAIN = (1.5, 4.0), 16.0
# A free boundary makes the lowest rungs erratic, so they often overstate the third one's error. If
# the fourth then shows only a small change, the third is kept, with this multiple as its error.
_FROM_ABOVE = 1.6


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


def _is_affordable(counts: Counts, claim: Claim) -> bool:
    spots, variances, steps = counts
    if (
        spots > LARGEST["spots"]
        or steps > LARGEST["steps"]
        or factor_bytes(spots, variances, np.float64) > _MOST_BYTES
    ):
        return False
    return seconds(grid := grid_of(*counts), claim) <= _MOST_SECONDS and fits_precision(grid)


class Search(NamedTuple):
    trials: Trials
    claim: Claim
    ladder: tuple[tuple[int, int], ...]
    allowed: np.ndarray  # the error that each option may have
    orders: tuple[float, float, float]  # a cautious order of convergence for each axis
    fewest_spots: float  # with fewer, two meshes could both miss a narrow feature, and so agree
    slack: float  # beyond the ladder, this multiple of the allowed error is accepted

    def _left(self, axis: int, coarse: Counts, fine: Counts) -> np.ndarray:
        """The error that remains along an axis on the finer grid, by Richardson's estimate."""
        ends = axis != _STEPS  # a mesh has one node more than it has cells
        gain = ((fine[axis] - ends) / (coarse[axis] - ends)) ** self.orders[axis]
        return self.trials.change(fine, coarse) / (gain - 1)

    def _in_time(self, counts: Counts) -> np.ndarray:
        """The error of the time steps. Only with an exercise boundary does the mesh affect it."""
        spots, variances, steps = counts
        if self.claim.constraint.has_boundary:
            return self._left(_STEPS, (spots, variances, steps // 2), counts)
        # Dates may rule out fewer steps. So twice as many are tried, on a rung below.
        rung = max(each for each in self.ladder[:3] if each[_SPOTS] < spots)
        mesh = rung[_SPOTS], min(rung[_VARIANCES], variances)
        return self._left(_STEPS, (*mesh, steps), (*mesh, 2 * steps)) * 2 ** self.orders[_STEPS]

    def _on_the_ladder(self, changes: list[np.ndarray]) -> np.ndarray:
        """The last rung's error, from the changes between rungs. Each axis is given half of it."""
        if len(changes) == 1:  # the order has not shown itself yet
            error = changes[0] / (2 if self.orders[_VARIANCES] > 2 else 1.5)
        else:
            before, last = np.nan_to_num(changes[-2], posinf=0), changes[-1]
            gain = np.clip(np.nan_to_num(before / last), *_GAINS)
            error = np.maximum(last, before / _LUCKY_GAIN) / (gain - 1)
        return np.stack([error, error]) / 2

    def _more_steps(self, counts: Counts, share: float, aim: float) -> Counts:
        """The grid with enough steps to bring their share of the allowed error down to the aim."""
        factor = np.clip((share / aim) ** (1 / self.orders[_STEPS]), 1.5, 8)
        return _changed(counts, _STEPS, 2 * math.ceil(counts[_STEPS] * factor / 2))

    def _checked(self, finer: Counts, found: Sizing) -> Counts:
        """Refuse a grid that is too costly, or if even the scheme's full order would need one."""
        shares = np.maximum((found.errors / self.allowed).max(axis=1), 1) / self.slack
        can_predict = found.counts[_SPOTS] > self.ladder[1][_SPOTS] and self.trials.has_converged(
            found
        )
        needed = np.ceil(found.counts * shares ** (can_predict / np.array([4, 4, 5])))
        if not all(_is_affordable(tuple(map(int, x)), self.claim) for x in (finer, needed)):  # type: ignore[arg-type]
            raise TooCostlyError(found)
        return finer

    def _with_fewest_variances(self, steps: int) -> np.ndarray | None:
        """The error on the fewest variance nodes, if the variance moves too little to matter."""
        spots, fewest = self.ladder[1][_SPOTS], self.ladder[0][_VARIANCES]
        error = 2 * self.trials.change((*self.ladder[1], steps), (spots, fewest, steps))
        return error if np.all(error < self.allowed / 10) else None

    def _next_rung(self, rung: int, found: Sizing, in_time: float) -> Counts | None:
        """The grid on the rung after this one, unless there is none or it would waste much time."""
        if rung + 1 == len(self.ladder):
            return None
        (spots, _, steps), claim = found.counts, self.claim
        finer = *self.ladder[rung + 1], steps
        if claim.constraint.has_boundary and self.trials.has_converged(found):
            is_about_right = rung == 2 and in_time < 1
            finer = finer if is_about_right else self._more_steps(finer, in_time, _FOR_TIME)
        elif in_time > _FOR_TIME:  # a coarse mesh can overstate that error by far
            finer = _changed(finer, _STEPS, 2 * steps)
        if not _is_affordable(finer, claim):
            return None
        extra = self.trials.implicit_solves(found.counts) / (steps * claim.solves_per_step(spots))
        cost = seconds(grid_of(*finer), claim) * max(extra, 1) / _MOST_ON_A_RUNG
        is_wasteful = cost > 1 or (cost > 1 / 6 and self._with_fewest_variances(steps) is not None)
        return None if is_wasteful else finer

    def _can_stay(self, change: np.ndarray, in_mesh: np.ndarray) -> bool:
        """Whether the change to the next rung shows that a free boundary's mesh is fine already."""
        error = _FROM_ABOVE * change
        is_small = np.all(error <= (1 - _FOR_TIME) * self.allowed)
        is_news = np.any(error < 0.99 * in_mesh.sum(axis=0))
        return self.claim.constraint.has_boundary and bool(is_small and is_news)

    def _axes_apart(self, rung: int, counts: Counts, both: np.ndarray) -> tuple[Counts, np.ndarray]:
        """Each axis's own error, from a mesh between two rungs, and the grid to go on from."""
        spots, _, steps = counts
        if (with_fewest := self._with_fewest_variances(steps)) is not None:
            return (spots, self.ladder[0][_VARIANCES], steps), np.stack(
                [both.sum(axis=0), with_fewest]
            )
        below, between = (
            (*self.ladder[rung - 1], steps),
            (spots, self.ladder[rung - 1][_VARIANCES], steps),
        )
        apart = self._left(_SPOTS, below, between), self._left(_VARIANCES, between, counts)
        return counts, np.stack(apart)

    def run(self, steps: int) -> Sizing:
        """Start with this many steps. If a solve fails, the errors are infinite."""
        trials, counts = self.trials, (*self.ladder[1], steps)
        changes = [trials.change(counts, (*self.ladder[0], steps))]  # empty once the ladder is left
        in_mesh = self._on_the_ladder(changes)
        while np.isfinite(rounding := trials.rounding(counts)).all() or len(changes) == 1:
            errors = np.vstack([in_mesh, self._in_time(counts)]) + rounding / 3
            found = Sizing(counts, np.fmin(errors, 1e30))
            shares = found.errors / self.allowed
            *mesh, time = shares[:, shares.sum(axis=0).argmax()]
            mesh[_SPOTS] += math.inf if counts[_SPOTS] < self.fewest_spots else 0
            if sum(mesh) + time <= (self.slack if counts[_SPOTS] >= self.ladder[2][_SPOTS] else 1):
                return found
            rung, most_in_time = len(changes), shares[_STEPS].max()
            if sum(mesh) <= max(1 - time, 1 - _FOR_TIME):
                counts = self._checked(
                    self._more_steps(counts, most_in_time, 0.8 * (1 - sum(mesh))), found
                )
            elif changes and (finer := self._next_rung(rung, found, most_in_time)):
                change = trials.change(finer, (*self.ladder[rung], finer[_STEPS]))
                if rung == 2 and self._can_stay(change, in_mesh):
                    in_mesh = np.stack([change, change]) * _FROM_ABOVE / 2
                else:
                    counts, in_mesh = finer, self._on_the_ladder(changes := [*changes, change])
            elif changes:
                (counts, in_mesh), changes = self._axes_apart(rung, counts, in_mesh), []
            else:
                axis = int(mesh[_VARIANCES] > mesh[_SPOTS])
                more = next(x for x in _VARIANCE_COUNTS if x > counts[_VARIANCES])
                finer = self._checked(
                    _changed(counts, axis, more if axis else 2 * counts[_SPOTS] - 1), found
                )
                counts, in_mesh[axis] = finer, self._left(axis, counts, finer)
        return Sizing(counts, np.full((3, len(self.allowed)), np.inf))

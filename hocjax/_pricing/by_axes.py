"""A grid for a tolerance, found one axis at a time, where the ladder of meshes costs too much.

A solution's estimate is the largest error near each option. Beside an exercise boundary that can
be twenty times the option's own, and the ladder would refine every axis to bring it down. Here
each axis is halved and doubled alone, and the moves are measured at the options themselves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._pde.grid import Grid
from .defaults import Ladder

Prices = Callable[[Grid], np.ndarray]
_AXES = ("spots", "variances", "steps")


def _scaled(grid: Grid, axis: str, factor: float) -> dict[str, int]:
    ends = axis != "steps"  # a mesh has one node more than it has cells
    counts = {name: getattr(grid, name) for name in _AXES}
    return counts | {axis: max(round((counts[axis] - ends) * factor), 1) + ends}


def _trimmed(grid: Grid, prices: Prices, exact: np.ndarray, allowed: Any) -> Grid:
    """The moves give better prices than any one grid's, and those may clear a cheaper grid."""
    for axis, factor in ("variances", 0.5), ("steps", 0.7):
        trial = Grid(**_scaled(grid, axis, factor))
        if np.all(np.abs(prices(trial) - exact) <= allowed):
            grid = trial
    return grid


def grid_by_axes(
    ladder: Ladder,
    tol: float,
    prices: Prices,
    is_affordable: Callable[..., bool],
) -> Grid | None:
    """None if the grid that is needed cannot be afforded."""
    # Second order at most, which is the safe side. Variances cost the most, so they start low.
    gains = 2 ** np.minimum([ladder.space_order, ladder.space_order, ladder.time_order], 2)
    grid = Grid(**_scaled(ladder.default, "variances", 0.5))
    while all(is_affordable(**_scaled(grid, axis, 2)) for axis in _AXES):
        own, moves, doubts = prices(grid), [], []
        for axis, gain in zip(_AXES, gains, strict=True):
            coarse, fine = (prices(Grid(**_scaled(grid, axis, factor))) for factor in (0.5, 2))
            moves.append(fine - own)
            # What is left on the doubled axis. Two measures, as either can vanish by chance.
            left = np.abs(fine - own) / (gain - 1), np.abs(fine - coarse) / (gain**2 - 1)
            doubts.append(np.maximum(*left))
        errors = [np.abs(move) + doubt for move, doubt in zip(moves, doubts, strict=True)]
        worst = np.max(np.abs(sum(moves)) + sum(doubts))
        if worst <= tol:
            return _trimmed(grid, prices, own + sum(moves), tol - sum(doubts))
        if not worst < 100 * tol:
            return None
        grid = Grid(**_scaled(grid, _AXES[np.argmax([np.max(each) for each in errors])], 2))
    return None

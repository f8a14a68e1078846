"""Each kind of contract's default grid and order of convergence, as docs/accuracy.md measures."""

from typing import NamedTuple

import numpy as np

from .._contracts import American, Barrier, Bermudan, Contract, Digital, NoTouch
from .._market import Market
from .._models import Model
from .._noun import float_dtype
from .._pde.grid import Grid

ENABLE_X64 = 'jax.config.update("jax_enable_x64", True)'

# Rounding grows with the square of the node count. Past these it outweighs what a grid gains.
LARGEST_IN_FLOAT32 = Grid(spots=257, variances=65, steps=512)


def default_grid(model: Model, market: Market, option: Contract) -> Grid:
    """It depends on the kinds of its arguments and on their numbers of dates, not on values."""
    dividends = 0 if market.dividends is None else len(market.dividends.times)
    dates = dividends + max(map(len, model._breaks()), default=0)
    if isinstance(option, American):
        spots, variances, steps = 161, 41, 64 + 8 * dates
    elif isinstance(option, Bermudan):
        spots, variances, steps = 145, 33, 4 + 2 * (dates + len(option.exercise_times))
    elif isinstance(option, Barrier | NoTouch):
        spots, variances, steps = 161, 41, 6 + 2 * dates
    elif isinstance(option, Digital):
        spots, variances, steps = 129, 33, 6 + 2 * dates
    else:
        spots, variances, steps = 97, 33, 4 + 2 * dates
    return Grid(spots=spots + (48 if dividends else 0), variances=variances, steps=steps)


class Orders(NamedTuple):
    space: float
    time: float


def orders_of(market: Market, option: Contract) -> Orders:
    """The orders of convergence that error estimates and the search for a grid assume."""
    if isinstance(option, American):
        return Orders(2, 1.5)
    if isinstance(option, Barrier | NoTouch):
        return Orders(2, 4)
    return Orders(2.5 if isinstance(option, Bermudan) else 4, 4)


def fits_precision(grid: Grid) -> bool:
    largest = LARGEST_IN_FLOAT32
    return float_dtype() == np.float64 or (
        grid.spots <= largest.spots
        and grid.variances <= largest.variances
        and grid.steps <= largest.steps
    )

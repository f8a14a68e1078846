"""The default grid, and the series of finer and coarser grids around it."""

import math
from typing import NamedTuple

import numpy as np

from .._contracts import Instrument
from .._market import Market
from .._models import Leverage, Model
from .._noun import float_dtype
from .._pde.grid import Grid

ENABLE_X64 = 'hocjax.setup() or jax.config.update("jax_enable_x64", True)'

# Rounding error grows with the square of the node count. On a larger grid than this it outweighs
# the gain in accuracy.
LARGEST_IN_FLOAT32 = Grid(spots=257, variances=65, steps=512)

RUNGS_PER_DOUBLING = 4  # a rung is one step in the series of `Refinements`
# The fewest spot nodes that keep gamma within 1% under a steep leverage table.
_SPOTS_UNDER_A_TABLE = 177


def default_grid(model: Model, market: Market, option: Instrument) -> Grid:
    """The grid depends on the arguments' types and numbers of dates, but not on their values."""
    dividends = 0 if market.dividends is None else len(market.dividends.times)
    dates = dividends + max(map(len, model._breaks()), default=0)
    spots, variances, steps, *_ = option._resolution().with_dates(dates)
    dynamics = model._dynamics()
    more = 48 if dividends or dynamics.jumps or dynamics.leverages else 0
    is_tabulated = any(isinstance(each, Leverage) for each in dynamics.leverages)
    spots = max(spots + more, _SPOTS_UNDER_A_TABLE * is_tabulated)
    return Grid(spots=spots, variances=variances, steps=min(steps, 100_000))


class Refinements(NamedTuple):
    """A series of meshes with the default's proportions. Rung 0 is the default itself.

    The error estimate's companion solve uses these sizes, because every new mesh size has to be
    compiled. The search for a tolerance has its own list of sizes, in `sizing.py`.
    """

    default: Grid
    space_order: float
    time_order: float

    @classmethod
    def of(cls, model: Model, market: Market, option: Instrument) -> "Refinements":
        return cls(default_grid(model, market, option), *option._resolution()[-2:])

    def nodes(self, rung: int, start: Grid | None = None) -> tuple[int, int]:
        grid, factor = start or self.default, 2 ** (rung / RUNGS_PER_DOUBLING)
        return round((grid.spots - 1) * factor) + 1, round((grid.variances - 1) * factor) + 1

    def grid(self, rung: int, steps: int) -> Grid:
        spots, variances = self.nodes(rung)
        return Grid(spots=spots, variances=variances, steps=steps)

    def below(self, grid: Grid, rungs: int) -> tuple[int, int]:
        """The node counts `rungs` below any grid. If the grid is in the series, so are they."""
        rung = round(RUNGS_PER_DOUBLING * math.log2((grid.spots - 1) / (self.default.spots - 1)))
        is_on = self.nodes(rung) == (grid.spots, grid.variances)
        return self.nodes(rung - rungs) if is_on else self.nodes(-rungs, grid)

    def rungs_for(self, gain: float) -> float:
        """How many rungs of refinement divide the error by `gain`."""
        return RUNGS_PER_DOUBLING * math.log2(gain) / self.space_order


def fits_precision(grid: Grid) -> bool:
    largest = LARGEST_IN_FLOAT32
    return float_dtype() == np.float64 or (
        grid.spots <= largest.spots
        and grid.variances <= largest.variances
        and grid.steps <= largest.steps
    )

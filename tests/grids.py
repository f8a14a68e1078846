"""The grids that tests share, since each new mesh size compiles for seconds. Steps are free."""

import dataclasses

import hocjax as hj
from hocjax._pricing.meshes import default_grid

TINY = hj.Grid(spots=33, variances=11, steps=4)  # where both sides of a check use the same grid
SMALL = hj.Grid(spots=81, variances=24, steps=12)  # these two are on the library's own list
NARROW = hj.Grid(spots=81, variances=14, steps=12)  # for many layers
FLAT = hj.Grid(spots=81, variances=9, steps=12)  # for a constant variance


def with_steps(grid, steps):
    return dataclasses.replace(grid, steps=steps)


def scaled_default(problem, factor, steps=1):
    """The default grid, with this factor on the cells of each axis, and another on the steps."""
    grid = default_grid(*problem[:3])
    spots, variances = (round((count - 1) * factor) + 1 for count in (grid.spots, grid.variances))
    return hj.Grid(spots=spots, variances=variances, steps=steps * grid.steps)

"""The grids that tests share, since each new mesh size compiles for seconds. Steps are free."""

import dataclasses

import hocjax as hj

TINY = hj.Grid(spots=33, variances=11, steps=4)  # where both sides of a check use the same grid
SMALL = hj.Grid(spots=81, variances=21, steps=12)
NARROW = hj.Grid(spots=81, variances=13, steps=12)  # for many layers
FLAT = hj.Grid(spots=81, variances=9, steps=12)  # for a constant variance. `tol=` tries it too


def with_steps(grid, steps):
    return dataclasses.replace(grid, steps=steps)

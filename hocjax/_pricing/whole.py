"""A small solve as one compiled program.

Calling the stages one by one takes over a millisecond, which is as long as a small solve itself.
One program saves that, but is compiled again for each model and contract. So it is used only with
a grid from `grid_for`, which is there to be used many times.
"""

import dataclasses

import jax
from jax import Array

from .._pde.grid import Grid
from .._stage import is_traced, stage
from .assembly import price_and_status, price_of, raise_on_failure
from .problem import Problem, positions

_MOST_NODES = 4000


@jax.tree_util.register_static
class SmallGrid(Grid):
    """To a user it is the `Grid` with the same counts."""

    def __repr__(self) -> str:
        return repr(Grid(**vars(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and vars(self) == vars(other)

    __hash__ = Grid.__hash__


def _is_one_maturity(problem: Problem) -> bool:
    """Otherwise options share solves by their values, which a compiled program cannot compare."""
    arrays = problem.option._arrays()
    return problem.market.dividends is None and not any(
        array.ndim for name, array in arrays.items() if name != "strike"
    )


def marked(grid: Grid, problem: Problem) -> Grid:
    """As a `SmallGrid`, if it is one and the problem is a single solve with no dates."""
    claims = [each.claim for each in positions(problem.with_functions_traced())]
    is_simple = all(x.anchor is None and x.unit is None and not x.events for x in claims)
    is_small = grid.spots * grid.variances <= _MOST_NODES
    return SmallGrid(**dataclasses.asdict(grid)) if is_simple and is_small else grid


@stage(hot=True)
def _whole(problem: Problem) -> tuple[Array, Array]:
    return price_and_status(problem)


def quickest_price(problem: Problem, by_default: bool) -> Array:
    if type(problem.grid) is not SmallGrid or is_traced(problem) or not _is_one_maturity(problem):
        return price_of(problem, by_default)
    prices, status = _whole(problem.with_functions_traced())
    raise_on_failure(problem, prices, status)
    return prices

"""`solve`: a price with its error estimate, its status, and the solution around it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import American, Contract
from .._market import Market
from .._models import Model
from .._noun import Number, as_arrays, as_number, broadcast_shape, is_traced, show
from .._pde.grid import Grid
from .._pde.march import Method
from .._program import program
from .batch import Solved
from .defaults import orders_of
from .estimate import pair, read_error, solve_with_error
from .exercise import observe_region, read_region
from .price import (
    Marched,
    Problem,
    assemble,
    pose,
    priced,
    raise_on_failure,
    read_value,
    solve_claims,
)
from .status import Status


class Stats(NamedTuple):
    """The work behind `.price`, not counting the error estimate's."""

    solves: int  # of the pricing equation
    implicit_steps: Array  # linear systems solved
    residual: Array  # the largest relative residual of any of them


def _read_at(marched: Marched, spot: Array, variance: Array) -> tuple[Array, Array]:
    read = jax.vmap(lambda spot, variance: read_value(marched._replace(v0=variance), spot))
    value, status = (each.reshape(spot.shape) for each in read(spot.ravel(), variance.ravel()))
    nodes = marched.surface.y.nodes
    inside = (variance >= nodes[0]) & (variance <= nodes[-1])
    return value, jnp.where(inside, status, Status.BAD_INPUT.value)


@program()
def _total_error(errors: list[Array], size: Array, price: Array) -> Array:
    *errors, size, price = jnp.broadcast_arrays(*errors, *jax.lax.stop_gradient((size, price)))
    return jnp.where(jnp.isnan(price), jnp.nan, size * sum(errors))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """What `solve` returns. `price`, `error` and `status` have one entry for each option."""

    price: Array
    error: Array  # an estimate of |price − the exact price|, made to err on the high side
    status: Array  # integer `Status` codes
    _problem: Problem
    _solved: list[Solved]

    @property
    def grid(self) -> Grid:
        return self._problem.grid

    @property
    def message(self) -> str:
        """What the worst status means."""
        return Status(int(np.max(np.asarray(self.status), initial=0))).message

    @property
    def stats(self) -> Stats:
        steps = jnp.concatenate([s.each(lambda m: m.surface.solves) for s in self._solved])
        residuals = jnp.concatenate([s.each(lambda m: m.surface.residual) for s in self._solved])
        return Stats(len(steps), jnp.sum(steps, axis=0), jnp.max(residuals, axis=0))

    @property
    def variance_range(self) -> tuple[Array, Array]:
        """The ends of the mesh. Accuracy falls toward an end that the variance rarely reaches."""
        nodes = jnp.concatenate([s.each(lambda m: m.surface.y.nodes) for s in self._solved])
        return jnp.max(nodes[..., 0], axis=0), jnp.min(nodes[..., -1], axis=0)

    def value(self, spot: Number, variance: Number) -> Array:
        """Today's price at other spots and variances, with no further solve.

        Both broadcast, against each other and against the contract's arrays.
        """
        spot, variance = as_arrays((as_number("spot", spot), as_number("variance", variance)))
        problem = self._problem._replace(market=self._problem.market._with(spot=spot))
        broadcast_shape(spot=spot, variance=variance, **problem.option._arrays())
        readings = [each.read(_read_at, problem.moneyness(), variance) for each in self._solved]
        prices, status = assemble(problem, readings)
        if not is_traced(prices) and np.any(np.asarray(status) == Status.BAD_INPUT):
            problem.market._check()
            self._require_within("variance", variance, *self.variance_range)
        raise_on_failure(problem, prices, status)
        return prices

    def exercise_region(self, variance: Number, time: Number) -> tuple[Array, Array]:
        """The lowest and highest spot at which an American option is exercised.

        `time` counts from today. The ends are 0 or infinite where the region is unbounded, and
        NaN where it is empty or the option has expired. The first call for a kind of problem
        compiles one more solve.
        """
        problem = self._problem
        if not isinstance(problem.option, American):
            raise ValueError(
                f"only an American has an exercise boundary, not a {type(problem.option).__name__}"
            )
        variance, time = as_arrays((as_number("variance", variance), as_number("time", time)))
        broadcast_shape(variance=variance, time=time, **problem.option._arrays())
        if not is_traced((self, variance, time)):
            self._require_within("variance", variance, *self.variance_range)
            if np.size(problem.option.maturity):
                self._require_within("time", time, 0, np.max(problem.option.maturity))
        (solved,) = solve_claims(problem, method=Method(self.grid, observe=observe_region))
        strike, lowest, highest = jnp.broadcast_arrays(
            problem.option.strike, *solved.read(read_region, variance, time)
        )
        return strike * lowest, strike * highest

    def exercise_boundary(self, variance: Number, time: Number) -> Array:
        """The end of `exercise_region` that faces the strike: the critical spot."""
        lowest, highest = self.exercise_region(variance, time)
        return lowest if self._problem.option.kind == "call" else highest

    @staticmethod
    def _require_within(name: str, value: Number, least: Any, largest: Any) -> None:
        if not np.all((value >= np.asarray(least)) & (value <= np.asarray(largest))):
            raise ValueError(
                f"{name} must be between {float(least):.4g} and {float(largest):.4g}, "
                f"where this solution ends, got {show(value)}"
            )

    def __repr__(self) -> str:
        known = isinstance(self.status, jax.Array) and not is_traced(self.status)
        status = repr(self.message) if known else show(self.status)
        return (
            f"Solution(price={show(self.price)}, error={show(self.error)}, "
            f"status={status}, grid={self.grid})"
        )


def solve(model: Model, market: Market, option: Contract, *, grid: Grid | None = None) -> Solution:
    """`price`, with an error estimate, a status, and values at other spots and variances.

    The estimate takes a second solve on a coarser grid, which adds about a half.
    """
    problem = pose(model, market, option, grid)
    both = pair(problem.grid, orders_of(market, option))
    solved = solve_claims(problem, solve_with_error, both)
    errors = [each.read(read_error, problem.moneyness()) for each in solved]
    solved = [each.map(lambda marched: marched._replace(extra=None)) for each in solved]
    prices, status = priced(problem, solved)
    raise_on_failure(problem, prices, status)
    error = _total_error(errors, as_arrays(problem.option._size()), prices)
    return Solution(prices, error, status, problem, solved)

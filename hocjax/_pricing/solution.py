"""`Solution`: a price with its error estimate, its status, and the solution around it."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import American
from .._contracts.kinds import by_kind
from .._contracts.position import Position
from .._display.frames import frame_of
from .._lowering import resolution_of
from .._noun import (
    AnyArray,
    Number,
    as_arrays,
    as_number,
    broadcast_shape,
    is_traced,
    numpy_for,
    show,
)
from .._pde import solver
from .._pde.grid import Grid
from .._stage import known, untraced
from .._stage.placement import on_one_device
from .._types import Numbers
from .estimate import Estimated, WithError, read_error
from .exercise import read_region, solve_region
from .plan import Plan
from .prices import plan_of
from .problem import Problem
from .results import Results, raise_on_failure, read_value, weighted
from .stats import Stats, of_all_states
from .status import Status
from .tolerance import Met

if TYPE_CHECKING:
    import pandas


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """What `solve` returns.

    Attributes:
        price: Each option's price. `error` and `status` have the same shape.
        error: A cautious estimate of the price's absolute error: typically about three times the
            true error, but not a strict bound.
        status: Integer `Status` codes.
        grid: The grid that was used. With `tol`, the smallest that is as fine as every solve's own.
    """

    price: Array
    error: Array
    status: Array
    grid: Grid
    _problem: Problem
    _results: Results

    @property
    def message(self) -> str:
        """What the worst status means."""
        return Status.worst(self.status).message

    @property
    def stats(self) -> Stats:
        """The work behind the price: PDE solves, implicit steps, largest residual, iterations."""
        efforts = [
            each.each(lambda outcome: of_all_states(outcome.effort))
            for each in self._results.solved
        ]
        return Stats.of(efforts)

    @property
    def variance_range(self) -> tuple[Array, Array]:
        """The lowest and highest variance of the mesh.

        Accuracy falls toward an end that the variance rarely reaches. Under `BlackScholes`, both
        are today's variance.
        """
        both = np.array([0, -1])
        each = (x.each(lambda outcome: outcome.variances[..., both]) for x in self._results.solved)
        ends = jnp.concatenate([*each])
        return jnp.max(ends[..., 0], axis=0), jnp.min(ends[..., 1], axis=0)

    def _on_the_mesh(self, variance: Numbers) -> AnyArray:
        """A variance that misses a one-factor mesh's only node by rounding is taken to be on it."""
        given = as_arrays(as_number("variance", variance))
        if self.grid.variances > 1:
            return given
        node = untraced(self.variance_range[0])
        return jnp.where(jnp.isclose(given, node, atol=1e-6), node, given)

    @on_one_device
    def value(self, spot: Numbers, variance: Numbers) -> Array:
        """Today's price at other spots and variances.

        An `American` or a `Bermudan` needs no further solve. Nor does a `European` or a `Digital`,
        unless there is a leverage or a cash dividend. Most other contracts are solved again.

        Args:
            spot: It broadcasts against the variance and the contract's arrays.
            variance: Within `variance_range`.
        """
        spot, variance = as_arrays(as_number("spot", spot)), self._on_the_mesh(variance)
        problem = self._problem._replace(market=self._problem.market._with(spot=spot))
        broadcast_shape(spot=spot, variance=variance, **problem.option._arrays())
        legs, solved, lattice = self._results.legs, self._results.solved, self._results.lattice
        plan = Plan.of(problem._replace(grid=self.grid), lattice, may_transpose=False)
        kept = [
            x if leg.claim.anchor is None else None for leg, x in zip(legs, solved, strict=True)
        ]
        results = plan.run(kept=kept)
        prices, status = results.checked(results.read(read_value, variance), variance=(variance,))
        if not is_traced(prices) and np.any(np.asarray(status) == Status.BAD_INPUT):
            problem.market._check()
            self._require_within("variance", variance, *self.variance_range)
        raise_on_failure(problem, prices, status)
        return prices

    def exercise_region(self, variance: Numbers, time: Numbers) -> tuple[Array, Array]:
        """The lowest and highest spot at which an American option is exercised.

        The ends are 0 or infinite where the region is unbounded, and NaN where it is empty or the
        option has expired. With negative rates both can be finite.

        Args:
            variance: Within `variance_range`.
            time: In years from today.
        """
        problem = self._problem
        if isinstance(problem.option, Position) and isinstance(problem.option.option, American):
            raise ValueError(
                "the exercise boundary needs an American with no settlement, spread or Quanto"
            )
        if not isinstance(problem.option, American):
            raise ValueError(
                f"only an American has an exercise boundary, not a {type(problem.option).__name__}"
            )
        variance, time = self._on_the_mesh(variance), as_arrays(as_number("time", time))
        broadcast_shape(variance=variance, time=time, **problem.option._arrays())
        if not is_traced((self, variance, time)):
            self._require_within("variance", variance, *self.variance_range)
            if np.size(problem.option.maturity):
                self._require_within("time", time, 0, np.max(problem.option.maturity))
        plan = Plan.of(problem._replace(grid=self.grid), None)
        (solved,) = plan.run(lambda leg: solve_region).solved
        ends = solved.read(read_region, variance[..., None], time[..., None])
        strike, lowest, highest = jnp.broadcast_arrays(
            problem.option.strike, *(each[..., 0] for each in ends)
        )
        return strike * lowest, strike * highest

    def exercise_boundary(self, variance: Numbers, time: Numbers) -> Array:
        """The end of `exercise_region` that faces the strike: the critical spot."""
        lowest, highest = self.exercise_region(variance, time)
        return jnp.asarray(by_kind(vars(self._problem.option)["kind"], lowest, highest))

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each option: its terms, price, error and status."""
        market, option = self._problem.market, self._problem.option
        terms = {"spot": market.spot, "maturity": option.maturity} | option._arrays()
        terms |= option._in_words()
        names = np.array([each.name for each in Status])[np.asarray(self.status)]
        return frame_of(terms | {"price": self.price, "error": self.error, "status": names})

    @staticmethod
    def _require_within(
        name: str, value: Number, least: float | Array, largest: float | Array
    ) -> None:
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


def solution_of(problem: Problem) -> Solution:
    """Solve on the problem's grid, with a companion solve for the error estimate."""
    with_error = WithError(*resolution_of(problem.option)[-2:])
    both = plan_of(problem).run(lambda leg: solver.solve if leg.is_rough else with_error)
    solved = [x.map(lambda y: y.outcome if isinstance(y, Estimated) else y) for x in both.solved]
    results = both.replace(solved=solved)
    prices, status = results.checked(values := results.read(read_value))
    raise_on_failure(problem, prices, status)
    both, values, found = known(untraced((both, values, prices)))
    exact = [(leg, x) for leg, x in zip(both.legs, both.solved, strict=True) if not leg.is_rough]
    errors = [x.read(read_error, *leg.coordinates) for leg, x in exact]
    parts = weighted([abs(leg.size) for leg, _ in exact], errors), both.interpolation_error(values)
    xp = numpy_for(parts, found)
    error = xp.where(xp.isnan(found), np.nan, sum(xp.broadcast_arrays(*parts, found)[:2]))
    return Solution(prices, jax.device_put(error), status, problem.grid, problem, results)


def solution_within(problem: Problem, met: Met) -> Solution:
    """A `Solution` from the solves that met a tolerance. Under `grad` they are run again."""
    results, ready = met.results, problem.with_functions_traced()
    if is_traced(ready):
        results = Plan.like(results, ready).run()
    prices, status = results.priced()
    raise_on_failure(problem._replace(grid=met.grid), prices, status)
    error = np.where(np.isnan(untraced(prices)), np.nan, met.error).astype(prices.dtype)
    if np.isinf(error).any():
        raise RuntimeError(
            f"no price for {problem.model} on {met.grid}: the solution is not finite near the "
            "spot, so the tolerance cannot be checked"
        )
    return Solution(prices, jax.device_put(error), status, met.grid, problem, results)

"""`Solution`: a price with its error estimate, its status, and the solution around it."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import American
from .._contracts.kinds import by_kind
from .._frames import frame_of
from .._noun import Number, as_arrays, as_number, broadcast_shape, is_traced, show
from .._pde.grid import Grid
from .._pde.readout.outcome import Outcome
from .._stage import stage, untraced
from .._types import Numbers
from .assembly import (
    Valuation,
    Weighting,
    added,
    assemble,
    priced,
    raise_on_failure,
    read,
    read_value,
)
from .defaults import Refinements
from .estimate import pair, read_error, solve_with_error
from .exercise import read_region, solve_region
from .problem import Problem, prepared_legs
from .solved import Solved
from .solves import solve_legs
from .stats import Stats, of_all_states
from .status import Status
from .strike_lattice import interpolation_error
from .tolerance import Met

if TYPE_CHECKING:
    import pandas


def _read_at(outcome: Outcome, spot: Array, strike: Array, variance: Array) -> Valuation:
    def one(spot: Array, strike: Array, variance: Array) -> Valuation:
        return read_value(outcome.replace(v0=variance), spot, strike)

    flat = jax.vmap(one)(spot.ravel(), strike.ravel(), variance.ravel())
    found, nodes = Valuation(*(each.reshape(spot.shape) for each in flat)), outcome.mesh.y.nodes
    inside = (variance >= nodes[0]) & (variance <= nodes[-1])
    return found._replace(status=jnp.where(inside, found.status, Status.BAD_INPUT.value))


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
    _solved: list[Solved]

    @property
    def message(self) -> str:
        """What the worst status means."""
        return Status.worst(self.status).message

    @property
    def stats(self) -> Stats:
        """The work behind the price: PDE solves, implicit steps, largest residual, iterations."""
        efforts = [
            each.each(lambda outcome: of_all_states(outcome.effort)) for each in self._solved
        ]
        return Stats.of(efforts)

    @property
    def variance_range(self) -> tuple[Array, Array]:
        """The lowest and highest variance of the mesh.

        Accuracy falls toward an end that the variance rarely reaches.
        """
        both = np.array([0, -1])
        ends = jnp.concatenate([s.each(lambda m: m.mesh.y.nodes[..., both]) for s in self._solved])
        return jnp.max(ends[..., 0], axis=0), jnp.min(ends[..., 1], axis=0)

    def value(self, spot: Numbers, variance: Numbers) -> Array:
        """Today's price at other spots and variances.

        An `American` or a `Bermudan` needs no further solve. Nor does a `European` or a `Digital`,
        unless there is a leverage or a cash dividend. Most other contracts are solved again.

        Args:
            spot: It broadcasts against the variance and the contract's arrays.
            variance: Within `variance_range`.
        """
        spot, variance = as_arrays((as_number("spot", spot), as_number("variance", variance)))
        problem = self._problem._replace(market=self._problem.market._with(spot=spot))
        broadcast_shape(spot=spot, variance=variance, **problem.option._arrays())
        ready = problem.with_functions_traced()
        legs, readings = prepared_legs(ready), []
        for leg, solved in zip(legs, self._solved, strict=True):
            if leg.claim.anchor is not None:
                (solved,) = solve_legs(
                    ready._replace(grid=self.grid), [leg._replace(backward=True)]
                )
            readings.append(read(leg, solved, _read_at, variance))
        prices, status = assemble(ready, legs, readings)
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
        ready = problem._replace(grid=self.grid).with_functions_traced()
        (solved,) = solve_legs(ready, prepared_legs(ready, interpolate=False), solve_region)
        strike, lowest, highest = jnp.broadcast_arrays(
            problem.option.strike, *solved.read(read_region, variance, time)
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


@stage(work="light")
def _total_error(parts: list[tuple[Weighting, Array, Array]], price: Array) -> Array:
    def in_money(weighting: Weighting, errors: Array, values: Array) -> Array:
        if weighting.weights is not None:
            errors = weighting.worst(errors) + interpolation_error(values)
        return jnp.abs(Weighting(weighting.size, None).total(errors))

    errors = (in_money(*each) for each in parts)
    return added([jnp.where(jnp.isnan(price), jnp.nan, 0), *errors])


def solution_of(problem: Problem) -> Solution:
    """Solve on the problem's grid, with a companion solve for the error estimate."""
    ready = problem.with_functions_traced()
    legs, both = prepared_legs(ready), pair(problem.method(), Refinements.of(*problem[:3]))
    estimated = solve_legs(ready, legs, solve_with_error, both)
    solved = [each.map(lambda result: result.outcome) for each in estimated]
    readings = [read(*each, read_value) for each in zip(legs, solved, strict=True)]
    prices, status = assemble(ready, legs, readings)
    raise_on_failure(problem, prices, status)
    parts = [
        (Weighting.of(leg), read(leg, each, read_error), reading.value)
        for leg, each, reading in zip(legs, estimated, readings, strict=True)
    ]
    error = _total_error(*untraced((parts, prices)))
    return Solution(prices, error, status, problem.grid, problem, solved)


def solution_within(problem: Problem, met: Met) -> Solution:
    """A `Solution` from the solves that met a tolerance. Under `grad` they are run again."""
    problem = problem._replace(grid=met.problem.grid, counts=met.problem.counts)
    ready, legs, solved = problem.with_functions_traced(), met.legs, met.solved
    if is_traced(ready):
        legs = prepared_legs(ready)
        solved = solve_legs(ready, legs)
    prices, status = priced(ready, legs, solved)
    raise_on_failure(problem._replace(grid=met.grid), prices, status)
    error = np.where(np.isnan(untraced(prices)), np.nan, met.error).astype(prices.dtype)
    if np.isinf(error).any():
        raise RuntimeError(
            f"no price for {problem.model} on {met.grid}: the solution is not finite near the "
            "spot, so the tolerance cannot be checked"
        )
    return Solution(
        prices, jnp.asarray(error), status, met.grid, problem._replace(counts=None), solved
    )

"""Derivatives of a price, for every option at once."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import jax
import numpy as np
from jax import Array

from .._display.frames import frame_of
from .._market import Curve
from .._models import M, Model
from .._models.vega import level_per_volatility, slope_by_level, with_level_raised
from .._noun import AnyArray, Number, broadcast_shape, elementwise, float_dtype
from .._pde.readout.outcome import Outcome
from .._pde.readout.weights import Weights
from .._stage import known
from .jacobian import jacobian
from .plan import Plan
from .prices import plan_of
from .problem import Problem
from .results import Results, raise_on_failure, read_value, weighted
from .solution import Solution

if TYPE_CHECKING:
    import pandas


class Greeks(NamedTuple, Generic[M]):
    """What `greeks` returns, with an entry for each option.

    Attributes:
        price, delta, gamma: Delta and gamma are per unit of the spot.
        theta: Per year of calendar time, with every date and forward rate held fixed.
        vega: Per unit of √v0, or of a `BlackScholes`'s volatility, whose pieces shift together.
        rho: Per unit of rate. A curve shifts in parallel.
        model: A model that holds each parameter's sensitivity, with the options' axes first. It is
            `None` with `parameters=False`.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    model: M

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each option. Parameters get columns such as "model.xi"."""
        columns = self._asdict()
        for path, leaf in jax.tree.leaves_with_path(columns.pop("model")):
            name, each = f"model{jax.tree_util.keystr(path)}", np.asarray(leaf)
            for index in np.ndindex(each.shape[self.price.ndim :]):
                columns[name + (str(list(index)) if index else "")] = each[(..., *index)]
        return frame_of(columns)


def rates_of(problem: Problem) -> AnyArray:
    """The rate, or its curve's zero rates. Rho is the derivative by a shift of them all."""
    rate = problem.market.rate
    return rate.zero_rates if isinstance(rate, Curve) else rate


def moved(problem: Problem, model: Model, rates: Number) -> Problem:
    """The problem with another model, and other `rates_of`."""
    rate = problem.market.rate
    rate = rate._with(zero_rates=rates) if isinstance(rate, Curve) else rates
    return problem._replace(model=model, market=problem.market._with(rate=rate))


def _read_slopes(outcome: Outcome, spot: Array, strike: Array) -> list[Array]:
    return outcome.read(2, spot, strike)[1:]


def in_spot(results: Results, prices: Array) -> list[Array]:
    """Delta and gamma. They are read off a backward march, but a transposed one must run again.

    Where a price is NaN, so are its delta and gamma, and their derivatives.
    """
    kept = [None if isinstance(x.listed[0].values, Weights) else x for x in results.solved]
    if None in kept:
        results = Plan.like(results, results.problem, slopes=True).run(kept=kept)
    slopes, found = results.read(_read_slopes), []
    for k in range(2):
        weights = [elementwise("divide", leg.size, leg.unit ** (k + 1)) for leg in results.legs]
        total = weighted(weights, [each[k] for each in slopes])
        found.append(jax.device_put(elementwise("add", total, 0 * known(prices))))
    return found


def greeks_of(problem: Problem, sized: Results | None, by_default: bool, of_model: bool) -> Greeks:
    """On the grids of `sized`, if given. Without `of_model`, `.model` is None."""

    def value(inputs: tuple[Any, Array, Array]) -> tuple[Array, tuple]:
        parameters, shift, now = inputs
        model = parameters if of_model else with_level_raised(problem.model, parameters)
        here = moved(problem, model, rates_of(problem) + shift)
        results = (Plan.like(sized, here, now=now) if sized else plan_of(here, now=now)).run()
        prices, status = results.priced(by_default)
        # `jacfwd` refuses the solver's statistics, since JAX copies them for each tangent.
        solved = [each.map(lambda outcome: outcome.replace(effort=None)) for each in results.solved]
        return prices, (prices, status, results.replace(solved=solved))

    zero = np.zeros((), float_dtype())
    shape = broadcast_shape(spot=problem.market.spot, **problem.option._arrays())
    inputs = problem.model if of_model else zero, zero, zero
    (by_model, rho, theta), (prices, status, results) = jacobian(value, inputs, shape)
    raise_on_failure(problem, prices, status)
    by_level = slope_by_level(known(by_model)) if of_model else known(by_model)
    vega = jax.device_put(level_per_volatility(problem.model) * by_level)
    delta, gamma = in_spot(results, prices)
    return Greeks(prices, delta, gamma, theta, vega, rho, by_model if of_model else None)


def on_held_mesh(
    results: Results, model: Model, rates: Number, now: Number, mesh: tuple[int, int] | None = None
) -> AnyArray:
    """The prices of `results` again, to be differentiated by these inputs with the nodes fixed.

    Moving nodes would add only the derivative of the grid's error, and are slow to compile.
    """
    again = Plan.like(
        results, moved(results.problem, model, rates), mesh, now=now, holds_mesh=True
    ).run()
    return again.in_money(again.read(read_value))


def greeks_on_held_mesh(solution: Solution) -> Greeks:
    """As `greeks` without the parameters, for a concrete solution and on its own grids."""
    problem, results = solution._problem, solution._results
    model, rates, zero = problem.model, rates_of(problem), np.zeros((), float_dtype())

    def prices(shift: Array, rates: Array, now: Array) -> AnyArray:
        return on_held_mesh(results, with_level_raised(model, shift), rates, now)

    today = zero, rates, zero
    units = [np.multiply.outer(unit, 1 + 0 * x) for unit, x in zip(np.eye(3), today, strict=True)]
    slopes = jax.vmap(lambda *along: jax.jvp(prices, today, along)[1])(*units)
    by_level, rho, theta = (np.broadcast_to(x, solution.price.shape) for x in np.asarray(slopes))
    others = jax.device_put((theta, level_per_volatility(model) * by_level, rho))
    return Greeks._make([solution.price, *in_spot(results, solution.price), *others, None])

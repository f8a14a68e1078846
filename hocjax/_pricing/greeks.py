"""Derivatives of a price, for every option at once."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._frames import frame_of
from .._market import Curve
from .._models import M, Model
from .._noun import Number, broadcast_shape, float_dtype
from .._pde.readout.outcome import Outcome
from .._pde.readout.weights import Weights
from .._stage import stage
from .assembly import Weighting, added, priced, raise_on_failure, read
from .jacobian import jacobian
from .problem import PreparedLeg, Problem, prepared_legs
from .solved import Solved
from .solves import solve_legs

if TYPE_CHECKING:
    import pandas


class Greeks(NamedTuple, Generic[M]):
    """What `greeks` returns, with an entry for each option.

    Attributes:
        price, delta, gamma: Delta and gamma are per unit of the spot.
        theta: Per year of calendar time, with every date and forward rate held fixed.
        vega: Per unit of √v0.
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


def moved(problem: Problem, model: Model, shift: Number) -> Problem:
    """The problem with another model, and with the rate or its curve shifted in parallel."""
    rate = problem.market.rate
    rate = (
        rate._with(zero_rates=rate.zero_rates + shift) if isinstance(rate, Curve) else rate + shift
    )
    return problem._replace(model=model, market=problem.market._with(rate=rate))


def _without_effort(outcome: Outcome) -> Outcome:
    """Drop the solver's statistics, which `jacfwd` refuses: JAX copies them for each tangent."""
    return outcome.replace(effort=None)


def _read_slopes(outcome: Outcome, spot: Array, strike: Array) -> tuple[Array, Array]:
    def slope(spot: Array) -> Array:
        return jax.jvp(lambda spot: outcome.value(spot, strike), (spot,), (one,))[1]

    one = jnp.ones_like(spot)
    return jax.jvp(slope, (spot,), (one,))


@stage(work="light")
def _in_money(
    parts: list[tuple[Weighting, Array, tuple[Array, Array]]], prices: Array
) -> list[Array]:
    """Convert delta and gamma from the claims' units to money, and add up the legs.

    Where a price is NaN, so are its delta and gamma, and their derivatives.
    """

    def total(order: int) -> Array:
        each = (jnp.broadcast_arrays(w.total(slopes[order - 1]), unit) for w, unit, slopes in parts)
        return added([0 * prices, *(slope / unit**order for slope, unit in each)])

    return [total(1), total(2)]


def in_spot(problem: Problem, solved: list[Solved], prices: Array) -> list[Array]:
    """Delta and gamma. They are read off a backward march, but a transposed one must run again."""
    ready, parts = problem.with_functions_traced(), []

    def with_slopes(leg: PreparedLeg, solved: Solved) -> Solved:
        first = solved.results[0] if isinstance(solved.results, list) else solved.results
        if not isinstance(first, Weights):
            return solved
        return solve_legs(ready, [leg], method=problem.method()._replace(slopes=True))[0]

    for leg, each in zip(prepared_legs(ready), solved, strict=True):
        slopes = read(leg, with_slopes(leg, each), _read_slopes)
        parts.append((Weighting.of(leg), leg.unit, slopes))
    return _in_money(parts, prices)


def greeks_of(problem: Problem, by_default: bool, of_model: bool) -> Greeks:
    """Without `of_model`, the only model parameter differentiated is v0, and `.model` is None."""

    def value(inputs: tuple[Any, Array, Array]) -> tuple[Array, tuple]:
        parameters, shift, now = inputs
        model = parameters if of_model else problem.model._with_parameters(v0=parameters)
        here = moved(problem, model, shift).with_functions_traced()
        legs = prepared_legs(here)
        solved = solve_legs(here, legs, now=now)
        prices, status = priced(here, legs, solved, by_default)
        return prices, (prices, status, [each.map(_without_effort) for each in solved])

    v0, shape = (
        problem.model.v0,
        broadcast_shape(spot=problem.market.spot, **problem.option._arrays()),
    )
    zero = np.zeros((), float_dtype())
    inputs = problem.model if of_model else v0, zero, zero
    (by_model, rho, theta), (prices, status, solved) = jacobian(value, inputs, shape)
    raise_on_failure(problem, prices, status)
    delta, gamma = in_spot(problem, solved, prices)
    vega = 2 * jnp.sqrt(v0) * (by_model.v0 if of_model else by_model)
    return Greeks(prices, delta, gamma, theta, vega, rho, by_model if of_model else None)

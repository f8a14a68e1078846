"""Derivatives of a price by forward mode, for every option at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._frames import frame_of
from .._market import Curve
from .._models import Model
from .._noun import Number, as_arrays
from .._pde.readout.outcome import Outcome
from .._pde.readout.weights import Weights
from .._stage import stage
from .assembly import Weighting, added, priced, raise_on_failure, read, read_value, solve_positions
from .problem import Position, Problem, positions
from .solution import Solution
from .solved import Solved


class Greeks(NamedTuple):
    """What `greeks` returns, with an entry for each option.

    Attributes:
        price, delta, gamma: Delta and gamma are per unit of the spot.
        theta: Per year of calendar time, with every date and forward rate held.
        vega: Per unit of √v0.
        rho: Per unit of rate. A curve shifts in parallel.
        model: A model that holds each parameter's sensitivity, with the options' axes first.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    model: Model

    def to_frame(self) -> Any:
        """A pandas frame with a row for each option. Parameters get columns such as "model.xi"."""
        columns = self._asdict()
        for path, leaf in jax.tree.leaves_with_path(columns.pop("model")):
            name, each = f"model{jax.tree_util.keystr(path)}", np.asarray(leaf)
            for index in np.ndindex(each.shape[self.price.ndim :]):
                columns[name + (str(list(index)) if index else "")] = each[(..., *index)]
        return frame_of(columns)


def _moved(problem: Problem, model: Model, shift: Number) -> Problem:
    """With another model, and the rate shifted."""
    rate = problem.market.rate
    rate = (
        rate._with(zero_rates=rate.zero_rates + shift) if isinstance(rate, Curve) else rate + shift
    )
    return problem._replace(model=model, market=problem.market._with(rate=rate))


def _without_effort(outcome: Outcome) -> Outcome:
    """JAX gives a linear solve's side results one copy per direction, which `jacfwd` refuses."""
    return outcome.replace(effort=None)


def _read_slopes(outcome: Outcome, spot: Array, strike: Array) -> tuple[Array, Array]:
    def slope(spot: Array) -> Array:
        return jax.jvp(lambda spot: outcome.value(spot, strike), (spot,), (one,))[1]

    one = jnp.ones_like(spot)
    return jax.jvp(slope, (spot,), (one,))


@stage()
def _in_money(
    parts: list[tuple[Weighting, Array, tuple[Array, Array]]], prices: Array
) -> list[Array]:
    """From the claims' units. Where a price is NaN so are these, and their derivatives."""

    def total(order: int) -> Array:
        each = (jnp.broadcast_arrays(w.total(slopes[order - 1]), unit) for w, unit, slopes in parts)
        return added([0 * prices, *(slope / unit**order for slope, unit in each)])

    return [total(1), total(2)]


def _in_spot(problem: Problem, solved: list[Solved], prices: Array) -> list[Array]:
    """Delta and gamma. A backward march has them already, and a transposed one runs again."""
    ready, parts = problem.with_functions_traced(), []

    def with_slopes(position: Position, solved: Solved) -> Solved:
        if not isinstance(
            solved.results[0] if isinstance(solved.results, list) else solved.results, Weights
        ):
            return solved
        return solve_positions(ready, [position], method=problem.method()._replace(slopes=True))[0]

    for position, each in zip(positions(ready), solved, strict=True):
        slopes = read(position, with_slopes(position, each), _read_slopes)
        parts.append((Weighting.of(position), position.unit, slopes))
    return _in_money(parts, prices)


def greeks_of(problem: Problem, by_default: bool) -> Greeks:
    def moved(model: Model, shift: Array, now: Array) -> tuple[Array, tuple]:
        here = _moved(problem, model, shift).with_functions_traced()
        held = positions(here)
        solved = solve_positions(here, held, now=now)
        prices, status = priced(here, held, solved, by_default)
        return prices, (prices, status, [each.map(_without_effort) for each in solved])

    model = problem.model
    zero = np.zeros((), model.v0.dtype)
    (by_model, rho, theta), (prices, status, solved) = jax.jacfwd(moved, (0, 1, 2), has_aux=True)(
        model, zero, zero
    )
    raise_on_failure(problem, prices, status)
    delta, gamma = _in_spot(problem, solved, prices)
    return Greeks(prices, delta, gamma, theta, 2 * jnp.sqrt(model.v0) * by_model.v0, rho, by_model)


def market_greeks(solution: Solution) -> dict[str, Array]:
    """Delta to rho for a process that runs once, where compiling costs far more than solving.

    Theta, vega and rho are one-sided second-order differences of the solve that is already
    compiled. They agree with `greeks` to about six digits.
    """
    problem = solution._problem
    model, life = problem.model, max(float(np.min(problem.option.maturity)), 1e-4)

    def value(root: float = 0.0, shift: float = 0.0, now: float = 0.0) -> np.ndarray:
        """Unclipped, since a price that is clipped to its bound would not move."""
        here = _moved(problem, model._with_parameters(v0=(model.v0**0.5 + root) ** 2), shift)
        here = as_arrays(here).with_functions_traced()
        held = positions(here)
        solved = solve_positions(here, held, now=now)
        raise_on_failure(here, *priced(here, held, solved))
        values = [
            (Weighting.of(x), read(x, each, read_value).value)
            for x, each in zip(held, solved, strict=True)
        ]
        return np.asarray(_unclipped(values))

    def slope(name: str, h: float) -> Any:
        near, far = (value(**{name: k * h}) for k in (1, 2))
        return np.broadcast_to((4 * near - far - 3 * base) / (2 * h), solution.price.shape)

    base, (delta, gamma) = value(), _in_spot(problem, solution._solved, solution.price)
    theta, vega, rho = slope("now", -1e-4 * life), slope("root", 2e-5), slope("shift", 2e-5)
    return {"delta": delta, "gamma": gamma, "theta": theta, "vega": vega, "rho": rho}


@stage()
def _unclipped(values: list[tuple[Weighting, Array]]) -> Array:
    return added(weighting.total(each) for weighting, each in values)

"""`greeks`: derivatives of `price` by forward mode, for every option at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Contract
from .._market import Curve, Market
from .._models import Model
from .._noun import Number, as_arrays, is_traced
from .._pde.grid import Grid
from .._program import program
from .batch import Solved
from .price import Marched, Problem, pose, priced, raise_on_failure, read_value, solve_claims
from .solution import Solution


class Greeks(NamedTuple):
    price: Array
    delta: Array
    gamma: Array
    theta: Array  # per year of calendar time, with every date and forward rate held
    vega: Array  # per unit of √v0
    rho: Array  # per unit of rate; a curve shifts in parallel
    model: Model  # each parameter's sensitivity, with the options' axes first


def _moved(problem: Problem, model: Model, shift: Number) -> Problem:
    """With another model, and the rate shifted."""
    rate = problem.market.rate
    rate = (
        rate._with(zero_rates=rate.zero_rates + shift) if isinstance(rate, Curve) else rate + shift
    )
    return problem._replace(model=model, market=problem.market._with(rate=rate))


def _without_residual(marched: Marched) -> Marched:
    """JAX gives a linear solve's side results one copy per direction, which `jacfwd` refuses."""
    return marched._replace(surface=marched.surface._replace(residual=None))  # type: ignore[arg-type]


def _read_slopes(marched: Marched, spot: Array) -> tuple[Array, Array]:
    def slope(spot: Array) -> Array:
        return jax.jvp(lambda spot: marched.surface.value(spot, marched.v0), (spot,), (one,))[1]

    one = jnp.ones_like(spot)
    return jax.jvp(slope, (spot,), (one,))


@program()
def _in_money(option: Contract, prices: Array, slopes: list[tuple[Array, Array]]) -> list[Array]:
    """From the claims' units. Where a price is NaN so are these, and their derivatives."""
    size, unit, prices = jnp.broadcast_arrays(option._size(), option._unit(), prices)
    totals = (
        sum(jnp.broadcast_to(x, unit.shape) for x in each) for each in zip(*slopes, strict=True)
    )
    return [total * size / unit**order + 0 * prices for order, total in enumerate(totals, 1)]


def _in_spot(problem: Problem, solved: list[Solved], prices: Array) -> list[Array]:
    """Delta and gamma, which need no further solve."""
    spot = problem.moneyness()
    return _in_money(problem.option, prices, [each.read(_read_slopes, spot) for each in solved])


def greeks(model: Model, market: Market, option: Contract, *, grid: Grid | None = None) -> Greeks:
    """Price, delta, gamma, theta, vega, rho and each parameter's sensitivity, for every option.

    They are derivatives of the computed price, and agree with `jax.grad` of `price`.
    """
    problem = pose(model, market, option, grid)
    model, traced = problem.model, is_traced(problem)

    def moved(model: Model, shift: Array, now: Array) -> tuple[Array, tuple]:
        here = _moved(problem, model, shift)
        solved = solve_claims(here, now=now, traced=traced)
        prices, status = priced(here, solved)
        return prices, (prices, status, [each.map(_without_residual) for each in solved])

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

    def unclipped(solved: list[Solved]) -> np.ndarray:
        """A price that is clipped to its bound would not move."""
        values = (np.asarray(each.read(read_value, problem.moneyness())[0]) for each in solved)
        return sum(values) * np.asarray(problem.option._size())

    def value(root: float = 0.0, shift: float = 0.0, now: float = 0.0) -> np.ndarray:
        here = as_arrays(_moved(problem, model._with(v0=(model.v0**0.5 + root) ** 2), shift))
        solved = solve_claims(here, now=now)
        raise_on_failure(here, *priced(here, solved))
        return unclipped(solved)

    def slope(name: str, h: float) -> Any:
        near, far = (value(**{name: k * h}) for k in (1, 2))
        change = 4 * near - far - 3 * unclipped(solution._solved)
        return np.broadcast_to(change / (2 * h), solution.price.shape)

    delta, gamma = _in_spot(problem, solution._solved, solution.price)
    theta, vega, rho = slope("now", -1e-4 * life), slope("root", 2e-5), slope("shift", 2e-5)
    return {"delta": delta, "gamma": gamma, "theta": theta, "vega": vega, "rho": rho}

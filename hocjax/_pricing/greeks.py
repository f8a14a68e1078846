"""`greeks`: derivatives of `price` by forward mode, for every option at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts import Contract
from .._market import Curve, Market
from .._models import Model
from .._noun import Number, is_traced
from .._pde.grid import Grid
from .batch import Solved
from .price import Marched, Problem, pose, priced, raise_on_failure, solve_claims


class Greeks(NamedTuple):
    price: Array
    delta: Array
    gamma: Array
    theta: Array  # per year of calendar time, with every date and forward rate held
    vega: Array  # per unit of √v0
    rho: Array  # per unit of rate; a curve shifts in parallel
    model: Model  # each parameter's sensitivity, with the options' axes first


def _shifted(rate: Number, shift: Array) -> Number:
    if isinstance(rate, Curve):
        return rate._with(zero_rates=rate.zero_rates + shift)
    return rate + shift


def _without_residual(marched: Marched) -> Marched:
    """JAX gives a linear solve's side results one copy per direction, which `jacfwd` refuses."""
    return marched._replace(surface=marched.surface._replace(residual=None))  # type: ignore[arg-type]


def _in_spot(problem: Problem, solved: list[Solved]) -> tuple[Array, Array]:
    """Delta and gamma, which need no further solve."""

    def at(spot: Array) -> Array:
        return priced(problem._replace(market=problem.market._with(spot=spot)), solved)[0]

    spot = problem.market.spot
    one = np.ones(spot.shape, spot.dtype)
    return jax.jvp(lambda spot: jax.jvp(at, (spot,), (one,))[1], (spot,), (one,))


def greeks(model: Model, market: Market, option: Contract, *, grid: Grid | None = None) -> Greeks:
    """Price, delta, gamma, theta, vega, rho and each parameter's sensitivity, for every option.

    They are derivatives of the computed price, and agree with `jax.grad` of `price`.
    """
    problem = pose(model, market, option, grid)
    model, market, traced = problem.model, problem.market, is_traced(problem)

    def moved(model: Model, shift: Array, now: Array) -> tuple[Array, tuple]:
        bumped = market._with(rate=_shifted(market.rate, shift))
        here = problem._replace(model=model, market=bumped)
        solved = solve_claims(here, now=now, traced=traced)
        prices, status = priced(here, solved)
        return prices, (prices, status, [each.map(_without_residual) for each in solved])

    zero = np.zeros((), model.v0.dtype)
    (by_model, rho, theta), (prices, status, solved) = jax.jacfwd(moved, (0, 1, 2), has_aux=True)(
        model, zero, zero
    )
    raise_on_failure(problem, prices, status)
    delta, gamma = _in_spot(problem, solved)
    return Greeks(prices, delta, gamma, theta, 2 * jnp.sqrt(model.v0) * by_model.v0, rho, by_model)

"""`price`, and the steps that it shares with the other verbs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analytic.guards import nan_unless
from .._claim import Claim
from .._contracts import Contract
from .._market import Market
from .._models import Model
from .._noun import Noun, Number, as_arrays, broadcast_shape, float_dtype, is_traced, show
from .._pde.grid import Grid
from .._pde.march import Method, march
from .._pde.surface import Surface
from .._program import program
from .batch import Solved, solve_each
from .bounds import bounds
from .defaults import ENABLE_X64, LARGEST_IN_FLOAT32, default_grid, fits_precision
from .status import Status


class Problem(NamedTuple):
    """A verb's arguments, with every number an array of the working dtype."""

    model: Model
    market: Market
    option: Contract
    grid: Grid

    def moneyness(self) -> Number:
        """The spot in the claims' units."""
        spot, unit = self.market.spot, self.option._unit()
        xp: Any = jnp if is_traced((spot, unit)) else np
        with np.errstate(all="ignore"):
            return xp.divide(*xp.broadcast_arrays(spot, unit))


def pose(model: Model, market: Market, option: Contract, grid: Grid | None) -> Problem:
    """Check all that can be checked without the numbers' values."""
    for name, value, cls, example in (
        ("model", model, Model, "a model such as Heston(...)"),
        ("market", market, Market, "a Market(...)"),
        ("option", option, Contract, "a contract such as European(...)"),
        ("grid", grid, Grid | None, "a Grid(...) or None"),
    ):
        if not isinstance(value, cls):
            got = type(value).__name__ if isinstance(value, Noun) else show(value)
            raise ValueError(f"{name} must be {example}, got {got}")
    model._require_single()
    market._require_single()
    option._require_single()
    broadcast_shape(spot=market.spot, **option._arrays())
    if grid is None:
        grid = default_grid(model, market, option)
    elif not fits_precision(grid):
        raise ValueError(
            f"float32 cannot resolve {grid}: its limit is {LARGEST_IN_FLOAT32}. "
            f"Call {ENABLE_X64} first"
        )
    return as_arrays(Problem(model, market, option, grid))


class Marched(NamedTuple):
    surface: Surface
    v0: Array
    extra: Any = None


@program(4)
def solve_claim(claim: Claim, model: Model, market: Market, now: Array, method: Method) -> Marched:
    surface, observed = march(model, market, claim, now, method)
    return Marched(surface, model.v0, observed)


def solve_claims(
    problem: Problem,
    solver: Callable = solve_claim,
    method: Any = None,
    now: Number = 0.0,
    traced: bool | None = None,
) -> list[Solved]:
    """Run `solver` on the contract's claims. The spot stays out, so it never adds a solve."""
    model, market, option, grid = problem
    with np.errstate(all="ignore"):
        claims = option._claims()
        if market.dividends is not None:
            claims = [claim.replace(dividend_scale=1 / option._unit()) for claim in claims]
    claims, now = as_arrays((claims, now))
    shared = (model, market._with(spot=None), now)
    traced = is_traced((claims, shared)) if traced is None else traced
    return [solve_each(solver, claim, shared, method or Method(grid), traced) for claim in claims]


def read_value(marched: Marched, spot: Array) -> tuple[Array, Array]:
    surface = marched.surface
    status = jnp.where(surface.sound_model, Status.OK.value, Status.BAD_MODEL.value)
    return surface.value(spot, marched.v0), jnp.full(spot.shape, status, jnp.int32)


@program()
def assemble(problem: Problem, readings: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The price and status of each option, from the value and status of each claim."""
    model, market, option, _ = problem
    values, statuses = (jnp.broadcast_arrays(*each) for each in zip(*readings, strict=True))
    price, size, lower, upper, slack, *valid = jnp.broadcast_arrays(
        sum(values),
        option._size(),
        *bounds(*lax.stop_gradient((market, option))),
        *(noun._valid() for noun in (model, market, option)),
    )
    price = price * size
    raw = lax.stop_gradient(price)
    clipped = jnp.clip(raw, lower, upper)

    status = jnp.broadcast_to(jnp.max(jnp.stack(statuses), axis=0), price.shape)
    for failed, why in (
        (jnp.abs(raw - clipped) > slack, Status.OUT_OF_BOUNDS),
        (~(jnp.isfinite(raw) & jnp.isfinite(clipped)), Status.SOLVE_FAILED),
        (~(valid[0] & valid[1] & valid[2]), Status.BAD_INPUT),
    ):
        status = jnp.maximum(status, jnp.where(failed, why.value, 0).astype(status.dtype))

    # Clipping moves the value alone. The derivatives stay those of the solution.
    price = clipped + (price - raw)
    each = jnp.broadcast_arrays(price, market.spot, *option._arrays().values())
    shared = (model, market._with(spot=None), getattr(option, "exercise_times", None))
    return nan_unless(status == Status.OK.value, price, each[1:], shared), status


def _priced(problem: Problem, solved: list[Solved]) -> tuple[Array, Array]:
    spot = problem.moneyness()
    return assemble(problem, [each.read(read_value, spot) for each in solved])


_priced_in_one_program = program()(_priced)


def priced(problem: Problem, solved: list[Solved]) -> tuple[Array, Array]:
    """One program is quicker to call, but only a smile's number of solves is fixed by its shape."""
    smile = all(np.ndim(each.which) == 0 for each in solved)
    return (_priced_in_one_program if smile else _priced)(problem, solved)


def raise_on_failure(problem: Problem, price: Array, status: Array) -> None:
    """Outside a transform, turn the worst status into an exception."""
    if is_traced((price, status)):
        return
    worst = Status(int(np.max(np.asarray(status), initial=0)))
    if worst == Status.OK:
        return
    for noun in problem[:3]:
        noun._check()
    if worst == Status.BAD_MODEL:
        raise ValueError(f"{problem.model}: {worst.message}")
    remedy = "" if float_dtype() == np.float64 else f". This is float32: call {ENABLE_X64} first"
    raise RuntimeError(f"no price for {problem.model} on {problem.grid}: {worst.message}{remedy}")


def price(model: Model, market: Market, option: Contract, *, grid: Grid | None = None) -> Array:
    """The option's price, from the pricing equation.

    The spot and the contract's numbers broadcast, and all strikes and spots of a maturity share
    one solve unless barriers or cash dividends tie them down. `grid=None` is a default that suits
    the contract.

    Bad input raises `ValueError` and a failed solve `RuntimeError`. Under a JAX transform both
    give NaN instead, derivatives included, and `solve` says why.

    >>> import hocjax as hj
    >>> model = hj.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.3, rho=-0.9)
    >>> call = hj.European("call", strike=100, maturity=1)
    >>> print(f"{hj.price(model, hj.Market(100, rate=0.025), call):.3f}")
    8.895
    """
    problem = pose(model, market, option, grid)
    prices, status = priced(problem, solve_claims(problem))
    raise_on_failure(problem, prices, status)
    return prices

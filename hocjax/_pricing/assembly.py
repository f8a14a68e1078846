"""From a problem to its prices: solve, read, add up the legs, and check."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analytic.guards import nan_unless
from .._contracts import American, Digital, European, Instrument
from .._market import Market
from .._models import Model
from .._noun import AnyArray, Number, float_dtype, is_traced
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import stage
from .defaults import ENABLE_X64
from .problem import PreparedLeg, Problem, prepared_legs
from .solved import Solved
from .solves import solve_legs
from .status import MOST_DRIFT, Status

T = TypeVar("T")

_SMALL = 1000  # the most mesh nodes for which a solve is compiled as one program


def coordinates(leg: PreparedLeg) -> tuple[AnyArray, AnyArray]:
    """The spot and the strike of every option, in the claim's unit."""
    strike = leg.claim.payoff.without_strike()[1]
    strike = leg.spot if strike is None else strike
    return leg.aligned(leg.spot), leg.aligned(strike)


def read(leg: PreparedLeg, solved: Solved, reader: Callable[..., T], *arrays: AnyArray) -> T:
    """`reader(result, spot, strike, *arrays)` for every option."""
    return solved.read(reader, *coordinates(leg), *map(leg.aligned, arrays))


class Valuation(NamedTuple):
    """A claim's value for each option, with the `Status` and `Outcome.drift` of its solve."""

    value: Array
    status: Array
    drift: Array


def read_value(outcome: Outcome, spot: Array, strike: Array) -> Valuation:
    status = jnp.where(outcome.sound, Status.OK.value, Status.BAD_MODEL.value)
    return Valuation(
        outcome.value(spot, strike),
        jnp.full(spot.shape, status, jnp.int32),
        jnp.full_like(spot, outcome.drift),
    )


class Weighting(NamedTuple):
    """Converts a leg's values to money. The fields are those of its `PreparedLeg`."""

    size: Number
    weights: AnyArray | None

    @classmethod
    def of(cls, leg: PreparedLeg) -> "Weighting":
        return cls(leg.size, leg.weights)

    def total(self, values: Array) -> Array:
        if self.weights is not None:
            values = jnp.sum(jnp.multiply(*jnp.broadcast_arrays(values, self.weights)), axis=-1)
        return jnp.multiply(*jnp.broadcast_arrays(values, self.size))

    def worst(self, values: Array) -> Array:
        """The largest value over the lattice strikes that each option is interpolated from."""
        return values if self.weights is None else jnp.max(values, axis=-1)


def added(arrays: Iterable[Array]) -> Array:
    return jnp.asarray(sum(jnp.broadcast_arrays(*arrays)))


@stage()
def _assemble(
    model: Model,
    market: Market,
    option: Instrument,
    readings: list[tuple[Weighting, Valuation]],
    most_drift: Array,
) -> tuple[Array, Array]:
    price, lower, upper, slack, *valid = jnp.broadcast_arrays(
        added(w.total(each.value) for w, each in readings),
        *lax.stop_gradient(option)._bounds(lax.stop_gradient(market)),
        *(noun._valid() for noun in (model, market, option)),
    )
    raw = lax.stop_gradient(price)
    clipped = jnp.clip(raw, lower, upper)

    # Where several faults apply, the last in this list is reported, since it causes the others.
    faults = [
        (jnp.abs(raw - clipped) > slack, Status.OUT_OF_BOUNDS),
        (~(jnp.isfinite(raw) & jnp.isfinite(clipped)), Status.SOLVE_FAILED),
        *((w.worst(each.drift) > most_drift, Status.DRIFT_TOO_STRONG) for w, each in readings),
        *(
            (w.worst(each.status) == why.value, why)
            for why in (Status.BAD_MODEL, Status.BAD_INPUT)
            for w, each in readings
        ),
        (~(valid[0] & valid[1] & valid[2]), Status.BAD_INPUT),
    ]
    status = jnp.zeros(price.shape, jnp.int32)
    for failed, why in faults:
        status = jnp.where(jnp.broadcast_to(failed, price.shape), why.value, status)

    # Clip the price to its no-arbitrage bounds, but keep the unclipped price's derivatives.
    price = clipped + (price - raw)
    each = jnp.broadcast_arrays(price, market.spot, *option._arrays().values())
    shared = model, market._with(spot=None), option._shared()
    return nan_unless(status == Status.OK.value, price, each[1:], shared), status


def assemble(
    problem: Problem, legs: list[PreparedLeg], readings: list[Valuation], by_default: bool = False
) -> tuple[Array, Array]:
    """The price and status of each option, from the values of its legs.

    `by_default` says that the grid is the default one, which is refused under a very strong drift.
    """
    most_drift = np.asarray(MOST_DRIFT if by_default else np.inf, float_dtype())
    weighted = [*zip(map(Weighting.of, legs), readings, strict=True)]
    return _assemble(*problem[:3], weighted, most_drift)


def priced(
    problem: Problem, legs: list[PreparedLeg], solved: list[Solved], by_default: bool = False
) -> tuple[Array, Array]:
    readings = [read(*each, read_value) for each in zip(legs, solved, strict=True)]
    return assemble(problem, legs, readings, by_default)


def raise_on_failure(problem: Problem, price: Array, status: Array) -> None:
    """Outside a transform, turn the worst status into an exception."""
    if is_traced((price, status)):
        return
    worst = Status.worst(status)
    if worst == Status.OK:
        return
    for noun in problem[:3]:
        noun._check()
    if worst == Status.BAD_MODEL:
        raise ValueError(f"{problem.model}: {worst.message}")
    problem.option._explain_failure(problem.market)
    remedy = "" if float_dtype() == np.float64 else f". This is float32: call {ENABLE_X64} first"
    raise RuntimeError(f"no price for {problem.model} on {problem.grid}: {worst.message}{remedy}")


def price_and_status(
    problem: Problem, by_default: bool = False, method: Method | None = None
) -> tuple[Array, Array]:
    ready = problem.with_functions_traced()
    legs = prepared_legs(ready)
    return priced(ready, legs, solve_legs(ready, legs, method=method), by_default)


_as_one_program = stage(work="heavy")(price_and_status)


def _is_small(problem: Problem) -> bool:
    """Whether it is a single vanilla solve, so small that calling its stages is half of its time.

    Such a solve is compiled as one program. That halves its time, but the program has to be
    compiled again for each kind of model.
    """
    model, market, option, grid, counts = problem
    is_vanilla = isinstance(option, European | Digital | American) and not (
        np.ndim(option.maturity) or np.ndim(option._sign)
    )
    is_homogeneous = market.dividends is None and not model._dynamics().leverages
    is_tiny = counts is None and grid.spots * grid.variances <= _SMALL
    return is_tiny and is_vanilla and is_homogeneous and not is_traced(problem)


def price_of(problem: Problem, by_default: bool = False, method: Method | None = None) -> Array:
    prices, status = price_and_status(problem, by_default, method)
    raise_on_failure(problem, prices, status)
    return prices


def quickest_price(problem: Problem, by_default: bool) -> Array:
    """Like `price_of`, but compiles a small solve whole. That pays if the grid is used again."""
    if not _is_small(problem):
        return price_of(problem, by_default)
    prices, status = _as_one_program(problem.with_functions_traced())
    raise_on_failure(problem, prices, status)
    return prices

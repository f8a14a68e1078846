"""Asian options: calls and puts on a mean of fixings."""

import dataclasses
from collections.abc import Iterator
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import Number, Rule, elementwise, numpy_for, positive
from .._types import Field, Numbers, default
from .base import Bounds
from .kinds import SIGN
from .scheduled import Scheduled
from .sheet import positive_part

Summand = TypeVar("Summand", bound=Number)


class Asian(Scheduled):
    """A call or put on the mean of all its fixings, past and to come, paid on the last.

    Args:
        kind: "call" or "put".
        strike: A number or an array. With `None` the mean is the strike, and the option is on the
            last fixing.
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        average: "arithmetic" or "geometric".
        fixed: The spots of past fixings.
    """

    kind: str
    strike: Field[Numbers | None]
    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    average: str = "arithmetic"
    fixed: Field[Numbers] = default(())

    _optional = ("strike",)

    # The running number is the mean of the fixings from today up to the current date.
    start = 1.0  # arbitrary, since the first update gives it a weight of zero

    def _summand(self, spot: Summand) -> Summand:
        """What is averaged: the spot or its logarithm."""
        return numpy_for(spot).log(spot) if self.average == "geometric" else spot

    def _level(self, summand: Summand) -> Summand:
        """The inverse of `_summand`, kept finite."""
        xp = numpy_for(summand)
        return xp.exp(xp.clip(summand, -80, 80)) if self.average == "geometric" else summand

    @property
    def _total(self) -> Number:
        return self._past + self._to_come

    @property
    def _past_sum(self) -> Number:
        return self._sum_of_past(self._summand(self._fixed_or(1.0)))

    def _mean_of_all(self, mean_to_come: Number) -> Number:
        total = self._past_sum + self._to_come * self._summand(mean_to_come)
        return self._level(total / self._total)

    def _fixings_in_the_mean(self, index: Array, like: Array) -> Number:
        """How many fixings the running number is the mean of, just before this date."""
        return index.astype(like.dtype)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        count = self._fixings_in_the_mean(index, spot)
        return self._level((count * self._summand(running) + self._summand(spot)) / (count + 1))

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        mean = self._mean_of_all(running)
        gain = spot - mean if self.strike is None else elementwise("subtract", mean, self.strike)
        return positive_part(SIGN[self.kind] * gain)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """The spot on the last fixing at which the option ends at the money."""
        others = self._past_sum + (self._to_come - 1) * self._summand(running)
        if self.strike is None:
            return [self._level(others / elementwise("maximum", self._total - 1, 1.0))]
        return [self._level(self._total * self._summand(self.strike) - others)]

    def _check_structure(self) -> None:
        self._require_choice("average", "arithmetic", "geometric")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.strike is not None:
            yield positive("strike", self.strike)

    def _bounds(self, market: Market) -> Bounds:
        """By Jensen's inequality, and since a geometric mean is at most the arithmetic one."""
        net, gross = self._forwards(market)
        past = jnp.sum(self.fixed) / self._total
        low, high = (past + self._sum_to_come(each) / self._total for each in (net, gross))
        if self.average == "geometric":
            low = past = jnp.zeros_like(past)
        if self.strike is None:
            call, put = (net[..., -1] - high, gross[..., -1]), (low - gross[..., -1], high)
        else:
            low, high, strike = jnp.broadcast_arrays(low, high, self.strike)
            call = low - strike, high - jnp.minimum(strike, past)
            put = strike - high, jnp.maximum(strike - past, 0)
        least, most = call if self.kind == "call" else put
        return self._paid_at_maturity(market, jnp.maximum(least, 0), most)

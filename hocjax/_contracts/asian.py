"""Asian options: calls and puts on a mean of fixings."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import Number, Rule, elementwise, is_traced, numpy_for, positive, show
from .._time.padding import is_real, last_index
from .._time.timed import Dates
from .._types import Field, Numbers, Times, default
from .base import Bounds, Instrument
from .kinds import SIGN
from .linear import Cash
from .past import Past
from .scheduled import Scheduled
from .sheet import positive_part, where
from .vanilla import European

Summand = TypeVar("Summand", bound=Number)


class Asian(Scheduled):
    """A call or put on the mean of all its fixings, past and to come, paid at its expiry.

    Args:
        kind: "call" or "put".
        strike: A number or an array. With `None` the mean is the strike, and the option is on the
            spot at its expiry.
        times: One increasing list: the fixings to come in years, where 0 is today's spot, or dates.
        average: "arithmetic" or "geometric".
        fixed: The spots of past fixings.
        expiry: One time. By default it is the last fixing.
    """

    kind: str
    strike: Field[Numbers | None]
    times: Field[Times]
    _: dataclasses.KW_ONLY
    average: str = "arithmetic"
    fixed: Field[Numbers] = default(())
    expiry: Field[Times | None] = default(None)

    _optional = ("strike", "expiry")
    _times = ("times", "expiry")
    _schedules = ("times", "fixed", "expiry")

    # The running number is the mean of the fixings from today up to the current date.
    start = 1.0  # arbitrary, since the first update gives it a weight of zero

    @property
    def dates(self) -> Any:
        """The fixings, and then any later expiry."""
        times, expiry = self.times, self.expiry
        if expiry is None:
            return times
        if isinstance(times, Dates):
            return Dates(np.append(times, expiry))
        xp = numpy_for(times, expiry)
        return xp.append(xp.where(is_real(times), times, expiry), expiry)

    def _store_field(self, name: str, value: object) -> None:
        """An expiry on the last fixing is kept as None, which means the same."""
        super()._store_field(name, value)
        if name == "expiry" and value is not None and not is_traced((self.times, self.expiry)):
            ends = np.ravel(self.times)[-1:], np.ravel(self.expiry)
            if ends[0].dtype == ends[1].dtype and np.array_equal(*ends):
                self.__dict__[name] = None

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

    def update(self, index: Array, spot: Array, running: Array) -> Any:
        count = self._fixings_in_the_mean(index, spot)
        mean = self._level((count * self._summand(running) + self._summand(spot)) / (count + 1))
        return mean if self.expiry is None else where(index > last_index(self.times), running, mean)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        mean = self._mean_of_all(running)
        gain = spot - mean if self.strike is None else elementwise("subtract", mean, self.strike)
        return positive_part(SIGN[self.kind] * gain)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """The spot on the last date at which the option ends at the money."""
        if self.expiry is not None and self.strike is None:
            return [self._mean_of_all(running)]
        others = self._past_sum + (self._to_come - 1) * self._summand(running)
        if self.strike is None:
            return [self._level(others / elementwise("maximum", self._total - 1, 1.0))]
        return [self._level(self._total * self._summand(self.strike) - others)]

    def _check_structure(self) -> None:
        self._require_choice("average", "arithmetic", "geometric")
        if np.ndim(self.expiry):
            raise ValueError(f"Asian: expiry must be one time, got {show(self.expiry)}")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        if self.expiry is not None:
            last = self.times[..., -1]
            holds = (self.expiry > last) & (self.expiry < np.inf)
            yield Rule(
                "expiry", self.expiry, holds, f"after the last of times ({show(last)})", other=last
            )
        yield from super()._rules()
        if self.strike is not None:
            yield positive("strike", self.strike)

    def _rest(self, past: Past) -> Instrument:
        """Between its last fixing and a later expiry, its mean is known."""
        if past.spots is None or len(past.spots) < len(self.times):
            return super()._rest(past)
        fixings = numpy_for(self.fixed).append(self.fixed, past.spots)
        mean = self._level(self._summand(fixings).mean())
        if self.strike is None:
            return European(self.kind, mean, self.expiry)
        return Cash(positive_part(SIGN[self.kind] * (mean - self.strike)), self.expiry)

    def _bounds(self, market: Market) -> Bounds:
        """By Jensen's inequality, and since a geometric mean is at most the arithmetic one."""
        net, gross = self._forwards(market, self.times)
        past = jnp.sum(self.fixed) / self._total
        low, high = (past + self._sum_to_come(each) / self._total for each in (net, gross))
        if self.average == "geometric":
            low = past = jnp.zeros_like(past)
        if self.strike is None:
            net, gross = self._forwards(market, self.dates[-1:])
            call, put = (net[..., -1] - high, gross[..., -1]), (low - gross[..., -1], high)
        else:
            low, high, strike = jnp.broadcast_arrays(low, high, self.strike)
            call = low - strike, high - jnp.minimum(strike, past)
            put = strike - high, jnp.maximum(strike - past, 0)
        least, most = call if self.kind == "call" else put
        return self._paid_at_maturity(market, jnp.maximum(least, 0), most)

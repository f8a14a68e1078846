"""`Position`: what a trade amounts to today, where one contract in years cannot say it."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
from jax import Array

from .._market import Curve, Market, integral, summed
from .._noun import AnyArray, Number, Rule, elementwise, finite, numpy_for
from .base import Bounds, Instrument
from .quanto import Quanto

# A volatility that no asset's average reaches. It bounds how far a quanto's forward can move.
_WILDEST = 5.0


class Position(Instrument):
    """A weighted sum of contracts in years, with a trade's settlement, spread and currency.

    The terms of the sum are what is left of the contract, and the amounts that are fixed but not
    yet paid. Where its options or its traced terms may have met different fates, the weights choose
    between those. `_history/` builds it.
    """

    option: Instrument
    weight: Number
    lag: Number | None  # from the option's maturity to its payment. None with no settlement
    others: "Position | None"  # the rest of the sum
    # Whether the option's lists are padded, which its rules would refuse. Its weight is then NaN
    # where it is invalid.
    is_padded: bool
    # The fields below hold for the whole sum, and are None in `others`.
    spread: Number | None
    fixed_on: AnyArray | None  # the times at which it may pay, if they are more than its maturity
    paid_on: AnyArray | None
    quanto: Quanto | None  # only its terms: its `option` is None

    _static = ("is_padded",)
    _schedules = ("spread", "fixed_on", "paid_on")

    @property
    def maturity(self) -> Number:
        return self.option._known_maturity()

    def _parts(self) -> list[Self]:
        return [self, *(self.others._parts() if self.others else [])]  # type: ignore[list-item]

    def _arrays(self) -> dict[str, Number]:
        own = {"weight": self.weight} | ({} if self.lag is None else {"lag": self.lag})
        own |= self.quanto._arrays() if self.quanto else {}
        others = self.others._arrays() if self.others else {}
        inner = self.option._arrays().items()
        inner_names = {f"option.{name}" if name in own else name: x for name, x in inner}
        return inner_names | own | {f"others.{name}": x for name, x in others.items()}

    def _rules(self) -> Iterator[Rule]:
        if self.spread is not None:
            yield finite("spread", self.spread)
        yield from self.quanto._rules() if self.quanto else ()
        for part in self._parts():
            yield finite("weight", part.weight)
            yield from () if part.is_padded else part.option._rules()

    def _valid(self) -> Array:
        each = [part.option._valid() for part in self._parts() if not part.is_padded]
        return jnp.stack(jnp.broadcast_arrays(super()._valid(), *each)).all(axis=0)

    def _at_spread(self, market: Market) -> Market:
        """The same forwards, discounted at the spread over the rate of the currency paid."""
        market = self.quanto._in_its_currency(market) if self.quanto else market
        if (spread := self.spread) is None:
            return market

        def raised(rate: Number | Curve) -> Number | Curve:
            if isinstance(rate, Curve):
                return rate._with(zero_rates=rate.zero_rates + spread)
            return rate + spread

        return market._with(rate=raised(market.rate), dividend_yield=raised(market.dividend_yield))

    def _discounting(self, market: Market) -> Market:
        """The market in which to price its options, as though they paid without delay.

        It has the same forwards. Its discount factor to each date of `fixed_on` is that to the
        payment, but for one factor that is common to all the dates, and that `_size` has.
        """
        market = self._at_spread(market)
        if self.fixed_on is None or self.paid_on is None:
            return market
        fixed_on, xp = self.fixed_on, numpy_for(self.fixed_on, market.rate, market.dividend_yield)
        interest = integral(market.rate, self.paid_on) - integral(market.rate, fixed_on)

        def delayed(rate: Number | Curve) -> Curve:
            nodes = (
                xp.sort(xp.append(fixed_on, rate.times)) if isinstance(rate, Curve) else fixed_on
            )
            nodes = xp.append(nodes, nodes[-1] + 1)
            total = integral(rate, nodes) + xp.interp(nodes, fixed_on, interest - interest[0])
            return Curve._unchecked(nodes, total / xp.where(nodes > 0, nodes, 1))

        curves = {"rate": delayed(market.rate), "dividend_yield": delayed(market.dividend_yield)}
        return object.__new__(_Delayed)._with(**vars(market) | curves, breaks=market._breaks())

    def _size(self, part: "Position", market: Market, discounting: Market) -> Number:
        """The factor on the price that a part's option has in the market `discounting`."""
        if part.lag is None:
            return part.weight
        paid = elementwise("add", part.maturity, part.lag)
        interest = integral(self._at_spread(market).rate, paid)
        interest = elementwise("subtract", interest, integral(discounting.rate, part.maturity))
        return elementwise("multiply", part.weight, numpy_for(interest).exp(-interest))

    def _bounds(self, market: Market) -> Bounds:
        """A quanto's forward depends on the model, so its bounds hold for any volatility."""
        usual = self._bounds_in(market)
        if self.quanto is None:
            return usual
        covariance = elementwise("multiply", self.quanto.correlation, self.quanto.fx_volatility)
        ends = jnp.min(covariance, initial=0), jnp.max(covariance, initial=0)
        yields = (summed((1, market.dividend_yield), (1, _WILDEST * each)) for each in ends)
        one, other = (self._bounds_in(market._with(dividend_yield=each)) for each in yields)
        lower, upper = jnp.minimum(one.lower, other.lower), jnp.maximum(one.upper, other.upper)
        return Bounds(jnp.fmax(lower, -jnp.inf), jnp.fmin(upper, jnp.inf), usual.slack)

    def _bounds_in(self, market: Market) -> Bounds:
        discounting, total = self._discounting(market), [jnp.zeros(())] * 3
        for part in self._parts():
            size = self._size(part, market, discounting)
            size, *both = jnp.broadcast_arrays(size, *total, *part.option._bounds(discounting))
            total = [
                x + jnp.where(size > 0, size * y, 0)
                for x, y in zip(both[:3], both[3:], strict=True)
            ]
        return Bounds(*total)

    def _scale(self, market: Market) -> Number:
        return self.option._scale(market)

    def _settled(self, spot: float) -> Instrument:
        others = self.others and self.others._settled(spot)
        return self._with(option=self.option._settled(spot), others=others)


class _Delayed(Market):
    """Both its curves have the same added rates, so the carry changes only at `breaks`."""

    breaks: list[Array] | tuple[()] = ()

    def _breaks(self) -> list[Array]:
        return list(self.breaks)


def main_contract(option: Instrument) -> Instrument:
    """What is left of the contract, without any of its trade's terms."""
    return option.option if isinstance(option, Position) else option

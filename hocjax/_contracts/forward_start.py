"""Options whose strike is set on a later date."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.fixings import SpotFixings
from .._claims.reset import StrikeReset
from .._market import Market
from .._noun import Number, Rule, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._time.later import concrete_times, maturity_after, moved_up
from .._time.same import ROUNDING
from .._types import Field, Numbers
from .base import SLACK, Bounds, Instrument, Leg, Resolution
from .kinds import SIGN
from .path import PathContract
from .vanilla import option_payoff


class ForwardStart(Instrument):
    """A European call or put, struck at `moneyness` × the spot at `start`.

    A cash dividend on `start` is paid before the strike is set.

    Args:
        kind: "call" or "put".
        moneyness, start, maturity: Numbers or arrays. Both times are in years from today.
    """

    kind: str
    moneyness: Field[Numbers]
    start: Field[Numbers]
    maturity: Field[Numbers]

    _static = ("kind",)

    def _check_structure(self) -> None:
        self._require_choice("kind", "call", "put")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield positive("moneyness", self.moneyness)
        yield nonnegative("start", self.start)
        yield positive("maturity", self.maturity)
        holds = elementwise("less", self.start, self.maturity)
        allowed = f"before the maturity ({show(self.maturity)})"
        yield Rule("start", self.start, holds, allowed, other=self.maturity)

    def _after(self, time: float) -> Self:
        maturity = maturity_after("ForwardStart", self.maturity, time)
        if np.any(concrete_times("a ForwardStart's start", self.start) < time - ROUNDING):
            raise ValueError(
                f"ForwardStart: after {time:g} years its strike has been set by a past spot, as "
                f"its start is {show(self.start)}. State it as a European with that strike"
            )
        return self._rebuilt_with(start=moved_up(self.start, time), maturity=maturity)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not is_homogeneous:
            rules = _StruckLater._unchecked(self.kind, self.moneyness, self.start, self.maturity)
            return [Leg(rules._claim(SpotFixings, degree=1))]
        reset = StrikeReset(self.start, self.moneyness)
        claim = Claim(self.maturity, option_payoff(self.kind, 1.0), events=(reset,))
        return [Leg(claim, market.spot, market.spot)]

    def _resolution(self) -> Resolution:
        return Resolution(161, 41, 8, space_order=2.5)

    def _bounds(self, market: Market) -> Bounds:
        spot, moneyness, start, maturity = jnp.broadcast_arrays(
            market.spot, *self._arrays().values()
        )
        # With cash dividends, each forward lies between its values with and without them.
        discount = market._discount(maturity)
        forward, least_forward = (
            spot * jnp.exp(market._carry(maturity)),
            market._net_forward(maturity),
        )
        strike = moneyness * spot * jnp.exp(market._carry(start))
        least_strike = moneyness * market._net_forward(start)
        if self.kind == "call":
            lower, upper = least_forward - strike, forward
        else:
            lower, upper = least_strike - forward, strike
        slack = SLACK * jnp.maximum(forward, strike)
        return Bounds(*(discount * each for each in (jnp.maximum(lower, 0), upper, slack)))


class _StruckLater(PathContract):
    """A forward-start option for prices that are not homogeneous in spot and strike.

    Its running number is the spot on the date when the strike is set.
    """

    kind: str
    moneyness: Number
    struck: Number
    expiry: Number

    start = 1.0  # it is replaced on the first date
    _declares_every_level = True

    @property
    def dates(self) -> list[Number]:
        return [self.struck, self.expiry]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.where(index == 0, spot, running)

    def payoff(self, spot: Array, running: Array) -> Array:  # type: ignore[override]
        return jnp.maximum(SIGN[self.kind] * (spot - self.moneyness * running), 0)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [self.moneyness * running]

"""Options whose strike is set on a later date."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from .._claims.reset import StrikeReset
from .._later import ROUNDING, fixed_times, maturity_after, moved_up
from .._market import Market
from .._noun import Rule, elementwise, nonnegative, positive, show
from .._pde.claim import Claim
from .._types import Field, Numbers
from .base import SLACK, Bounds, Instrument, Leg, Resolution
from .kinds import SIGN
from .vanilla import option_payoff


class ForwardStart(Instrument):
    """A European call or put, struck at `moneyness` × the spot at `start`.

    Under cash dividends or a leverage its value would depend on that spot too, which takes a third
    dimension, so those are refused.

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
        if np.any(fixed_times("a ForwardStart's start", self.start) < time - ROUNDING):
            raise ValueError(
                f"ForwardStart: after {time:g} years its strike has been set by a past spot, as "
                f"its start is {show(self.start)}. State it as a European with that strike"
            )
        return self._rebuilt_with(start=moved_up(self.start, time), maturity=maturity)

    def _legs(self, market: Market, scales: bool) -> list[Leg]:
        if not scales:
            what = "a leverage" if market.dividends is None else "cash dividends"
            raise ValueError(
                f"ForwardStart cannot be priced under {what}: its value would depend on the spot "
                "at its start too, which takes a third dimension"
            )
        reset = StrikeReset(self.start, self.moneyness)
        claim = Claim(self.maturity, option_payoff(self.kind, 1.0), events=(reset,))
        return [Leg(claim, market.spot, market.spot)]

    def _resolution(self) -> Resolution:
        return Resolution(161, 41, 8, space_order=2.5)

    def _bounds(self, market: Market) -> Bounds:
        spot, moneyness, start, maturity = jnp.broadcast_arrays(
            market.spot, *self._arrays().values()
        )
        discounted = spot * market._discount(maturity)
        forward = discounted * jnp.exp(market._carry(maturity))
        strike = discounted * jnp.exp(market._carry(start)) * moneyness
        lower = jnp.maximum(SIGN[self.kind] * (forward - strike), 0)
        upper = forward if self.kind == "call" else strike
        return Bounds(lower, upper, SLACK * jnp.maximum(forward, strike))

"""Options whose strike is set on a later date."""

from collections.abc import Iterator

import jax.numpy as jnp

from .._market import Market
from .._noun import AnyArray, Number, Rule, elementwise, nonnegative, positive, show
from .._types import Field, Numbers, Times
from .base import SLACK, Bounds, Instrument
from .kinds import SIGN
from .past import Past
from .sheet import Condition, Fixed, TermSheet, listed, positive_part, where
from .vanilla import European


class ForwardStart(Instrument):
    """A European call or put, struck at `moneyness` × the spot at `start`.

    A cash dividend on `start` is paid before the strike is set.

    Args:
        kind: "call" or "put".
        moneyness, start, maturity: Each may be an array. The times are years from today, or dates.
    """

    kind: str
    moneyness: Field[Numbers]
    start: Field[Times]
    maturity: Field[Times]

    _static = ("kind",)
    _times = ("start", "maturity")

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

    def _term_sheet(self) -> TermSheet:
        """Its state is its strike."""

        def rule(index: AnyArray, spot: AnyArray, strike: Number, touched: Condition) -> Fixed:
            strike = where(index == 0, elementwise("multiply", self.moneyness, spot), strike)
            gain = SIGN[self.kind] * elementwise("subtract", spot, strike)
            return Fixed(strike, where(index == 0, 0.0, positive_part(gain)))

        return TermSheet(listed(self.start, self.maturity), rule, start=0.0)

    def _rest(self, past: Past) -> Instrument:
        if not past.passed("starts of a ForwardStart", listed(self.start)):
            return self._moved(past)
        if past.spots is None:
            raise ValueError(
                f"ForwardStart: after {past.elapsed:g} years its strike has been set by a past "
                f"spot, as its start is {show(self.start)}. State it as a European with that strike"
            )
        strike = elementwise("multiply", self.moneyness, past.spots[..., 0])
        return European(self.kind, strike, past.from_today(self.maturity))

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

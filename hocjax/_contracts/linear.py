"""Contracts that are linear in the spot: cash, forwards and shares."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import Number, Rule, elementwise, nonnegative, positive
from .._types import Field, Numbers, Times
from .base import SLACK, Bounds, Instrument
from .custom import Contract
from .past import Past
from .sheet import TermSheet, paying_at


class Cash(Contract):
    """Pays a fixed amount at maturity. It is what is left of a contract whose payment is sure."""

    amount: Field[Numbers]
    maturity: Field[Times]

    _times = ("maturity",)

    def payoff(self, spot: Array) -> Array:
        return self.amount + 0 * spot

    def _rest(self, past: Past) -> Instrument:
        return self._moved(past)


class Forward(Instrument):
    """Pays the spot less the strike at maturity.

    Args:
        strike, maturity: Numbers or arrays. The maturity is in years, or a date.
    """

    strike: Field[Numbers]
    maturity: Field[Times]

    _times = ("maturity",)

    def _rules(self) -> Iterator[Rule]:
        yield positive("strike", self.strike)
        yield nonnegative("maturity", self.maturity)

    def _term_sheet(self) -> TermSheet:
        return paying_at(self.maturity, lambda spot, _: elementwise("subtract", spot, self.strike))

    def _bounds(self, market: Market) -> Bounds:
        """Cash dividends lower the forward by at most their amounts."""
        spot, maturity, strike = jnp.broadcast_arrays(market.spot, self.maturity, self.strike)
        net, gross = market._net_forward(maturity), spot * jnp.exp(market._carry(maturity))
        bounds = net - strike, gross - strike, SLACK * jnp.maximum(gross, strike)
        return Bounds(*(market._discount(maturity) * each for each in bounds))


class Share(Instrument):
    """One unit of the underlying. It is worth the spot, and its only Greek is a delta of 1."""

    @property
    def maturity(self) -> Number:
        """It can be sold today, whatever day that is."""
        return 0.0

    def _term_sheet(self) -> TermSheet:
        return paying_at(self.maturity, lambda spot, _: spot)

    def _after(self, time: float) -> Instrument:
        return self

"""Payoffs that are made of another, for options that are knocked in."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Payoff
from .._pde.mesh.sketch import Sketch


class Enclosing(Payoff):
    """A payoff that keeps the kinks, the growth and the strike of another."""

    payoff: Payoff

    @property
    def kinks(self) -> list[Number]:
        return self.payoff.kinks

    @property
    def grows(self) -> Number:
        return self.payoff.grows

    def refine(self, sketch: Sketch) -> Sketch:
        return self.payoff.refine(sketch)

    def without_strike(self) -> tuple[Self, Number]:
        payoff, strike = self.payoff.without_strike()
        return self.replace(payoff=payoff), strike

    def with_strike(self, strike: Number) -> Self:
        return self.replace(payoff=self.payoff.with_strike(strike))


class Remainder(Enclosing):
    """A rebate, less the payoff."""

    rebate: Number

    def at(self, spot: Array) -> Array:
        return self.rebate - self.payoff.at(spot)

    def smoothed(self, date: Date) -> Array:
        return self.rebate - self.payoff.smoothed(date)


class WithRebate(Enclosing):
    """Two states: the first pays a rebate, and the second the payoff."""

    rebate: Number

    def _both(self, values: Array) -> Array:
        return jnp.concatenate([jnp.full_like(values, self.rebate), values])

    def at(self, spot: Array) -> Array:
        return self._both(self.payoff.at(spot))

    def smoothed(self, date: Date) -> Array:
        return self._both(self.payoff.smoothed(date))

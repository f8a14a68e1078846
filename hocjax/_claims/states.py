"""Payoffs and events that are made of an option's own, for putting a barrier on it."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from .._noun import Number
from .._pde.claim import Date, Event, FinalValue
from .._pde.mesh.sketch import Sketch


class Enclosing(FinalValue):
    """A payoff that keeps the kinks, the growth and the strike of another."""

    payoff: FinalValue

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
    """A first state that is waiting to be knocked in and pays a rebate, and then the payoff's."""

    rebate: Number

    def _both(self, values: Array) -> Array:
        return jnp.concatenate([jnp.full_like(values[:1], self.rebate), values])

    def at(self, spot: Array) -> Array:
        return self._both(self.payoff.at(spot))

    def smoothed(self, date: Date) -> Array:
        return self._both(self.payoff.smoothed(date))


class EnclosingEvent(Event):
    """An event that keeps the dates of another, and its needs of the mesh."""

    pins_mesh: ClassVar[bool] = True

    event: Event

    @property
    def times(self) -> Array:
        return self.event.times

    @property
    def count(self) -> int:
        return self.event.count

    def refine(self, sketch: Sketch) -> Sketch:
        return self.event.refine(sketch)

    def today(self, values: Array, spot: Array) -> Array:
        return self.event.today(values, spot)


class OnceKnockedIn(EnclosingEvent):
    """An option's own event, which passes by the first state, since that is still waiting."""

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return jnp.concatenate([u[:1], self.event.apply(u[1:], date, index)])

    def today(self, values: Array, spot: Array) -> Array:
        return jnp.concatenate([values[:1], self.event.today(values[1:], spot)])

"""Wrappers around an option's payoff and events, which are used to put a barrier on it."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray, Number
from .._pde.claim import Date, Event, FinalValue
from .._pde.mesh.sketch import Sketch


class Enclosing(FinalValue):
    """A payoff that wraps another, and has the same kinks, `grows` and strike."""

    payoff: FinalValue

    @property
    def kinks(self) -> list[Number]:
        return self.payoff.kinks

    @property
    def grows(self) -> Number:
        return self.payoff.grows

    def refine(self, sketch: Sketch) -> Sketch:
        return self.payoff.refine(sketch)

    def without_strike(self) -> tuple[Self, AnyArray | None]:
        payoff, strike = self.payoff.without_strike()
        return self.replace(payoff=payoff), strike

    def with_strike(self, strike: Number) -> Self:
        return self.replace(payoff=self.payoff.with_strike(strike))


class Remainder(Enclosing):
    """A rebate, less the payoff."""

    rebate: Number

    def at(self, spot: Array) -> Array:
        return jnp.subtract(self.rebate, self.payoff.at(spot))

    def smoothed(self, date: Date) -> Array:
        return jnp.subtract(self.rebate, self.payoff.smoothed(date))


class WithRebate(Enclosing):
    """A knock-in's payoff: the rebate in the waiting state, followed by the option's states."""

    rebate: Number

    def _both(self, values: Array) -> Array:
        return jnp.concatenate([jnp.full_like(values[:1], self.rebate), values])

    def at(self, spot: Array) -> Array:
        return self._both(self.payoff.at(spot))

    def smoothed(self, date: Date) -> Array:
        return self._both(self.payoff.smoothed(date))


class EnclosingEvent(Event):
    """An event that wraps another, and has the same dates and mesh refinement."""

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
    """An option's own event within a knock-in. It leaves the waiting state, state 0, unchanged."""

    def apply(self, u: Array, date: Date, index: Array) -> Array:
        return jnp.concatenate([u[:1], self.event.apply(u[1:], date, index)])

    def today(self, values: Array, spot: Array) -> Array:
        return jnp.concatenate([values[:1], self.event.today(values[1:], spot)])

"""The payoff of calls, puts and digitals: one straight line on each side of a strike."""

from typing import NamedTuple, Self, cast

import jax.numpy as jnp
from jax import Array

from .._noun import AnyArray, Number
from .._pde.claim import Date, FinalValue
from .._pde.mesh.smoothing import kink_on


class Line(NamedTuple):
    """cash + shares × (spot − strike)."""

    cash: Number = 0.0
    shares: Number = 0.0


class Lines(FinalValue):
    strike: Number
    below: Line
    above: Line

    def _sides(self, spot: Array) -> tuple[AnyArray, AnyArray]:
        below, above = (
            cash + shares * (spot - self.strike) for cash, shares in (self.below, self.above)
        )
        return below, above

    def at(self, spot: Array) -> Array:
        """At the strike it is the mean of the two lines, which is the limit as maturity nears."""
        (below, above), strike = self._sides(spot), self.strike
        on_it = (below + above) / 2
        return jnp.where(spot > strike, above, jnp.where(spot < strike, below, on_it))[None]

    def smoothed(self, date: Date) -> Array:
        """Kreiss's smoothing, from the jumps in the payoff and its first two derivatives."""
        z, (below, above) = date.z(self.strike), self._sides(date.spots)
        first, second = date.axis.metric(z)
        slope = (self.above.shares - self.below.shares) * self.strike / first
        jumps = [self.above.cash - self.below.cash, slope, slope * (1 - second / first) / first]
        on_nodes = jnp.where(date.axis.distances(z) > 0, above, below)
        return (on_nodes + kink_on(date.axis, z, jumps))[None]

    @property
    def kinks(self) -> list[Number]:
        return [self.strike]

    @property
    def grows(self) -> Number:
        return self.above.shares != 0

    def without_strike(self) -> tuple[Self, AnyArray]:
        return self.replace(strike=None), cast(AnyArray, self.strike)

    def with_strike(self, strike: Number) -> Self:
        return self.replace(strike=strike)

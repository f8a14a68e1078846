"""What one solve prices: a payoff of two straight lines, its edges and its exercise rights."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._noun import Number


class Line(NamedTuple):
    """cash + shares × spot."""

    cash: Number = 0.0
    shares: Number = 0.0

    def at(self, spot: Number) -> Number:
        return self.cash + self.shares * spot


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Claim:
    """All amounts are in units of the strike, so the payoff changes line at a spot of 1."""

    maturity: Number
    below: Line
    above: Line
    lower: Number = None  # barriers, at which the claim ends and pays the rebate
    upper: Number = None
    rebate: Number = None
    dividend_scale: Number = None  # turns the market's cash dividends into these units
    exercise_times: Number = None  # before maturity; one list for all the options of a call
    american: bool = dataclasses.field(default=False, metadata={"static": True})

    def replace(self, **changes: Any) -> "Claim":
        return dataclasses.replace(self, **changes)

    @property
    def barriers(self) -> list[Number]:
        return [level for level in (self.lower, self.upper) if level is not None]

    @property
    def is_plain(self) -> bool:
        """Whether nothing happens before maturity."""
        dated = self.dividend_scale is not None or self.exercise_times is not None
        return not (dated or self.american or self.barriers)

    @property
    def exercise(self) -> Line:
        """What exercise pays. One line of a call or put is zero, so it is their sum."""
        return Line(self.below.cash + self.above.cash, self.below.shares + self.above.shares)

    def payoff(self, spot: Array) -> Array:
        """On the strike it is the mean of the two lines, which is the limit of short maturities."""
        below, above = self.below.at(spot), self.above.at(spot)
        return jnp.where(spot > 1, above, jnp.where(spot < 1, below, (below + above) / 2))

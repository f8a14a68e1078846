"""Cliquets: a sum of periodic returns, with local and global floors and caps."""

import dataclasses
import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._market import Market
from ..._noun import AnyArray, Number, Rule, elementwise, show
from ..._types import Field, Numbers, Times, default
from ..base import Bounds
from ..sheet import State, clipped
from .base import OnReturns


class Cliquet(OnReturns):
    """Pays the sum of the returns between consecutive fixings, for a notional of 1.

    It pays on the last fixing. With a `floor` or a `cap`, only `simulate` prices it under a
    leverage or cash dividends.

    Args:
        times: One increasing list: the fixings to come in years, where 0 is today's spot, or dates.
        local_floor, local_cap: The bounds on each return, as decimals. They may be infinite.
        floor, cap: The bounds on the sum. One that is infinite is kept as `None`.
        fixed: The spots of past fixings.
    """

    times: Field[Times]
    _: dataclasses.KW_ONLY
    local_floor: Field[Numbers]
    local_cap: Field[Numbers]
    floor: Field[Numbers | None] = default(-math.inf)
    cap: Field[Numbers | None] = default(math.inf)
    fixed: Field[Numbers] = default(())

    _optional = ("floor", "cap")

    def __post_init__(self) -> None:
        """Store an infinite `floor` or `cap` as None.

        Whether the sum is bounded decides the pricing method, so it must be known under `jit` too.
        """
        super().__post_init__()
        for name, absent in (("floor", -math.inf), ("cap", math.inf)):
            if isinstance(bound := getattr(self, name), float) and bound == absent:
                self.__dict__[name] = None

    def _term(self, ratio: AnyArray) -> AnyArray:
        return clipped(ratio - 1, self.local_floor, self.local_cap)

    def payoff(self, spot: Array, running: State) -> Number:  # type: ignore[override]
        return clipped(running[1], self.floor, self.cap)

    @property
    def _bounding_ratios(self) -> list[Number]:
        """The ratios of two fixings at the local floor and cap, kept finite for derivatives."""
        return [1 + clipped(bound, -1.0, 1e12) for bound in (self.local_floor, self.local_cap)]

    def moving_levels(self, index: Array, running: State) -> list[Number]:
        return [running[0] * ratio for ratio in self._bounding_ratios]

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        for lower, upper in (("local_floor", "local_cap"), ("floor", "cap")):
            low, high = getattr(self, lower), getattr(self, upper)
            if low is not None:
                yield Rule(lower, low, low < np.inf, "a number or -inf")
            if high is not None:
                yield Rule(upper, high, high > -np.inf, "a number or inf")
            if low is not None and high is not None:
                holds = elementwise("less_equal", low, high)
                yield Rule(lower, low, holds, f"at most {upper} ({show(high)})", other=high)

    def _bounds(self, market: Market) -> Bounds:
        floor, cap = (
            absent if bound is None else bound
            for bound, absent in ((self.floor, -np.inf), (self.cap, np.inf))
        )
        low, high, floor, cap = jnp.broadcast_arrays(self.local_floor, self.local_cap, floor, cap)
        returns = self._past + self._to_come - 1
        least, most = (jnp.clip(returns * each, floor, cap) for each in (low, high))
        return self._paid_at_maturity(market, least, most)

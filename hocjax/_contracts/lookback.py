"""Lookback options, on the highest or the lowest of their fixings."""

import dataclasses
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import Number, Rule, elementwise, positive
from .._types import Field, Numbers, Times, default
from .base import Bounds
from .kinds import SIGN
from .scheduled import Scheduled
from .sheet import where


class Lookback(Scheduled):
    """An option on the highest or the lowest of its fixings, paid on the last.

    With no strike, a put pays the highest fixing less the last, and a call the last less the
    lowest. With one, it is a call on the highest or a put on the lowest.

    Args:
        kind: "call" or "put".
        times: One increasing list: the fixings to come in years, where 0 is today's spot, or dates.
        strike: A number, an array or `None`.
        fixed: The spots of past fixings.
    """

    kind: str
    times: Field[Times]
    _: dataclasses.KW_ONLY
    strike: Field[Numbers | None] = default(None)
    fixed: Field[Numbers] = default(())

    @property
    def _side(self) -> float:
        """1 if it follows the highest fixing, and −1 for the lowest."""
        return SIGN[self.kind] * (-1 if self.strike is None else 1)

    @property
    def start(self) -> Number:
        """The running number is the extreme of the fixings so far and of the strike, if any."""
        if not self._has_past:
            return 1.0 if self.strike is None else self.strike
        extreme = self.fixed.max() if self._side > 0 else self._fixed_or(np.inf).min()
        if self.strike is None:
            return extreme
        return elementwise("maximum" if self._side > 0 else "minimum", extreme, self.strike)

    def update(self, index: Array, spot: Array, running: Array) -> Number:  # type: ignore[override]
        is_first = self._is_first_ever(index) & (self.strike is None)
        is_beyond = self._side * elementwise("subtract", spot, running) >= 0
        return where(is_first | is_beyond, spot, running)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        against = spot if self.strike is None else self.strike
        return self._side * elementwise("subtract", running, against)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.strike is not None:
            yield positive("strike", self.strike)

    def _bounds(self, market: Market) -> Bounds:
        """The highest fixing lies between any one and their sum. The lowest lies below any one."""
        net, gross = self._forwards(market, self.times)
        # What the extreme is compared with: the last fixing, or the strike.
        low, high = (x[..., -1] if self.strike is None else self.strike for x in (net, gross))
        no_start = 0.0 if self._side > 0 else jnp.inf
        start = self.start if self._has_past or self.strike is not None else no_start
        low, high, start, highest, lowest, total = jnp.broadcast_arrays(
            low, high, start, net.max(-1), gross.min(-1), self._sum_to_come(gross)
        )
        if self._side > 0:
            least, most = jnp.maximum(start, highest) - high, start + total - low
        else:
            least, most = low - jnp.minimum(start, lowest), high
        return self._paid_at_maturity(market, jnp.maximum(least, 0), most)

"""Lookback options, on the highest or the lowest of their fixings."""

import dataclasses
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._claims.fixings import SpotFixings
from .._claims.scaled_fixings import ScaledFixings
from .._market import Market
from .._noun import Number, Rule, elementwise, positive
from .._types import Field, Numbers, default
from .base import Bounds, Leg, Resolution
from .kinds import SIGN
from .scheduled import Scheduled


class Lookback(Scheduled):
    """An option on the highest or the lowest of its fixings, paid on the last.

    With no strike, a put pays the highest fixing less the last, and a call the last less the
    lowest. With one, it is a call on the highest or a put on the lowest.

    Args:
        kind: "call" or "put".
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        strike: A number, an array or `None`.
        fixed: The spots of past fixings.
    """

    kind: str
    times: Field[Numbers]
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
        if not self._past:
            return 1.0 if self.strike is None else self.strike
        extreme = self.fixed.max() if self._side > 0 else self.fixed.min()
        if self.strike is None:
            return extreme
        return elementwise("maximum" if self._side > 0 else "minimum", extreme, self.strike)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        is_first = jnp.logical_and(self._is_first_ever(index), self.strike is None)
        return jnp.where(is_first | (self._side * (spot - running) >= 0), spot, running)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        """With a strike, each new extreme locks in the amount by which it beats the last."""
        if self.strike is None:
            return 0.0
        return self._side * (self.update(index, spot, running) - running)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        if self.strike is None:
            return self._side * (running - spot)
        return self._side * (self.start - self.strike)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.strike is not None:
            yield positive("strike", self.strike)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        has_level = self._past or self.strike is not None
        unit = (self.start if has_level else market.spot) if is_homogeneous else 1.0
        if self.strike is None:
            rules, bond = self._with(fixed=self.fixed / unit) if self._past else self, None
        else:  # a bond for what past fixings have locked in, plus an option struck at their extreme
            rules = self._with(strike=1.0 if is_homogeneous else self.start, fixed=self.fixed[:0])
            bond = self._side * (self.start - self.strike) / unit
        claim = rules._claim(ScaledFixings if is_homogeneous else SpotFixings, degree=1)
        return [Leg(claim.replace(bond=bond), unit, unit)]

    def _resolution(self) -> Resolution:
        spots = self._spots_for_a_moving_kink()
        return Resolution(spots, 33, 6, space_order=2.5).with_observations(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        """The highest fixing lies between any one and their sum. The lowest lies below any one."""
        net, gross = self._forwards(market)
        # What the extreme is compared with: the last fixing, or the strike.
        low, high = (x[..., -1] if self.strike is None else self.strike for x in (net, gross))
        no_start = 0.0 if self._side > 0 else jnp.inf
        start = self.start if self._past or self.strike is not None else no_start
        low, high, start, highest, lowest, total = jnp.broadcast_arrays(
            low, high, start, net.max(-1), gross.min(-1), gross.sum(-1)
        )
        if self._side > 0:
            least, most = jnp.maximum(start, highest) - high, start + total - low
        else:
            least, most = low - jnp.minimum(start, lowest), high
        return self._paid_at_maturity(market, jnp.maximum(least, 0), most)

"""Target redemption forwards: a strip of forwards that ends when its gains reach a target."""

import dataclasses
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._market import Market
from .._noun import AnyArray, Number, Rule, elementwise, nonnegative, positive
from .._types import Field, Numbers, Times, default
from .base import SLACK_OF_JUMPS, Bounds
from .kinds import SIGN
from .scheduled import Scheduled
from .sheet import where


class TargetForward(Scheduled):
    """On each fixing a call pays spot − strike, and a put strike − spot, until a target is reached.

    It ends when the sum of its gains reaches `target`. Losses do not count toward that.

    Args:
        kind: "call" or "put".
        strike: A number or an array.
        times: One increasing list: the fixings to come in years, where 0 is today's spot, or dates.
        target: In money.
        gearing: The factor on each loss.
        last: What is paid of the gain that reaches the target: the "part" that fits, the "full"
            gain, or "none".
        fixed: The spots of past fixings. If they have reached the target it is worth nothing.
    """

    kind: str
    strike: Field[Numbers]
    times: Field[Times]
    _: dataclasses.KW_ONLY
    target: Field[Numbers]
    gearing: Field[Numbers] = default(1.0)
    last: str = "part"
    fixed: Field[Numbers] = default(())

    # The running number is the sum of the gains from today on.
    start = 0.0

    def _gain(self, spot: AnyArray) -> AnyArray:
        profit = SIGN[self.kind] * elementwise("subtract", spot, self.strike)
        return where(profit > 0, profit, 0.0)

    @property
    def _left(self) -> AnyArray:
        """The target, less the gains of the past fixings."""
        if not self._has_past:
            return self.target
        fixed = self.fixed.reshape(-1, *[1] * jnp.ndim(self.strike))
        return elementwise("subtract", self.target, where(fixed > 0, self._gain(fixed), 0.0).sum(0))

    @property
    def _is_alive(self) -> AnyArray:
        """Past gains that are within a rounding error of the target count as reaching it."""
        return elementwise("greater", self._left, self._rounding(self._past))

    def _rounding(self, count: Number) -> Number:
        """A bound on the rounding error in a sum of so many gains."""
        return 64 * float(jnp.finfo(self.fixed.dtype).eps) * self.strike * count

    @property
    def _room(self) -> AnyArray:
        """What is left of the target. If the contract has ended, a positive placeholder."""
        return where(self._is_alive, self._left, self.target)

    @property
    def levels(self) -> list[Number]:
        return [self.strike]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return running + self._gain(spot)

    def ends(self, index: Array, spot: Array, running: Array) -> AnyArray:
        """Only a gain can end it, however close to the target the sum already is."""
        nearly = elementwise("subtract", self._room, self._rounding(self._to_come))
        is_reached = elementwise("greater_equal", self.update(index, spot, running), nearly)
        return elementwise("logical_and", self._gain(spot) > 0, is_reached)

    def cash(self, index: Array, spot: Array, running: Array) -> Number:
        gain = self._gain(spot)
        loss = gain - SIGN[self.kind] * (spot - self.strike)
        finals: dict[str, Number] = {"part": self._room - running, "full": gain, "none": 0.0}
        last = finals[self.last]
        paid = where(self.ends(index, spot, running), last, gain - self.gearing * loss)
        return where(self._is_alive, paid, 0.0)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [self.strike + SIGN[self.kind] * (self._room - running)]

    def _check_structure(self) -> None:
        if not isinstance(self.last, str) or self.last not in ("part", "full", "none"):
            raise ValueError(
                f'TargetForward: last must be "part", "full" or "none", got {self.last!r}'
            )
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield positive("strike", self.strike)
        yield positive("target", self.target)
        yield nonnegative("gearing", self.gearing)

    def _bounds(self, market: Market) -> Bounds:
        """It loses at most the strike or the spot on each date, and gains at most its target.

        A last gain that is paid in full can add the spot or the strike of any one date.
        """
        shares, strike, target, gearing = jnp.broadcast_arrays(
            self._sum_to_come(self._forwards(market, self.times)[1]),
            self.strike,
            self.target,
            self.gearing,
        )
        cash = strike * self._to_come
        received, given = (shares, cash) if self.kind == "call" else (cash, shares)
        most = target + received * float(self.last == "full")
        bounds = -gearing * given, most, SLACK_OF_JUMPS * jnp.maximum(strike, target)
        return Bounds(*(market._largest_discount(self.maturity) * each for each in bounds))

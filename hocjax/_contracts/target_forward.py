"""Target redemption forwards: a strip of forwards that ends when its gains reach a target."""

import dataclasses
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._claims.fixings import LayeredFixings
from .._claims.layers import Layers, Reach
from .._market import Market
from .._noun import Number, Rule, nonnegative, positive
from .._pde.mesh.sketch import Cluster
from .._types import Field, Numbers, default
from .base import SLACK_OF_JUMPS, Bounds, Leg, Resolution
from .kinds import SIGN
from .path import PathRules
from .scheduled import Scheduled


class TargetForward(Scheduled):
    """On each fixing a call pays spot − strike, and a put strike − spot, until a target is reached.

    It ends when the sum of its gains reaches `target`. Losses do not count toward that.

    Args:
        kind: "call" or "put".
        strike: A number or an array.
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        target: In money.
        gearing: The factor on each loss.
        last: What is paid of the gain that reaches the target: the "part" that fits, the "full"
            gain, or "none".
        fixed: The spots of past fixings. If they have reached the target it is worth nothing.
    """

    kind: str
    strike: Field[Numbers]
    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    target: Field[Numbers]
    gearing: Field[Numbers] = default(1.0)
    last: str = "part"
    fixed: Field[Numbers] = default(())

    # The running number is the sum of the gains from today on.
    start = 0.0

    def _gain(self, spot: Array) -> Array:
        profit = SIGN[self.kind] * (spot - self.strike)
        return jnp.where(profit > 0, profit, 0)

    @property
    def _is_alive(self) -> Array:
        """Past gains that are within a rounding error of the target count as reaching it."""
        rounding = 64 * jnp.finfo(self.fixed.dtype).eps * self.strike * self._past
        return self.target - jnp.sum(self._gain(self.fixed)) > rounding

    @property
    def _room(self) -> Array:
        """What is left of the target. If the contract has ended, a positive placeholder."""
        return jnp.where(self._is_alive, self.target - jnp.sum(self._gain(self.fixed)), self.target)

    @property
    def levels(self) -> list[Number]:
        return [self.strike]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return running + self._gain(spot)

    def ends(self, index: Array, spot: Array, running: Array) -> Array:
        """It ends only on a gain, since the top layer stands for a sum just below the target."""
        return (self._gain(spot) > 0) & (self.update(index, spot, running) >= self._room)

    def cash(self, index: Array, spot: Array, running: Array) -> Array:
        gain = self._gain(spot)
        loss = gain - SIGN[self.kind] * (spot - self.strike)
        finals: dict[str, Number] = {"part": self._room - running, "full": gain, "none": 0.0}
        last = finals[self.last]
        paid = jnp.where(self.ends(index, spot, running), last, gain - self.gearing * loss)
        return jnp.where(self._is_alive, paid, 0)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [self.strike + SIGN[self.kind] * (self._room - running)]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        """Concentrated at the target, near which the value varies on the scale of one gain."""
        gain = self._gain(reach.centre) + reach.centre * reach.width
        near = jnp.minimum(self._room, 2 * gain)
        return Layers.spanning(count, 0.0, self._room, [Cluster(self._room, near, 1.0)])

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

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        # Unless the last gain is cut to fit, the value steps wherever one fixing fewer would reach
        # the target. A step needs more layers than a kink.
        each = 10 if self.last == "part" else 4
        return [Leg(self._claim(LayeredFixings, spots_per_layer=each))]

    def _resolution(self) -> Resolution:
        return Resolution(161, 33, 6, space_order=2.5).with_observations(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        """It loses at most the strike or the spot on each date, and gains at most its target.

        A last gain that is paid in full can add the spot or the strike of any one date.
        """
        shares, strike, target, gearing = jnp.broadcast_arrays(
            self._forwards(market)[1].sum(-1), self.strike, self.target, self.gearing
        )
        cash = strike * self._count_dates()
        received, given = (shares, cash) if self.kind == "call" else (cash, shares)
        most = target + received * float(self.last == "full")
        bounds = -gearing * given, most, SLACK_OF_JUMPS * jnp.maximum(strike, target)
        return Bounds(*(market._largest_discount(self.maturity) * each for each in bounds))

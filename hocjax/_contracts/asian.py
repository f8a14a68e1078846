"""Asian options: calls and puts on a mean of fixings."""

import dataclasses
from collections.abc import Iterator
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from .._claims.layers import Layers, Reach
from .._claims.mean_fixings import FixedStrikeFixings, FloatingStrikeFixings, window_share
from .._claims.scaled_fixings import ArithmeticFixings, GeometricFixings, ScaledFixings
from .._market import Market
from .._noun import Number, Rule, numpy_for, positive
from .._pde.claim import Claim
from .._pde.mesh.sketch import Cluster
from .._types import Field, Numbers, default
from .base import Bounds, Leg, Resolution
from .kinds import SIGN
from .path import PathRules
from .scheduled import Scheduled

# A distance in ln S that lies beyond any mesh. A geometric mean's level to beat is kept within this
# distance of the spot.
_OUT_OF_SIGHT = 40.0
# An arithmetic mean's level to beat may be negative, so it is raised to this share of the spot.
_SURELY_BEATEN = 1e-6
_NEARLY_NOTHING = 1e-12  # during the march, that level is kept above this share of the spot

Summand = TypeVar("Summand", bound=Number)


class Asian(Scheduled):
    """A call or put on the mean of all its fixings, past and to come, paid on the last.

    Args:
        kind: "call" or "put".
        strike: A number or an array. With `None` the mean is the strike, and the option is on the
            last fixing.
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        average: "arithmetic" or "geometric".
        fixed: The spots of past fixings.
    """

    kind: str
    strike: Field[Numbers | None]
    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    average: str = "arithmetic"
    fixed: Field[Numbers] = default(())

    _optional = ("strike",)

    # The running number is the mean of the fixings from today up to the current date.
    start = 1.0  # arbitrary, since the first update gives it a weight of zero

    def _summand(self, spot: Number) -> Number:
        """What is averaged: the spot or its logarithm."""
        return numpy_for(spot).log(spot) if self.average == "geometric" else spot

    def _level(self, summand: Summand) -> Summand:
        """The inverse of `_summand`, kept finite."""
        xp = numpy_for(summand)
        return xp.exp(xp.clip(summand, -80, 80)) if self.average == "geometric" else summand

    @property
    def _to_come(self) -> int:
        return self.times.shape[-1]

    @property
    def _total(self) -> int:
        return self._past + self._to_come

    @property
    def _past_sum(self) -> Number:
        return numpy_for(self.fixed).sum(self._summand(self.fixed))

    def _mean_of_all(self, mean_to_come: Number) -> Number:
        total = self._past_sum + self._to_come * self._summand(mean_to_come)
        return self._level(total / self._total)

    def _break_even(self) -> Number:
        """The mean `_summand` of the future fixings at which the option ends at the money."""
        return (self._total * self._summand(self.strike) - self._past_sum) / self._to_come

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        count = index.astype(spot.dtype)
        return self._level((count * self._summand(running) + self._summand(spot)) / (count + 1))

    def payoff(self, spot: Array, running: Array) -> Array:  # type: ignore[override]
        mean = self._mean_of_all(running)
        gain = spot - mean if self.strike is None else mean - self.strike
        return jnp.maximum(SIGN[self.kind] * gain, 0)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """The spot on the last fixing at which the option ends at the money."""
        others = self._past_sum + (self._to_come - 1) * self._summand(running)
        if self.strike is None:
            return [self._level(others / max(self._total - 1, 1))]
        return [self._level(self._total * self._summand(self.strike) - others)]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        """Span the spot's range, within which any mean lies, and concentrate at the strike.

        Late in the option's life, the value has a kink in the mean there.
        """
        centre, width = reach.centre, jnp.minimum(reach.width, 0.7)
        low, high = reach.spots[0], jnp.minimum(reach.spots[-1], 1e5 * centre)
        clusters = [
            Cluster(centre, 0.7 * centre * width, 1.0),
            Cluster(0.0, centre * jnp.exp(-3 * reach.width), width),  # logarithmic spacing
        ]
        if self.strike is not None:
            level = jnp.clip(self._level(self._break_even()), low, high)
            between = jnp.sqrt(window_share(rules.dates) / self._to_come)
            near = jnp.maximum(level, 0.1 * centre) * width * between
            clusters.append(Cluster(level, near, 0.7))
        return Layers.spanning(count, low, high, clusters)

    def _check_structure(self) -> None:
        self._require_choice("average", "arithmetic", "geometric")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.strike is not None:
            yield positive("strike", self.strike)

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not is_homogeneous:
            return [Leg(self._in_layers())]
        if self.strike is not None:
            return [self._in_units_of_the_level_to_beat(market.spot)]
        unit = self._level(self._past_sum / self._past) if self._past else market.spot
        mean = _MeanAsStrike._unchecked(self.kind, None, self.times, self.average, self.fixed)
        return [Leg(mean._claim(ScaledFixings, degree=1), unit, unit)]

    def _in_layers(self) -> Claim:
        if self.strike is not None:
            return self._claim(FixedStrikeFixings, level=self._level(self._break_even()))
        return self._claim(
            FloatingStrikeFixings,
            past=self._past,
            is_geometric=self.average == "geometric",
            past_sum=self._past_sum,
        )

    def _in_units_of_the_level_to_beat(self, spot: Number) -> Leg:
        """Use homogeneity to price a fixed-strike Asian with a single layer.

        The unit is the level that the mean of the future fixings must beat. So one layer serves
        every strike, and past fixings only change the unit.
        """
        level, strike, sign = self.strike, self.strike, SIGN[self.kind]
        if self._past:
            xp = numpy_for(spot, self.strike, self.fixed)
            needed, spot = xp.broadcast_arrays(self._break_even(), spot)
            if self.average == "geometric":
                kept = xp.clip(needed, xp.log(spot) - _OUT_OF_SIGHT, xp.log(spot) + _OUT_OF_SIGHT)
            else:
                kept = xp.maximum(needed, _SURELY_BEATEN * spot)
            # Limiting the level gives an option with a strike nearer to the money. What the two
            # options' payoffs differ by is as good as certain, and is added as a bond.
            level = self._level(kept)
            strike = xp.where(kept == needed, self.strike, self._mean_of_all(level))
        terms = self.kind, 1.0, self.times, self.average, self.fixed
        mean = {"sign": sign, "weight": 1 / self._total}
        if self.average == "geometric":
            claim = _GeometricLevel._unchecked(*terms)._claim(
                GeometricFixings, None, degree=0, **mean
            )
            size = strike
        else:
            claim = _ArithmeticLevel._unchecked(*terms)._claim(
                ArithmeticFixings, None, degree=1, **mean
            )
            size = level
        if self._past:
            claim = claim.replace(bond=xp.maximum(sign * (strike - self.strike), 0) / size)
        return Leg(claim, level, size)

    def _resolution(self) -> Resolution:
        spots = self._spots_for_a_moving_kink() if self.strike is None else 161
        return Resolution(spots, 29, 6, space_order=3).with_observations(self._to_come)

    def _bounds(self, market: Market) -> Bounds:
        """By Jensen's inequality, and since a geometric mean is at most the arithmetic one."""
        net, gross = self._forwards(market)
        past = jnp.sum(self.fixed) / self._total
        low, high = (past + jnp.sum(each, axis=-1) / self._total for each in (net, gross))
        if self.average == "geometric":
            low = past = jnp.zeros_like(past)
        if self.strike is None:
            call, put = (net[..., -1] - high, gross[..., -1]), (low - gross[..., -1], high)
        else:
            low, high, strike = jnp.broadcast_arrays(low, high, self.strike)
            call = low - strike, high - jnp.minimum(strike, past)
            put = strike - high, jnp.maximum(strike - past, 0)
        least, most = call if self.kind == "call" else put
        return self._paid_at_maturity(market, jnp.maximum(least, 0), most)


class _MeanAsStrike(Asian):
    """A floating-strike Asian, reduced to a single layer by homogeneity.

    Its running number is the mean of all fixings so far. The unit is the mean of the past fixings,
    or today's spot if there are none.
    """

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return super().update(index + self._past, spot, running)

    def _mean_of_all(self, mean_to_come: Number) -> Number:
        return mean_to_come

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]


class _LevelToBeat(Asian):
    """A fixed-strike Asian whose running number is the level that the future mean must beat."""

    def _left(self, index: Array, like: Array) -> Array:
        """The number of fixings still to come, including this one."""
        return (self._to_come - index).astype(like.dtype)

    def _shortfall(self, index: Array, spot: Array, running: Array) -> Array:
        """What the later fixings' summands must add up to, for the option to end at the money."""
        return self._left(index, spot) * self._summand(running) - self._summand(spot)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        later = jnp.maximum(self._left(index, spot) - 1, 1)
        return self._level(self._shortfall(index, spot, running) / later)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return 0.0

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]


class _ArithmeticLevel(_LevelToBeat):
    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.maximum(super().update(index, spot, running), _NEARLY_NOTHING * spot)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Array:
        """A call locks in any excess of the fixings' sum over what the strike requires.

        A put's payoff is known only on the last fixing.
        """
        gain = -SIGN[self.kind] * self._shortfall(index, spot, running) / self._total
        is_sure = jnp.logical_or(self.kind == "call", index == self._to_come - 1)
        return jnp.where(is_sure, jnp.maximum(gain, 0), 0)


class _GeometricLevel(_LevelToBeat):
    def _deferred(self, index: Array, spot: Array, running: Array) -> Array:
        """The payoff, on the last fixing, in units of the strike."""
        gain = SIGN[self.kind] * jnp.expm1(-self._shortfall(index, spot, running) / self._total)
        return jnp.where(index == self._to_come - 1, jnp.maximum(gain, 0), 0)

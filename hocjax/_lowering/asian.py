"""Asian options. Where prices are homogeneous, a change of unit leaves a single layer."""

import jax.numpy as jnp
from jax import Array

from .._claims.fixings import FixingRules
from .._claims.layers import Layers, Reach
from .._claims.mean_fixings import FixedStrikeFixings, FloatingStrikeFixings, window_share
from .._claims.scaled_fixings import ArithmeticFixings, GeometricFixings, ScaledFixings
from .._contracts import Asian
from .._contracts.kinds import SIGN
from .._market import Market, integral
from .._noun import AnyArray, Number, numpy_for
from .._pde.claim import Claim
from .._pde.mesh.sketch import Cluster
from .base import Leg, Resolution, dates_to_resolve, legs_of, resolution_of
from .path import claim_of, spots_for_a_moving_kink
from .reduction import Reduction

# A distance in ln S that lies beyond any mesh. A geometric mean's level to beat is kept within this
# distance of the spot.
_OUT_OF_SIGHT = 40.0
# An arithmetic mean's level to beat may be negative, so it is raised to this share of the spot.
_SURELY_BEATEN = 1e-6
_NEARLY_NOTHING = 1e-12  # during the march, that level is kept above this share of the spot


@legs_of.register
def _legs(option: Asian, market: Market, is_homogeneous: bool) -> list[Leg]:
    if option.strike is not None and option.expiry is not None:  # the payment is merely later
        (leg,) = _legs(option._with(expiry=None), market, is_homogeneous)
        interest = integral(market.rate, option.expiry) - integral(market.rate, option.times[-1])
        return [leg._replace(size=leg.size * numpy_for(interest).exp(-interest))]
    if not is_homogeneous:
        return [Leg(_in_layers(option))]
    if option.strike is not None:
        return [_in_units_of_the_level_to_beat(option, market.spot)]
    unit = option._level(option._past_sum / option._past) if option._has_past else market.spot
    return [Leg(claim_of(_MeanAsStrike.of(option), ScaledFixings, degree=1), unit, unit)]


@resolution_of.register
def _resolution(option: Asian) -> Resolution:
    spots = spots_for_a_moving_kink(option) if option.strike is None else 161
    return Resolution(spots, 29, 6, space_order=3).with_observations(dates_to_resolve(option.dates))


def _break_even(option: Asian) -> Number:
    """The mean `_summand` of the future fixings at which the option ends at the money."""
    return (option._total * option._summand(option.strike) - option._past_sum) / option._to_come


def _in_layers(option: Asian) -> Claim:
    reduction = _InLayers.of(option)
    if option.strike is not None:
        return claim_of(reduction, FixedStrikeFixings, level=option._level(_break_even(option)))
    return claim_of(
        reduction,
        FloatingStrikeFixings,
        is_geometric=option.average == "geometric",
        past=option._past,
        past_sum=option._past_sum,
    )


def _in_units_of_the_level_to_beat(option: Asian, spot: Number) -> Leg:
    """Use homogeneity to price a fixed-strike Asian with a single layer.

    The unit is the level that the mean of the future fixings must beat. So one layer serves
    every strike, and past fixings only change the unit.
    """
    level, strike, sign = option.strike, option.strike, SIGN[option.kind]
    if option._has_past:
        xp = numpy_for(spot, option)
        needed, spot = xp.broadcast_arrays(_break_even(option), spot)
        if option.average == "geometric":
            kept = xp.clip(needed, xp.log(spot) - _OUT_OF_SIGHT, xp.log(spot) + _OUT_OF_SIGHT)
        else:
            kept = xp.maximum(needed, _SURELY_BEATEN * spot)
        # Limiting the level gives an option with a strike nearer to the money. What the two
        # options' payoffs differ by is as good as certain, and is added as a bond.
        level = option._level(kept)
        strike = xp.where(kept == needed, option.strike, option._mean_of_all(level))
    mean = {"sign": sign, "weight": 1 / option._total}
    if option.average == "geometric":
        reduction: Asian = _GeometricLevel.of(option, strike=1.0)
        claim, size = claim_of(reduction, GeometricFixings, None, degree=0, **mean), strike
    else:
        reduction = _ArithmeticLevel.of(option, strike=1.0)
        claim, size = claim_of(reduction, ArithmeticFixings, None, degree=1, **mean), level
    if option._has_past:
        claim = claim.replace(bond=xp.maximum(sign * (strike - option.strike), 0) / size)
    return Leg(claim, level, size)


class _InLayers(Asian, Reduction):
    """The Asian's own rules, with layers along its mean."""

    def layers(self, rules: FixingRules, count: int, reach: Reach) -> Layers:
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
            level = jnp.clip(self._level(_break_even(self)), low, high)
            between = jnp.sqrt(window_share(rules.dates) / self._to_come)
            near = jnp.maximum(level, 0.1 * centre) * width * between
            clusters.append(Cluster(level, near, 0.7))
        return Layers.spanning(count, low, high, clusters)


class _MeanAsStrike(Asian, Reduction):
    """A floating-strike Asian, reduced to a single layer by homogeneity.

    Its running number is the mean of all fixings so far. The unit is the mean of the past fixings,
    or today's spot if there are none.
    """

    def _fixings_in_the_mean(self, index: Array, like: Array) -> Number:
        return super()._fixings_in_the_mean(index, like) + self._past

    def _mean_of_all(self, mean_to_come: Number) -> Number:
        return mean_to_come

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]


class _LevelToBeat(Asian, Reduction):
    """A fixed-strike Asian whose running number is the level that the future mean must beat."""

    def _left(self, index: Array, like: Array) -> AnyArray:
        """The number of fixings still to come, including this one."""
        return self._to_come - index.astype(like.dtype)

    def _shortfall(self, index: Array, spot: Array, running: Array) -> AnyArray:
        """What the later fixings' summands must add up to, for the option to end at the money."""
        return self._left(index, spot) * self._summand(running) - self._summand(spot)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        later = jnp.maximum(self._left(index, spot) - 1, 1)
        return self._level(jnp.divide(self._shortfall(index, spot, running), later))

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return 0.0

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running]


class _ArithmeticLevel(_LevelToBeat):
    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.maximum(super().update(index, spot, running), _NEARLY_NOTHING * spot)

    def deferred(self, index: Array, spot: Array, running: Array) -> Array:
        """A call locks in any excess of the fixings' sum over what the strike requires.

        A put's payoff is known only on the last fixing.
        """
        gain = -SIGN[self.kind] * self._shortfall(index, spot, running) / self._total
        is_sure = jnp.logical_or(self.kind == "call", self._left(index, spot) == 1)
        return jnp.where(is_sure, jnp.maximum(gain, 0), 0)


class _GeometricLevel(_LevelToBeat):
    def deferred(self, index: Array, spot: Array, running: Array) -> Array:
        """The payoff, on the last fixing, in units of the strike."""
        gain = SIGN[self.kind] * jnp.expm1(-self._shortfall(index, spot, running) / self._total)
        return jnp.where(self._left(index, spot) == 1, jnp.maximum(gain, 0), 0)

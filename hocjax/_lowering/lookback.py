"""Lookback options. The extreme so far is a level of the spot, so it can serve as the unit."""

from jax import Array

from .._claims.fixings import SpotFixings
from .._claims.scaled_fixings import ScaledFixings
from .._contracts import Lookback
from .._market import Market
from .._noun import Number
from .base import Leg, Resolution, dates_to_resolve, legs_of, resolution_of
from .path import claim_of, spots_for_a_moving_kink
from .reduction import Reduction


class _AgainstTheLast(Lookback, Reduction):
    """With no strike, the lookback's own rules serve."""


class _LockingIn(Lookback, Reduction):
    """With a strike, each new extreme locks in the amount by which it beats the last."""

    def deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return self._side * (self.update(index, spot, running) - running)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return 0.0


@legs_of.register
def _legs(option: Lookback, market: Market, is_homogeneous: bool) -> list[Leg]:
    has_level = option._has_past or option.strike is not None
    unit = (option.start if has_level else market.spot) if is_homogeneous else 1.0
    if option.strike is None:
        fixed = option.fixed / unit if option._has_past else option.fixed
        reduction: Lookback = _AgainstTheLast.of(option, fixed=fixed)
        bond = None
    else:  # a bond for what past fixings have locked in, plus an option struck at their extreme
        strike = 1.0 if is_homogeneous else option.start
        reduction = _LockingIn.of(option, strike=strike, fixed=option.fixed[:0])
        bond = option._side * (option.start - option.strike) / unit
    claim = claim_of(reduction, ScaledFixings if is_homogeneous else SpotFixings, degree=1)
    return [Leg(claim.replace(bond=bond), unit, unit)]


@resolution_of.register
def _resolution(option: Lookback) -> Resolution:
    resolution = Resolution(spots_for_a_moving_kink(option), 33, 6, space_order=2.5)
    return resolution.with_observations(dates_to_resolve(option.times))

"""Forward-start options: one reset of the strike, or else a layer for each strike."""

import jax.numpy as jnp
from jax import Array

from .._claims.fixings import SpotFixings
from .._claims.reset import StrikeReset
from .._contracts import ForwardStart, PathContract
from .._contracts.kinds import SIGN
from .._market import Market
from .._noun import Number
from .._pde.claim import Claim
from .base import Leg, Resolution, legs_of, resolution_of
from .path import claim_of
from .reduction import Reduction
from .vanilla import option_payoff


class _StruckLater(PathContract, Reduction):
    """A forward-start option for prices that are not homogeneous in spot and strike.

    Its running number is the spot on the date when the strike is set.
    """

    kind: str
    moneyness: Number
    struck: Number
    expiry: Number

    start = 1.0  # it is replaced on the first date

    @property
    def dates(self) -> list[Number]:
        return [self.struck, self.expiry]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.where(index == 0, spot, running)

    def payoff(self, spot: Array, running: Array) -> Array:  # type: ignore[override]
        return jnp.maximum(SIGN[self.kind] * (spot - self.moneyness * running), 0)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [self.moneyness * running]


@legs_of.register
def _legs(option: ForwardStart, market: Market, is_homogeneous: bool) -> list[Leg]:
    if not is_homogeneous:
        terms = option.kind, option.moneyness, option.start, option.maturity
        return [Leg(claim_of(_StruckLater._unchecked(*terms), SpotFixings, degree=1))]
    reset = StrikeReset(option.start, option.moneyness)
    claim = Claim(option.maturity, option_payoff(option.kind, 1.0), events=(reset,))
    return [Leg(claim, market.spot, market.spot)]


@resolution_of.register
def _resolution(option: ForwardStart) -> Resolution:
    return Resolution(161, 41, 8, space_order=2.5)

"""Forwards and shares."""

from jax import Array

from .._claims.lines import Line, Lines
from .._contracts import Forward, Share
from .._market import Market
from .._noun import Number
from .._pde.claim import Claim, Edges
from .base import Leg, Resolution, legs_of, resolution_of


class _HeldToday(Edges):
    """A share is worth the spot, on any day. So no time passes for it, and it has no theta."""

    def today(self, value: Array, spot: Array) -> Array:
        return spot


def _spot_less(strike: Number) -> Lines:
    return Lines(strike, Line(shares=1.0), Line(shares=1.0))


@legs_of.register
def _forward_legs(forward: Forward, market: Market, is_homogeneous: bool) -> list[Leg]:
    if is_homogeneous:
        return [Leg(Claim(forward.maturity, _spot_less(1.0)), forward.strike, forward.strike)]
    payoff = _spot_less(forward.strike)
    return [Leg(Claim(forward.maturity, payoff, anchor=market._reference_level()))]


@legs_of.register
def _share_legs(share: Share, market: Market, is_homogeneous: bool) -> list[Leg]:
    return [Leg(Claim(share.maturity, _spot_less(1.0), _HeldToday(), anchor=1.0))]


@resolution_of.register
def _resolution(option: Forward | Share) -> Resolution:
    """A European's, so that they compile no mesh of their own."""
    return Resolution(97, 33, 4)

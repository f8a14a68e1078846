"""Swaps and options on discretely sampled realised variance."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array

from ..._claims.layers import Layers, Reach
from ..._market import Market
from ..._noun import Number, Rule, nonnegative, positive
from ..._pde.mesh.sketch import Cluster
from ..._types import Field, Numbers, default
from ..base import Bounds, Leg, Resolution
from ..path import PathRules
from .base import LEAST_RANGE, LinearInReturns, OnReturns


class _OnVariance(OnReturns):
    if TYPE_CHECKING:  # fields of both subclasses

        @property
        def strike(self) -> Number: ...
        @property
        def years(self) -> Number: ...

    def _term(self, growth: Array) -> Array:
        return jnp.log(growth) ** 2

    @property
    def _years(self) -> Number:
        return self.times[-1] - self.times[0] if self.years is None else self.years

    @property
    def _least_excess(self) -> Array:
        """The realised variance less the strike, if the spot never moves again."""
        years, strike = jnp.broadcast_arrays(self._years, self.strike)
        return self._past_sum / years - strike

    def _check_structure(self) -> None:
        super()._check_structure()
        if self._past and self.years is None:
            raise ValueError(
                f"{type(self).__name__}: with fixed, give years: the time from the first fixing "
                "to the last, by which the sum of the squared returns is divided"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield nonnegative("strike", self.strike)
        if self.years is not None:
            yield positive("years", self.years)


class VarianceSwap(_OnVariance, LinearInReturns):
    """Pays the realised variance less the strike, on the last fixing.

    The realised variance is the sum of the squared log returns between fixings, divided by `years`.

    Args:
        strike: A variance, such as 0.04 for a volatility of 20%. A number or an array.
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        fixed: The spots of past fixings.
        years: By default from the first of `times` to the last. It must be given with `fixed`.
    """

    strike: Field[Numbers]
    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    fixed: Field[Numbers] = default(())
    years: Field[Numbers | None] = default(None)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return self._added(index, spot / running) / self._years

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return self._least_excess

    def _bounds(self, market: Market) -> Bounds:
        return self._paid_at_maturity(market, self._least_excess, jnp.inf)

    def _resolution(self) -> Resolution:
        return Resolution(161, 33, 6, space_order=3).with_observations(self._count_dates())


class VarianceOption(_OnVariance):
    """A call or put on the realised variance.

    It cannot be priced under a leverage or cash dividends.

    Args:
        kind: "call" or "put".
        strike, times, fixed, years: As for `VarianceSwap`.
    """

    kind: str
    strike: Field[Numbers]
    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    fixed: Field[Numbers] = default(())
    years: Field[Numbers | None] = default(None)

    # The running number is the sum of squared log returns from today on, capped where the realised
    # variance reaches the strike. From there a put is worthless, and a call is owed each further
    # term. In these methods `spot` is the spot divided by the last fixing.
    start = 0.0

    @property
    def _to_strike(self) -> Array:
        """How much more the sum must grow for the option to end at the money."""
        return self.strike * self._years - self._past_sum

    @property
    def _room(self) -> Array:
        return jnp.maximum(self._to_strike, LEAST_RANGE)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.minimum(running + self._added(index, spot), self._room)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        if self.kind == "put":
            return 0.0
        return jnp.maximum(running + self._added(index, spot) - self._room, 0) / self._years

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return (self._room - (running if self.kind == "put" else self._to_strike)) / self._years

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        move = jnp.sqrt(jnp.clip(self._room - running, 1e-3 * LEAST_RANGE, 1e3))
        return [jnp.exp(-move), jnp.exp(move)]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        """Concentrated at the strike, near which the value varies on the scale of one term."""
        near = jnp.minimum(self._room, reach.width**2) / rules.count**0.5
        return Layers.spanning(count, 0.0, self._room, [Cluster(self._room, 0.5 * near, 1.0)])

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        return self._legs_of_the_sum("VarianceOption", market, is_homogeneous, spots_per_layer=6)

    def _resolution(self) -> Resolution:
        return Resolution(97, 29, 6, space_order=2.5).with_observations(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        """The returns to come can only add to the realised variance."""
        if self.kind == "put":
            return self._paid_at_maturity(market, 0.0, jnp.maximum(-self._least_excess, 0))
        return self._paid_at_maturity(market, jnp.maximum(self._least_excess, 0), jnp.inf)

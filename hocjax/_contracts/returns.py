"""Contracts on a sum over the returns between fixings: cliquets, and variance swaps and options."""

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.fixings import SpotFixings
from .._claims.layers import Layers, Reach
from .._claims.scaled_fixings import ReturnFixings, ScaledFixings
from .._market import Market
from .._noun import Number, Rule, elementwise, nonnegative, positive, show
from .._pde.mesh.sketch import Cluster
from .._types import Field, Numbers, default
from .base import SLACK, Bounds, Leg, Resolution
from .path import PathRules
from .scheduled import Scheduled, bounds_of_an_option

_LEAST_RANGE = 1e-9  # of the layers, where a sum has no room left to matter in


class _OnReturns(Scheduled):
    def _term(self, growth: Array) -> Array:
        """What one period adds to the sum, from the ratio of its two fixings."""
        raise NotImplementedError

    def _added(self, index: Array, growth: Array) -> Array:
        """The first fixing of all ends no period."""
        return jnp.where(self._is_first_ever(index), 0, self._term(growth))

    @property
    def _past_sum(self) -> Array:
        return jnp.sum(self._term(self.fixed[1:] / self.fixed[:-1]))

    def _last_fixing(self, market: Market) -> Number:
        """Before the first, any unit will do."""
        return self.fixed[-1] if self._past else market.spot

    def _check_structure(self) -> None:
        super()._check_structure()
        if self._past + self._count_dates() < 2:
            raise ValueError(
                f"{type(self).__name__}: a return needs two fixings, got one. For a return from "
                "today's spot, begin times with 0"
            )

    def _legs_of_the_sum(self, market: Market, scales: bool, spots_per_layer: float) -> list[Leg]:
        """For rules whose running number is the sum, and whose spot is over the last fixing."""
        if not scales:
            what = "a leverage" if market.dividends is None else "cash dividends"
            which = " with a floor or a cap on its sum" * isinstance(self, Cliquet)
            raise ValueError(
                f"a {'Cliquet' if which else 'VarianceOption'}{which} cannot be priced under "
                f"{what}: it would need two running numbers, the last fixing and the sum so far"
            )
        claim = self._claim(ReturnFixings, spots_per_layer=spots_per_layer)
        return [Leg(claim, self._last_fixing(market))]

    def _scale(self, market: Market) -> Number:
        return 1.0


class _LinearInReturns(_OnReturns):
    """Each period's term is owed as soon as it is known. The running number is the last fixing."""

    @property
    def start(self) -> Number:
        return self.fixed[-1] if self._past else 1.0

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return spot

    def _legs(self, market: Market, scales: bool) -> list[Leg]:
        if not scales:
            return [Leg(self._claim(SpotFixings, degree=0))]
        unit = self._last_fixing(market)
        rules = self._with(fixed=self.fixed / unit) if self._past else self
        return [Leg(rules._claim(ScaledFixings, degree=0), unit)]


class Cliquet(_LinearInReturns):
    """Pays the sum of the returns from each fixing to the next, on the last, for a notional of 1.

    With a `floor` or a `cap` it is refused under a leverage or cash dividends.

    Args:
        times: The fixings to come, as one increasing list in years. A time of 0 is today's spot.
        local_floor, local_cap: The bounds on each return, as decimals. They may be infinite.
        floor, cap: The bounds on the sum. One that is infinite is kept as `None`.
        fixed: The spots of past fixings.
    """

    times: Field[Numbers]
    _: dataclasses.KW_ONLY
    local_floor: Field[Numbers]
    local_cap: Field[Numbers]
    floor: Field[Numbers | None] = default(-math.inf)
    cap: Field[Numbers | None] = default(math.inf)
    fixed: Field[Numbers] = default(())

    _optional = ("floor", "cap")

    def __post_init__(self) -> None:
        """Whether the sum is bounded chooses the method, so it must be known under `jit` too."""
        super().__post_init__()
        for name, absent in (("floor", -math.inf), ("cap", math.inf)):
            if isinstance(bound := getattr(self, name), float) and bound == absent:
                self.__dict__[name] = None

    def _term(self, growth: Array) -> Array:
        return jnp.clip(growth - 1, self.local_floor, self.local_cap)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return self._added(index, spot / running)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return self._past_sum

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running * _growth_at(each) for each in (self.local_floor, self.local_cap)]

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        for lower, upper in (("local_floor", "local_cap"), ("floor", "cap")):
            low, high = getattr(self, lower), getattr(self, upper)
            if low is not None:
                yield Rule(lower, low, low < np.inf, "a number or -inf")
            if high is not None:
                yield Rule(upper, high, high > -np.inf, "a number or inf")
            if low is not None and high is not None:
                holds = elementwise("less_equal", low, high)
                yield Rule(lower, low, holds, f"at most {upper} ({show(high)})", other=high)

    @property
    def _bounds_its_sum(self) -> bool:
        return self.floor is not None or self.cap is not None

    def _legs(self, market: Market, scales: bool) -> list[Leg]:
        if not self._bounds_its_sum:
            return super()._legs(market, scales)
        bounded = _BoundedCliquet._unchecked(*(getattr(self, x) for x in Cliquet._names()))
        return bounded._legs_of_the_sum(market, scales, spots_per_layer=0.7)

    def _resolution(self) -> Resolution:
        if self._bounds_its_sum:  # its many layers come with the spots, which need few nodes
            return Resolution(65, 21, 6, space_order=2).with_observations(self._count_dates())
        return Resolution(161, 33, 6, space_order=2.5).with_observations(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        floor, cap = (
            absent if bound is None else bound
            for bound, absent in ((self.floor, -np.inf), (self.cap, np.inf))
        )
        discount = market._discount(self.maturity)
        return Bounds(discount * floor, discount * cap, SLACK * discount)


def _growth_at(bound: Number) -> Array:
    """The ratio of two fixings whose return is on a bound. It is finite, for its derivative."""
    return 1 + jnp.clip(bound, -1, 1e12)


class _BoundedCliquet(Cliquet):
    """Its running number is the sum from today on."""

    @property
    def start(self) -> Number:
        return 0.0

    @property
    def levels(self) -> list[Number]:
        return [_growth_at(self.local_floor), _growth_at(self.local_cap)]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return running + self._added(index, spot)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return 0.0

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return jnp.clip(self._past_sum + running, self.floor, self.cap)

    @property
    def _outer_bounds(self) -> list[Array]:
        """On the running number."""
        return [bound - self._past_sum for bound in (self.floor, self.cap) if bound is not None]

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [_growth_at(bound - running) for bound in self._outer_bounds]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        periods = max(rules.count - (not self._past), 1)
        least, most = self._term(jnp.minimum(reach.spots[np.array([0, -1])], 1e3))
        gap, deviation = jnp.maximum(most - least, _LEAST_RANGE), reach.width / periods**0.5
        low, high = periods * jnp.minimum(least, 0), periods * jnp.maximum(least + gap, 0)
        near = jnp.minimum(gap, 2 * deviation)
        clusters = [Cluster(0.0, near * periods**0.5, 1.0)]
        clusters += [Cluster(jnp.clip(each, low, high), near, 1.0) for each in self._outer_bounds]
        gathered = Layers.spanning(count, low, jnp.maximum(high, low + gap), clusters)

        # Between narrow local bounds, many paths have every return on one bound or the other. Their
        # sums lie on a lattice, and the value has kinks there. So the layers hold that lattice.
        cells = (count - 1) // periods  # from one of its points to the next
        if cells < 4:
            return gathered
        low = jnp.zeros_like(least) if self._past else -least  # the first date then adds no return
        high = low + gap * (count - 1) / cells
        even = [Cluster(low, 1e4 * (high - low), 1.0)] * len(clusters)
        lattice = Layers.spanning(count, low, high, even, drift=least)
        return jax.tree.map(lambda *each: jnp.where(gap < 6 * deviation, *each), lattice, gathered)


class _OnVariance(_OnReturns):
    if TYPE_CHECKING:
        strike: Any
        years: Any

    def _term(self, growth: Array) -> Array:
        return jnp.log(growth) ** 2

    @property
    def _years(self) -> Number:
        return self.times[-1] - self.times[0] if self.years is None else self.years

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


class VarianceSwap(_OnVariance, _LinearInReturns):
    """Pays the realised variance less the strike, on the last fixing.

    The realised variance is the sum of the squared log returns between fixings, over `years`.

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
        return self._past_sum / self._years - self.strike

    def _resolution(self) -> Resolution:
        return Resolution(161, 33, 6, space_order=3).with_observations(self._count_dates())


class VarianceOption(_OnVariance):
    """A call or put on the realised variance. It is refused under a leverage or cash dividends.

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

    # The running number is the sum from today on, until it reaches the strike. After that a put is
    # worthless, and a call is owed each further term. The spot is over the last fixing.
    start = 0.0

    @property
    def _to_strike(self) -> Array:
        return self.strike * self._years - self._past_sum

    @property
    def _room(self) -> Array:
        return jnp.maximum(self._to_strike, _LEAST_RANGE)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.minimum(running + self._added(index, spot), self._room)

    def _deferred(self, index: Array, spot: Array, running: Array) -> Number:
        if self.kind == "put":
            return 0.0
        return jnp.maximum(running + self._added(index, spot) - self._room, 0) / self._years

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return (self._room - (running if self.kind == "put" else self._to_strike)) / self._years

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        move = jnp.sqrt(jnp.clip(self._room - running, 1e-3 * _LEAST_RANGE, 1e3))
        return [jnp.exp(-move), jnp.exp(move)]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        """Near the strike the value changes within one period's term."""
        near = jnp.minimum(self._room, reach.width**2) / rules.count**0.5
        return Layers.spanning(count, 0.0, self._room, [Cluster(self._room, 0.5 * near, 1.0)])

    def _legs(self, market: Market, scales: bool) -> list[Leg]:
        return self._legs_of_the_sum(market, scales, spots_per_layer=6)

    def _resolution(self) -> Resolution:
        return Resolution(97, 29, 6, space_order=2.5).with_observations(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        return bounds_of_an_option(jnp.ones_like(market.spot))

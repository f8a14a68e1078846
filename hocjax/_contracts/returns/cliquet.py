"""Cliquets: a sum of periodic returns, with local and global floors and caps."""

import dataclasses
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._claims.layers import Layers, Reach
from ..._market import Market
from ..._noun import Number, Rule, elementwise, show
from ..._pde.mesh.sketch import Cluster
from ..._types import Field, Numbers, default
from ..base import Bounds, Leg, Resolution
from ..path import PathRules
from .base import LEAST_RANGE, LinearInReturns


class Cliquet(LinearInReturns):
    """Pays the sum of the returns between consecutive fixings, for a notional of 1.

    It pays on the last fixing. With a `floor` or a `cap`, it cannot be priced under a leverage or
    cash dividends.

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
        """Store an infinite `floor` or `cap` as None.

        Whether the sum is bounded decides the pricing method, so it must be known under `jit` too.
        """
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

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        if not self._bounds_its_sum:
            return super()._legs(market, is_homogeneous)
        bounded = _BoundedCliquet._unchecked(*(getattr(self, x) for x in Cliquet._names()))
        name = "Cliquet with a floor or a cap on its sum"
        return bounded._legs_of_the_sum(name, market, is_homogeneous, spots_per_layer=0.7)

    def _resolution(self) -> Resolution:
        # Each return is read right beside the kinks at its bounds, so the errors in time add up
        # over the periods. Even frequent fixings therefore get two steps each.
        if self._bounds_its_sum:  # its layers grow with the spots, of which it needs few
            return Resolution(65, 21, 6, space_order=2).with_dates(self._count_dates())
        return Resolution(161, 33, 6, space_order=2.5).with_dates(self._count_dates())

    def _bounds(self, market: Market) -> Bounds:
        floor, cap = (
            absent if bound is None else bound
            for bound, absent in ((self.floor, -np.inf), (self.cap, np.inf))
        )
        low, high, floor, cap = jnp.broadcast_arrays(self.local_floor, self.local_cap, floor, cap)
        returns = self._past + self._count_dates() - 1
        least, most = (jnp.clip(returns * each, floor, cap) for each in (low, high))
        return self._paid_at_maturity(market, least, most)


def _growth_at(bound: Number) -> Array:
    """The ratio of two fixings whose return equals `bound`, clipped to keep derivatives finite."""
    return 1 + jnp.clip(bound, -1, 1e12)


class _BoundedCliquet(Cliquet):
    """A cliquet with a global floor or cap. Its running number is the sum from today on."""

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
        """The global floor and cap, less the past returns, as bounds on the running number."""
        return [bound - self._past_sum for bound in (self.floor, self.cap) if bound is not None]

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [_growth_at(bound - running) for bound in self._outer_bounds]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        periods = max(rules.count - (not self._past), 1)
        least, most = self._term(jnp.minimum(reach.spots[np.array([0, -1])], 1e3))
        gap, deviation = jnp.maximum(most - least, LEAST_RANGE), reach.width / periods**0.5
        low, high = periods * jnp.minimum(least, 0), periods * jnp.maximum(least + gap, 0)
        near = jnp.minimum(gap, 2 * deviation)
        clusters = [Cluster(0.0, near * periods**0.5, 1.0)]
        clusters += [Cluster(jnp.clip(each, low, high), near, 1.0) for each in self._outer_bounds]
        gathered = Layers.spanning(count, low, jnp.maximum(high, low + gap), clusters)

        # If the local floor and cap are close together, many paths have every return at one or the
        # other. Their sums lie on a lattice, and the value has kinks there. So in that case the
        # layers are evenly spaced, and include the lattice's points.
        cells = (count - 1) // periods  # layers from one lattice point to the next
        if cells < 4:
            return gathered
        low = jnp.zeros_like(least) if self._past else -least  # the first date then adds no return
        high = low + gap * (count - 1) / cells
        even = [Cluster(low, 1e4 * (high - low), 1.0)] * len(clusters)
        lattice = Layers.spanning(count, low, high, even, drift=least)
        return jax.tree.map(lambda *each: jnp.where(gap < 6 * deviation, *each), lattice, gathered)

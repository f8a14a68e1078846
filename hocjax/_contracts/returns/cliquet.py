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
from ..._pde.mesh.interpolation import POINTS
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
        name = "Cliquet with a floor or a cap on its sum"

        def legs(floor: Number | None, cap: Number | None, less: Number) -> list[Leg]:
            terms = self.times, self.local_floor, self.local_cap, floor, cap, self.fixed, less
            return _OneBound._unchecked(*terms)._legs_of_the_sum(name, market, is_homogeneous, 0.7)

        if self.floor is None or self.cap is None:
            return legs(self.floor, self.cap, 0.0)
        # Each bound needs its own layers: take the floored sum, less its excess over the cap.
        (excess,) = legs(0.0, None, self.cap)
        return [*legs(self.floor, None, 0.0), excess._replace(size=-1.0)]

    def _resolution(self) -> Resolution:
        # Each return is read right beside the kinks at its bounds, so the errors in time add up
        # over the periods. Even frequent fixings therefore get two steps each.
        if self._bounds_its_sum:  # its layers grow with the spots, of which it needs few
            return Resolution(65, 21, 6, space_order=2).with_dates(self._count_dates())
        return Resolution(self._spots_for_a_moving_kink(), 33, 6, space_order=2.5).with_dates(
            self._count_dates()
        )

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


class _OneBound(Cliquet):
    """Pays a cliquet's sum minus `less`, with either a floor or a cap.

    Its running number is the sum from today on.
    """

    less: Field[Numbers] = default(0.0)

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
        return jnp.clip(self._past_sum + running - self.less, self.floor, self.cap)

    @property
    def _bound(self) -> Array:
        """The running number at which the payoff has its kink, kept finite."""
        bound = self.cap if self.floor is None else self.floor
        return jnp.clip(self.less - self._past_sum + bound, -1e6, 1e6)

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        """Where the sum would end on the bound, if each later return were at a local bound."""
        least, most = (each - 1 for each in self.levels)
        later = (self._count_dates() - 1 - index).astype(running.dtype)
        above_least = self._bound - running - (later + 1) * least
        return [1 + least + above_least % jnp.maximum(most - least, LEAST_RANGE)]

    def _layers(self, rules: PathRules, count: int, reach: Reach) -> Layers:
        periods = max(rules.count - (not self._past), 1)
        least, most = self._term(jnp.minimum(reach.spots[np.array([0, -1])], 1e3))
        gap, deviation = jnp.maximum(most - least, LEAST_RANGE), reach.width / periods**0.5
        low, high = periods * jnp.minimum(least, 0), periods * jnp.maximum(least + gap, 0)
        near = jnp.minimum(gap, 2 * deviation)
        clusters = [
            Cluster(0.0, near * periods**0.5, 1.0),
            Cluster(jnp.clip(self._bound, low, high), near, 1.0),
        ]
        gathered = Layers.spanning(count, low, jnp.maximum(high, low + gap), clusters)

        # If the local floor and cap are close together, many paths have every later return at one
        # or the other. The value then has kinks on a lattice: at each sum from which such a path
        # ends on the bound. So the layers are evenly spaced, and include the lattice's points. A
        # kink between two layers would give an error that swings with the contract's terms, and
        # spoil the derivatives by them.
        cells = (count - 1) // periods  # layers from one lattice point to the next
        if cells < 3:
            return gathered
        low = (self._bound - periods * least) % gap - gap
        low -= 0 if self._past else least  # the first date then adds no return
        high = low + gap * (count - 1) / cells
        even = [Cluster(low, 1e4 * (high - low), 1.0)] * len(clusters)
        lattice = Layers.spanning(count, low, high, even, drift=least)
        if cells >= POINTS - 1:
            lattice = lattice._replace(between_kinks=jnp.int32(cells))
        is_fine = gap < min(6, 1.5 * cells) * deviation
        return jax.tree.map(lambda *each: jnp.where(is_fine, *each), lattice, gathered)

"""Cliquets, and variance swaps and options.

Each remembers two numbers, the last fixing and a sum, and the PDE can carry one. If the payoff is
linear in the sum, each term is paid as soon as it is known, which leaves the last fixing. Otherwise
the spot is measured in units of the last fixing, which needs homogeneous prices and leaves the sum.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._claims.fixings import FixingRules, SpotFixings
from .._claims.layers import Layers, Reach
from .._claims.scaled_fixings import ReturnFixings, ScaledFixings
from .._contracts import Cliquet, VarianceOption, VarianceSwap
from .._contracts.returns.base import OnReturns
from .._market import Market
from .._noun import AnyArray, Number
from .._pde.mesh.interpolation import POINTS
from .._pde.mesh.sketch import Cluster
from .._types import Field, Numbers, default
from .base import (
    Leg,
    NeedsSimulationError,
    Resolution,
    dates_to_resolve,
    has_two_running_numbers,
    legs_of,
    resolution_of,
)
from .path import claim_of, spots_for_a_moving_kink
from .reduction import Reduction

# The least range of the layers, so that they stay distinct when the sum has no room to vary.
_LEAST_RANGE = 1e-9


def _last_fixing(option: OnReturns, market: Market) -> Number:
    """The unit in which the spot is measured. Before the first fixing, any unit will do."""
    return option.fixed[-1] if option._has_past else market.spot


def _linear_legs(reduction: OnReturns, market: Market, is_homogeneous: bool) -> list[Leg]:
    """For a reduction whose running number is the last fixing."""
    if not is_homogeneous:
        return [Leg(claim_of(reduction, SpotFixings, degree=0))]
    unit = _last_fixing(reduction, market)
    scaled = reduction._with(fixed=reduction.fixed / unit) if reduction._has_past else reduction
    return [Leg(claim_of(scaled, ScaledFixings, degree=0), unit)]


def _leg_of_the_sum(reduction: OnReturns, market: Market, spots_per_layer: float) -> Leg:
    """For a reduction whose running number is the sum. Its spot is over the last fixing."""
    claim = claim_of(reduction, ReturnFixings, spots_per_layer=spots_per_layer)
    return Leg(claim, _last_fixing(reduction, market))


def _require_homogeneous(name: str, market: Market, is_homogeneous: bool) -> None:
    if not is_homogeneous:
        what = "a leverage" if market.dividends is None else "cash dividends"
        raise NeedsSimulationError(
            f"a {name} cannot be priced under "
            f"{what}: it would need two running numbers, the last fixing and the sum so far"
        )


@has_two_running_numbers.register
def _bounds_its_sum(option: Cliquet) -> bool:
    return option.floor is not None or option.cap is not None


@has_two_running_numbers.register
def _has_a_strike_on_its_sum(option: VarianceOption) -> bool:
    return True


@legs_of.register
def _cliquet_legs(option: Cliquet, market: Market, is_homogeneous: bool) -> list[Leg]:
    if not _bounds_its_sum(option):
        return _linear_legs(_Unbounded.of(option), market, is_homogeneous)
    _require_homogeneous("Cliquet with a floor or a cap on its sum", market, is_homogeneous)

    def leg(floor: Number | None, cap: Number | None, less: Number) -> Leg:
        return _leg_of_the_sum(_OneBound.of(option, floor=floor, cap=cap, less=less), market, 0.7)

    if option.floor is None or option.cap is None:
        return [leg(option.floor, option.cap, 0.0)]
    # Each bound needs its own layers: take the floored sum, less its excess over the cap.
    return [leg(option.floor, None, 0.0), leg(0.0, None, option.cap)._replace(size=-1.0)]


@legs_of.register
def _swap_legs(option: VarianceSwap, market: Market, is_homogeneous: bool) -> list[Leg]:
    return _linear_legs(_Swap.of(option), market, is_homogeneous)


@legs_of.register
def _option_legs(option: VarianceOption, market: Market, is_homogeneous: bool) -> list[Leg]:
    _require_homogeneous("VarianceOption", market, is_homogeneous)
    return [_leg_of_the_sum(_UpToTheStrike.of(option), market, spots_per_layer=6)]


@resolution_of.register
def _of_cliquet(option: Cliquet) -> Resolution:
    # Each return is read right beside the kinks at its bounds, so the errors in time add up over
    # the periods. Even frequent fixings therefore get two steps each.
    if _bounds_its_sum(option):  # its layers grow with the spots, of which it needs few
        resolution = Resolution(65, 21, 6, space_order=2)
    else:
        resolution = Resolution(spots_for_a_moving_kink(option), 33, 6, space_order=2.5)
    return resolution.with_dates(dates_to_resolve(option.times))


@resolution_of.register
def _of_swap(option: VarianceSwap) -> Resolution:
    return Resolution(161, 33, 6, space_order=3).with_observations(dates_to_resolve(option.times))


@resolution_of.register
def _of_option(option: VarianceOption) -> Resolution:
    return Resolution(97, 29, 6, space_order=2.5).with_observations(dates_to_resolve(option.times))


class _OnTheLastFixing(OnReturns, Reduction):
    @property
    def start(self) -> Number:
        return super().start[0]

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return spot


class _Unbounded(_OnTheLastFixing, Cliquet):
    def deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return self._added(index, spot / running)

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return self._past_sum

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        return [running * ratio for ratio in self._bounding_ratios]


class _Swap(_OnTheLastFixing, VarianceSwap):
    def deferred(self, index: Array, spot: Array, running: Array) -> Number:
        return self._added(index, spot / running) / self._years

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return self._least_excess


class _OneBound(Cliquet, Reduction):
    """Pays a cliquet's sum minus `less`, with either a floor or a cap.

    Its running number is the sum from today on.
    """

    less: Field[Numbers] = default(0.0)

    @property
    def start(self) -> Number:
        return 0.0

    @property
    def levels(self) -> list[Number]:
        return self._bounding_ratios

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return running + self._added(index, spot)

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
        left = self._to_come - index.astype(running.dtype)
        above_least = self._bound - running - left * least
        return [1 + least + above_least % jnp.maximum(most - least, _LEAST_RANGE)]

    def layers(self, rules: FixingRules, count: int, reach: Reach) -> Layers:
        periods = jnp.maximum(self._to_come - (0 if self._has_past else 1), 1)
        least, most = self._term(jnp.minimum(reach.spots[np.array([0, -1])], 1e3))
        gap, deviation = jnp.maximum(most - least, _LEAST_RANGE), reach.width / periods**0.5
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
        cells = jnp.maximum((count - 1) // periods, 1)  # layers from one lattice point to the next
        low = (self._bound - periods * least) % gap - gap
        low -= 0 if self._has_past else least  # the first date then adds no return
        high = low + gap * (count - 1) / cells
        even = [Cluster(low, 1e4 * (high - low), 1.0)] * len(clusters)
        lattice = Layers.spanning(count, low, high, even, increment=least)
        between_kinks = jnp.where(cells >= POINTS - 1, cells, count - 1).astype(np.int32)
        lattice = lattice._replace(between_kinks=between_kinks)
        is_fine = (cells >= 3) & (gap < jnp.minimum(6, 1.5 * cells) * deviation)
        return jax.tree.map(lambda *each: jnp.where(is_fine, *each), lattice, gathered)


class _UpToTheStrike(VarianceOption, Reduction):
    """Its running number is the sum from today on, capped where the variance reaches the strike.

    From there a put is worthless, and a call is owed each further term.
    """

    @property
    def start(self) -> Number:
        return 0.0

    @property
    def _to_strike(self) -> AnyArray:
        """How much more the sum must grow for the option to end at the money."""
        return self.strike * self._years - self._past_sum

    @property
    def _room(self) -> Array:
        return jnp.maximum(self._to_strike, _LEAST_RANGE)

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.minimum(running + self._added(index, spot), self._room)

    def deferred(self, index: Array, spot: Array, running: Array) -> Number:
        if self.kind == "put":
            return 0.0
        return jnp.maximum(running + self._added(index, spot) - self._room, 0) / self._years

    def payoff(self, spot: Array, running: Array) -> Number:  # type: ignore[override]
        return (self._room - (running if self.kind == "put" else self._to_strike)) / self._years

    def moving_levels(self, index: Array, running: Array) -> list[Number]:
        move = jnp.sqrt(jnp.clip(self._room - running, 1e-3 * _LEAST_RANGE, 1e3))
        return [jnp.exp(-move), jnp.exp(move)]

    def layers(self, rules: FixingRules, count: int, reach: Reach) -> Layers:
        """Concentrated at the strike, near which the value varies on the scale of one term."""
        near = jnp.minimum(self._room, reach.width**2) / self._to_come**0.5
        return Layers.spanning(count, 0.0, self._room, [Cluster(self._room, 0.5 * near, 1.0)])

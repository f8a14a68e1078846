"""The layers of a user's `PathContract`, which are chosen by running its rules on trial spots.

Layer 0 belongs to `start`, which may be a placeholder such as the infinity that a minimum begins
with. The next layers cover the running number's other values. If those are few, each has a layer of
its own. Otherwise the layers span their range, and are interpolated between.

Two paths can reach the same value with different derivatives by the contract's terms: one coupon of
2, or two coupons of 1. They share a layer, so the price's first and second derivatives need that
layer's slope and curvature in the running number. For this, each layer can have two twins at
slightly higher numbers, and values are read from the parabola through all three.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._pde.mesh.axis import Mesh
from .._pde.mesh.frame import Frame
from .._pde.mesh.interpolation import Reading
from .._pde.mesh.sketch import Cluster
from .._pde.pytree import static
from .._stage import stage
from .fixings import FixingRules, LayeredFixings
from .layers import Layers, Reach

_PATHS = 256  # sample paths, which show where the running number usually lies
_BESIDE = 1e-4  # the rules are also tried at this relative distance on each side of a level
_WIDEST_GAP = 0.999  # layers cannot resolve a range of which one empty gap takes a larger share
_TWIN_RANGE = 1e3  # the parabola is used up to this many times the distance between twins


class Reachable(NamedTuple):
    """The values other than `start` that the running number can take while the contract lives."""

    # Sorted. If `are_all`, these are the values themselves, padded by repeating the largest.
    # Otherwise they are evenly spaced across the values' range.
    numbers: Array
    are_all: Array  # whether the values are few enough for `numbers` to list every one
    is_empty: Array  # if so, `numbers` are zeros
    are_finite: Array
    has_outlier: Array  # whether some lie so far from the others that no layers could span both

    @property
    def can_be_layered(self) -> Array:
        return self.are_finite & (self.are_all | ~self.has_outlier)


def reachable(rules: FixingRules, count: int, spots: Array) -> tuple[Reachable, Array]:
    """Up to `count` values, and whether the running number can equal `start` after each date.

    The spot may be anywhere on each date.
    """
    start, close = rules.start, 64 * jnp.finfo(spots.dtype).eps

    def next_numbers(index: Array, running: Array) -> tuple[Array, Array]:
        moving = rules.moving_levels(index, running)
        levels = jnp.concatenate([*map(jnp.ravel, rules.levels), moving])
        beside = jnp.concatenate([levels * (1 - _BESIDE), levels * (1 + _BESIDE)])
        fixed = rules.fix(index, jnp.append(spots, jnp.clip(beside, spots[0], spots[-1])), running)
        return fixed.running, ~fixed.ends

    def visit(
        state: tuple[Reachable, Array], index: Array
    ) -> tuple[tuple[Reachable, Array], Array]:
        known, at_start = state
        is_known = jnp.full(count, ~known.is_empty)
        before = jnp.append(
            jnp.where(at_start, start, known.numbers[0]), jnp.where(is_known, known.numbers, start)
        )
        after, lives = jax.vmap(next_numbers, (None, 0))(index, before)
        lives &= jnp.append(at_start, is_known)[:, None]
        at_start = jnp.any(lives & (after == start))

        found = jnp.append(known.numbers, after)
        counts = jnp.append(is_known, lives & (after != start))
        are_finite = known.are_finite & jnp.all(jnp.isfinite(found) | ~counts)
        counts &= jnp.isfinite(found)
        # Entries that do not count repeat one that does, since the array's size is fixed.
        found = jnp.where(counts, found, jnp.where(counts.any(), found[counts.argmax()], 0))
        found = found[jnp.argsort(lax.stop_gradient(found))]

        # Neighbours are one value if they differ by rounding. Near zero, that is the rounding of
        # the larger numbers that cancelled.
        gaps, sizes = jnp.diff(found), jnp.abs(found)
        sizes = jnp.maximum(jnp.maximum(sizes[1:], sizes[:-1]), jnp.minimum(sizes.max(), 1))
        is_new = jnp.append(True, gaps > close * sizes)
        are_few = jnp.sum(is_new) <= count
        are_all = known.are_all & are_few
        is_split = ~are_few & (gaps.max() > _WIDEST_GAP * (found[-1] - found[0]))
        (distinct,) = jnp.nonzero(is_new, size=count, fill_value=len(found) - 1)
        spaced = lax.stop_gradient(jnp.linspace(found[0], found[-1], count))
        numbers = jnp.where(are_all, found[distinct], spaced)
        known = Reachable(numbers, are_all, ~counts.any(), are_finite, known.has_outlier | is_split)
        return (known, at_start), at_start

    yes = jnp.array(True)
    nothing = Reachable(jnp.zeros(count, spots.dtype), yes, yes, yes, ~yes)
    (known, _), at_start = lax.scan(visit, (nothing, yes), jnp.arange(rules.count, dtype=np.int32))
    return known, at_start


def _on_usual_paths(rules: FixingRules, reach: Reach) -> Array:
    """The running number after each date, on a fixed sample of lognormal paths."""
    noise = np.random.RandomState(0).standard_normal((rules.count, _PATHS // 2))
    shares = jnp.diff(rules.dates, prepend=0) / jnp.maximum(rules.dates[-1], 1e-12)
    noise = np.hstack([noise, -noise]).astype(shares.dtype)
    moves = reach.width * jnp.sqrt(shares)[:, None] * noise
    paths = jnp.clip(reach.centre * jnp.exp(moves.cumsum(axis=0)), *reach.spots[np.array([0, -1])])

    def visit(running: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        fixed = rules.fix(*date, running)
        running = jnp.where(fixed.ends, running, fixed.running)
        return running, running

    indices = jnp.arange(rules.count, dtype=np.int32)
    return lax.scan(visit, jnp.full(_PATHS, rules.start), (indices, paths))[1]


def _spanning(rules: FixingRules, count: int, reach: Reach, low: Array, high: Array) -> Layers:
    """Layers from `low` to `high`, which are densest at the running number's usual values."""
    usual = _on_usual_paths(rules, reach)
    high = jnp.where(high > low, high, low + 1 + jnp.abs(low))

    def cluster(numbers: Array) -> Cluster:
        counts = (numbers != rules.start) | ((low <= numbers) & (numbers <= high))
        mean = jnp.where(counts.any(), jnp.mean(numbers, where=counts), (low + high) / 2)
        varies = jnp.ptp(jnp.where(counts, numbers, numbers.ravel()[counts.argmax()])) > 0
        return Cluster(mean, jnp.where(varies, jnp.std(numbers, where=counts), high - low), 1.0)

    return Layers.spanning(count, low, high, [cluster(usual), cluster(usual[-1])])


def _finite_or_zero(numbers: Array) -> Array:
    return jnp.where(jnp.isfinite(numbers), numbers, 0)


def _twin_distance(numbers: Array) -> Array:
    """A step for a finite difference, in proportion to the typical size of these sorted numbers."""
    is_new = jnp.append(True, jnp.diff(numbers) > 0)
    size, span = jnp.nanmedian(jnp.where(is_new, jnp.abs(numbers), jnp.nan)), jnp.ptp(numbers)
    size = jnp.where(span > 0, jnp.minimum(size, span), size)
    return jnp.finfo(numbers.dtype).eps ** 0.3 * jnp.where(size > 0, size, 1)


class ExploredLayers(NamedTuple):
    """The layer of `start`, then those of the other values, and then any twins of them all."""

    start: Array
    at_start: Array  # whether the running number can equal `start`, after each date
    start_is_apart: Array  # whether `start` is too far from the other values to be interpolated
    others: Reachable
    spanning: Layers  # used unless `others.are_all`
    twin_distance: Array | None

    def _own_numbers(self, index: Array) -> Array:
        """Without the twins. Where `start` is out of reach, the rules need not be finite at it."""
        others = jnp.where(self.others.are_all, self.others.numbers, self.spanning.numbers)
        return jnp.append(jnp.where(self.at_start[index], self.start, others[0]), others)

    def _to_twins(self, numbers: Array) -> Array:
        assert self.twin_distance is not None
        above_rounding = jnp.finfo(numbers.dtype).eps ** 0.5 * jnp.abs(_finite_or_zero(numbers))
        return lax.stop_gradient(jnp.maximum(self.twin_distance, above_rounding))

    def after(self, index: Array) -> Array:
        """Each layer's number just after the date with this index."""
        numbers = self._own_numbers(index)
        if self.twin_distance is None:
            return numbers
        return jnp.concatenate([numbers + k * self._to_twins(numbers) for k in range(3)])

    def reading(self, running: Array, index: Array) -> Reading:
        """The weights that give the values at a list of running numbers, just after a date."""
        numbers = self._own_numbers(index)
        is_equal = running[None] == numbers[:, None]  # infinities too
        distances = jnp.where(is_equal, 0, jnp.abs(running[None] - numbers[:, None]))
        nearest = jnp.argmin(distances, axis=0).astype(np.int32)
        is_at_start = (nearest == 0) & self.at_start[index] & self.start_is_apart
        has_own_layer = self.others.are_all | is_at_start

        between = self.spanning.reading(
            jnp.where(has_own_layer, self.spanning.numbers[0], running), index
        )
        slot = jnp.arange(len(between.nodes))[:, None]
        layers, weights = nearest[None], (slot == 0).astype(running.dtype)
        if self.twin_distance is not None:
            beyond = _finite_or_zero(running) - _finite_or_zero(numbers)[nearest]
            share = beyond / self._to_twins(numbers)[nearest]
            share = jnp.where(jnp.abs(share) < _TWIN_RANGE, share, 0)[None]
            layers = layers + jnp.where(slot < 3, slot, 0).astype(np.int32) * len(numbers)
            parabola = [(1 - share) * (1 - share / 2), share * (2 - share), share * (share - 1) / 2]
            weights = jnp.pad(jnp.concatenate(parabola), ((0, len(slot) - 3), (0, 0)))
        weights = jnp.where(has_own_layer[None], weights, between.weights)
        return Reading(
            jnp.where(has_own_layer[None], layers, 1 + between.nodes),
            jnp.where(self.others.can_be_layered, weights, jnp.nan),
        )


@stage(static=2)
def _explored(
    count: int, has_twins: bool, rules: FixingRules, nodes: Array, frame: Frame, width: Array
) -> ExploredLayers:
    reach = Reach.of(nodes, frame, width)
    others, at_start = reachable(rules, count, reach.spots)
    start, numbers = lax.stop_gradient((rules.start, others.numbers))
    low, high = numbers[0], numbers[-1]
    is_apart = jnp.maximum(low - start, start - high) > high - low
    is_spanned = at_start.any() & ~is_apart
    low, high = (jnp.where(is_spanned, start, end) for end in (low, high))
    low, high = jnp.minimum(low, numbers[0]), jnp.maximum(high, numbers[-1])
    spanning = _spanning(lax.stop_gradient(rules), count, lax.stop_gradient(reach), low, high)
    distance = _twin_distance(numbers) if has_twins else None
    return ExploredLayers(rules.start, at_start, is_apart, others, spanning, distance)


class ExploredFixings(LayeredFixings):
    """The fixings of a contract that says nothing of its running number's range."""

    has_twins: bool = static(default=False)

    def layer_count(self, spots: int) -> int:
        return (1 + super().layer_count(spots)) * (3 if self.has_twins else 1)

    def _with_layers(self, mesh: Mesh, frame: Frame, width: Array) -> Self:
        nodes = mesh.x.nodes
        count = super().layer_count(len(nodes))
        layers = _explored(count, self.has_twins, self.rules, nodes, frame, width)
        return self.replace(layers=layers)

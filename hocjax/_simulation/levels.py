"""What a contract is written on: one spot, or a basket's level."""

import jax.numpy as jnp
from jax import Array, lax

from .._contracts.basket import combined
from .._noun import AnyArray
from .._pde.pytree import Record, static
from .paths import Paths


class Underlying(Record):
    """One spot is the worst of itself, with a unit of 1."""

    units: AnyArray  # the points of the level that one unit of each asset's spot makes
    of: str = static()

    def _points(self, log_spots: Array) -> Array:
        return self.units[:, None, None] * jnp.exp(log_spots)

    def level(self, log_spots: Array) -> Array:
        """From the axes (asset, time, path) to (time, path)."""
        return combined(self.of, self._points(log_spots))  # type: ignore[return-value]

    def _variance(self, log_spots: Array, areas: Array, correlation: AnyArray) -> Array:
        """Of the level, over times in which each ln S has these variances."""
        if self.of != "sum":
            return self.level(log_spots) ** 2 * areas.mean(0)
        moves = self._points(log_spots) * jnp.sqrt(areas + 1e-30)
        pairs = moves[:, None] * moves[None] * correlation[:, :, None, None]
        return jnp.maximum(pairs.sum((0, 1)), 0)

    def deviations(self, paths: Paths, places: Array, correlation: AnyArray) -> Array:
        """Roughly how far the level moves to each of these ends of steps, from the one before."""
        so_far = jnp.pad(jnp.cumsum(paths.areas, 1), ((0, 0), (1, 0), (0, 0)))[:, places]
        areas = jnp.maximum(jnp.diff(so_far, axis=1, prepend=0 * so_far[:, :1]), 0)
        log_spots = paths.log_spots[:, places]
        least = jnp.finfo(areas.dtype).eps ** 0.5 * 16 * abs(self._points(log_spots)).max(0)
        return lax.stop_gradient(jnp.sqrt(self._variance(log_spots, areas, correlation)) + least)

    def crossing(self, paths: Paths, barrier: Array, side: int, correlation: AnyArray) -> Array:
        """The chance that the level touches a barrier in each step, given the step's two ends.

        `side` is 1 for a lower barrier and −1 for an upper one. Two assets that are both near it
        within one step count as independent, which is a bias that shorter steps remove.
        """
        ends = paths.log_spots[:, :-1], paths.arrived
        if self.of == "sum":
            variance = self._variance((ends[0] + ends[1]) / 2, paths.areas, correlation)
            return _bridge(*(side * (self.level(x) - barrier) for x in ends), variance)
        logs = jnp.log(barrier / self.units)[:, None, None]
        each = _bridge(*(side * (x - logs) for x in ends), paths.areas)
        is_one_enough = (self.of == "worst") == (side > 0)
        return 1 - jnp.prod(1 - each, 0) if is_one_enough else jnp.prod(each, 0)


def _bridge(first: Array, last: Array, variance: Array) -> Array:  # type: ignore[misc]
    """The chance that a Brownian bridge between these two distances reaches zero."""
    product = jnp.where((first > 0) & (last > 0), first * last, 0)
    is_near = product < 20 * variance
    near = jnp.exp(-2 * jnp.where(is_near, product, 0) / jnp.where(is_near, variance, 1))
    return jnp.where(is_near | (product == 0), near, 0)

"""What a contract is written on: one spot, or a basket's level."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts.basket import combined
from .._noun import AnyArray, numpy_for
from .._pde.pytree import Record, static
from .paths import Paths


class Underlying(Record):
    """One spot is the worst of itself."""

    today: AnyArray  # each asset's part in the level: its spot, or its points in a basket
    of: str = static()

    @property
    def magnitude(self) -> AnyArray:
        """It stands in for a spot in sizing errors, since a spread's level may be zero."""
        sizes = numpy_for(self.today).abs(self.today)
        return sizes.sum() if self.of == "sum" else sizes.mean()

    def _points(self, log_spots: Array) -> Array:
        return jnp.exp(log_spots) * self.today[:, None, None]

    def level(self, log_spots: Array) -> Array:
        """From the axes (asset, time, path) to (time, path)."""
        return jnp.asarray(combined(self.of, self._points(log_spots)))

    def _variance(self, log_spots: Array, areas: Array, correlation: AnyArray) -> Array:
        """Of the level, over times in which each ln S has these variances.

        For the worst or the best it is the calmest asset's, which sets its sharpest features.
        """
        if self.of != "sum":
            return self.level(log_spots) ** 2 * jnp.maximum(areas.min(0), areas.mean(0) / 100)
        moves = self._points(log_spots) * jnp.sqrt(areas + 1e-30)
        pairs = moves[:, None] * moves[None] * correlation[:, :, None, None]
        return jnp.maximum(pairs.sum((0, 1)), 0)

    def deviations(self, paths: Paths, places: AnyArray, correlation: AnyArray) -> Array:
        """Roughly how far the level moves to each of these ends of steps, from the one before."""
        so_far = jnp.pad(jnp.cumsum(paths.areas, 1), ((0, 0), (1, 0), (0, 0)))[:, places]
        areas = jnp.maximum(jnp.diff(so_far, axis=1, prepend=0 * so_far[:, :1]), 0)
        log_spots = paths.log_spots[:, places]
        least = jnp.finfo(areas.dtype).eps ** 0.5 * 16 * abs(self._points(log_spots)).max(0)
        return lax.stop_gradient(jnp.sqrt(self._variance(log_spots, areas, correlation)) + least)

    def crossing(self, paths: Paths, barrier: AnyArray, side: int, correlation: AnyArray) -> Array:
        """The chance that the level touches a barrier in each step, given the step's two ends.

        `side` is 1 for a lower barrier and −1 for an upper one. Where several assets are near it
        within one step, the chance lies between those for independent assets and for identical
        ones. That leaves a bias, which shorter steps remove.
        """
        first, last = paths.log_spots[:, :-1], paths.arrived
        if self.of == "sum":
            variance = self._variance((first + last) / 2, paths.areas, correlation)
            return _bridge(
                side * (self.level(first) - barrier), side * (self.level(last) - barrier), variance
            )
        logs = jnp.log(barrier / self.today)[:, None, None]
        each = _bridge(side * (first - logs), side * (last - logs), paths.areas)
        if (count := len(each)) == 1:
            return each[0]
        if (self.of == "worst") == (side > 0):  # one asset's touch is enough
            apart, together = 1 - jnp.prod(1 - each, 0), each.max(0)
        else:
            apart, together = jnp.prod(each, 0), each.min(0)
        # The pairs' mean correlation, weighted by how near the barrier both assets are.
        near = lax.stop_gradient(each * (1 - each)) + 1e-12
        pairs = near[:, None] * near[None] * (1 - np.eye(count, dtype=near.dtype))[..., None, None]
        share = (pairs * correlation[..., None, None]).sum((0, 1)) / pairs.sum((0, 1))
        share = jnp.maximum(share, 0)
        return apart + share * (together - apart)


def _bridge(first: Array, last: Array, variance: Array) -> Array:
    """The chance that a Brownian bridge between these two distances reaches zero."""
    product = jnp.where((first > 0) & (last > 0), first * last, 0)
    is_near = product < 20 * variance
    near = jnp.exp(-2 * jnp.where(is_near, product, 0) / jnp.where(is_near, variance, 1))
    return jnp.where(is_near | (product == 0), near, 0)

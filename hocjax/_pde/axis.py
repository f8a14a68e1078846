"""Stretched axes: smooth maps from a physical coordinate to node numbers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Clusters(NamedTuple):
    """Where nodes gather. Their density is Σ weight / √(width² + (z − centre)²)."""

    centres: Array
    widths: Array
    weights: Array

    def _offsets(self, z: Array) -> tuple[Array, Array, Array]:
        centres, widths, weights = (lax.expand_dims(a, range(1, 1 + jnp.ndim(z))) for a in self[:3])
        return (jnp.asarray(z)[None] - centres) / widths, widths, weights

    def cumulative(self, z: Array) -> Array:
        t, _, weights = self._offsets(z)
        return jnp.sum(weights * jnp.arcsinh(t), axis=0)

    def density(self, z: Array) -> tuple[Array, Array]:
        """The density and its slope."""
        t, widths, weights = self._offsets(z)
        each = weights / widths * lax.rsqrt(1 + t * t)
        return jnp.sum(each, axis=0), -jnp.sum(each * t / (widths * (1 + t * t)), axis=0)


class Axis(NamedTuple):
    nodes: Array
    clusters: Clusters
    origin: Array  # the clusters' cumulative density at the first node
    step: Array  # and its increase from one node to the next

    def position(self, z: Array) -> Array:
        """The node number of z, as a real number."""
        return (self.clusters.cumulative(z) - self.origin) / self.step

    def metric(self, z: Array) -> tuple[Array, Array]:
        """The first two derivatives of `position`."""
        density, slope = self.clusters.density(z)
        return density / self.step, slope / self.step


def _invert(clusters: Clusters, targets: Array, low: Array, high: Array) -> Array:
    """The points with the given cumulative density."""
    if len(clusters.centres) == 1:
        return clusters.centres[0] + clusters.widths[0] * jnp.sinh(targets / clusters.weights[0])
    fixed, goal, low, high = lax.stop_gradient((clusters, targets, low, high))

    def bisect(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        z, half = state
        return z + jnp.where(fixed.cumulative(z) < goal, half, -half), half / 2

    middle = jnp.full_like(goal, (low + high) / 2)
    z = lax.fori_loop(0, 34, bisect, (middle, (high - low) / 4))[0]
    for _ in range(2):  # Newton's steps polish the root, and carry its derivatives
        z = z - (clusters.cumulative(z) - targets) / clusters.density(z)[0]
    return z


def stretched(low: Array, high: Array, count: int, clusters: Clusters) -> Axis:
    ends = jnp.stack([low, high])
    origin, last = clusters.cumulative(ends)
    step = (last - origin) / (count - 1)
    targets = origin + step * jnp.arange(1, count - 1, dtype=step.dtype)
    nodes = jnp.concatenate([ends[:1], _invert(clusters, targets, low, high), ends[1:]])
    return Axis(nodes, clusters, origin, step)

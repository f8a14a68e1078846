"""Stretched axes: smooth maps from a physical coordinate to node numbers."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Clusters(NamedTuple):
    """Where nodes are concentrated. Their density is Σ weight / √(width² + (z − centre)²).

    One cluster alone gives the usual sinh stretching.
    """

    centres: Array
    widths: Array
    weights: Array

    def _offsets(self, z: Array) -> tuple[Array, Array, Array]:
        centres, widths, weights = (lax.expand_dims(a, range(1, 1 + jnp.ndim(z))) for a in self[:3])
        return (jnp.asarray(z)[None] - centres) / widths, widths, weights

    def padded(self, multiple: int) -> "Clusters":
        spare = 0, -len(self.centres) % multiple
        columns = zip(self, (0, 1, 0), strict=True)
        return Clusters(*(jnp.pad(each, spare, constant_values=x) for each, x in columns))

    def cumulative(self, z: Array) -> Array:
        t, _, weights = self._offsets(z)
        return jnp.sum(weights * jnp.arcsinh(t), axis=0)

    def density(self, z: Array) -> tuple[Array, Array]:
        """The density and its slope."""
        t, widths, weights = self._offsets(z)
        each = weights / widths * lax.rsqrt(1 + t * t)
        return jnp.sum(each, axis=0), -jnp.sum(each * t / (widths * (1 + t * t)), axis=0)


class Warp(NamedTuple):
    """A second sinh stretching, applied to the cumulative density of the clusters.

    It thins out the nodes that are further than `width` from `centre`.
    """

    centre: Array
    width: Array

    def forward(self, c: Array) -> tuple[Array, Array, Array]:
        """The warped value of the cumulative density c, and its first two derivatives."""
        t = (c - self.centre) / self.width
        slope = lax.rsqrt(1 + t * t)
        return self.width * jnp.arcsinh(t), slope, -t * slope**3 / self.width

    def backward(self, w: Array) -> Array:
        return self.centre + self.width * jnp.sinh(w / self.width)


def _coordinate(clusters: Clusters, warp: Warp | None, z: Array) -> Array:
    """The computational coordinate of z, in which the nodes are evenly spaced."""
    cumulative = clusters.cumulative(z)
    return cumulative if warp is None else warp.forward(cumulative)[0]


class Axis(NamedTuple):
    nodes: Array
    clusters: Clusters
    warp: Warp | None
    origin: Array  # the computational coordinate of the first node
    step: Array  # the spacing of the nodes in that coordinate
    barred: Array | None  # spot axis only: whether each of its two ends is a barrier
    # Spot axis only: the value after a jump across each barrier, as a share of the value on the
    # barrier. It is below 1 for an American that would be exercised on reaching the barrier.
    beyond: Array | None

    def position(self, z: Array) -> Array:
        """The fractional node number of z."""
        return (_coordinate(self.clusters, self.warp, z) - self.origin) / self.step

    def metric(self, z: Array) -> tuple[Array, Array]:
        """The first two derivatives of `position`."""
        first, second = self.clusters.density(z)
        if self.warp is not None:
            _, slope, bend = self.warp.forward(self.clusters.cumulative(z))
            first, second = slope * first, slope * second + bend * first**2
        return first / self.step, second / self.step

    def padded(self) -> "Axis":
        """With empty clusters added, so that most claims' axes can share compiled stages."""
        return self._replace(clusters=self.clusters.padded(12))

    def distances(self, z: Array) -> Array:
        """Each node's signed distance from z, in cells."""
        return np.arange(len(self.nodes), dtype=z.dtype) - self.position(z)


class Mesh(NamedTuple):
    x: Axis  # along the log-spot
    y: Axis  # along the variance


def _invert(clusters: Clusters, targets: Array, low: Array, high: Array) -> Array:
    """Solve `clusters.cumulative(z) = targets` for z between `low` and `high`."""
    if len(clusters.centres) == 1:
        return clusters.centres[0] + clusters.widths[0] * jnp.sinh(targets / clusters.weights[0])
    fixed, goal, low, high = lax.stop_gradient((clusters, targets, low, high))

    def bisect(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        z, half = state
        return z + jnp.where(fixed.cumulative(z) < goal, half, -half), half / 2

    middle = jnp.full_like(goal, (low + high) / 2)
    z = lax.fori_loop(0, 34, bisect, (middle, (high - low) / 4))[0]
    for _ in range(2):  # Newton steps refine the root, and make its first two derivatives right
        z = z - (clusters.cumulative(z) - targets) / clusters.density(z)[0]
    return z


class Layout(NamedTuple):
    """An axis before its number of nodes is chosen."""

    low: Array
    high: Array
    clusters: Clusters
    warp: Warp | None = None
    barred: Array | None = None
    beyond: Array | None = None


def stretched(layout: Layout, count: int) -> Axis:
    """Place `count` nodes as the layout prescribes. A single one lies at `low`."""
    low, high, clusters, warp, barred, beyond = layout
    ends = jnp.stack([low, high])
    origin, last = _coordinate(clusters, warp, ends)
    step = (last - origin) / max(count - 1, 1)
    targets = origin + step * jnp.arange(1, count - 1, dtype=step.dtype)
    targets = targets if warp is None else warp.backward(targets)
    nodes = jnp.concatenate([ends[:1], _invert(clusters, targets, low, high), ends[1:]])
    return Axis(nodes[:count], clusters, warp, origin, step, barred, beyond)

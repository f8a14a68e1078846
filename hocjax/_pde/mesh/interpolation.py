"""Values between nodes, by six-point Lagrange interpolation in the node numbers.

Its error is of sixth order. Its second derivative is continuous across nodes, so gamma is smooth.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._noun import Number
from .axis import Axis

POINTS = 6


def _cell(position: Array) -> Array:
    return jnp.floor(lax.stop_gradient(position)).astype(jnp.int32)


def _nodes_around(cell: Array, count: int, points: int) -> Array:
    """The indices of the `points` nodes around each cell, along a new first axis."""
    first = (cell - (points // 2 - 1)).clip(0, count - points)
    return first[None] + np.arange(points, dtype=np.int32).reshape(-1, *(1,) * first.ndim)


def lagrange(position: Array, count: int, points: int) -> tuple[Array, Array]:
    """The nodes around each position and their weights, along a new first axis."""
    points = min(points, count)
    nodes = _nodes_around(_cell(position), count, points)
    t = position - nodes[0].astype(position.dtype)
    gaps = [t - k for k in range(points)]
    weights = [
        math.prod(gaps[:k] + gaps[k + 1 :]) / math.prod(k - j for j in range(points) if j != k)
        for k in range(points)
    ]
    return nodes, jnp.stack(weights)


def variance_weights(axis: Axis, v: Array, points: int = POINTS) -> Array:
    """Every node's weight in the value at one variance."""
    count = len(axis.nodes)
    if count == 1:
        return jnp.ones_like(axis.nodes)
    nodes, weights = lagrange(axis.position(v), count, points)
    is_node = nodes[:, None] == np.arange(count, dtype=np.int32)[None]
    return jnp.sum(jnp.where(is_node, weights[:, None], 0), axis=0)


def at_variance(u: Array, axis: Axis, v: Array, points: int = POINTS) -> Array:
    """Values whose last axis is the variance's, read at one variance."""
    weights = variance_weights(axis, v, points)
    return jnp.sum(u * lax.expand_dims(weights, range(u.ndim - 1)), axis=-1)


def _position(axis: Axis, z: Array) -> Array:
    low, high = axis.nodes[0], axis.nodes[-1]
    return axis.position(jnp.where(z < low, low, jnp.where(z > high, high, z)))


def between_spots(u: Array, axis: Axis, z: Array) -> Array:
    """Interpolate values on the spot axis linearly at the log-spots z, and flat beyond it."""
    nodes, weights = lagrange(jnp.clip(_position(axis, z), 0, len(u) - 1), len(u), 2)
    return jnp.sum(weights * u[nodes], axis=0)


class Reading(NamedTuple):
    """Interpolation at some points, as the indices of the nodes around each and their weights.

    The first axis of both arrays runs over those nodes, and the others over the points.
    """

    nodes: Array
    weights: Array

    def of(self, u: Array) -> Array:
        """Interpolate `u` along its first axis. Its other axes come last in the result."""
        weights = lax.expand_dims(
            self.weights, range(self.weights.ndim, self.weights.ndim + u.ndim - 1)
        )
        return jnp.sum(weights * u[self.nodes], axis=0)


def reading(axis: Axis, z: Array, grows: Number = True, position: Array | None = None) -> Reading:
    """Interpolation at the log-spots z, which is exact for values that are linear in the spot.

    Outside the mesh it extrapolates linearly in the spot, except that above the mesh it is flat
    unless `grows`.
    """
    position = _position(axis, z) if position is None else position
    count, high = len(axis.nodes), axis.nodes[-1]
    nodes, weights = lagrange(position, count, POINTS)
    # The polynomial is in the node number, so it does not reproduce the spot exactly. Correct for
    # that with the slope between the cell's two nodes.
    cell = jnp.clip(_cell(position), 0, count - 2)
    left, right = axis.nodes[cell], axis.nodes[cell + 1]
    missed = jnp.expm1(jnp.where(grows | (z <= high), z, high) - left)
    missed -= jnp.sum(weights * jnp.expm1(axis.nodes[nodes] - left[None]), axis=0)
    share = (missed / jnp.expm1(right - left))[None]
    along = jnp.where(nodes == cell[None], -share, jnp.where(nodes == cell[None] + 1, share, 0))
    return Reading(nodes, weights + along)


def at_spots(lines: Array, axis: Axis, z: Array, grows: Number) -> Array:
    """Interpolate values of the shape (states, spots) at an array of log-spots."""
    return jnp.moveaxis(reading(axis, z, grows).of(lines.T), -1, 0)

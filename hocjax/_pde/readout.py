"""Values between nodes, by six-point Lagrange interpolation in the node numbers.

Its error is of sixth order. Its second derivative is continuous across nodes, so gamma is smooth.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .axis import Axis

POINTS = 6


def _cell(position: Array) -> Array:
    return jnp.floor(lax.stop_gradient(position)).astype(jnp.int32)


def _nodes_around(cell: Any, count: int, points: int) -> Any:
    """Along a new first axis."""
    first = (cell - (points // 2 - 1)).clip(0, count - points)
    return first[None] + np.arange(points, dtype=np.int32).reshape(-1, *(1,) * first.ndim)


def _lagrange(position: Array, count: int, points: int) -> tuple[Array, Array]:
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


def at_variance(u: Array, axis: Axis, v: Array, points: int = POINTS) -> Array:
    """The line of values at one variance."""
    nodes, weights = _lagrange(axis.position(v), u.shape[1], points)
    return jnp.sum(u[:, nodes] * weights[None], axis=1)


def _position(axis: Axis, z: Array) -> Array:
    low, high = axis.nodes[0], axis.nodes[-1]
    return axis.position(jnp.where(z < low, low, jnp.where(z > high, high, z)))


def between_spots(u: Array, axis: Axis, z: Array) -> Array:
    """A line of values, read linearly at the log-spots z. Beyond the mesh it is constant."""
    nodes, weights = _lagrange(jnp.clip(_position(axis, z), 0, len(u) - 1), len(u), 2)
    return jnp.sum(weights * u[nodes], axis=0)


def at_spots(u: Array, axis: Axis, z: Array, grows: Array) -> Array:
    """A line of values, read at the log-spots z. Exact for values linear in the spot.

    Beyond the mesh it continues linearly in the spot: above it, only if the claim `grows`.
    """
    position, high = _position(axis, z), axis.nodes[-1]
    weights = _lagrange(position, len(u), POINTS)[1]
    # For each cell: the secant across it, and how far the nodes around it lie from that.
    around = _nodes_around(np.arange(len(u) - 1), len(u), POINTS)
    anchors, bases = axis.nodes[:-1], u[:-1]
    slopes = jnp.diff(u) / jnp.expm1(jnp.diff(axis.nodes))
    bends = u[around] - bases[None] - slopes[None] * jnp.expm1(axis.nodes[around] - anchors[None])

    cell = jnp.clip(_cell(position), 0, len(u) - 2)
    along = jnp.expm1(jnp.where(grows | (z <= high), z, high) - anchors[cell])
    return bases[cell] + slopes[cell] * along + jnp.sum(weights * bends[:, cell], axis=0)

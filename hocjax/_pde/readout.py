"""Values between nodes, by six-point Lagrange interpolation in the node numbers.

Its error is of sixth order. Its second derivative is continuous across nodes, so gamma is smooth.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .axis import Axis

POINTS = 6


def _lagrange(position: Array, count: int, points: int) -> tuple[Array, Array]:
    """The nodes around each position and their weights, along a new first axis."""
    points = min(points, count)
    cell = jnp.floor(lax.stop_gradient(position)).astype(jnp.int32)
    first = jnp.clip(cell - (points // 2 - 1), 0, count - points)
    t = position - first.astype(position.dtype)
    gaps = [t - k for k in range(points)]
    weights = [
        math.prod(gaps[:k] + gaps[k + 1 :]) / math.prod(k - j for j in range(points) if j != k)
        for k in range(points)
    ]
    offsets = lax.expand_dims(np.arange(points, dtype=np.int32), range(1, 1 + position.ndim))
    return first[None] + offsets, jnp.stack(weights)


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
    nodes, weights = _lagrange(position, len(u), POINTS)
    cell = jnp.clip(jnp.floor(lax.stop_gradient(position)).astype(jnp.int32), 0, len(u) - 2)
    slopes = jnp.diff(u) / jnp.expm1(jnp.diff(axis.nodes))
    anchor, base, slope = axis.nodes[cell], u[cell], slopes[cell]
    secant = base[None] + slope[None] * jnp.expm1(axis.nodes[nodes] - anchor[None])
    along = jnp.expm1(jnp.where(grows | (z <= high), z, high) - anchor)
    return base + slope * along + jnp.sum(weights * (u[nodes] - secant), axis=0)

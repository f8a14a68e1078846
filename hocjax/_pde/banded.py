"""Matrix-free banded operators, held as one array of weights per stencil point.

A band has shape (w, w, spots, variances) with w = 3 or 5: `band[a, b]` multiplies the neighbour at
offset (a − w // 2, b − w // 2). Beyond an edge in x the weights are zero. Beyond an edge in y a
five-wide stencil wraps around its own window of five nodes, so offsets −1 and −2 from the first
node are nodes 4 and 3. That is how one-sided differences fit into the band.
"""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

WIDTH = 5


def difference(offsets: np.ndarray, order: int) -> np.ndarray:
    """Weights on `offsets` for the derivative of that order at 0."""
    powers = np.vander(offsets, increasing=True).T.astype(float)
    weights = np.linalg.solve(powers, math.factorial(order) * np.eye(len(offsets))[order])
    return np.round(weights * 24) / 24  # every such weight on five nodes is a multiple of 1/24


@cache
def window(count: int) -> np.ndarray:
    """For each of `count` nodes, the five nodes that its offsets −2…2 stand for."""
    nodes = np.arange(count)[:, None] + np.arange(-2, 3)
    return np.where(nodes < 0, nodes + WIDTH, np.where(nodes >= count, nodes - WIDTH, nodes))


@jax.jit
def apply(band: Array, u: Array) -> Array:
    """The operator applied to values on the mesh."""
    spots, variances = u.shape
    width = band.shape[0]
    if width == WIDTH:
        padded = jnp.concatenate([u[:, 3:5], u, u[:, -5:-3]], axis=1)
        padded = jnp.pad(padded, ((2, 2), (0, 0)))
    else:
        padded = jnp.pad(u, 1)
    result = jnp.zeros_like(u)
    for a in range(width):
        for b in range(width):
            weights = jax.lax.slice(band, (a, b, 0, 0), (a + 1, b + 1, spots, variances))
            neighbours = jax.lax.slice(padded, (a, b), (a + spots, b + variances))
            result = jax.lax.add(result, jax.lax.mul(jax.lax.squeeze(weights, (0, 1)), neighbours))
    return result


def widen(band: Array) -> Array:
    """A three-wide band as a five-wide one."""
    return jnp.pad(band, ((1, 1), (1, 1), (0, 0), (0, 0)))

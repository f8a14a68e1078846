"""Matrix-free banded operators, held as one array of weights per stencil point.

A band has shape (w, w, spots, variances) with w = 3 or 5: `band[a, b]` multiplies the neighbour at
offset (a − w // 2, b − w // 2). Beyond an edge in x the weights are zero. Beyond an edge in y a
five-wide stencil wraps around its own window of five nodes, so offsets −1 and −2 from the first
node are nodes 4 and 3. That is how one-sided differences fit into the band.
"""

import itertools
import math
from functools import cache, partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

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


def dense_blocks(weights: Array) -> Array:
    """One line's weights, (5, 5, n), as its five blocks of n × n. Each block is transposed."""
    n = weights.shape[-1]
    placement = np.equal(window(n).T[:, None], np.arange(n)[:, None]).astype(weights.dtype)
    return reduce(lax.add, (weights[:, b, None] * placement[None, b] for b in range(WIDTH)))


def _padded(u: Array, width: int) -> Array:
    if width == WIDTH:
        return jnp.pad(jnp.concatenate([u[:, 3:5], u, u[:, -5:-3]], axis=1), ((2, 2), (0, 0)))
    return jnp.pad(u, 1)


def _neighbours(u: Array, width: int) -> list[Array]:
    """u shifted to each point of the stencil."""
    (spots, variances), padded = u.shape, _padded(u, width)
    corners = itertools.product(range(width), repeat=2)
    return [lax.slice(padded, (a, b), (a + spots, b + variances)) for a, b in corners]


@jax.jit
def _apply(band: Array, u: Array) -> Array:
    weights = lax.collapse(band, 0, 2)
    products = (
        lax.mul(lax.index_in_dim(weights, k, keepdims=False), shifted)
        for k, shifted in enumerate(_neighbours(u, len(band)))
    )
    return reduce(lax.add, products)


@partial(jax.checkpoint, prevent_cse=False)
def _apply_as_one_product(band: Array, u: Array) -> Array:
    """The same sum, in the form whose transpose in the band is a single operation."""
    return jnp.sum(lax.collapse(band, 0, 2) * jnp.stack(_neighbours(u, len(band))), axis=0)


@jax.custom_jvp
def apply(band: Array, u: Array) -> Array:
    """The operator applied to values on the mesh."""
    return _apply(band, u)


@partial(apply.defjvp, symbolic_zeros=True)
def _apply_jvp(primals: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    (band, u), (of_band, of_u) = primals, changes
    parts = [] if isinstance(of_band, SymbolicZero) else [_apply_as_one_product(of_band, u)]
    parts += [] if isinstance(of_u, SymbolicZero) else [_apply(band, of_u)]
    return apply(band, u), reduce(lax.add, parts)


@jax.jit
def apply_transposed(band: Array, u: Array) -> Array:
    """The transpose of `apply`. JAX's own would take a kernel for each point of the stencil."""
    width, (spots, variances) = len(band), u.shape
    last = width - 1
    products = jnp.pad(band * u[None, None], ((0, 0), (0, 0), (last, last), (last, last)))
    shifted = (
        products[a, b, last - a : 2 * last - a + spots, last - b : 2 * last - b + variances]
        for a, b in itertools.product(range(width), repeat=2)
    )
    return jax.linear_transpose(partial(_padded, width=width), u)(reduce(lax.add, shifted))[0]


def widen(band: Array) -> Array:
    """A three-wide band as a five-wide one."""
    return jnp.pad(band, ((1, 1), (1, 1), (0, 0), (0, 0)))

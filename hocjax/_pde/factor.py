"""The preconditioner: block LU of a band, with one dense block per line of constant x.

The band is block pentadiagonal in x, and no fill falls outside it, so the factors are exact up to
rounding. Pivoting is within blocks only. The cost is O(spots × variances³) once, and then
O(spots × variances²) for each use.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .banded import WIDTH, window


class Factors(NamedTuple):
    """Each line's weights in the two sweeps, to be multiplied from the left by a row vector."""

    forward: Array  # (spots, 3n, n): on lines i − 2 and i − 1, and on line i of the right side
    backward: Array  # (spots, 2n, n): on lines i + 1 and i + 2


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def factorise(band: Array) -> Factors:
    """Eliminate line by line. Every block is held transposed, so products run right to left."""
    n = band.shape[-1]
    placement = np.equal(window(n).T[:, None], np.arange(n)[:, None]).astype(band.dtype)

    def eliminate(above: tuple[Array, Array], weights: Array) -> tuple[tuple[Array, Array], Factors]:
        two_up, one_up = above
        row = sum(weights[:, b, None] * placement[None, b] for b in range(WIDTH))
        far_left, left, pivot, right, far_right = jnp.unstack(row)
        fill = _dot(two_up, far_left)
        left, pivot = left + fill[:n], pivot + fill[n:]
        fill = _dot(one_up, left)
        inverse = jnp.linalg.inv(pivot + fill[:n])
        scaled = _dot(jnp.concatenate([far_left, left, right + fill[n:], far_right]), -inverse)
        backward = scaled[2 * n :]
        return (one_up, backward), Factors(jnp.concatenate([scaled[: 2 * n], inverse]), backward)

    nothing = jnp.zeros_like(band, shape=(2 * n, n))
    return lax.scan(eliminate, (nothing, nothing), jnp.moveaxis(band, 2, 0))[1]


@jax.jit
def substitute(factors: Factors, b: Array) -> Array:
    """Solve with the factors: one sweep up in x, and one back down."""
    n = b.shape[1]

    def up(below: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        y = _dot(jnp.concatenate([below, line[1]]), line[0])
        return jnp.concatenate([below[n:], y]), y

    def down(above: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        x = line[1] + _dot(above, line[0])
        return jnp.concatenate([x, above[:n]]), x

    nothing = jnp.zeros_like(b, shape=2 * n)
    y = lax.scan(up, nothing, (factors.forward, b))[1]
    return lax.scan(down, nothing, (factors.backward, y), reverse=True)[1]


@jax.jit
def substitute_transposed(factors: Factors, b: Array) -> Array:
    """The transpose of `substitute`."""
    n = b.shape[1]

    def up(owed: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        y = line[1] + owed[:n]
        return _dot(line[0], y) + jnp.pad(owed[n:], (0, n)), y

    def down(owed: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        shares = _dot(line[0], line[1] + owed[n:])
        return shares[: 2 * n] + jnp.pad(owed[:n], (n, 0)), shares[2 * n :]

    nothing = jnp.zeros_like(b, shape=2 * n)
    y = lax.scan(up, nothing, (factors.backward, b))[1]
    return lax.scan(down, nothing, (factors.forward, y), reverse=True)[1]

"""The preconditioner on a CPU: block LU of a band, with one dense block per line of constant x.

The band is block pentadiagonal in x, and no fill-in falls outside it, so the factors are exact up
to rounding. Without jumps the band is the whole matrix, so this is a direct solver. There is no
pivoting: any loss of accuracy shows in the residual, and BiCGSTAB corrects it. Factorising costs
O(spots × variances³), and each solve O(spots × variances²).

The factors are each line's weights in the two sweeps, stored so that a row vector multiplies them
from the left. For line i, the forward sweep's weights apply to lines i − 2 and i − 1, and to line i
of the right-hand side. The backward sweep's apply to lines i + 1 and i + 2.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._stage.platforms import as_one_kernel
from ..operator.banded import dense_blocks
from .preconditioner import Factors, Preconditioner, dot

_NO_WRAP = {
    "allow_negative_indices": False
}  # indices are never negative, so JAX need not wrap them
_STRIPS = 9  # the most strips that a block is cut into for a product
_LANES = 4  # the width of the processor's SIMD vectors


def _inverse(matrix: Array) -> Array:
    """Invert by Gauss–Jordan. For blocks this small LAPACK is slower, tenfold on busy cores."""
    index = np.arange(len(matrix))

    def eliminate(k: Array, a: Array) -> Array:
        row, column = (lax.dynamic_slice_in_dim(a, k, 1, axis, **_NO_WRAP) for axis in (0, 1))
        pivot = lax.dynamic_slice(a, (k, k), (1, 1), **_NO_WRAP)
        in_row, in_column = index[:, None] == k, index[None] == k
        row = jnp.where(in_column, 1, row) * (1 / pivot)
        return jnp.where(in_row, row, jnp.where(in_column, 0, a) - column * row)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def _factorise(band: Array) -> Factors:
    """Eliminate line by line. Every block is held transposed, so products run right to left."""
    n = band.shape[-1]

    def eliminate(
        above: tuple[Array, Array], weights: Array
    ) -> tuple[tuple[Array, Array], Factors]:
        two_up, one_up = above
        far_left, left, pivot, right, far_right = jnp.unstack(dense_blocks(weights))
        fill = dot(two_up, far_left)
        left, pivot = left + fill[:n], pivot + fill[n:]
        fill = dot(one_up, left)
        inverse = _inverse(pivot + fill[:n])
        scaled = dot(jnp.concatenate([far_left, left, right + fill[n:], far_right]), -inverse)
        backward = scaled[2 * n :]
        return (one_up, backward), Factors(jnp.concatenate([scaled[: 2 * n], inverse]), backward)

    nothing = jnp.zeros_like(band, shape=(2 * n, n))
    return lax.scan(eliminate, (nothing, nothing), jnp.moveaxis(band, 2, 0))[1]


def _part(blocks: Array, i: Array, corner: tuple[int, int], shape: tuple[int, int]) -> Array:
    """A rectangle of block i."""
    return lax.dynamic_slice(blocks, (i, *np.array(corner, i.dtype)), (1, *shape), **_NO_WRAP)[0]


def _strips(vector: Array, size: int) -> Iterator[tuple[int, Array]]:
    """Each strip's start and entries. The last may overlap the one before, and is zero there."""
    for start in range(0, len(vector), size):
        first = min(start, len(vector) - size)
        yield first, jnp.pad(vector[start : first + size], (start - first, 0))


# XLA would copy a block before a matrix product, which takes longer than the product itself. So
# these two functions scale strips of the block and add them up as they are read. Only that sum is
# copied.
def _row_times(row: Array, blocks: Array, i: Array) -> Array:
    shape = -(-len(row) // _STRIPS), blocks.shape[2]
    scaled = (x[:, None] * _part(blocks, i, (k, 0), shape) for k, x in _strips(row, shape[0]))
    return dot(jnp.ones_like(row, shape=shape[0]), reduce(lax.add, scaled))


def _times_column(blocks: Array, i: Array, column: Array) -> Array:
    shape = blocks.shape[1], min(_LANES * -(-len(column) // (_LANES * _STRIPS)), len(column))
    scaled = (x[None] * _part(blocks, i, (0, k), shape) for k, x in _strips(column, shape[1]))
    return dot(reduce(lax.add, scaled), jnp.ones_like(column, shape=shape[1]))


def _sweep(u: Array, blocks: Array, update: Callable, offset: int, reverse: bool) -> Array:
    """Visit each line's window of three lines, which starts `offset` lines into the padded u.

    `update(window, i)` gives the lines to write back, and where in the window they start.
    Working in place keeps the loop's body to a few operations.
    """
    spots, _, n = blocks.shape

    def visit(count: Array, u: Array) -> Array:
        i = spots - 1 - count if reverse else count
        lines, first = update(lax.dynamic_slice_in_dim(u, (i + offset) * n, 3 * n, **_NO_WRAP), i)
        return lax.dynamic_update_slice_in_dim(u, lines, (i + offset + first) * n, 0, **_NO_WRAP)

    return lax.fori_loop(np.int32(0), np.int32(spots), visit, u)


@as_one_kernel
def _sweeps(factors: Factors, u: Array) -> Array:
    """Forward substitution, up in x, and then back substitution."""
    (forward, backward), n = factors, factors.larger.shape[2]
    u = _sweep(u, forward, lambda w, i: (_row_times(w, forward, i), 2), 0, False)
    return _sweep(u, backward, lambda w, i: (w[:n] + _row_times(w[n:], backward, i), 0), 2, True)


@as_one_kernel
def _transposed_sweeps(factors: Factors, u: Array) -> Array:
    (forward, backward), n = factors, factors.larger.shape[2]

    def up(w: Array, i: Array) -> tuple[Array, int]:
        return w[n:] + _times_column(backward, i, w[:n]), 1

    def down(w: Array, i: Array) -> tuple[Array, int]:
        return _times_column(forward, i, w[2 * n :]) + jnp.pad(w[: 2 * n], (0, n)), 0

    return _sweep(_sweep(u, backward, up, 2, False), forward, down, 0, True)


def _solve(sweeps: Callable[..., Array], factors: Factors, band: Array, b: Array) -> Array:
    """The sweeps work on a flat array, with two lines of zeros at each end."""
    padding = 2 * b.shape[1]
    return sweeps(factors, jnp.pad(b.ravel(), padding))[padding:-padding].reshape(b.shape)


BLOCK_LU = Preconditioner(_factorise, partial(_solve, _sweeps), partial(_solve, _transposed_sweeps))

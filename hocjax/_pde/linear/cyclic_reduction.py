"""The preconditioner on an accelerator: block cyclic reduction of a band.

Taken in pairs of lines, the band is block tridiagonal. One level of the reduction eliminates every
second pair, all at once, and leaves a block tridiagonal system of half the size. So the number of
dependent steps grows with the logarithm of the number of lines, which need not be a power of two.

A level needs the inverse of each diagonal block that it eliminates, and four blocks that couple it
to its neighbours. The first two levels hold three quarters of all the pairs. They keep only their
inverses, and get the effect of the couplings by applying the band itself. That is how the factors
fit into the same memory as the block LU's.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..operator.banded import apply, apply_transposed, dense_blocks
from .bicgstab import Linear
from .preconditioner import Factors, Preconditioner, dot, factor_types

_MATRIX_FREE_LEVELS = 2


class _Level(NamedTuple):
    """One level's blocks, for each odd pair of lines that it eliminates. A pair has m unknowns."""

    inverse: Array  # (odd pairs, m, m)
    to_neighbours: Array  # (odd pairs, 2m, m): from its right side to those of its two neighbours
    from_neighbours: Array  # (odd pairs, m, 2m): from its two neighbours' solutions to its own


def _rows(array: Array, count: int, shift: int = 0, stride: int = 1) -> Array:
    """`count` rows, with row i of the array at shift + stride × i, and zeros elsewhere."""
    after = count - shift - (len(array) - 1) * stride - 1
    widths = [(shift, after, stride - 1)] + [(0, 0, 0)] * (array.ndim - 1)
    return lax.pad(array, np.zeros((), array.dtype), widths)


def _every(array: Array, first: int, stride: int) -> Array:
    return lax.slice_in_dim(array, first, None, stride)


def _times(blocks: Array, vectors: Array) -> Array:
    return dot(blocks, vectors[..., None])[..., 0]


def _tridiagonal(band: Array) -> tuple[Array, Array, Array]:
    """The blocks below, on and above the diagonal. A last odd line is paired with the identity."""
    spots = band.shape[2]
    if spots % 2:
        band = jnp.pad(band, ((0, 0), (0, 0), (0, 1), (0, 0)))
        band = band.at[2, band.shape[1] // 2, spots].set(1)
    blocks = jax.vmap(dense_blocks, 2)(band).mT
    first, second = (jnp.unstack(_every(blocks, line, 2), axis=1) for line in (0, 1))
    zero = jnp.zeros_like(first[0])
    return (
        jnp.block([[first[0], first[1]], [zero, second[0]]]),
        jnp.block([[first[2], first[3]], [second[1], second[2]]]),
        jnp.block([[first[4], zero], [second[3], second[4]]]),
    )


def _reduced(lower: Array, diagonal: Array, upper: Array) -> tuple[_Level, tuple[Array, ...]]:
    """Eliminate the odd pairs. Returns that level, and the reduced system for the even pairs."""
    odd, even, m = len(diagonal) // 2, (len(diagonal) + 1) // 2, diagonal.shape[-1]
    inverse = jnp.linalg.inv(_every(diagonal, 1, 2))
    from_neighbours = -dot(inverse, _every(jnp.concatenate([lower, upper], axis=2), 1, 2))
    # The weights on each odd pair in the equations of the pair before it and of the pair after it.
    before, after = _every(upper, 0, 2)[:odd], _rows(_every(lower, 0, 2), odd, -1)
    weights = jnp.concatenate([before, after], axis=1)
    fill_before, fill_after = jnp.split(dot(weights, from_neighbours), 2, axis=1)
    fill_before, fill_after = _rows(fill_before, even), _rows(fill_after, even, 1)
    diagonal = _every(diagonal, 0, 2) + fill_before[..., :m] + fill_after[..., m:]
    level = _Level(inverse, -dot(weights, inverse), from_neighbours)
    return level, (fill_after[..., :m], diagonal, fill_before[..., m:])


def _packed(arrays: list[Array], room: Array) -> Array:
    """The arrays end to end, and then zeros, in the shape of `room`."""
    flat = [each.ravel() for each in arrays]
    spare = jnp.zeros(room.size - sum(map(len, flat)), room.dtype)
    return jnp.concatenate([*flat, spare]).reshape(room.shape)


def _unpacker(packed: Array) -> Callable[..., Array]:
    """A function that takes the next array of a given shape from what `_packed` made."""
    flat, start = packed.ravel(), 0

    def take(*shape: int) -> Array:
        nonlocal start
        start += (size := math.prod(shape))
        return flat[start - size : start].reshape(shape)

    return take


def _factorise(band: Array) -> Factors:
    """The inverses go into the larger array, level by level, and the couplings into the smaller."""
    system: tuple[Array, ...] = _tridiagonal(band)
    levels = []
    while len(system[1]) > 1:
        level, system = _reduced(*system)
        levels.append(level)
    inverses = [level.inverse for level in levels] + [jnp.linalg.inv(system[1])]
    couplings = [each for level in levels[_MATRIX_FREE_LEVELS:] for each in level[1:]]
    room = factor_types(band.shape[2], band.shape[3], band.dtype)
    return Factors(_packed(inverses, room.larger), _packed(couplings, room.smaller))


def _solve_reduced(
    inverses: Callable[..., Array], couplings: Callable[..., Array], b: Array
) -> Array:
    """Solve through the levels that store their couplings, unpacking each level's in turn."""
    (count, m), odd = b.shape, len(b) // 2
    if count == 1:
        return _times(inverses(1, m, m), b)
    level = _Level(inverses(odd, m, m), couplings(odd, 2 * m, m), couplings(odd, m, 2 * m))
    b_even, b_odd, even = _every(b, 0, 2), _every(b, 1, 2), count - odd
    before, after = jnp.split(_times(level.to_neighbours, b_odd), 2, axis=1)
    x_even = _solve_reduced(
        inverses, couplings, b_even + _rows(before, even) + _rows(after, even, 1)
    )
    neighbours = jnp.concatenate([x_even[:odd], _rows(x_even, odd, -1)], axis=1)
    x_odd = _times(level.inverse, b_odd) + _times(level.from_neighbours, neighbours)
    return _rows(x_even, count, 0, 2) + _rows(x_odd, count, 1, 2)


def _partial_solvers(factors: Factors) -> Iterator[Linear]:
    """A solver for the pairs of each matrix-free level, and then one for all the other pairs."""
    spots, _, n = factors.larger.shape
    pairs, m = (spots + 1) // 2, 2 * n

    def on_pairs(first: int, stride: int, solve: Linear, b: Array) -> Array:
        x = solve(_every(_rows(b, 2 * pairs).reshape(pairs, m), first, stride))
        return _rows(x, pairs, first, stride).reshape(-1, n)[:spots]

    inverses, couplings = map(_unpacker, factors)
    for level in range(_MATRIX_FREE_LEVELS):
        first, stride = 2**level, 2 ** (level + 1)
        inverse = inverses(len(range(first, pairs, stride)), m, m)
        yield partial(on_pairs, first, stride, partial(_times, inverse))
    yield partial(on_pairs, 0, stride, partial(_solve_reduced, inverses, couplings))


def _by_corrections(solvers: list[Linear], times: Linear, b: Array) -> Array:
    """Block elimination, written with residuals.

    Solve for the pairs that are eliminated first, as if the others were zero. The residual is then
    the right side of the reduced system. Solve that, and correct the first pairs for its solution.
    """
    *earlier, last = solvers
    if not earlier:
        return last(b)
    x = _by_corrections(earlier, times, b)
    x += last(b - times(x))
    return x + _by_corrections(earlier, times, b - times(x))


def _solve(factors: Factors, band: Array, b: Array) -> Array:
    return _by_corrections([*_partial_solvers(factors)], partial(apply, band), b)


def _solve_transposed(factors: Factors, band: Array, b: Array) -> Array:
    """The sequence of corrections is symmetric, so it is enough to transpose each of them."""

    def transposed(solver: Linear) -> Linear:
        transpose = jax.linear_transpose(solver, b)
        return lambda b: transpose(b)[0]

    solvers = [*map(transposed, _partial_solvers(factors))]
    return _by_corrections(solvers, partial(apply_transposed, band), b)


CYCLIC_REDUCTION = Preconditioner(_factorise, _solve, _solve_transposed)

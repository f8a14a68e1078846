"""Matrix-free banded operators, held as one array of weights per stencil point.

A band has shape (w, w, spots, variances) with w = 3 or 5: `band[a, b]` multiplies the neighbour at
offset (a − w // 2, b − w // 2). Beyond an edge in x the weights are zero. Beyond an edge in y a
five-wide stencil wraps around its own window of five nodes, so offsets −1 and −2 from the first
node are nodes 4 and 3. That is how one-sided differences fit into the band. On a mesh with a single
variance, the band's second axis has only the offset 0.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

WIDTH = 5


def difference(offsets: np.ndarray, order: int) -> np.ndarray:
    """Weights on `offsets` for the derivative of that order at 0."""
    powers = np.vander(offsets, increasing=True).T.astype(float)
    weights = np.linalg.solve(powers, math.factorial(order) * np.eye(len(offsets))[order])
    return np.round(weights * 24) / 24  # every such weight on five nodes is a multiple of 1/24


def across(width: int, variances: int) -> int:
    """How wide a stencil is in y."""
    return min(width, variances)


@cache
def window(count: int) -> np.ndarray:
    """For each of `count` nodes, the five nodes that its offsets −2…2 stand for."""
    if count == 1:
        return np.zeros((1, 1), int)
    nodes = np.arange(count)[:, None] + np.arange(-2, 3)
    return np.where(nodes < 0, nodes + WIDTH, np.where(nodes >= count, nodes - WIDTH, nodes))


def dense_blocks(weights: Array) -> Array:
    """One line's weights, (5, 5, n), as its five blocks of n × n. Each block is transposed."""
    n = weights.shape[-1]
    placement = np.equal(window(n).T[:, None], np.arange(n)[:, None]).astype(weights.dtype)
    return reduce(
        lax.add, (weights[:, b, None] * placement[None, b] for b in range(len(placement)))
    )


def _with_ghosts(u: Array, width: int) -> Array:
    """u with the columns that stand for its neighbours beyond the edges in y."""
    if width == WIDTH:
        return jnp.concatenate([u[:, 3:5], u, u[:, -5:-3]], axis=1)
    return jnp.pad(u, ((0, 0), (width // 2, width // 2)))


def _with_zero_lines(u: Array, width: int) -> Array:
    """Pad u in x. The optimisation barrier keeps XLA from fusing that into the product.

    Fused, the product would take twice as long.
    """
    return lax.optimization_barrier(jnp.pad(u, ((width // 2, width // 2), (0, 0))))


def _neighbours(u: Array, width: int) -> list[Array]:
    """u shifted to each point of the stencil."""
    (spots, variances), in_y = u.shape, across(width, u.shape[1])
    padded = _with_zero_lines(_with_ghosts(u, in_y), width)
    corners = itertools.product(range(width), range(in_y))
    return [lax.slice(padded, (a, b), (a + spots, b + variances)) for a, b in corners]


def _band_times(width: int, band: Array, u: Array) -> Array:
    weights = jnp.unstack(lax.collapse(band, 0, 2))
    return reduce(lax.add, map(lax.mul, weights, _neighbours(u, width)))


def _transpose_times(width: int, band: Array, p: Array) -> Array:
    (spots, variances), last, in_y = p.shape, width - 1, band.shape[1]
    lines, padded = lax.collapse(band, 0, 3), _with_zero_lines(p, width)

    def shifted_product(a: int, b: int) -> Array:
        """This slice runs beyond `band[a, b]`, but the extra lines multiply padded zeros."""
        first = (a * in_y + b) * spots + width // 2 - a
        weights = lax.slice_in_dim(lines, first, first + spots)
        return lax.mul(weights, lax.slice_in_dim(padded, last - a, last - a + spots))

    def shifted_in_y(u: Array) -> list[Array]:
        wide = _with_ghosts(u, in_y)
        return [lax.slice_in_dim(wide, b, b + variances, axis=1) for b in range(in_y)]

    sums = [reduce(lax.add, (shifted_product(a, b) for a in range(width))) for b in range(in_y)]
    return jax.linear_transpose(shifted_in_y, p)(sums)[0]


def _outer(width: int, u: Array, p: Array) -> Array:
    return (jnp.stack(_neighbours(u, width)) * p[None]).reshape(width, -1, *u.shape)


# The scalar p · (band u) is linear in each of band, u and p. Its gradient with respect to one of
# them is a product of the other two, and every derivative or transpose of such a product is again
# one of these three. A primitive tells JAX so, since automatic derivatives of the sums above run
# several times slower.
_BAND, _U, _P = range(3)
_GRADIENTS = {_BAND: _outer, _U: _transpose_times, _P: _band_times}
_product = Primitive("band_product")


@partial(jax.jit, static_argnames=("by", "width"))
def _evaluate(left: Array, right: Array, *, by: int, width: int) -> Array:
    """Both operands have the same leading axes, one for each enclosing `vmap`."""
    function = partial(_GRADIENTS[by], width)
    for _ in range(right.ndim - 2):
        function = partial(jax.vmap(function))
    return function(left, right)


def _result_type(left: ShapedArray, right: ShapedArray, *, by: int, width: int) -> ShapedArray:
    stencil = (width, across(width, right.shape[-1])) if by == _BAND else ()
    return ShapedArray((*right.shape[:-2], *stencil, *right.shape[-2:]), right.dtype)


def _transpose(cotangent: Array, left: Array, right: Array, *, by: int, width: int) -> list:
    if isinstance(cotangent, ad.Zero):
        return [None, None]
    operands = [left, right]
    operands.insert(by, cotangent)
    (wanted,) = (i for i, each in enumerate(operands) if ad.is_undefined_primal(each))
    del operands[wanted]
    result = _product.bind(*operands, by=wanted, width=width)
    return [result, None] if ad.is_undefined_primal(left) else [None, result]


def _batch(
    _: object, operands: Sequence[Array], axes: Sequence[int | None], **options: int
) -> tuple:
    if all(axis is None for axis in axes):
        return _product.bind(*operands, **options), None
    both_batched = jax.vmap(lambda *each: each, tuple(axes))(*operands)
    return _product.bind(*both_batched, **options), 0


_product.def_impl(_evaluate)
_product.def_abstract_eval(_result_type)
mlir.register_lowering(_product, mlir.lower_fun(_evaluate, multiple_results=False))
ad.defjvp(
    _product,
    lambda change, _, right, **options: _product.bind(change, right, **options),
    lambda change, left, _, **options: _product.bind(left, change, **options),
)
ad.primitive_transposes[_product] = _transpose
batching.fancy_primitive_batchers[_product] = _batch


def apply(band: Array, u: Array) -> Array:
    """The operator applied to values on the mesh."""
    return _product.bind(band, u, by=_P, width=len(band))


def apply_transposed(band: Array, p: Array) -> Array:
    """The transpose of `apply`."""
    return _product.bind(band, p, by=_U, width=len(band))


def widen(band: Array) -> Array:
    """A three-wide band as a five-wide one."""
    in_y = across(3, band.shape[3]) // 2
    return jnp.pad(band, ((1, 1), (in_y, in_y), (0, 0), (0, 0)))

"""Smoothing by quadrature, for a function known only by its values and its discontinuities.

Sampling a function at the nodes makes the scheme first order if it has a jump, and second order if
it has a kink. For full order, sums over the nodes must match integrals against smooth test
functions. So the difference between the function and its interpolant is integrated by
Gauss–Legendre quadrature, cell by cell and separately on each side of every discontinuity. The
transpose of the interpolation then distributes the result to the nodes.

That difference is negligible where the function is smooth. A kink that was not declared is still
sampled by the quadrature points within its cell.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .axis import Axis
from .interpolation import POINTS, lagrange, reading

# This many pieces around a discontinuity cover every cell whose interpolant reaches across it.
_NEAR_A_BREAKPOINT = 10
_SLIVER = 1e-3  # of a cell


def _pieces(axis: Axis, breakpoints: Array, only_near_cuts: bool) -> tuple[Array, Array]:
    """The start and end of each piece, which is a cell that is split at any breakpoints.

    Each has two columns: the node number, and the log-spot.
    """
    breakpoints = jnp.clip(breakpoints, axis.nodes[0], axis.nodes[-1])
    cuts, numbers = axis.position(breakpoints), np.arange(len(axis.nodes), dtype=axis.nodes.dtype)
    ends = jnp.stack([jnp.concatenate([numbers, cuts]), jnp.append(axis.nodes, breakpoints)], 1)
    ends = ends[jnp.argsort(lax.stop_gradient(ends[:, 0]))] if len(cuts) else ends
    starts, ends, wanted = ends[:-1], ends[1:], _NEAR_A_BREAKPOINT * len(cuts)
    if not only_near_cuts or not 0 < wanted < len(starts):
        return starts, ends
    distances = jnp.min(jnp.abs((starts + ends)[:, :1] / 2 - cuts[None]), axis=1)
    nearest = jnp.argsort(lax.stop_gradient(distances))[:wanted]
    return starts[nearest], ends[nearest]


def _combined(weights: Array, values: Array) -> Array:
    """For each piece, multiply its weights (outputs, inputs) by its values (inputs, …)."""
    weights = lax.expand_dims(weights, range(3, 1 + values.ndim))
    terms = (weights[:, :, k] * values[:, k : k + 1] for k in range(values.shape[1]))
    return reduce(lax.add, terms)


def projected(
    function: Callable[[Array, Callable[[Array], Array]], Array],
    axis: Axis,
    breakpoints: Array,
    points: int,
    only_at_breakpoints: bool = False,
) -> Array:
    """A function's smoothed values on the nodes. The first axis of its values is the spot's.

    Args:
        function: Takes log-spots z, and a function that interpolates nodal values at those z.
        breakpoints: The log-spots at which the function or its slope may be discontinuous.
        points: The number of Gauss points in each cell.
        only_at_breakpoints: Whether the function equals its interpolant away from `breakpoints`.
            Most cells can then be skipped.
    """
    count, dtype = len(axis.nodes), axis.nodes.dtype
    starts, ends = _pieces(axis, breakpoints, only_at_breakpoints)
    abscissae, gauss = (x.astype(dtype)[None] for x in np.polynomial.legendre.leggauss(points))
    halves, halves_in_z = jnp.split((ends - starts) / 2, 2, axis=1)
    position = starts[:, :1] + halves * (1 + abscissae)

    # All the Gauss points of a piece are interpolated from the same six nodes.
    nodes, plain = lagrange(position, count, POINTS)
    z = jnp.sum(plain * axis.nodes[nodes], axis=0)
    # In a sliver, the error of that interpolation could put a point across a discontinuity.
    z = jnp.where(halves < _SLIVER, starts[:, 1:] + halves_in_z * (1 + abscissae), z)
    weights = jnp.moveaxis(reading(axis, z, position=position).weights, 0, -1)
    first = nodes[0, :, :1]

    def read(values: Array) -> Array:
        windows = lax.GatherDimensionNumbers(tuple(range(1, 1 + values.ndim)), (), (0,))
        around = lax.gather(values, first, windows, (POINTS, *values.shape[1:]), mode="clip")
        return lax.collapse(_combined(weights, around), 0, 2)

    on_nodes = function(axis.nodes, lambda values: values)
    defect = (function(z.ravel(), read) - read(on_nodes)).reshape(*z.shape, *on_nodes.shape[1:])
    shares = _combined(jnp.moveaxis(plain * (halves * gauss)[None], 0, 1), defect)
    windows = lax.ScatterDimensionNumbers(tuple(range(1, 1 + on_nodes.ndim)), (), (0,))
    correction = lax.scatter_add(jnp.zeros_like(on_nodes), first, shares, windows, mode="clip")
    return on_nodes.at[1:-1].add(correction[1:-1])

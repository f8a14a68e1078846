"""Smoothing of a function that is known only by its values and by where it may jump.

Put on the nodes as it stands, a function with a jump is first order, and one with a kink second.
What the scheme needs is that sums over the nodes match integrals against smooth functions. So the
function's difference from its own interpolant is integrated, cell by cell and on each side of
every jump, and handed back to the nodes by the transposed interpolation. That difference vanishes
where the function is smooth. A kink that was not declared is still resolved within its cell.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .axis import Axis
from .interpolation import POINTS, lagrange, reading

_NEAR_A_JUMP = 10  # pieces around it, which hold every cell whose interpolant reaches across it


def _pieces(count: int, cuts: Array, only_near_cuts: bool) -> tuple[Array, Array]:
    """The starts and ends of the cells, in node numbers. A cell with a cut is two pieces."""
    ends = jnp.concatenate([np.arange(count, dtype=cuts.dtype), cuts])
    ends = ends[jnp.argsort(lax.stop_gradient(ends))] if len(cuts) else ends
    starts, ends, wanted = ends[:-1], ends[1:], _NEAR_A_JUMP * len(cuts)
    if not only_near_cuts or not 0 < wanted < len(starts):
        return starts, ends
    distances = jnp.min(jnp.abs((starts + ends)[:, None] / 2 - cuts[None]), axis=1)
    nearest = jnp.argsort(lax.stop_gradient(distances))[:wanted]
    return starts[nearest], ends[nearest]


def _combined(weights: Array, values: Array) -> Array:
    """From weights (pieces, outputs, inputs) and values (pieces, inputs, …), each piece's sums."""
    weights = lax.expand_dims(weights, range(3, 1 + values.ndim))
    terms = (weights[:, :, k] * values[:, k : k + 1] for k in range(values.shape[1]))
    return reduce(lax.add, terms)


def projected(
    function: Callable[[Array, Callable[[Array], Array]], Array],
    axis: Axis,
    jumps: Array,
    points: int,
    only_at_jumps: bool = False,
) -> Array:
    """A function on the nodes, smoothed. The spots are the first axis of its values.

    Args:
        function: Takes log-spots, and a function that reads values on the nodes at those.
        jumps: The log-spots at which it, or its slope, may jump.
        points: Of Gauss's rule in each cell.
        only_at_jumps: Whether it equals its interpolant elsewhere, which spares most cells.
    """
    count, dtype = len(axis.nodes), axis.nodes.dtype
    cuts = axis.position(jnp.clip(jumps, axis.nodes[0], axis.nodes[-1]))
    starts, ends = _pieces(count, cuts, only_at_jumps)
    abscissae, gauss = (x.astype(dtype)[None] for x in np.polynomial.legendre.leggauss(points))
    halves = (ends - starts)[:, None] / 2
    position = starts[:, None] + halves * (1 + abscissae)

    # All the points of a piece are read from one window of nodes.
    nodes, plain = lagrange(position, count, POINTS)
    z = jnp.sum(plain * axis.nodes[nodes], axis=0)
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

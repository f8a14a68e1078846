"""Smoothing of a function that is known only by its values and by where it may jump.

Put on the nodes as it stands, a function with a jump is first order, and one with a kink second.
What the scheme needs is that sums over the nodes match integrals against smooth functions. So the
function's difference from its own interpolant is integrated, cell by cell and on each side of
every jump, and handed back to the nodes by the transposed interpolation. That difference vanishes
where the function is smooth. A kink that was not declared is still resolved within its cell.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .axis import Axis
from .interpolation import POINTS, Reading, lagrange, reading


def projected(
    function: Callable[[Array, Callable[[Array], Array]], Array],
    axis: Axis,
    jumps: Array,
    points: int,
) -> Array:
    """A function on the nodes, smoothed. The spots are the first axis of its values.

    Args:
        function: Takes log-spots, and a function that reads values on the nodes at those.
        jumps: The log-spots at which it, or its slope, may jump.
        points: Of Gauss's rule in each cell.
    """
    count, dtype = len(axis.nodes), axis.nodes.dtype
    cuts = axis.position(jnp.clip(jumps, axis.nodes[0], axis.nodes[-1]))
    ends = jnp.concatenate([np.arange(count, dtype=dtype), cuts])
    ends = ends[jnp.argsort(lax.stop_gradient(ends))] if len(cuts) else ends
    abscissae, weights = (x.astype(dtype)[None] for x in np.polynomial.legendre.leggauss(points))
    halves = jnp.diff(ends)[:, None] / 2
    position = (ends[:-1, None] + halves * (1 + abscissae)).ravel()
    plain = Reading(*lagrange(position, count, POINTS))
    z = plain.of(axis.nodes)
    read = reading(axis, z, position=position).of

    on_nodes = function(axis.nodes, lambda values: values)
    defect = function(z, read) - read(on_nodes)
    shares = plain.weights * (halves * weights).ravel()[None]
    spread = lax.expand_dims(shares, range(2, 1 + defect.ndim)) * defect[None]
    correction = jnp.zeros_like(on_nodes).at[plain.nodes].add(spread)
    return on_nodes.at[1:-1].add(correction[1:-1])

"""The error estimate: the difference from a companion solve on a coarser grid.

The companion has fewer nodes and steps, by the factor that multiplies the error by four at the
contract's order, and a narrower domain. So the difference is about three times the error, cut-off
included. An error changes sign along the spot axis, so the estimate at a node is the largest
difference near it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._claim import Claim
from .._market import Market
from .._models import Model
from .._pde.grid import Grid
from .._pde.march import Method
from .._pde.readout import between_spots
from .._program import program
from .defaults import Orders
from .price import Marched, solve_claim

_NEARBY = 1 / 24  # of the spot axis, on either side
_REACH = 0.92  # narrow enough that the cut-off shows, and does not cancel the other errors
_ROUNDING = 200  # machine epsilons


class Pair(NamedTuple):
    method: Method
    companion: Method
    factor: float  # from their difference to the estimate


def pair(grid: Grid, orders: Orders) -> Pair:
    ratio, thinning = (4 ** (-1 / order) for order in orders)
    spots, variances = (round((count - 1) * ratio) + 1 for count in (grid.spots, grid.variances))
    if spots >= 15 and variances >= 7 and grid.steps >= 2:
        coarser = Grid(spots=spots, variances=variances, steps=grid.steps)
        return Pair(Method(grid), Method(coarser, thinning=thinning, reach=_REACH), 1.0)
    # Too small to coarsen. Against a finer grid the difference is about the error itself.
    spots, variances = (max(n, min(2 * n, 65)) for n in (grid.spots, grid.variances))
    finer = Grid(spots=spots, variances=variances, steps=grid.steps)
    return Pair(Method(grid), Method(finer, thinning=2.0), 3.0)


@program()
def _errors_at_nodes(ours: Marched, companion: Marched, factor: Array) -> Array:
    ours, companion = lax.stop_gradient((ours, companion))
    spots = jnp.exp(ours.surface.x.nodes - ours.surface.shift)
    values, others = (each.surface.value(spots, each.v0) for each in (ours, companion))
    # Far above the strike a difference counts relative to the spot.
    scale = jnp.where(ours.surface.claim.above.shares != 0, jnp.maximum(spots, 1), 1)
    differences = jnp.abs(values - others) / scale
    differences = jnp.where(jnp.isnan(differences), jnp.inf, differences)
    near = max(2, round(_NEARBY * len(spots)))
    largest = lax.reduce_window(differences, -jnp.inf, lax.max, (2 * near + 1,), (1,), "SAME")
    return jnp.minimum(factor * largest, 1e30) + _ROUNDING * jnp.finfo(spots.dtype).eps


def solve_with_error(claim: Claim, model: Model, market: Market, now: Array, both: Pair) -> Marched:
    ours = solve_claim(claim, model, market, now, both.method)
    companion = solve_claim(*lax.stop_gradient((claim, model, market, now)), both.companion)
    return ours._replace(extra=_errors_at_nodes(ours, companion, both.factor))


def read_error(marched: Marched, spot: Array) -> Array:
    surface, spot = lax.stop_gradient((marched.surface, spot))
    error = between_spots(marched.extra, surface.x, jnp.log(spot) + surface.shift)
    return error * jnp.where(surface.claim.above.shares != 0, jnp.maximum(spot, 1), 1)

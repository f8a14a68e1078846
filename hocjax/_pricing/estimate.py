"""The error estimate: the difference from a companion solve on a coarser grid.

The companion has fewer nodes and steps, by the factor that multiplies the error by four at the
contract's order, and a narrower domain. So the difference is about three times the error, cut-off
included. An error changes sign along the spot axis, so the estimate at a node is the largest
difference near it. Where one of the two solves has broken down, the estimate is infinite.

Between frequent dates a period may have one time step, of which the companion cannot take fewer.
There it keeps all the steps, and a third solve with twice as many gives the error in time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._pde import solver
from .._pde.claim import Claim
from .._pde.grid import Grid
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import loops, stage, untraced
from .defaults import Refinements

_NEARBY = 1 / 24  # of the spot axis, on either side
_REACH = 0.92  # narrow enough that the cut-off shows, and does not cancel the other errors
ROUNDING = 200  # a solve's rounding error, in machine epsilons of the value
_MARGIN = 3.0  # on a difference from a finer solve, which is about the error itself
_AGREEMENT = 0.25  # the relative difference within which two solves agree on a value's size


class Pair(NamedTuple):
    method: Method
    companion: Method
    factor: float  # from their difference to the estimate


def pair(method: Method, ladder: Refinements) -> Pair:
    """The companion's cruder quadrature brings out a kink that a user did not declare."""
    grid = method.grid
    spots, variances = ladder.below(grid, round(ladder.rungs_for(4)))
    if spots >= 15 and variances >= 7 and grid.steps >= 2:
        coarser = Grid(spots=spots, variances=variances, steps=grid.steps)
        thinning = 4 ** (-1 / ladder.time_order)
        return Pair(
            method, method._replace(grid=coarser, thinning=thinning, reach=_REACH, points=2), 1.0
        )
    # Too small to coarsen. Against a finer grid the difference is about the error itself.
    spots, variances = (max(n, min(2 * n, 65)) for n in (grid.spots, grid.variances))
    finer = Grid(spots=spots, variances=variances, steps=grid.steps)
    return Pair(method, method._replace(grid=finer, thinning=2.0), _MARGIN)


class Estimated(NamedTuple):
    outcome: Outcome
    errors: Array  # for the options of `across_mesh`, relative to their `size`


@stage(static=1, light=True)
def _errors_at_nodes(factor: float, ours: Outcome, companion: Outcome, *doubled: Outcome) -> Array:
    spots, strikes = ours.across_mesh()
    values, others = (each.value(spots, strikes) for each in (ours, companion))
    sizes = jnp.abs(values) / ours.size(spots)
    in_time = sum(jnp.abs(each.value(spots, strikes) - others) for each in doubled)
    differences = (jnp.abs(values - others) + _MARGIN * in_time) / ours.size(spots)
    # A difference that is larger than any value on which the two solves agree is no discretisation
    # error. One of them has broken down, and its numbers say nothing about the other's accuracy.
    credible = jnp.max(jnp.where(differences < _AGREEMENT * sizes, sizes, 0), initial=1)
    differences = jnp.where(differences <= credible, differences, jnp.inf)
    near = max(2, round(_NEARBY * len(spots)))
    largest = lax.reduce_window(differences, -jnp.inf, lax.max, (2 * near + 1,), (1,), "SAME")
    return factor * largest + ROUNDING * jnp.finfo(spots.dtype).eps * jnp.fmax(sizes, 1)


def solve_with_error(both: Pair, claim: Claim, *arguments: Any) -> Estimated:
    companions = [both.companion]
    if claim.has_frequent_dates and both.companion.thinning < 1:
        companions = [both.companion._replace(thinning=each) for each in (1.0, 2.0)]
    given: Any = claim, *arguments
    tasks = [(both.method, given), *((each, untraced(given)) for each in companions)]
    ours, *others = loops.together(lambda task: solver.solve(task[0], *task[1]), tasks)
    return Estimated(ours, untraced(_errors_at_nodes(both.factor, untraced(ours), *others)))


def read_error(estimated: Estimated, spot: Array, strike: Array) -> Array:
    (outcome, errors), spot, strike = lax.stop_gradient((estimated, spot, strike))
    nodes = jnp.arange(len(errors), dtype=errors.dtype)
    position = jnp.clip(outcome.node_position(spot, strike), 0, nodes[-1])
    left = jnp.minimum(position.astype(jnp.int32), len(errors) - 2)
    error = errors[left] + (position - nodes[left]) * (errors[left + 1] - errors[left])
    is_unknown = jnp.isinf(errors[left] + errors[left + 1])
    return jnp.where(is_unknown, jnp.inf, error) * outcome.size(spot)

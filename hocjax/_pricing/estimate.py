"""The error estimate: the difference from a companion solve on a coarser grid.

The companion has fewer nodes and steps, chosen to give four times the error at the contract's order
of convergence. It also has a narrower domain. So the difference is about three times the error,
including that from truncating the domain. The error changes sign along the spot axis, so the
estimate at a node is the largest difference near it. Where either solve has broken down, the
estimate is infinite.

Between frequent dates a period may have only one time step, so the companion cannot take fewer. It
then keeps all the steps, and a third solve with twice as many measures the error in time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._pde import solver
from .._pde.claim import Claim
from .._pde.grid import LARGEST, LARGEST_FACTORS, Grid
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import loops, stage, untraced
from .defaults import Refinements

_NEARBY = 1 / 24  # the share of the spot axis, on either side of a node, that counts as near it
# The companion's factor on −ln(the probability of leaving the domain). It narrows the domain enough
# for truncation error to show, but not so far that it cancels the other errors.
_RARITY_SCALE = 0.92
ROUNDING = 200  # a solve's rounding error, in machine epsilons of the value
_MARGIN = 3.0  # multiplies a difference from a finer solve, which is only about the error itself
_AGREEMENT = 0.25  # the relative difference within which two solves agree on a value's size


class Pair(NamedTuple):
    """The methods of a solve and of its companion."""

    method: Method
    companion: Method
    factor: float  # the estimate is their difference times this


def pair(method: Method, refinements: Refinements) -> Pair:
    """Choose the companion. Its cruder quadrature exposes any kink that a user did not declare."""
    grid = method.grid
    spots, variances = refinements.below(grid, round(refinements.rungs_for(4)))
    if spots >= 15 and variances >= 7 and grid.steps >= 2:
        coarser = Grid(spots=spots, variances=variances, steps=grid.steps)
        thinning = 4 ** (-1 / refinements.time_order)
        return Pair(
            method,
            method._replace(grid=coarser, thinning=thinning, rarity_scale=_RARITY_SCALE, points=2),
            1.0,
        )
    # The grid is too small to coarsen, so compare it with a finer one.
    variances = max(grid.variances, min(2 * grid.variances, 65))
    spots = min(2 * grid.spots, LARGEST["spots"], LARGEST_FACTORS // variances**2)
    finer = Grid(spots=spots, variances=variances, steps=grid.steps)
    return Pair(method, method._replace(grid=finer, thinning=2.0), _MARGIN)


class Estimated(NamedTuple):
    outcome: Outcome
    errors: Array  # at each option of `Outcome.across_mesh`, relative to `Outcome.size`


@stage(static=1, work="light")
def _errors_at_nodes(factor: float, ours: Outcome, companion: Outcome, *doubled: Outcome) -> Array:
    spots, strikes = ours.across_mesh()
    values, others = (each.value(spots, strikes) for each in (ours, companion))
    sizes = jnp.abs(values) / ours.size(spots)
    in_time = sum(jnp.abs(each.value(spots, strikes) - others) for each in doubled)
    differences = (jnp.abs(values - others) + _MARGIN * in_time) / ours.size(spots)
    # A difference that exceeds every value on which the two solves agree is not discretisation
    # error. One solve has broken down, and says nothing about the other's accuracy.
    credible = jnp.max(jnp.where(differences < _AGREEMENT * sizes, sizes, 0), initial=1)
    differences = jnp.where(differences <= credible, differences, jnp.inf)
    near = max(2, round(_NEARBY * len(spots)))
    largest = lax.reduce_window(differences, -jnp.inf, lax.max, (2 * near + 1,), (1,), "SAME")
    return factor * largest + ROUNDING * jnp.finfo(spots.dtype).eps * jnp.fmax(sizes, 1)


def solve_with_error(both: Pair, claim: Claim, *arguments: object) -> Estimated:
    companions = [both.companion]
    if claim.has_frequent_dates and both.companion.thinning < 1:
        companions = [both.companion._replace(thinning=each) for each in (1.0, 2.0)]
    given: tuple = claim, *arguments
    tasks = [(both.method, given), *((each, untraced(given)) for each in companions)]
    ours, *others = loops.together(lambda task: solver.solve(task[0], *task[1]), tasks)
    return Estimated(ours, untraced(_errors_at_nodes(both.factor, untraced(ours), *others)))


def read_error(estimated: Estimated, spot: Array, strike: Array) -> Array:
    """Each option's error estimate, interpolated linearly between those at the nodes."""
    (outcome, errors), spot, strike = lax.stop_gradient((estimated, spot, strike))
    nodes = jnp.arange(len(errors), dtype=errors.dtype)
    position = jnp.clip(outcome.node_position(spot, strike), 0, nodes[-1])
    left = jnp.minimum(position.astype(jnp.int32), len(errors) - 2)
    error = errors[left] + (position - nodes[left]) * (errors[left + 1] - errors[left])
    is_unknown = jnp.isinf(errors[left] + errors[left + 1])
    return jnp.where(is_unknown, jnp.inf, error) * outcome.size(spot)

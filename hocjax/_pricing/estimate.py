"""The error estimate: the difference from a companion solve on a coarser grid.

The companion has fewer nodes and steps, chosen to give about four times the error at the contract's
order of convergence. It also has a narrower domain. So the difference is about three times the
error, including that from truncating the domain. The error changes sign along the spot axis, so the
estimate at a node is the largest difference near it. Where either solve has broken down, the
estimate is infinite.

Between frequent dates a period may have only one time step, so the companion cannot take fewer. It
then keeps all the steps, and a third solve with twice as many measures the error in time.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jax import Array

from .._noun import AnyArray, numpy_for
from .._pde import solver
from .._pde.claim import Claim
from .._pde.grid import LARGEST, LARGEST_FACTORS
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import known, loops, untraced
from .._stage.blocks import in_blocks
from .meshes import coarser, grid_of, has_at_least
from .results import read_value

_NEARBY = 1 / 24  # the share of the spot axis, on either side of a node, that counts as near it
# The companion's factor on −ln(the probability of leaving the domain). It narrows the domain enough
# for truncation error to show, but not so far that it cancels the other errors.
_RARITY_SCALE = 0.92
ROUNDING = 200  # a solve's rounding error, in machine epsilons of the value
_MARGIN = 3.0  # multiplies a difference from a finer solve, which is only about the error itself
_AGREEMENT = 0.25  # the relative difference within which two solves agree on a value's size


def on_nodes(ours: Outcome, other: Outcome) -> AnyArray:
    """The other solve's values, for an option at each node of ours."""
    options = ours.values.options_at(numpy_for(ours.places).exp(known(ours.places)))
    return in_blocks(lambda *each: read_value(other, *each), options)


def _size(outcome: Outcome, spot: AnyArray) -> AnyArray:
    """The magnitude of a solve's values at a spot, relative to those at the mesh's centre."""
    anchor, grows, spot = known((outcome.claim.anchor, outcome.claim.payoff.grows, spot))
    xp = numpy_for(anchor, grows, spot)
    return xp.where(grows, xp.maximum(spot if anchor is None else spot / anchor, 1), 1)


def _errors_at_nodes(
    factor: float, ours: Outcome, companion: Outcome, *doubled: Outcome
) -> AnyArray:
    values, others, *finer = (on_nodes(ours, each) for each in (ours, companion, *doubled))
    xp, count = numpy_for(values, others), len(values)
    scale = _size(ours, ours.values.options_at(xp.exp(known(ours.places)))[0])
    sizes, in_time = xp.abs(values) / scale, sum(xp.abs(each - others) for each in finer)
    differences = (xp.abs(values - others) + _MARGIN * in_time) / scale
    # A difference that exceeds every value on which the two solves agree is not discretisation
    # error. One solve has broken down, and says nothing about the other's accuracy.
    credible = xp.max(xp.where(differences < _AGREEMENT * sizes, sizes, 0), initial=1)
    differences = xp.where(differences <= credible, differences, np.inf)
    near = max(2, round(_NEARBY * count))
    windows = (np.arange(count)[:, None] + np.arange(-near, near + 1)).clip(0, count - 1)
    rounding = ROUNDING * float(np.finfo(values.dtype).eps) * xp.fmax(sizes, 1)
    return factor * differences[windows].max(axis=1) + rounding


class Estimated(NamedTuple):
    outcome: Outcome
    errors: AnyArray  # at each node, relative to `_size`


@dataclasses.dataclass(frozen=True)
class WithError:
    """A solver that also runs the companion, for a contract with these orders of convergence."""

    space_order: float
    time_order: float
    __name__ = "solve_with_error"

    def _companion(self, method: Method) -> tuple[Method, float]:
        """Its method, and the factor on the difference from it.

        Its cruder quadrature exposes any kink that a user did not declare.
        """
        grid, wider = method.grid, 4 ** (1 / self.space_order)
        spots, variances = coarser(grid, wider, wider)
        if has_at_least((spots, variances), 15, 7, grid) and grid.steps >= 2:
            cruder = method._replace(grid=grid_of(spots, variances, grid.steps), points=2)
            return cruder._replace(
                thinning=4 ** (-1 / self.time_order), rarity_scale=_RARITY_SCALE
            ), 1.0
        # The grid is too small to coarsen, so compare it with a finer one.
        variances = max(grid.variances, min(2 * grid.variances, 65) * (grid.variances > 1))
        spots = min(2 * grid.spots, LARGEST["spots"], LARGEST_FACTORS // variances**2)
        return method._replace(grid=grid_of(spots, variances, grid.steps), thinning=2.0), _MARGIN

    def __call__(self, method: Method, claim: Claim, *arguments: object) -> Estimated:
        companion, factor = self._companion(method)
        companions = [companion]
        if claim.has_frequent_dates and companion.thinning < 1:
            companions = [companion._replace(thinning=each) for each in (1.0, 2.0)]
        given: tuple = claim, *arguments
        tasks = [(method, given), *((each, untraced(given)) for each in companions)]
        ours, *others = loops.together(lambda task: solver.solve(task[0], *task[1]), tasks)
        with np.errstate(all="ignore"):
            return Estimated(ours, _errors_at_nodes(factor, untraced(ours), *others))


def read_error(estimated: Estimated, spot: Array, strike: Array) -> AnyArray:
    """Each option's error estimate, interpolated linearly between those at the nodes."""
    (outcome, errors), xp = estimated, numpy_for(estimated, spot, strike)
    with np.errstate(all="ignore"):
        place = xp.log(outcome.values.level_of(spot, strike))
        error = xp.interp(place, *known((outcome.places, errors))).astype(spot.dtype)
        return xp.where(xp.isnan(error), np.inf, error) * _size(outcome, spot)

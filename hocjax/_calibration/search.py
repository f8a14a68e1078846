"""Least squares on a coarse grid, with a defect correction towards the final grid.

SciPy's trust-region method minimises the coarse grid's residuals plus an offset: the final grid's
residuals minus the coarse grid's, at the last point. The offset changes slowly with the parameters,
so two or three passes over the final grid suffice, and none of them needs derivatives.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.optimize import least_squares, lsq_linear

from .._models import Model
from .._noun import as_arrays
from .loss import feller_gaps
from .parameters import ParameterSpace, with_values
from .pricer import Pricer

MOST_STEPS = 100  # of one search
_MOST_CORRECTIONS = 8
# A weak ridge penalty: moving a coordinate by 1 from the start costs as much as this error in one
# quote's volatility. It keeps a parameter that the quotes do not determine near its start, and is
# too weak to bias one that they do.
_RIDGE = 3e-5
_REACH = 0.1  # the longest step that the test of convergence tries
# Tolerances on the decrease in `Objective.cost`, relative to that cost plus two volatility points:
# for the first search, for the last search, and for accepting the end point as a minimum.
ROUGH, _AIMED, _ACCEPTED = 1e-4, 1e-7, 5e-4
_TWO_POINTS = 0.02
_PATIENCE = 10  # if this many steps together gain less than `_ACCEPTED`, that tolerance applies


@jax.jit
def _feller(values: Array, model: Model) -> tuple[Array, Array]:
    def gaps(values: Array) -> Array:
        return feller_gaps(with_values(model, values))

    return gaps(values), jax.jacfwd(gaps)(values)


class Point(NamedTuple):
    """The optimiser's coordinates `at`, with the model's volatilities and their Jacobian there."""

    at: np.ndarray
    volatility: np.ndarray
    jacobian: np.ndarray


@dataclasses.dataclass(frozen=True)
class Objective:
    """The least-squares problem: weighted volatility residuals, a ridge and a Feller penalty."""

    space: ParameterSpace
    target: np.ndarray
    weights: np.ndarray
    feller: float
    report: Callable[[float], None]  # called with the rmse of each new best point

    def evaluate(self, pricer: Pricer, at: np.ndarray) -> Point:
        volatility, jacobian = pricer.linearised(self.space.values(at))
        return Point(at.copy(), volatility, jacobian[:, self.space.free] * self.space.slopes(at))

    def linearised(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals, followed by the two penalties' rows, and the Jacobian of all."""
        space, roots = self.space, np.sqrt(self.weights)
        residuals = [roots * (point.volatility - self.target)]
        rows = [roots[:, None] * point.jacobian]
        residuals.append(_RIDGE * (point.at - space.point(space.start)))
        rows.append(_RIDGE * np.eye(len(point.at)))
        if self.feller:
            scale = np.sqrt(self.feller * np.count_nonzero(self.weights))
            gaps, slopes = map(np.asarray, _feller(space.values(point.at), as_arrays(space.start)))
            residuals.append(scale * gaps)
            rows.append(scale * slopes[:, space.free] * space.slopes(point.at))
        return np.concatenate(residuals), np.concatenate(rows)

    def cost(self, point: Point) -> float:
        """The square root of the loss, or infinity if a solve failed."""
        if not (np.isfinite(point.volatility).all() and np.isfinite(point.jacobian).all()):
            return np.inf
        squares = np.sum(self.linearised(point)[0] ** 2)
        return float(np.sqrt(squares / np.count_nonzero(self.weights)))

    def is_at_minimum(self, point: Point, tolerance: float = _ACCEPTED) -> bool:
        """Whether a short Gauss–Newton step within the bounds would gain less than `tolerance`."""
        (residuals, jacobian), (low, high) = self.linearised(point), self.space.box
        limits = np.maximum(low - point.at, -_REACH), np.minimum(high - point.at, _REACH)
        cost, size = self.cost(point), np.linalg.norm(residuals) or 1.0
        step = lsq_linear(jacobian / size, -residuals / size, limits, method="bvls")
        return _is_close(cost, cost * np.linalg.norm(step.fun), tolerance)


def _is_close(cost: float, lower: float | np.floating, tolerance: float) -> bool:
    return bool(cost - lower <= tolerance * (lower + _TWO_POINTS))


class _Settled(Exception):
    """Raised to stop SciPy at a point that passes `is_at_minimum`, a test that needs no solve."""


def descend(
    objective: Objective,
    pricer: Pricer,
    first: Point,
    offset: np.ndarray | float = 0.0,
    tolerance: float = _AIMED,
) -> tuple[Point, bool]:
    """Minimise from `first`. Returns the best point, and whether the step limit was reached.

    `offset` is added to the pricer's volatilities, and those of `first` include it.
    """
    best = last = first
    costs = [objective.cost(first)]  # the least so far, after each step

    def linearised(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal best, last
        at = first.at + step
        # SciPy nudges a start that is on a bound. So small a move is not worth a new solve.
        if not np.allclose(at, last.at, rtol=0, atol=1e-9):
            last = objective.evaluate(pricer, at)
            last = last._replace(volatility=last.volatility + offset)
            costs.append(min(costs[-1], objective.cost(last)))
            if costs[-1] < costs[-2]:
                best = last
                objective.report(np.sqrt(np.mean((best.volatility - objective.target) ** 2)))
                crawling = len(costs) > _PATIENCE and _is_close(
                    costs[-1 - _PATIENCE], costs[-1], _ACCEPTED
                )
                if objective.is_at_minimum(best, _ACCEPTED if crawling else tolerance):
                    raise _Settled
        residuals, jacobian = objective.linearised(last)
        return residuals if objective.cost(last) < np.inf else residuals + np.nan, jacobian

    # SciPy's first trust radius is the norm of its starting vector, so shift the coordinates to
    # make that norm 1.
    origin = np.full(len(first.at), len(first.at) ** -0.5)
    try:
        least_squares(
            lambda x: linearised(x - origin)[0],
            origin,
            lambda x: linearised(x - origin)[1],
            bounds=[edge - first.at + origin for edge in objective.space.box],
            ftol=tolerance,
            xtol=1e-6,
            gtol=None,
            max_nfev=MOST_STEPS + 1,
        )
    except _Settled:
        return best, False
    return best, len(costs) > MOST_STEPS


def correct(objective: Objective, coarse: Pricer, final: Pricer, point: Point) -> Point:
    """Defect correction: from the coarse pricer's optimum, the best point on the final pricer.

    Raises `RuntimeError` if the final grid cannot price the first point.
    """
    best, offset = None, np.zeros_like(point.volatility)
    for _ in range(_MOST_CORRECTIONS):
        try:
            exact = point._replace(volatility=final.volatilities(objective.space.values(point.at)))
        except RuntimeError:
            if best is None:
                raise
            break
        if best is not None and objective.cost(exact) >= objective.cost(best):
            break
        stalled = best is not None and _is_close(objective.cost(best), objective.cost(exact), ROUGH)
        best, offset = exact, offset + exact.volatility - point.volatility
        if objective.is_at_minimum(best, ROUGH if stalled else _AIMED):
            break
        point, _ = descend(objective, coarse, best, offset)
        if point is best:
            break
    assert best is not None
    return best

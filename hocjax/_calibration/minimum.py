"""Derivatives of the parameters that `calibrate` found, with respect to the quotes and the spot."""

import numpy as np

from . import loss
from .bumped import bumped
from .parameters import ParameterSpace, labelled
from .pricer import Pricer
from .progress import Progress
from .result import Result
from .search import Objective, Point
from .stages import coarse_grid

_STEP = 1e-3  # the finite-difference step for the Hessian, in the optimiser's coordinates
_SPOT_STEP = 1e-4  # as a share of the spot
_AT_A_MINIMUM = 2e-3  # the tolerance for `Objective.is_at_minimum`


def objective_of(fit: Result, pricer: Pricer) -> tuple[Objective, Point]:
    """What the fit minimised, over the parameters that are not on a bound, and its end point."""
    quotes, (weights, feller) = fit.quotes, fit._loss
    space = ParameterSpace(
        fit.model, {k: ends for k, ends in fit.bounds.items() if k not in fit.on_bound}
    )
    target = loss.target_volatility(quotes.implied_volatility, loss.Options.of(quotes, fit.model))
    objective = Objective(space, target, loss.weights_of(quotes, weights), feller, lambda _: None)
    point = objective.evaluate(pricer, space.point(fit.model))
    if not objective.is_at_minimum(
        point._replace(volatility=target + fit.residuals), _AT_A_MINIMUM
    ):
        raise ValueError(
            "this fit is not at a minimum of its loss, so it has no vegas. If it was loaded from a "
            "file that did not keep its weights, calibrate again from fit.model"
        )
    return objective, point


def _step_within(
    box: tuple[np.ndarray, np.ndarray], at: np.ndarray, direction: np.ndarray
) -> float:
    """`_STEP`, or less where that would cross a bound."""
    room = np.where(direction > 0, box[1] - at, at - box[0])
    return float(np.min(room / np.maximum(np.abs(direction), room / _STEP)))


def moves_of_parameters(fit: Result, progress: Progress) -> np.ndarray:
    """The parameters' Jacobian: a column for each quote's volatility, and a last one for the spot.

    The gradient of the loss is zero at a minimum. By the implicit function theorem, the Jacobian is
    then minus the inverse Hessian times the gradient's derivative with respect to each input.
    """
    quotes, american = fit.quotes, fit.quotes.exercise == "american"
    moves = np.zeros((len(labelled(fit.model)), len(quotes) + 1))
    if len(fit.on_bound) == len(fit.bounds):
        return moves
    grid = fit.grid and coarse_grid(fit.model, american, fit.grid)
    coarse, final = (Pricer(fit.model, quotes, each, american) for each in (grid, fit.grid))
    objective, point = objective_of(fit, coarse)
    residuals, slopes = objective.linearised(
        point._replace(volatility=objective.target + fit.residuals)
    )
    pulls = point.jacobian.T * objective.weights

    def offset(point: Point) -> np.ndarray:
        """The final grid's volatilities minus the coarse grid's: the correction in `search`."""
        if grid == fit.grid:
            return np.zeros(len(quotes))
        return final.volatilities(objective.space.values(point.at)) - point.volatility

    # The Gauss–Newton Hessian JᵀJ omits two terms: the residuals times their second derivatives,
    # and the change in the offset. Both are added by finite differences along its eigenvectors. The
    # offset needs the final grid, so it is differenced only along the half with the smaller
    # eigenvalues, which are the directions in which a quote moves the parameters most.
    curvature, first = slopes.T @ slopes, offset(point)
    directions = progress.watch("moving the fit", [*np.linalg.eigh(curvature)[1].T])
    for rank, direction in enumerate(directions):
        step = _step_within(objective.space.box, point.at, direction)
        moved = objective.evaluate(coarse, point.at + step * direction)
        bend = (objective.linearised(moved)[1] - slopes).T @ residuals
        if rank < max(len(point.at) // 2, 1):
            bend += pulls @ (offset(moved) - first)
        curvature += np.outer(bend / step, direction)

    # A move of the spot changes both the model's volatilities and their Jacobian.
    step = _SPOT_STEP * quotes.spot
    beside = objective.evaluate(Pricer(fit.model, bumped(quotes, step), grid, american), point.at)
    push = (objective.linearised(beside)[1] - slopes).T @ residuals
    push += pulls @ (beside.volatility - point.volatility)
    pull = np.linalg.solve(curvature, np.column_stack([pulls, -push / step]))
    moves[objective.space.free] = objective.space.slopes(point.at)[:, None] * pull
    return moves

"""`Fit.vegas`: the price's derivatives by what was fitted, times those of that by the quotes."""

from typing import Any

import numpy as np

from .._contracts import Instrument
from .._noun import broadcast_shape, is_traced
from .._pricing.jacobian import jacobian
from .._pricing.problem import pose
from .._pricing.verbs import price
from . import loss
from .leverage.vegas import logs_by_quotes
from .parameters import Space, labelled, with_values
from .pricer import Pricer
from .result import Result
from .search import Objective, Point
from .stages import coarse_grid

_STEP = 1e-3  # in a coordinate, for the loss's curvature
_AT_A_MINIMUM = 2e-3  # see `Objective.is_least`


def _objective(fit: Result, pricer: Pricer) -> tuple[Objective, Point]:
    """What the fit minimised, over the parameters that are not on a bound, and its end point."""
    quotes, (weights, feller) = fit.quotes, fit._loss
    space = Space(fit.model, {k: ends for k, ends in fit.bounds.items() if k not in fit.on_bound})
    target = loss.target_volatility(quotes.implied_volatility, loss.Options.of(quotes, fit.model))
    objective = Objective(space, target, loss.weights_of(quotes, weights), feller, lambda _: None)
    point = objective.evaluate(pricer, space.point(fit.model))
    if not objective.is_least(point._replace(volatility=target + fit.residuals), _AT_A_MINIMUM):
        raise ValueError(
            "this fit is not at a minimum of its loss, so it has no vegas. If it was loaded from a "
            "file that did not keep its weights, calibrate again from fit.model"
        )
    return objective, point


def _step_within(box: Any, at: np.ndarray, direction: np.ndarray) -> float:
    """`_STEP`, or less where that would cross a bound."""
    room = np.where(direction > 0, box[1] - at, at - box[0])
    return float(np.min(room / np.maximum(np.abs(direction), room / _STEP)))


def _values_by_quotes(fit: Result) -> np.ndarray:
    """At a minimum, a quote moves the parameters by its pull on the loss over the curvature."""
    quotes, american = fit.quotes, fit.quotes.exercise == "american"
    moves = np.zeros((len(labelled(fit.model)), len(quotes)))
    if len(fit.on_bound) == len(fit.bounds):
        return moves
    grid = fit.grid and coarse_grid(fit.model, american, fit.grid)
    coarse, final = (Pricer(fit.model, quotes, each, american) for each in (grid, fit.grid))
    objective, point = _objective(fit, coarse)
    residuals, slopes = objective.linearised(
        point._replace(volatility=objective.target + fit.residuals)
    )
    pulls = point.jacobian.T * objective.weights

    def offset(point: Point) -> np.ndarray:
        """The final grid's volatilities less the coarse one's, which the search adds."""
        if grid == fit.grid:
            return np.zeros(len(quotes))
        return final.volatilities(objective.space.values(point.at)) - point.volatility

    # Large residuals bend the loss too, and so does the offset. Differences show both.
    # The offset is dear, so it is followed only in the flatter half of the directions: a quote
    # moves the parameters mostly along those.
    curvature, first = slopes.T @ slopes, offset(point)
    for rank, direction in enumerate(np.linalg.eigh(curvature)[1].T):
        step = _step_within(objective.space.box, point.at, direction)
        moved = objective.evaluate(coarse, point.at + step * direction)
        bend = (objective.linearised(moved)[1] - slopes).T @ residuals
        if rank < max(len(point.at) // 2, 1):
            bend += pulls @ (offset(moved) - first)
        curvature += np.outer(bend / step, direction)
    pull = np.linalg.solve(curvature, pulls)
    moves[objective.space.free] = objective.space.slopes(point.at)[:, None] * pull
    return moves


def vegas(fit: Result, option: Instrument) -> np.ndarray:
    model, market = fit.model, fit.market
    pose(model, market, option, None)
    if is_traced(option):
        raise ValueError("vegas needs concrete numbers, outside jit, vmap and grad")
    if not fit.converged:
        raise ValueError("this fit did not converge, so it has no vegas. Its message says why")
    price(model, market, option)  # a failure raises here, and says why
    shape = broadcast_shape(**option._arrays())

    if fit._is_of_leverage:
        at = model.leverage.values
        moves = at[..., None] * logs_by_quotes(fit)

        def value(values: Any) -> Any:
            return price(model._with(leverage=model.leverage._with(values=values)), market, option)
    else:
        at, moves = np.array([*labelled(model).values()]), _values_by_quotes(fit)

        def value(values: Any) -> Any:
            return price(with_values(model, values), market, option)

    found = np.tensordot(jacobian(lambda x: (value(x), None), at, shape)[0], moves, at.ndim)
    if not np.isfinite(found).all():
        raise RuntimeError(f"no vegas for {model}: a solve failed beside the fitted point")
    return found

"""How a fit follows the time, the curves and the spot, while each quote keeps its volatility.

A move of the market leaves the fitted numbers off their minimum. Some shift of the quotes'
volatilities would leave them off it by just as much: that is the move's *imbalance*. The fit's
`Response` to the opposite shift puts them back. So no search is run, and none adds its noise.
"""

import contextlib
import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from .._market import Market
from .._quotes import Quotes
from .._stage import loops
from . import loss
from .bumped import bumped, in_market
from .leverage.premium import fitted_ratio
from .leverage.repricing import early_exercise
from .leverage.response import as_fitted
from .minimum import objective_of
from .parameters import labelled
from .pricer import Pricer
from .progress import Progress
from .response import Response, with_fitted
from .result import Result
from .stages import coarse_grid

_TIME_STEP = 1e-3  # as a share of the first maturity
# In a day's standard deviations. A short expiry's leverage is so steep that a whole one takes 5%
# off gamma.
_SPOT_STEP = 0.25
_ROOM = 0.25  # the share of its way to a bound that a parameter may go in that bump


class Sticky(ABC):
    """Its results are changes of `Response.fitted`, or new values for it."""

    def __init__(self, fit: Result, response: Response) -> None:
        self.fit, self.response = fit, response

    @abstractmethod
    def _imbalance(self, fitted: np.ndarray, quotes: Quotes, elapsed: float) -> np.ndarray:
        """Up to a constant, for these numbers and the quotes of `elapsed` years later."""

    @abstractmethod
    def _along(self, spot_move: float) -> np.ndarray:
        """The fitted numbers after a move of the spot, to first order."""

    def _longest_step(self) -> float:
        quotes = self.fit.quotes
        return _SPOT_STEP * quotes.spot * float(np.median(loss.at_the_money(quotes))) / 365**0.5

    def _restoring(self, *terms: tuple[float, np.ndarray, Quotes, float]) -> np.ndarray:
        """The change that undoes a sum of imbalances. Each term is a weight, and its arguments."""
        each = loops.together(lambda term: term[0] * self._imbalance(*term[1:]), terms)
        change = -self.response.by_quotes @ np.sum(each, axis=0)
        if not np.isfinite(change).all():
            raise RuntimeError(f"{self.fit.model}: a solve failed beside the fitted point")
        return change

    def by_time(self) -> np.ndarray:
        """The derivative by the time that passes, with dates and forward rates fixed."""
        quotes = self.fit.quotes
        step = _TIME_STEP * float(quotes.maturity.min())

        def later(weight: float, time: float) -> tuple[float, np.ndarray, Quotes, float]:
            moved = in_market(quotes, quotes.market._after(time), time)
            return weight, self.response.fitted, moved, time

        # Neither time is 0, where round maturities may be just on the edge of one more time step.
        return self._restoring(later(-1 / step, step), later(1 / step, 2 * step))

    def between(self, first: Market, second: Market) -> np.ndarray:
        """The change from one market to another, whose curves are close to it."""
        start, end = (in_market(self.fit.quotes, market) for market in (first, second))
        fitted = self.response.fitted
        return self._restoring((-1, fitted, start, 0.0), (1, fitted, end, 0.0))

    def premium_in_time(self, elapsed: float) -> np.ndarray:
        """What `by_time` leaves out over this time, of the change in early exercise's premium."""
        return np.zeros_like(self.response.fitted)

    def premium_between(self, first: Market, second: Market) -> np.ndarray:
        """And what `between` leaves out. These markets need not be close."""
        return np.zeros_like(self.response.fitted)

    def around_the_spot(self) -> tuple[float, np.ndarray, np.ndarray]:
        """A step of the spot, and the fitted numbers that far below and above, to second order."""
        step, quotes = self._longest_step(), self.fit.quotes
        down, up = self._along(-step), self._along(step)
        bend = self._restoring(
            (0.5, down, bumped(quotes, -step), 0.0),
            (-1, self.response.fitted, bumped(quotes), 0.0),
            (0.5, up, bumped(quotes, step), 0.0),
        )
        return step, down + bend, up + bend


class _OfLeverage(Sticky):
    """The imbalance is the quotes' residuals, on the fit's own meshes."""

    def __init__(self, fit: Result, response: Response) -> None:
        super().__init__(fit, response)
        self._surface = as_fitted(fit)[0]

    def _imbalance(self, fitted: np.ndarray, quotes: Quotes, elapsed: float) -> np.ndarray:
        fit, surface = self.fit, self._surface
        logs = surface.at_knots(with_fitted(fit, fit.model, fitted).leverage)  # type: ignore[attr-defined]
        moved = surface.moved(surface.model._after(elapsed), quotes)
        residuals = fitted_ratio(fit) * moved.volatilities(logs)
        for smile in moved.smiles:
            residuals[smile.indices] -= smile.target
        return residuals

    def _along(self, spot_move: float) -> np.ndarray:
        fitted, _, by_spot = self.response
        return fitted * np.exp(spot_move * by_spot / fitted)


class _OfAmericanLeverage(_OfLeverage):
    """The premium comes from a coarse grid, so its change is taken over a move that is not tiny."""

    def _premium_from(self, start: Market, end: Market, elapsed: float) -> np.ndarray:
        fit, european = self.fit, self.fit.implied_volatility / fitted_ratio(self.fit)

        def ratio(market: Market, time: float) -> np.ndarray:
            quotes = in_market(fit.quotes, market, time)
            smiles = self._surface.moved(self._surface.model._after(time), quotes).smiles
            with contextlib.closing(Progress(False)) as silent:
                return early_exercise(fit.model._after(time), quotes, smiles, european, silent)

        change = ratio(end, elapsed) / ratio(start, 0.0) - 1
        return -self.response.by_quotes @ (fit.implied_volatility * change)

    def premium_in_time(self, elapsed: float) -> np.ndarray:
        quotes = self.fit.quotes
        market = quotes.market._undated()
        dates = np.append(quotes.maturity, market.dividends.times if market.dividends else [])
        step = min(elapsed, float(dates.min()) / 2)  # so that no expiry or dividend passes
        return self._premium_from(market, market._after(step), step) * elapsed / step

    def premium_between(self, first: Market, second: Market) -> np.ndarray:
        return self._premium_from(first, second, 0.0)


class _OfParameters(Sticky):
    """The imbalance is the smallest shift of the quotes that has the loss's gradient."""

    def __init__(self, fit: Result, response: Response) -> None:
        super().__init__(fit, response)
        self._american = fit.quotes.exercise == "american"
        self._grid = fit.grid and coarse_grid(fit.model, self._american, fit.grid)
        pricer = Pricer(fit.model, fit.quotes, self._grid, self._american)
        self._objective, self._point = objective_of(fit, pricer)

    def _imbalance(self, fitted: np.ndarray, quotes: Quotes, elapsed: float) -> np.ndarray:
        fit, objective, today = self.fit, self._objective, self._point
        pricer = Pricer(fit.model._after(elapsed), quotes, self._grid, self._american)
        at = objective.space.point(with_fitted(fit, fit.model, fitted))
        point = objective.evaluate(pricer, at)
        volatility = objective.target + fit.residuals + point.volatility - today.volatility
        options = loss.Options.of(quotes, fit.model)
        target = loss.target_volatility(quotes.implied_volatility, options)
        moved = dataclasses.replace(objective, target=target)
        residuals, slopes = moved.linearised(point._replace(volatility=volatility))
        return np.linalg.pinv(today.jacobian.T * objective.weights) @ (slopes.T @ residuals)

    def _along(self, spot_move: float) -> np.ndarray:
        return self.response.fitted + spot_move * self.response.by_spot

    def _longest_step(self) -> float:
        steps, parameters = [super()._longest_step()], labelled(self.fit.model).items()
        for (label, value), slope in zip(parameters, self.response.by_spot, strict=True):
            if slope:
                steps += [_ROOM * abs((end - value) / slope) for end in self.fit.bounds[label]]
        return min(steps)


class _OfNothing(Sticky):
    """Every free parameter is on a bound, so none moves."""

    def _imbalance(self, fitted: np.ndarray, quotes: Quotes, elapsed: float) -> np.ndarray:
        return np.zeros(len(quotes))

    def _along(self, spot_move: float) -> np.ndarray:
        return self.response.fitted


def sticky(fit: Result, response: Response) -> Sticky:
    if fit._is_of_leverage:
        is_american = fit.quotes.exercise == "american"
        return (_OfAmericanLeverage if is_american else _OfLeverage)(fit, response)
    return (_OfParameters if response.by_quotes.any() else _OfNothing)(fit, response)

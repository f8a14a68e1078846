"""The earlier day's Greeks times the moves, with each quote's volatility held and the fit redone.

The fit's first-order response to each move is a `Direction`, so one derivative pass gives theta,
delta, vega and rho. Gamma also needs two prices, under the fits for a higher and a lower spot.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._calibration import Fit
from ..._calibration.response import Response, response_of, with_fitted
from ..._calibration.sticky import sticky
from ..._display.progress import progress_bar
from ..._pricing.greeks import in_spot
from ..._pricing.groups import Group
from ..._pricing.solution import Solution
from ..sensitivities import Direction, derivatives, require_finite
from ..sized import allowed_error, each_trade, repriced, sized
from .moves import Moves

TERMS = "theta", "delta", "gamma", "vega", "rho"
_CURVE_STEP = 1e-4  # the largest bump of a zero rate


class Valued(NamedTuple):
    rows: np.ndarray  # times each trade's quantity, with a column for each trade
    over_tolerance: list[int]


class Expansion(NamedTuple):
    """What every trade's terms share."""

    fit: Fit
    response: Response
    moves: Moves
    changes: tuple[Direction, ...]  # by the time, the spot, the quotes, the rate and the yield
    step: float  # of the spot
    around: list[np.ndarray]  # the fitted numbers, redone a step below the spot and a step above

    @classmethod
    def of(cls, fit: Fit, moves: Moves, progress: bool) -> Self:
        response = response_of(fit, progress)
        follower = sticky(fit, response)
        by_time = by_curves = np.zeros_like(response.fitted)
        around: list[np.ndarray] = []
        step = 0.0
        with progress_bar(wanted=progress, total=3, desc="moving the fit", unit="move") as bar:
            if moves.elapsed:
                by_time = follower.by_time() * moves.elapsed + follower.premium_in_time(
                    moves.elapsed
                )
            bar.update()
            if moves.largest_in_curves:
                share = min(_CURVE_STEP / moves.largest_in_curves, 1.0)
                by_curves = follower.between(moves.market, moves.part_way(share)) / share
                by_curves += follower.premium_between(moves.market, moves.part_way(1.0))
            bar.update()
            if moves.spot:
                step, *around = follower.around_the_spot()
            bar.update()
        changes = (
            Direction(by_time, time=moves.elapsed),
            Direction(response.by_spot * moves.spot),
            Direction(response.by_quotes @ moves.volatilities),
            Direction(by_curves, rate=moves.rate),
            Direction(dividend_yield=moves.dividend_yield),
        )
        return cls(fit, response, moves, changes, step, around)

    def fitted_at(self, move: float) -> tuple[np.ndarray, np.ndarray]:
        """The fitted numbers after a move of the spot of up to `step`, and their slope by it."""
        (below, above), today = self.around, self.response.fitted
        slope, bend = (above - below) / (2 * self.step), (above + below - 2 * today) / self.step**2
        return today + move * (slope + bend * move / 2), slope + bend * move

    def _refit_in_gamma(self, group: Group, solution: Solution) -> np.ndarray:
        """What redoing the fit adds to the model's own gamma.

        The spot itself stays where it is, so no difference is taken across a barrier.
        """
        if not self.around:
            return np.zeros(len(group.places))
        values, deltas = [], []
        for fitted in self.around:
            prices, results = repriced(solution, with_fitted(self.fit, self.fit.model, fitted))
            values.append(each_trade(group, prices) - each_trade(group, solution.price))
            deltas.append(each_trade(group, in_spot(results, prices)[0]))
        return (deltas[1] - deltas[0]) / self.step + (values[0] + values[1]) / self.step**2

    def terms(self, group: Group, tol: float) -> Valued:
        """The rows are the earlier value, and then `TERMS`."""
        model, market, move = self.fit.model, self.moves.market, self.moves.spot
        found = sized(model, market, group, allowed_error(model, market, group.option, tol))
        solution = found.solution
        slopes, _ = derivatives(self.fit, self.response, group, found, self.changes)
        theta, refit_in_delta, vega, by_rate, by_yield = slopes
        exact = solution.price, *in_spot(solution._results, solution.price)
        value, delta, gamma = (each_trade(group, each) for each in exact)
        delta = delta * move + refit_in_delta
        gamma = (gamma + self._refit_in_gamma(group, solution)) * move**2 / 2
        rows = value, theta, delta, gamma, vega, by_rate + by_yield
        in_money = np.array([np.array(group.quantities) * each + 0.0 for each in rows])  # never −0
        require_finite(in_money)
        return Valued(in_money, found.over_tolerance(group))


def values(fit: Fit, group: Group, tol: float) -> Valued:
    model, market = fit.model, fit.market._undated()
    found = sized(model, market, group, allowed_error(model, market, group.option, tol))
    in_money = np.array(group.quantities) * each_trade(group, found.solution.price) + 0.0
    return Valued(in_money[None], found.over_tolerance(group))

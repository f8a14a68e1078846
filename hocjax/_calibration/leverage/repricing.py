"""The quotes' volatilities as `price` gives them, on its default grid."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._contracts import American, Instrument
from ..._contracts.base import Bounds
from ..._lowering import Leg, legs_of
from ..._lowering.vanilla import american_legs
from ..._market import Market
from ..._models import Model
from ..._pde.grid import Grid
from ..._pricing.verbs import price
from ..._quotes import Quotes
from ..._quotes.black import black_price
from ..loss import Options, continued_volatility, european_volatility, intrinsic, pays_cash
from ..progress import Progress
from .smile import Smile

_SOLVED_STRIKES = 4  # out-of-the-money American calls, and puts, that are solved at each expiry
_ESTIMATED_TO = 5e-5  # the root mean square error in volatility that an estimate may have


def _of_one_expiry(options: Options, indices: np.ndarray) -> Options:
    return options.take(indices)._replace(maturity=options.maturity[indices[0]])


def european(model: Model, quotes: Quotes, smiles: list[Smile], progress: Progress) -> np.ndarray:
    """European implied volatilities, from one solve for each smile. Other quotes get NaN."""
    options, found = Options.of(quotes, model), np.full(len(quotes), np.nan)
    if pays_cash(quotes):  # for American quotes, `Options.of` may have left the market out
        options = options._replace(market=quotes.market)
    for smile in progress.watch("repricing", smiles):
        found[smile.indices] = european_volatility(
            model, _of_one_expiry(options, smile.indices), None
        )
    return found


def without_leverage(
    model: Model, quotes: Quotes, smiles: list[Smile], progress: Progress
) -> np.ndarray:
    """As `european`, for the model without its leverage. All NaN if a solve fails."""
    try:
        return european(model, quotes, smiles, progress)
    except RuntimeError:
        return np.full(len(quotes), np.nan)


def _strikes_to_solve(strikes: np.ndarray, is_call: bool) -> np.ndarray:
    """The indices of a few strikes to solve, spaced most closely towards the money."""
    distinct, first = np.unique(strikes, return_index=True)
    if len(distinct) <= _SOLVED_STRIKES + 1:
        return first
    shares = np.linspace(0, 1, _SOLVED_STRIKES) ** 1.6
    wanted = distinct[0] + np.ptp(distinct) * (shares if is_call else 1 - shares)
    return first[np.unique(np.abs(distinct[:, None] - wanted).argmin(axis=0))]


class _NeverExercised(American):
    """A European option solved as an American is, so that the grid's error cancels between them.

    Its price is also read out as an American's, so it is never below today's exercise value.
    """

    def _bounds(self, market: Market) -> Bounds:
        return Instrument._bounds(self, market)


@legs_of.register
def _with_no_right(option: _NeverExercised, market: Market, is_homogeneous: bool) -> list[Leg]:
    ((claim, unit, size),) = american_legs(option, market, is_homogeneous)
    return [Leg(claim.replace(constraint=claim.constraint.replace(is_allowed=0.0)), unit, size)]


def early_exercise(
    model: Model, quotes: Quotes, smiles: list[Smile], plain: np.ndarray, progress: Progress
) -> np.ndarray:
    """Each quote's Black volatility as an American, over `plain`, its European volatility.

    With a leverage, prices are not homogeneous in spot and strike, so each American strike needs
    its own solve. To save time the early-exercise premium comes from a coarse grid, and out of the
    money the ratio is interpolated between a few strikes.
    """
    options, ratios = Options.of(quotes, model), np.ones(len(quotes))
    cash = quotes.market.dividends

    def solved(indices: np.ndarray, kind: str, grid: Grid) -> np.ndarray:
        some = _of_one_expiry(options, indices)
        american, european = (
            np.asarray(
                price(model, quotes.market, cls(kind, some.strike, some.maturity), grid=grid)
            )
            for cls in (American, _NeverExercised)
        )
        side, deviation = (
            np.where(some.moneyness >= 1, 1.0, -1.0),
            plain[indices] * some.maturity**0.5,
        )
        time_value = black_price(side, side**2, some.moneyness, np.maximum(deviation, 1e-12))
        american, european = american / some.unit, european / some.unit
        exercised = (some.strike - quotes.spot) * (1 if kind == "put" else -1) / some.unit
        is_floored = european <= exercised + 1e-12
        european = np.where(is_floored, time_value + intrinsic(some, kind), european)
        premium = np.maximum(american - european, 0)
        without, whole = (continued_volatility(time_value + x, some, np)[0] for x in (0, premium))
        return np.where(without > 0, whole / without, 1)

    for smile in progress.watch("pricing early exercise", smiles):
        count = int(np.sum(np.unique(quotes.maturity) < smile.maturity))
        steps = 24 + count + (0 if cash is None else 4 * int(np.sum(cash.times <= smile.maturity)))
        grid = Grid(spots=97, variances=17, steps=steps)
        for kind, side in (("call", 1), ("put", -1)):
            own = smile.indices[quotes.kind[smile.indices] == kind]
            # In the money the ratio bends sharply, so every quote there is solved.
            is_inside = side * (quotes.forward[own] - quotes.strike[own]) > 0
            inside, outside = own[is_inside], own[~is_inside]
            some = outside[_strikes_to_solve(quotes.strike[outside], kind == "call")]
            if len(own):
                ratios[np.append(some, inside)] = solved(np.append(some, inside), kind, grid)
            if len(some) > 1:
                between = PchipInterpolator(quotes.strike[some], ratios[some])
                ratios[outside] = between(quotes.strike[outside])
    return ratios


class Repriced(NamedTuple):
    volatility: np.ndarray
    exercise_ratio: np.ndarray  # American over European volatility, or 1 for European quotes
    # If some expiries are estimated, the estimate's largest error at the repriced ones.
    estimate_error: float | None


def repriced(
    model: Model,
    quotes: Quotes,
    smiles: list[Smile],
    estimate: np.ndarray | None,
    progress: Progress,
) -> Repriced:
    """Every quote's implied volatility under `price`.

    Repricing is most of a fit's work. So if an `estimate` of the volatilities is given, it is
    checked at the first, middle and last expiries. If it is accurate there, it is used for the
    other expiries.
    """
    volatility, exercise_ratio = np.full(len(quotes), np.nan), np.ones(len(quotes))

    def solve(some: list[Smile]) -> np.ndarray:
        indices = np.concatenate([smile.indices for smile in some])
        plain = european(model, quotes, some, progress)
        if quotes.exercise == "american":
            exercise_ratio[indices] = early_exercise(model, quotes, some, plain, progress)[indices]
        volatility[indices] = (exercise_ratio * plain)[indices]
        return indices

    # The early-exercise premium changes with the spot, so American quotes are always repriced.
    if estimate is not None and len(smiles) > 3 and quotes.exercise == "european":
        sample = [smiles[0], smiles[len(smiles) // 2], smiles[-1]]
        tried = solve(sample)
        errors = np.abs(volatility - estimate)[tried]
        if np.mean(errors**2) < _ESTIMATED_TO**2:
            volatility = np.where(np.isnan(volatility), estimate, volatility)
            return Repriced(volatility, exercise_ratio, float(errors.max()))
        smiles = [smile for smile in smiles if smile not in sample]
    solve(smiles)
    return Repriced(volatility, exercise_ratio, None)

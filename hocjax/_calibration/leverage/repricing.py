"""The quotes' volatilities as `price` gives them, on its default grid."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._claims.exercise import ExerciseAnyTime
from ..._contracts import American, Instrument
from ..._contracts.base import Bounds
from ..._market import Market
from ..._models import Model
from ..._noun import Number
from ..._pde.grid import Grid
from ..._pricing.verbs import price
from ..._quotes import Quotes
from ..._quotes.black import black_price
from ..loss import Options, continued_volatility, european_volatility, intrinsic, pays_cash
from ..progress import Progress
from .smile import Smile

_BLOCK = 64  # smiles are padded to a multiple of this, so that they share compiled code
_PILLARS = 4  # Americans that are solved for each kind at each expiry


def _padded(options: Options, indices: np.ndarray) -> Options:
    padded = options.take(np.resize(indices, -(-len(indices) // _BLOCK) * _BLOCK))
    return padded._replace(maturity=padded.maturity[0])


def european(model: Model, quotes: Quotes, smiles: list[Smile], progress: Progress) -> np.ndarray:
    """One solve for each expiry."""
    options, found = Options.of(quotes, model), np.empty(len(quotes))
    if pays_cash(quotes):  # which `Options` leaves out of American quotes' European prices
        options = options._replace(market=quotes.market)
    for smile in progress.watch("repricing", smiles):
        volatility = european_volatility(model, _padded(options, smile.indices), None)
        found[smile.indices] = volatility[: len(smile.indices)]
    return found


def without_leverage(
    model: Model, quotes: Quotes, smiles: list[Smile], progress: Progress
) -> np.ndarray:
    """As `european`, for a model with no leverage. NaN if it cannot be priced by itself."""
    try:
        return european(model, quotes, smiles, progress)
    except RuntimeError:
        return np.full(len(quotes), np.nan)


def _pillars(strikes: np.ndarray, is_call: bool) -> np.ndarray:
    """Indices of a few strikes. They are closest where exercise is nearest."""
    distinct, first = np.unique(strikes, return_index=True)
    if len(distinct) <= _PILLARS + 1:
        return first
    shares = np.linspace(0, 1, _PILLARS) ** 1.6
    wanted = distinct[0] + np.ptp(distinct) * (shares if is_call else 1 - shares)
    return first[np.unique(np.abs(distinct[:, None] - wanted).argmin(axis=0))]


class _NeverExercised(American):
    """A European that is solved as an American is, so that the grid's error cancels between them.

    It is read as an American too, so it is never below what exercise pays today.
    """

    def _right(self, strike: Number) -> ExerciseAnyTime:
        return super()._right(strike).replace(is_allowed=0.0)

    def _bounds(self, market: Market) -> Bounds:
        return Instrument._bounds(self, market)


def early_exercise(
    model: Model, quotes: Quotes, smiles: list[Smile], plain: np.ndarray, progress: Progress
) -> np.ndarray:
    """The ratio of each quote's American volatility to `plain`, its European one.

    Under a leverage each American strike is a solve. So the premium for early exercise comes from
    a coarse grid, and the ratio is interpolated between a few strikes.
    """
    options, ratios = Options.of(quotes, model), np.ones(len(quotes))
    cash = quotes.market.dividends

    def solved(indices: np.ndarray, kind: str, grid: Grid) -> np.ndarray:
        padded, some = _padded(options, indices), options.take(indices)
        american, european = (
            np.asarray(
                price(model, quotes.market, cls(kind, padded.strike, padded.maturity), grid=grid)
            )
            for cls in (American, _NeverExercised)
        )
        side, deviation = (
            np.where(some.moneyness >= 1, 1.0, -1.0),
            plain[indices] * some.maturity**0.5,
        )
        time_value = black_price(side, side**2, some.moneyness, np.maximum(deviation, 1e-12))
        american, european = (each[: len(indices)] / some.unit for each in (american, european))
        exercised = (some.strike - quotes.spot) * (1 if kind == "put" else -1) / some.unit
        is_floored = european <= exercised + 1e-12
        european = np.where(is_floored, time_value + intrinsic(some, kind), european)
        premium = np.maximum(american - european, 0)
        without, whole = (continued_volatility(time_value + x, some, np)[0] for x in (0, premium))
        return np.where(without > 0, whole / without, 1)

    for count, smile in enumerate(progress.watch("pricing early exercise", smiles)):
        steps = 24 + count + (0 if cash is None else 4 * int(np.sum(cash.times <= smile.maturity)))
        grid = Grid(spots=97, variances=17, steps=steps)
        for kind, side in (("call", 1), ("put", -1)):
            own = smile.indices[quotes.kind[smile.indices] == kind]
            # In the money the ratio bends sharply, so every quote there is solved.
            is_inside = side * (quotes.forward[own] - quotes.strike[own]) > 0
            inside, outside = own[is_inside], own[~is_inside]
            some = outside[_pillars(quotes.strike[outside], kind == "call")]
            if len(own):
                ratios[np.append(some, inside)] = solved(np.append(some, inside), kind, grid)
            if len(some) > 1:
                between = PchipInterpolator(quotes.strike[some], ratios[some])
                ratios[outside] = between(quotes.strike[outside])
    return ratios

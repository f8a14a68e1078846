"""`ladder`: the book repriced under moves of the spot and of all the quotes' volatilities."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._calibration import Fit
from .._calibration.shifted import Move, shifted_models
from .._contracts import Book
from .._display.frames import frame_of
from .._display.progress import waiting
from .._display.tables import Table, formatted
from .._models import Leverage, Model, WithLeverage
from .._models.wrapper import Wrapper
from .._noun import as_arrays, as_number, is_traced, show
from .._pricing.groups import Group
from .._stage import loops
from .._types import Numbers
from .simulated import Simulated, note_on_simulation, one_by_one
from .sized import (
    Sized,
    allowed_error,
    check,
    each_trade,
    for_each_solve,
    note_on_tolerance,
    repriced,
    sized,
)
from .underlyings import Fits, Underlyings

if TYPE_CHECKING:
    import pandas

_MOST_MOVES = 1000  # of the spot, and of the volatilities
_STICKY = {
    "moneyness": "The smile moves with the spot.",
    "model": "The model is held still as the spot moves.",
    "strike": "Each quote keeps its volatility as the spot moves.",
}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Ladder:
    """What `ladder` returns. It prints as a table.

    Attributes:
        change: The change in the book's value, with a row for each of `spots` and a column for
            each of `volatilities`.
        spots, volatilities, sticky: The arguments of `ladder`, with the first two as arrays.
        value: The book's value before any move.
        over_tolerance, simulated: As in a `Risk`.
    """

    change: np.ndarray
    spots: np.ndarray
    volatilities: np.ndarray
    sticky: str
    value: float
    over_tolerance: tuple[str, ...]
    simulated: tuple[str, ...] = ()

    def _notes_on_errors(self) -> list[str]:
        return note_on_tolerance(self.over_tolerance) + note_on_simulation(self.simulated)

    def to_frame(self) -> "pandas.DataFrame":
        """`change` as a pandas frame, with the spots as its index and the shifts as its columns."""
        frame = frame_of({str(k): column for k, column in enumerate(self.change.T)})
        frame = frame.set_axis(self.spots).set_axis(self.volatilities, axis=1)
        return frame.rename_axis(index="spot", columns="volatility")

    def _labels(self) -> tuple[list[str], list[str]]:
        """The labels of the rows, and of the columns."""
        spots = [f"{100 * (factor - 1):+z.6g}%" for factor in self.spots]
        return spots, [f"{100 * shift:+z.6g}" for shift in self.volatilities]

    def _table(self) -> Table:
        spots, shifts = self._labels()
        cells = np.reshape(formatted(self.change.ravel(), 6), self.change.shape).T.tolist()
        columns = {"spot": spots} | {f"vol {x}": own for x, own in zip(shifts, cells, strict=True)}
        note = f"Volatilities are shifted by points, with the fit redone. {_STICKY[self.sticky]}"
        return Table(
            f"The change in the book's value, from {self.value:,.6g}",
            columns,
            [note, *self._notes_on_errors()],
        )

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _moves(name: str, given: Numbers, least: float, allowed: str) -> np.ndarray:
    if is_traced(given):
        raise ValueError("ladder needs concrete numbers, outside jit, vmap and grad")
    moves = np.array(as_number(f"ladder: {name}", given), float, ndmin=1)
    if moves.ndim > 1 or not 0 < len(moves) == len(np.unique(moves)) <= _MOST_MOVES:
        raise ValueError(
            f"ladder: {name} must be a number, or a list of 1 to {_MOST_MOVES:,} different ones, "
            f"got {show(moves)}"
        )
    if not np.all((moves > least) & (moves < (20 if name == "spots" else 1))):
        raise ValueError(f"ladder: {name} must be {allowed}, got {show(moves)}")
    return moves


def _rescaled(leverage: Callable[[Array], Array], factor: float, spot: Array) -> Array:
    return leverage(spot / factor)


def _following(model: Model, factor: float) -> Model:
    """The model with each leverage L(S) replaced by L(S / factor), so that it follows the spot."""
    if not isinstance(model, Wrapper):
        return model
    model = model._with(model=_following(model.model, factor))
    if not isinstance(model, WithLeverage):
        return model
    if isinstance(table := model.leverage, Leverage):
        return model._with(leverage=table._with(spots=factor * table.spots))
    return model._with(leverage=Partial(_rescaled, model.leverage, factor))


def _total(group: Group, prices: Array) -> np.ndarray:
    """The value of a group's trades together, at each spot."""
    return np.atleast_1d(each_trade(group, prices) @ np.array(group.quantities))


class _Rung(NamedTuple):
    """Factors on the spot that share their models, and so are priced in one call."""

    factors: np.ndarray
    unshifted: Model  # for which the grids are chosen
    models: Sequence[Model]  # one for each shift of the volatilities


def _rungs(
    fit: Fit, factors: np.ndarray, shifts: np.ndarray, sticky: str, progress: bool
) -> list[_Rung]:
    def refits(factors: Sequence[float]) -> list[list[Model]]:
        """A row for each factor: the model with no shift, and then that for each shift."""
        moves = [Move(x, shift) for x in factors for shift in (0.0, *shifts.tolist())]
        models, width = shifted_models(fit, moves, progress), 1 + len(shifts)
        return [models[first : first + width] for first in range(0, len(moves), width)]

    if sticky == "strike":
        rows = refits(factors.tolist())
    elif sticky == "moneyness" and fit.model._dynamics().leverages:
        (row,) = refits([1.0])
        rows = [[_following(model, factor) for model in row] for factor in factors]
    else:
        (row,) = refits([1.0])
        return [_Rung(factors, row[0], row[1:])]
    return [_Rung(x, row[0], row[1:]) for x, row in zip(factors[:, None], rows, strict=True)]


class _Scenarios(NamedTuple):
    """Every pair of a factor on the spot and a shift of the volatilities."""

    fit: Fit
    shifts: np.ndarray
    rungs: list[_Rung]

    def of_book(self, book: Book, tol: float, progress: bool) -> tuple[np.ndarray, list[str]]:
        """As `values`, with a row for each group of trades, and the trades by name."""
        spot, names = self.fit.market.spot, tuple(book)
        settled = Book({name: (size, each._settled(spot)) for name, (size, each) in book.items()})
        task = functools.partial(self.values, tol=tol)
        results = for_each_solve("ladder", task, self.fit, settled, progress)
        found, over = zip(*(each for _, each in results), strict=True)
        return np.array(found), [names[i] for each in over for i in each]

    def models(self) -> list[Model]:
        """One for each scenario, in the order of `values`."""
        return [model for rung in self.rungs for _ in rung.factors for model in rung.models]

    def values(self, group: Group, tol: float) -> tuple[np.ndarray, list[int]]:
        """A group's value today and then in each scenario, and its trades that exceed `tol`."""
        model, market = self.fit.model, self.fit.market
        today = sized(model, market, group, allowed_error(model, market, group.option, tol))
        at_spots = functools.partial(self._at_spots, group, today)
        rows, over = zip(*loops.together(at_spots, self.rungs), strict=True)
        everywhere = {*today.over_tolerance(group), *sum(over, [])}
        return np.append(_total(group, today.solution.price), np.vstack(rows)), sorted(everywhere)

    def _at_spots(self, group: Group, today: Sized, rung: _Rung) -> tuple[np.ndarray, list[int]]:
        """The values, with a row for each of the rung's factors and a column for each shift."""
        here, market, factors = today, self.fit.market, rung.factors
        if np.any(factors != 1):
            spot = market.spot * (factors[:, None] if len(factors) > 1 else factors[0])
            here = sized(as_arrays(rung.unshifted), market._with(spot=spot), group, today.allowed)
        prices = [
            repriced(here.solution, model)[0] if shift else here.solution.price
            for shift, model in zip(self.shifts, rung.models, strict=True)
        ]
        return np.column_stack([_total(group, x) for x in prices]), here.over_tolerance(group)


def _simulated_values(
    trade: Simulated, moves: list[Move], models: Mapping[str, list[Model]], tol: float
) -> np.ndarray:
    """Today and then in each scenario, on the same random numbers."""
    trade = trade.settled()
    counts = trade.sized(tol)[1]

    def after(i: int, move: Move) -> Simulated:
        spots = {name: move.factor * spot for name, spot in trade.spots.items()}
        return trade.at(spots, {name: models[name][i] for name in spots})

    each = [trade, *itertools.starmap(after, enumerate(moves))]
    return np.array([x.run(counts).price for x in each]) * np.asarray(trade.quantity)


@waiting
def ladder(
    fit: Fits,
    book: Book,
    *,
    spots: Numbers,
    volatilities: Numbers = 0,
    sticky: str = "moneyness",
    tol: float = 1e-5,
    progress: bool = True,
    fixings: Any = None,
    correlation: Any = None,
) -> Ladder:
    """The book's change in value, for each factor on the spot and each shift of the volatilities.

    Every trade is repriced in full. The spot jumps to its new level, so it touches a barrier only
    if it lands on or beyond it. A continuous barrier that today's spot touches stays touched.
    Rates, cash dividends, strikes and barriers are held fixed.

    Args:
        fit, book, progress, fixings, correlation: As for `risk`. Several underlyings move together.
        spots: Factors on the spot, such as `[0.9, 1, 1.1]`.
        volatilities: Shifts of all the quotes' volatilities, such as `[-0.02, 0, 0.02]`. The fit
            is redone for each. In a fit from `calibrate_leverage`, only the leverage is refitted.
        sticky: With "moneyness" a leverage moves with the spot, and so does the smile. With "model"
            it is held fixed, as for `delta`. Without a leverage the two are the same. With "strike"
            each quote keeps its volatility, as for `sticky_delta`, and the fit is redone in every
            scenario.
        tol: As for `risk`. A trade's grid is chosen at each spot, and serves every shift there.
    """
    underlyings = Underlyings.of("ladder: fit", fit, correlation, fixings)
    check("ladder", book, tol)
    divided = underlyings.as_it_stands(book)
    fits = {name: underlyings.fits[name] for name in divided.underlyings}
    if not (isinstance(sticky, str) and sticky in _STICKY):
        raise ValueError(
            f'ladder: sticky must be "moneyness" or "model" or "strike", got {sticky!r}'
        )
    factors = _moves("spots", spots, 0, "factors on the spot between 0 and 20, such as 0.9 or 1.1")
    lowest = min(each.quotes.implied_volatility.min() for each in fits.values())
    allowed = f"fractions such as 0.01 for one point, between {-lowest:.4g} and 1"
    shifts = _moves("volatilities", volatilities, -lowest, allowed)

    scenarios = {
        name: _Scenarios(each, shifts, _rungs(each, factors, shifts, sticky, progress))
        for name, each in fits.items()
    }
    found, over_tolerance = [], []
    for name, trades in divided.solved.items():
        rows, over = scenarios[name].of_book(trades, tol, progress)
        found += [*rows]
        over_tolerance += over
    moves = [*itertools.starmap(Move, itertools.product(factors, shifts))]
    models = {name: each.models() for name, each in scenarios.items()}
    for trade in one_by_one(divided.simulated, progress):
        with trade.named_in_errors():
            found.append(_simulated_values(trade, moves, models, tol))
    change = np.sum([each[1:] - each[0] for each in found], axis=0).reshape(-1, len(shifts))
    # Summing in another order may leave rounding error.
    change[np.ix_(factors == 1, shifts == 0)] = 0
    return Ladder(
        change=change,
        spots=factors,
        volatilities=shifts,
        sticky=sticky,
        value=float(sum(each[0] for each in found)),
        over_tolerance=tuple(over_tolerance),
        simulated=tuple(trade.name for trade in divided.simulated),
    )

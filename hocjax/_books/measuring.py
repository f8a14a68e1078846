"""`risk`: measure each trade, by the PDE or by simulation, and gather the results."""

from functools import partial
from typing import Any

import numpy as np

from .._calibration.response import response_of
from .._contracts import Book
from .._display.progress import waiting
from .by_underlying import RiskByUnderlying
from .report import Risk
from .sensitivities import Sensitivities, measured
from .simulated import one_by_one
from .simulated_greeks import SEEDS, SimulatedGreeks, simulated_greeks
from .sized import check, for_each_solve
from .underlyings import Fits, Underlyings


class _Gathered:
    """The risk that comes from one underlying. Its arrays have a column for each of the trades."""

    def __init__(self, count: int) -> None:
        self.columns = np.zeros((len(Sensitivities._fields), count))
        self.is_held = np.zeros(count, bool)
        self.gradients: list[np.ndarray] = []
        self.totals_by_seed = np.zeros((len(Sensitivities._fields), SEEDS))

    def add(self, places: list[int], trades: Any, gradient: np.ndarray | None) -> None:
        self.columns[:, places], self.is_held[places] = trades, True
        self.gradients += [] if gradient is None else [gradient]

    def add_simulated(self, place: int, greeks: SimulatedGreeks, name: str) -> None:
        by_seed, gradients = np.array(greeks.by_underlying[name]), greeks.gradients.get(name)
        gradient = None if gradients is None else gradients.mean(0)
        self.add([place], by_seed.mean(1, keepdims=True), gradient)
        self.totals_by_seed += by_seed

    @property
    def noise(self) -> Sensitivities:
        return Sensitivities(*self.totals_by_seed.std(1, ddof=1) / SEEDS**0.5)


@waiting
def risk(
    fit: Fits,
    book: Book,
    *,
    tol: float = 1e-5,
    progress: bool = True,
    fixings: Any = None,
    correlation: Any = None,
) -> Risk:
    """The value and Greeks of every trade in a book, and the book's vega to each quote.

    Vega and the sticky delta are the figures to hedge with the quoted options. Under a fitted
    leverage, a quoted European's `vega` and `sticky_delta` match Black's vega and delta. The fit's
    sensitivity to its quotes is computed in the first call, and cached for the life of the fit.

    Args:
        fit: From `calibrate`, `calibrate_leverage` or `load_fit`. Its market is used. It may map
            underlyings' names to fits. The Greeks and vegas are then by underlying too.
        book: A `Book`, as `read_book` returns.
        tol: The error allowed in each contract's price, as a share of the spot or of a fixed
            payout. For a `Payoff` or a contract of your own, it is a share of the contract's
            largest value between half and twice today's spot. Each trade gets the grid that this
            needs. Only a touch, or a similar contract that converges slowly, may miss it, and
            `over_tolerance` then names it. A trade that has to be simulated is allowed 100 times
            as much.
        progress: Whether to show a progress bar in a terminal or a notebook.
        fixings: Past closes by date, as for `Market`, for the trades that have begun. With
            several fits, it maps their names to those.
        correlation: For baskets, as for `Correlated`.

    Raises:
        ValueError, RuntimeError: For a trade that is refused or fails, with its name and the
            cause. No total ever leaves a trade out.
    """
    underlyings = Underlyings.of("risk: fit", fit, correlation, fixings)
    check("risk", book, tol)
    fits, names, divided = underlyings.fits, tuple(book), underlyings.as_it_stands(book)
    places = {name: i for i, name in enumerate(names)}
    responses = {name: response_of(fits[name], progress) for name in divided.underlyings}
    gathered = {name: _Gathered(len(book)) for name in fits}

    over_tolerance = []
    for name, trades in divided.solved.items():
        task = partial(measured, fits[name], responses[name], tol=tol)
        own = tuple(trades)
        for group, each in for_each_solve("risk", task, fits[name], trades, progress):
            gathered[name].add([places[x] for x in group.names], each.trades, each.gradient)
            over_tolerance += [own[i] for i in each.over_tolerance]

    by_correlation = np.zeros((SEEDS, len(book)))
    for trade in one_by_one(divided.simulated, progress):
        with trade.named_in_errors():
            greeks = simulated_greeks(trade, responses, tol)
        by_correlation[:, places[trade.name]] = greeks.correlation
        for name in greeks.by_underlying:
            gathered[name].add_simulated(places[trade.name], greeks, name)

    simulated = {trade.name for trade in divided.simulated}
    title = f"The risk of {len(book):,} trade{'s' * (len(book) > 1)}"

    def of_underlying(name: str) -> Risk:
        own, quotes = gathered[name], fits[name].quotes
        own.columns.flags.writeable = False
        vegas = np.zeros(len(quotes))
        return Risk(
            names=names,
            **dict(zip(Sensitivities._fields, own.columns, strict=True)),
            vegas=sum(own.gradients) @ responses[name].by_quotes if own.gradients else vegas,
            quotes=quotes,
            over_tolerance=tuple(over_tolerance),
            simulated=tuple(each for each in names if each in simulated),
            _title=f"{title}. {fits[name]._title()}",
            _noise=own.noise if own.totals_by_seed.any() else None,
        )

    each_risk = {name: of_underlying(name) for name in fits}
    if not underlyings.are_named:
        return each_risk.popitem()[1]
    is_held = {name: own.is_held for name, own in gathered.items()}
    return RiskByUnderlying.of(title, each_risk, is_held, by_correlation)

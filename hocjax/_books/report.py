"""`risk`: the value and the hedgeable Greeks of every trade, and the book's vega to each quote."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._calibration import Fit
from .._calibration.response import response_of
from .._contracts import Book
from .._display.frames import frame_of
from .._display.progress import waiting
from .._display.tables import Table, formatted
from .._quotes import Quotes
from .._quotes.report import quote_name
from .sensitivities import Sensitivities, measured
from .sized import as_it_stands, check, for_each_solve, note_on_tolerance

if TYPE_CHECKING:
    import pandas

_LARGEST = 5  # how many of the largest quote vegas are printed
WHICH_VEGA = (
    "Vega is to a parallel shift of the quotes' implied volatilities, with the model refitted."
)
_UNITS = "Theta is for a year, and vega and the rhos are for a unit: divide by 100 for one point."


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Risk:
    """What `risk` returns. It prints as a table, with the book's totals.

    Attributes:
        names: The trades' names, in the book's order. The fields from `value` to `yield_rho` are
            arrays with an entry for each trade, multiplied by its quantity.
        value, error: The value, and an estimate of its error, as in `solve`.
        delta, gamma: Per unit of the spot, with the model held fixed.
        sticky_delta: The delta with each quote's implied volatility held fixed, and the model
            refitted.
        theta, vega, rho: Theta is per year, and rho per unit of rate, as in `greeks`. Vega is per
            unit of a parallel shift of the quotes' implied volatilities, with the model refitted.
        yield_rho: Like `rho`, for the dividend yield. For a currency that is the foreign rate.
        vegas: The whole book's vega to each quote's implied volatility. They add up to its vega.
        quotes: The fit's quotes, in the order of `vegas`.
        over_tolerance: The names of the trades, such as touches, whose estimated error exceeds
            `tol`. It can do so by a factor of up to 9.
    """

    names: tuple[str, ...]
    value: np.ndarray
    error: np.ndarray
    delta: np.ndarray
    sticky_delta: np.ndarray
    gamma: np.ndarray
    theta: np.ndarray
    vega: np.ndarray
    rho: np.ndarray
    yield_rho: np.ndarray
    vegas: np.ndarray
    quotes: Quotes
    over_tolerance: tuple[str, ...] = ()
    _title: str

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in Sensitivities._fields}

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each trade, and its name as the index."""
        return frame_of({"name": np.array(self.names, object)} | self._columns()).set_index("name")

    def _table(self) -> Table:
        columns = {"name": [*self.names, "total"]}
        for name, column in self._columns().items():
            numbers = np.append(column, column.sum())
            is_error = name == "error"
            columns[name] = [f"{x:.1e}" for x in numbers] if is_error else formatted(numbers, 6)
        largest = np.argsort(-np.abs(self.vegas), kind="stable")[:_LARGEST]
        vegas = zip(largest, formatted(self.vegas[largest], 4), strict=True)
        named = "; ".join(f"{size} to {quote_name(self.quotes, i)}" for i, size in vegas)
        notes = [
            WHICH_VEGA,
            _UNITS,
            f"The largest vegas: {named}.",
            *note_on_tolerance(self.over_tolerance),
        ]
        return Table(self._title, columns, notes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


@waiting
def risk(
    fit: Fit, book: Book, *, tol: float = 1e-5, progress: bool = True, fixings: Any = None
) -> Risk:
    """The value and Greeks of every trade in a book, and the book's vega to each quote.

    Vega and the sticky delta are the figures to hedge with the quoted options. Under a fitted
    leverage, a quoted European's `vega` and `sticky_delta` match Black's vega and delta. The fit's
    sensitivity to its quotes is computed in the first call, and cached for the life of the fit.

    Args:
        fit: From `calibrate`, `calibrate_leverage` or `load_fit`. Its market is used.
        book: A `Book`, as `read_book` returns.
        tol: The error allowed in each contract's price, as a share of the spot or of a fixed
            payout. For a `Payoff` or a contract of your own, it is a share of the contract's
            largest value between half and twice today's spot. Each trade gets the grid that this
            needs. Only a touch, or a similar contract that converges slowly, may miss it, and
            `over_tolerance` then names it.
        progress: Whether to show a progress bar in a terminal or a notebook.
        fixings: Past closes by date, as for `Market`, for the trades that have begun.

    Raises:
        ValueError, RuntimeError: For a trade that is refused or fails, with its name and the
            cause. No total ever leaves a trade out.
    """
    check("risk", book, tol, fit=fit)
    book = as_it_stands(fit, book, fixings)
    response = response_of(fit, progress)
    found = for_each_solve("risk", partial(measured, fit, response, tol=tol), fit, book, progress)
    columns, names = np.empty((len(Sensitivities._fields), len(book))), tuple(book)
    for group, each in found:
        columns[:, group.places] = each.trades
    columns.flags.writeable = False
    return Risk(
        names=names,
        **dict(zip(Sensitivities._fields, columns, strict=True)),
        vegas=sum(each.gradient for _, each in found) @ response.by_quotes,
        quotes=fit.quotes,
        over_tolerance=tuple(names[i] for _, each in found for i in each.over_tolerance),
        _title=f"The risk of {len(book):,} trade{'s' * (len(book) > 1)}. {fit._title()}",
    )
